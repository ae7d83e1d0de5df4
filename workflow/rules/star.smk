# Tennessee STAR: small classes and test scores, with one instrument for each school.

STAR = config["star"]
CHUNKS = max(STAR["simulation"]["chunks"], STAR["audit"]["chunks"])


rule star_clean:
    """Read the STAR file, or its stand-in; stack the grades, apply the sample rules, and calibrate the simulations."""
    input:
        CODE,
    output:
        **csv_files("star", "schools", "components"),
        records=f"{RESULTS}/data/star_records.parquet",
        sample=f"{RESULTS}/data/star_sample.parquet",
    log:
        f"{LOGS}/star_clean.log",
    priority: 1
    params:
        source=SOURCES["star"].as_param(),
        settings=only(STAR, "outcome", "sample"),
    script:
        "../scripts/star/clean.py"


CALIBRATION = [rules.star_clean.output.schools, rules.star_clean.output.components]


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


rule star_rt:
    """RT at two targets, which completes the main table, and the compensatory policy's cross-fitted PRTE."""
    input:
        CODE,
        sample=rules.star_clean.output.sample,
        results=rules.star_gmm.output,
    output:
        **csv_files("star", "estimators", "shares", "scalars", "warnings", "compensatory"),
    log:
        f"{LOGS}/star_rt.log",
    params:
        inference=inference("star"),
        policy=STAR["compensatory"],
    script:
        "../scripts/star/rt.py"


rule star_appendix:
    """Attrition, robustness, many instruments, and the audit of degenerate schools."""
    input:
        CODE,
        records=rules.star_clean.output.records,
    output:
        **csv_files("star", "attrition", "robustness", "many_instruments"),
        **csv_files("star", "degenerate_schools", "update_map", "fixed_points", "without_degenerate"),
    log:
        f"{LOGS}/star_appendix.log",
    params:
        inference=inference("star"),
        settings=only(STAR, "outcome", "sample"),
    script:
        "../scripts/star/appendix.py"


rule star_simulate:
    """One chunk of the Monte Carlo for the PRTE's intervals, and of that at the sample's own size."""
    input:
        CODE,
        sample=rules.star_clean.output.sample,
        results=CALIBRATION,
    output:
        draws=f"{RESULTS}/chunks/star_coverage_{{chunk}}.parquet",
        audit=f"{RESULTS}/chunks/star_audit_{{chunk}}.parquet",
    log:
        f"{LOGS}/star_simulate_{{chunk}}.log",
    priority: 1
    params:
        inference=inference("star"),
        policy=only(STAR["compensatory"], "shares", "splits"),
        simulation=STAR["simulation"] | {"chunks": CHUNKS},
        audit=STAR["audit"] | {"chunks": CHUNKS},
    script:
        "../scripts/star/simulate.py"


rule star_coverage:
    """Over all chunks: the PRTE's coverage, the benchmark for the standard errors, and the J test's size."""
    input:
        CODE,
        sample=rules.star_clean.output.sample,
        draws=expand(rules.star_simulate.output.draws, chunk=range(CHUNKS)),
        audit=expand(rules.star_simulate.output.audit, chunk=range(CHUNKS)),
    output:
        **csv_files("star", "coverage", "standard_errors", "j_size"),
    log:
        f"{LOGS}/star_coverage.log",
    priority: 1
    params:
        inference=inference("star"),
    script:
        "../scripts/star/coverage.py"


RESULT_TABLES["star"] = outputs("star_wald", "star_gmm", "star_rt", "star_appendix", "star_coverage") + CALIBRATION


rule star_exhibits:
    """The report's tables and figures, and the numbers in its prose."""
    input:
        ALL_CODE,
        sample=rules.star_clean.output.sample,
        results=RESULT_TABLES["star"],
        published=PUBLISHED,
    output:
        **tex_files("star", "estimators", "compensatory", "attrition", "robustness", "many_instruments"),
        **tex_files("star", "standard_errors", "without_degenerate", "j_size", "facts"),
        **figure_files("star", "school_effects", "penalty", "distortion", "compensatory", "coverage", "update_map"),
    log:
        f"{LOGS}/star_exhibits.log",
    priority: 1
    params:
        settings=STAR | {"inference": inference("star")},
        is_stand_in=SOURCES["star"].is_stand_in,
    script:
        "../scripts/star/exhibits.py"


include: "atlas.smk"
