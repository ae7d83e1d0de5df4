# Tennessee STAR: small classes and test scores, with one instrument for each school.

STAR = config["star"]


rule star_clean:
    """Read the STAR file, or its stand-in; stack the grades, apply the sample rules, and calibrate the simulations."""
    input:
        FIRST_SEEN,
        data=data_file("star"),
    output:
        **csv_files("star", "schools", "components"),
        records=f"{RESULTS}/data/star_records.parquet",
        sample=f"{RESULTS}/data/star_sample.parquet",
    log:
        f"{LOGS}/star_clean.log",
    priority: 1
    conda:
        ENVIRONMENT
    params:
        code=CODE,
        source=SOURCES["star"].as_param(),
        settings=only(STAR, "outcome", "sample"),
    script:
        "../scripts/star/clean.py"


CALIBRATION = [rules.star_clean.output.schools, rules.star_clean.output.components]


rule star_residualise:
    """Take the school-by-grade effects out of the score, the class size and each instrument."""
    input:
        sample=rules.star_clean.output.sample,
    output:
        columns=f"{RESULTS}/data/star_residualised.parquet",
    log:
        f"{LOGS}/star_residualise.log",
    conda:
        ENVIRONMENT
    params:
        code=CODE,
    script:
        "../scripts/star/residualise.py"


rule star_wald:
    """One Wald estimate for each school."""
    input:
        columns=rules.star_residualise.output.columns,
    output:
        wald=f"{RESULTS}/star/wald.csv",
    log:
        f"{LOGS}/star_wald.log",
    conda:
        ENVIRONMENT
    params:
        code=CODE,
        inference=inference("star"),
    script:
        "../scripts/wald.py"


rule star_gmm:
    """2SLS, two-step, iterated and continuously updated GMM, with their shares and J tests."""
    input:
        columns=rules.star_residualise.output.columns,
    output:
        **csv_files("star", "gmm", "gmm_shares", "penalty"),
    log:
        f"{LOGS}/star_gmm.log",
    conda:
        ENVIRONMENT
    params:
        code=CODE,
        inference=inference("star"),
    script:
        "../scripts/gmm.py"


rule star_rt:
    """RT at two targets, which completes the main table."""
    input:
        sample=rules.star_clean.output.sample,
        columns=rules.star_residualise.output.columns,
        results=rules.star_gmm.output,
    output:
        **csv_files("star", "estimators", "shares", "scalars", "warnings"),
    log:
        f"{LOGS}/star_rt.log",
    conda:
        ENVIRONMENT
    params:
        code=CODE,
        inference=inference("star"),
    script:
        "../scripts/star/rt.py"


rule star_crossfit:
    """The compensatory policy's PRTE, with its weights and its effects from different halves of each school."""
    input:
        sample=rules.star_clean.output.sample,
    output:
        **csv_files("star", "compensatory"),
    log:
        f"{LOGS}/star_crossfit.log",
    conda:
        ENVIRONMENT
    params:
        code=CODE,
        inference=inference("star"),
        policy=STAR["compensatory"],
    script:
        "../scripts/star/crossfit.py"


rule star_appendix:
    """Attrition, robustness, many instruments, and the audit of degenerate schools."""
    input:
        records=rules.star_clean.output.records,
    output:
        **csv_files("star", "attrition", "robustness", "many_instruments"),
        **csv_files("star", "degenerate_schools", "update_map", "fixed_points", "without_degenerate", "penalty_without"),
    log:
        f"{LOGS}/star_appendix.log",
    conda:
        ENVIRONMENT
    params:
        code=CODE,
        inference=inference("star"),
        settings=only(STAR, "outcome", "sample"),
    script:
        "../scripts/star/appendix.py"


rule star_simulate:
    """One chunk of the Monte Carlo for the PRTE's intervals."""
    input:
        sample=rules.star_clean.output.sample,
        results=CALIBRATION,
    output:
        draws=f"{RESULTS}/chunks/star_coverage_{{chunk}}.parquet",
    log:
        f"{LOGS}/star_simulate_{{chunk}}.log",
    priority: 1
    conda:
        ENVIRONMENT
    params:
        code=CODE,
        inference=inference("star"),
        policy=only(STAR["compensatory"], "shares", "splits"),
        simulation=STAR["simulation"],
    script:
        "../scripts/star/simulate.py"


rule star_coverage:
    """The intervals' coverage over all chunks, with our standard errors and with ones of the published size."""
    input:
        draws=expand(rules.star_simulate.output.draws, chunk=range(STAR["simulation"]["chunks"])),
        estimators=rules.star_rt.output.estimators,
        published=PUBLISHED,
    output:
        **csv_files("star", "coverage", "coverage_rescaled"),
    log:
        f"{LOGS}/star_coverage.log",
    priority: 1
    conda:
        ENVIRONMENT
    params:
        code=CODE,
        settings=only(STAR, "outcome", "sample", "inference"),
        source=SOURCES["star"].as_param(),
    script:
        "../scripts/star/coverage.py"


rule star_audit_simulate:
    """One chunk of the Monte Carlo at the sample's own size."""
    input:
        sample=rules.star_clean.output.sample,
        results=CALIBRATION,
    output:
        draws=f"{RESULTS}/chunks/star_audit_{{chunk}}.parquet",
    log:
        f"{LOGS}/star_audit_simulate_{{chunk}}.log",
    priority: 1
    conda:
        ENVIRONMENT
    params:
        code=CODE,
        inference=inference("star"),
        simulation=STAR["audit"],
    script:
        "../scripts/star/audit_simulate.py"


rule star_audit:
    """The benchmark for the standard errors, and the J test's size, over all chunks."""
    input:
        sample=rules.star_clean.output.sample,
        draws=expand(rules.star_audit_simulate.output.draws, chunk=range(STAR["audit"]["chunks"])),
    output:
        **csv_files("star", "standard_errors", "j_size"),
    log:
        f"{LOGS}/star_audit.log",
    priority: 1
    conda:
        ENVIRONMENT
    params:
        code=CODE,
        inference=inference("star"),
    script:
        "../scripts/star/audit.py"


RESULT_TABLES["star"] = CALIBRATION + outputs(
    "star_wald", "star_gmm", "star_rt", "star_crossfit", "star_appendix", "star_coverage", "star_audit"
)


rule star_exhibits:
    """The report's tables and figures, and the numbers in its prose."""
    input:
        results=RESULT_TABLES["star"],
        sweeps=sweep_files("star"),
        published=PUBLISHED,
    output:
        **tex_files("star", "estimators", "compensatory", "attrition", "robustness", "many_instruments"),
        **tex_files("star", "standard_errors", "without_degenerate", "j_size", "facts"),
        **figure_files("star", "school_effects", "penalty", "distortion", "compensatory", "coverage", "update_map"),
    log:
        f"{LOGS}/star_exhibits.log",
    priority: 1
    conda:
        ENVIRONMENT
    params:
        code=ALL_CODE,
        settings=STAR | {"inference": inference("star")},
        source=SOURCES["star"].as_param(),
        sweeps=sweep_files("star"),
    script:
        "../scripts/star/exhibits.py"


include: "atlas.smk"
