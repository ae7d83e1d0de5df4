# Tennessee STAR: small classes and test scores, with one instrument for each school.

STAR = config["star"]


rule star_records:
    """Read the STAR file, or its stand-in, and stack the grades."""
    input:
        CODE,
    output:
        records=f"{RESULTS}/data/star_records.parquet",
    log:
        f"{LOGS}/star_records.log",
    params:
        source=SOURCES["star"].as_param(),
    script:
        "../scripts/star/records.py"


rule star_clean:
    """Apply the sample rules."""
    input:
        CODE,
        records=rules.star_records.output.records,
    output:
        sample=f"{RESULTS}/data/star_sample.parquet",
    log:
        f"{LOGS}/star_clean.log",
    params:
        outcome=STAR["outcome"],
        rules=STAR["sample"],
    script:
        "../scripts/star/clean.py"


rule star_residualise:
    """Take the school-by-grade effects out of the score, the class size and each instrument."""
    input:
        CODE,
        sample=rules.star_clean.output.sample,
    output:
        columns=f"{RESULTS}/data/star_residualised.parquet",
    log:
        f"{LOGS}/star_residualise.log",
    script:
        "../scripts/star/residualise.py"


rule star_wald:
    """One Wald estimate for each school."""
    input:
        CODE,
        columns=rules.star_residualise.output.columns,
    output:
        wald=f"{RESULTS}/star/wald.csv",
    log:
        f"{LOGS}/star_wald.log",
    params:
        inference=inference("star"),
    script:
        "../scripts/wald.py"


rule star_gmm:
    """2SLS, two-step, iterated and continuously updated GMM, with their shares and J tests."""
    input:
        CODE,
        columns=rules.star_residualise.output.columns,
    output:
        **csv_files("star", "gmm", "gmm_shares", "penalty"),
    log:
        f"{LOGS}/star_gmm.log",
    params:
        inference=inference("star"),
    script:
        "../scripts/gmm.py"


rule star_peer_check:
    """Fail unless linearmodels gets the same estimates from the same columns."""
    input:
        CODE,
        columns=rules.star_residualise.output.columns,
        gmm=rules.star_gmm.output.gmm,
    output:
        peer_check=f"{RESULTS}/star/peer_check.csv",
    log:
        f"{LOGS}/star_peer_check.log",
    params:
        inference=inference("star"),
    script:
        "../scripts/peer_check.py"


rule star_rt:
    """RT at the complier-share and equal-weight targets, which completes the main table."""
    input:
        CODE,
        sample=rules.star_clean.output.sample,
        results=rules.star_gmm.output,
    output:
        **csv_files("star", "estimators", "shares", "scalars", "warnings"),
    log:
        f"{LOGS}/star_rt.log",
    params:
        inference=inference("star"),
    script:
        "../scripts/star/rt.py"


rule star_estimate:
    """A name for all the tables of the main fit."""
    input:
        outputs("star_wald", "star_gmm", "star_rt"),


rule star_compensatory:
    """The cross-fitted PRTE of the compensatory policy."""
    input:
        CODE,
        sample=rules.star_clean.output.sample,
    output:
        compensatory=f"{RESULTS}/star/compensatory.csv",
    log:
        f"{LOGS}/star_compensatory.log",
    params:
        inference=inference("star"),
        policy=STAR["compensatory"],
    script:
        "../scripts/star/compensatory.py"


rule star_appendix:
    """Attrition, robustness, many instruments, and the audit of degenerate schools."""
    input:
        CODE,
        records=rules.star_records.output.records,
    output:
        **csv_files("star", "attrition", "robustness", "many_instruments"),
        **csv_files("star", "degenerate_schools", "update_map", "fixed_points", "without_degenerate"),
    log:
        f"{LOGS}/star_appendix.log",
    params:
        inference=inference("star"),
        outcome=STAR["outcome"],
        rules=STAR["sample"],
    script:
        "../scripts/star/appendix.py"


