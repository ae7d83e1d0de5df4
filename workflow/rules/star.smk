# The STAR study.


rule star_estimate:
    """FWL residualisation, the Wald estimates, the GMM family with its J tests, and RT."""
    input:
        code=code("star_estimate"),
        sample=rules.star_clean.output.sample,
    output:
        **csv_files("star", "estimators", "wald", "shares", "scalars", "warnings", "penalty"),
    log:
        f"{LOGS}/star_estimate.log",
    params:
        inference=STAR_INFERENCE,
    script:
        "../scripts/star_estimate.py"


rule star_compensatory:
    """The cross-fitted compensatory PRTE."""
    input:
        code=code("star_compensatory"),
        sample=rules.star_clean.output.sample,
    output:
        **csv_files("star", "compensatory"),
    log:
        f"{LOGS}/star_compensatory.log",
    params:
        inference=STAR_INFERENCE,
        policy=STAR["compensatory"],
    script:
        "../scripts/star_compensatory.py"


rule star_appendix:
    """Attrition, robustness, many instruments, and the audit of degenerate schools."""
    input:
        code=code("star_appendix"),
        records=rules.star_records.output.records,
    output:
        **csv_files("star", "attrition", "robustness", "many_instruments"),
        **csv_files("star", "degenerate_schools", "update_map", "fixed_points", "without_degenerate"),
    log:
        f"{LOGS}/star_appendix.log",
    params:
        outcome=STAR["outcome"],
        rules=STAR["sample"],
        inference=STAR_INFERENCE,
    script:
        "../scripts/star_appendix.py"


rule star_calibrate:
    """The simulations' population: school baselines, effects and four variance components."""
    input:
        code=code("star_calibrate"),
        sample=rules.star_clean.output.sample,
    output:
        **csv_files("star", "schools", "components"),
    log:
        f"{LOGS}/star_calibrate.log",
    priority: 1
    script:
        "../scripts/star_calibrate.py"


rule star_simulate:
    """One chunk of the coverage simulation."""
    input:
        **outputs_of(rules.star_calibrate),
        code=code("star_simulate"),
        sample=rules.star_clean.output.sample,
    output:
        draws=f"{RESULTS}/chunks/star_coverage_{{chunk}}.parquet",
    log:
        f"{LOGS}/star_simulate_{{chunk}}.log",
    priority: 1
    params:
        inference=STAR_INFERENCE,
        policy=without(STAR["compensatory"], "seed"),
        simulation=STAR["simulation"],
    script:
        "../scripts/star_simulate.py"


rule star_coverage:
    """Coverage and bias over all chunks."""
    input:
        code=code("star_coverage"),
        chunks=chunk_files("star", "coverage", STAR["simulation"]),
    output:
        **csv_files("star", "coverage"),
    log:
        f"{LOGS}/star_coverage.log",
    script:
        "../scripts/star_coverage.py"


rule star_audit_simulate:
    """One chunk of the simulation at the sample's own size."""
    input:
        **outputs_of(rules.star_calibrate),
        code=code("star_audit_simulate"),
        sample=rules.star_clean.output.sample,
    output:
        draws=f"{RESULTS}/chunks/star_audit_{{chunk}}.parquet",
    log:
        f"{LOGS}/star_audit_simulate_{{chunk}}.log",
    priority: 1
    params:
        inference=STAR_INFERENCE,
        audit=STAR["audit"],
    script:
        "../scripts/star_audit_simulate.py"


rule star_audit:
    """The benchmark for the standard errors, and the J test's size."""
    input:
        code=code("star_audit"),
        sample=rules.star_clean.output.sample,
        chunks=chunk_files("star", "audit", STAR["audit"]),
    output:
        **csv_files("star", "standard_errors", "j_size"),
    log:
        f"{LOGS}/star_audit.log",
    params:
        inference=STAR_INFERENCE,
    script:
        "../scripts/star_audit.py"
