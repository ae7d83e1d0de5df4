# Patent examiners: approval and a start-up's later citations, with thresholds of examiner leniency as instruments.

PATENT = config["patent"]
SPECIFICATION = {"outcome": PATENT["outcomes"][0], "groups": PATENT["groups"], "inference": inference("patent")}


rule patent_clean:
    """Read the patent file, or simulate its stand-in; apply the sample rules, and rescale the outcomes if asked."""
    input:
        FIRST_SEEN,
        data=data_file("patent"),
        published=PUBLISHED,
    output:
        records=f"{RESULTS}/data/patent_records.parquet",
        sample=f"{RESULTS}/data/patent_sample.parquet",
    log:
        f"{LOGS}/patent_clean.log",
    conda:
        ENVIRONMENT
    params:
        code=CODE,
        source=SOURCES["patent"].as_param(),
        stand_in_seed=config["data"]["patent"]["stand_in_seed"] if SOURCES["patent"].is_stand_in else None,
        settings=only(PATENT, "sample", "winsorise", "transform"),
    script:
        "../scripts/patent/clean.py"


rule patent_residualise:
    """Take the art-unit-by-year effects out of the outcome, approval and each threshold."""
    input:
        sample=rules.patent_clean.output.sample,
    output:
        columns=f"{RESULTS}/data/patent_residualised.parquet",
    log:
        f"{LOGS}/patent_residualise.log",
    conda:
        ENVIRONMENT
    params:
        code=CODE,
        outcome=PATENT["outcomes"][0],
        groups=PATENT["groups"],
    script:
        "../scripts/patent/residualise.py"


rule patent_wald:
    """One Wald estimate for each leniency threshold."""
    input:
        columns=rules.patent_residualise.output.columns,
    output:
        wald=f"{RESULTS}/patent/wald.csv",
    log:
        f"{LOGS}/patent_wald.log",
    conda:
        ENVIRONMENT
    params:
        code=CODE,
        inference=inference("patent"),
    script:
        "../scripts/wald.py"


rule patent_gmm:
    """2SLS, two-step, iterated and continuously updated GMM, with their shares and J tests."""
    input:
        columns=rules.patent_residualise.output.columns,
    output:
        **csv_files("patent", "gmm", "gmm_shares"),
    log:
        f"{LOGS}/patent_gmm.log",
    conda:
        ENVIRONMENT
    params:
        code=CODE,
        inference=inference("patent"),
    script:
        "../scripts/gmm.py"


rule patent_rt:
    """RT at equal weights, which completes the main table, the compliers' effects, and the staircase's surrogates."""
    input:
        sample=rules.patent_clean.output.sample,
        columns=rules.patent_residualise.output.columns,
        results=rules.patent_gmm.output,
    output:
        **csv_files("patent", "estimators", "shares", "scalars", "warnings", "compliers"),
        **csv_files("patent", "absence", "surrogates", "type_weights", "gains"),
    log:
        f"{LOGS}/patent_rt.log",
    conda:
        ENVIRONMENT
    params:
        code=CODE,
        specification=SPECIFICATION,
        outcomes=PATENT["outcomes"],
        dictionary=PATENT["bounds"]["dictionary"],
    script:
        "../scripts/patent/rt.py"


rule patent_appendix:
    """The group table, and the checks: other numbers of groups, other scales, UJIVE, and weighting agreement."""
    input:
        **rules.patent_clean.output,
    output:
        **csv_files("patent", "groups", "monotonicity", "j_by_groups", "tails", "concentration"),
        **csv_files("patent", "examiners", "weighting_check"),
    log:
        f"{LOGS}/patent_appendix.log",
    conda:
        ENVIRONMENT
    params:
        code=CODE,
        specification=SPECIFICATION,
        settings=only(PATENT, "outcomes", "sample", "j_groups", "tails", "weighting_check"),
    script:
        "../scripts/patent/appendix.py"


rule patent_bounds:
    """Bounds on the PRTE, with multiplier-bootstrap confidence regions at several steps of the delta method."""
    input:
        sample=rules.patent_clean.output.sample,
    output:
        **csv_files("patent", "bounds", "regions", "steps"),
    log:
        f"{LOGS}/patent_bounds.log",
    priority: 1
    conda:
        ENVIRONMENT
    params:
        code=CODE,
        specification=SPECIFICATION,
        outcomes=PATENT["outcomes"],
        bounds=only(PATENT["bounds"], "caps", "draws", "step", "seed"),
        steps=PATENT["steps"] | only(PATENT["bounds"], "caps", "seed"),
    script:
        "../scripts/patent/bounds.py"


rule patent_simulate:
    """One chunk of the Monte Carlo for the regions that the paper describes, and for the library's default ones."""
    input:
        FIRST_SEEN,
        published=PUBLISHED,
    output:
        draws=f"{RESULTS}/chunks/patent_coverage_{{chunk}}.parquet",
        hull=f"{RESULTS}/chunks/patent_hull_coverage_{{chunk}}.parquet",
    log:
        f"{LOGS}/patent_simulate_{{chunk}}.log",
    conda:
        ENVIRONMENT
    params:
        code=CODE,
        inference=inference("patent"),
        regions=(PATENT["bounds"]["caps"], PATENT["steps"]["exponents"], PATENT["bounds"]["step"]),
        simulation=only(PATENT["coverage"], "replications", "draws", "chunks", "seed"),
    script:
        "../scripts/patent/simulate.py"


rule patent_coverage:
    """The regions' coverage over all chunks."""
    input:
        draws=expand(rules.patent_simulate.output.draws, chunk=range(PATENT["coverage"]["chunks"])),
        hull=expand(rules.patent_simulate.output.hull, chunk=range(PATENT["coverage"]["chunks"])),
    output:
        **csv_files("patent", "coverage", "coverage_slice", "hull_coverage", "hull_coverage_slice"),
    log:
        f"{LOGS}/patent_coverage.log",
    conda:
        ENVIRONMENT
    params:
        code=CODE,
    script:
        "../scripts/patent/coverage.py"


RESULT_TABLES["patent"] = outputs(*(f"patent_{name}" for name in ("wald", "gmm", "rt", "appendix", "bounds")))
# The Monte Carlo is slow, so the report prints its stored results unless the config asks for new ones.
STORED = [ancient(path.replace(RESULTS, EXPECTED)) for path in outputs("patent_coverage")]
if PATENT["coverage"]["rerun"]:
    RESULT_TABLES["patent"], STORED = RESULT_TABLES["patent"] + outputs("patent_coverage"), []


rule patent_exhibits:
    """The report's tables and figures, and the numbers in its prose."""
    input:
        results=RESULT_TABLES["patent"] + STORED,
        sweeps=sweep_files("patent"),
        published=PUBLISHED,
    output:
        **tex_files("patent", "estimators", "examiners", "groups", "monotonicity", "tails", "coverage", "bounds"),
        **tex_files("patent", "type_weights", "surrogates", "steps", "weighting_check", "regions", "compliers", "facts"),
        **figure_files("patent", "wald", "weights", "bounds", "j_by_groups"),
    log:
        f"{LOGS}/patent_exhibits.log",
    conda:
        ENVIRONMENT
    params:
        code=ALL_CODE,
        settings=PATENT | SPECIFICATION,
        source=SOURCES["patent"].as_param(),
        stored=fingerprints.of_files(map(Path, STORED)),
        sweeps=sweep_files("patent"),
    script:
        "../scripts/patent/exhibits.py"