rule star_calibrate:
    """The simulations' population: school baselines and effects, and four variance components."""
    input:
        CODE,
        sample=rules.star_clean.output.sample,
    output:
        **csv_files("star", "schools", "components"),
    log:
        f"{LOGS}/star_calibrate.log",
    script:
        "../scripts/star/calibrate.py"


rule star_simulate:
    """One chunk of the Monte Carlo for the PRTE's intervals."""
    input:
        CODE,
        sample=rules.star_clean.output.sample,
        results=rules.star_calibrate.output,
    output:
        draws=f"{RESULTS}/chunks/star_coverage_{{chunk}}.parquet",
    log:
        f"{LOGS}/star_simulate_{{chunk}}.log",
    priority: 1
    params:
        inference=inference("star"),
        shares=STAR["compensatory"]["shares"],
        splits=STAR["compensatory"]["splits"],
        simulation=STAR["simulation"],
    script:
        "../scripts/star/simulate.py"


rule star_coverage:
    """Coverage and bias over all chunks."""
    input:
        CODE,
        draws=expand(rules.star_simulate.output.draws, chunk=range(STAR["simulation"]["chunks"])),
    output:
        coverage=f"{RESULTS}/star/coverage.csv",
    log:
        f"{LOGS}/star_coverage.log",
    script:
        "../scripts/star/coverage.py"


rule star_audit_simulate:
    """One chunk of the Monte Carlo at the sample's own size."""
    input:
        CODE,
        sample=rules.star_clean.output.sample,
        results=rules.star_calibrate.output,
    output:
        draws=f"{RESULTS}/chunks/star_audit_{{chunk}}.parquet",
    log:
        f"{LOGS}/star_audit_simulate_{{chunk}}.log",
    priority: 1
    params:
        inference=inference("star"),
        simulation=STAR["audit"],
    script:
        "../scripts/star/audit_simulate.py"


rule star_audit:
    """The benchmark for the standard errors, and the J test's size."""
    input:
        CODE,
        sample=rules.star_clean.output.sample,
        draws=expand(rules.star_audit_simulate.output.draws, chunk=range(STAR["audit"]["chunks"])),
    output:
        **csv_files("star", "standard_errors", "j_size"),
    log:
        f"{LOGS}/star_audit.log",
    params:
        inference=inference("star"),
    script:
        "../scripts/star/audit.py"


RESULT_TABLES["star"] = outputs("star_wald", "star_gmm", "star_rt", "star_compensatory", "star_appendix")
RESULT_TABLES["star"] += outputs("star_calibrate", "star_coverage", "star_audit")


rule star_tables:
    """The report's tables, and the numbers in its prose."""
    input:
        ALL_CODE,
        sample=rules.star_clean.output.sample,
        results=RESULT_TABLES["star"],
        published=PUBLISHED,
    output:
        **tex_files(
            "star",
            "estimators",
            "compensatory",
            "attrition",
            "robustness",
            "many_instruments",
            "standard_errors",
            "without_degenerate",
            "j_size",
        ),
    log:
        f"{LOGS}/star_tables.log",
    params:
        settings=STAR | {"inference": inference("star")},
        is_stand_in=SOURCES["star"].is_stand_in,
    script:
        "../scripts/star/tables.py"


rule star_figures:
    """The report's figures."""
    input:
        ALL_CODE,
        results=outputs("star_wald", "star_gmm", "star_rt", "star_compensatory", "star_appendix", "star_coverage"),
    output:
        **figure_files("star", "school_effects", "penalty", "distortion", "compensatory", "coverage", "update_map"),
    log:
        f"{LOGS}/star_figures.log",
    params:
        level=config["level"],
        is_stand_in=SOURCES["star"].is_stand_in,
    script:
        "../scripts/star/figures.py"


EXHIBITS += outputs("star_tables", "star_figures")


include: "atlas.smk"
