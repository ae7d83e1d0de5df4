# The patent study.


PATENT_DESIGN = {"outcome": PATENT["outcomes"][0], "groups": PATENT["groups"], "inference": PATENT_INFERENCE}
PATENT_DESIGNS = without(PATENT_DESIGN, "outcome") | {"outcomes": PATENT["outcomes"]}


rule patent_estimate:
    """FWL residualisation, the Wald estimates, the GMM family with its J tests, and RT."""
    input:
        code=code("patent_estimate"),
        sample=rules.patent_clean.output.sample,
    output:
        **csv_files("patent", "estimators", "wald", "shares", "scalars", "warnings"),
    log:
        f"{LOGS}/patent_estimate.log",
    params:
        design=PATENT_DESIGN,
    script:
        "../scripts/patent_estimate.py"


rule patent_appendix:
    """The group table, the first stages, and the J test against Q."""
    input:
        code=code("patent_appendix"),
        sample=rules.patent_clean.output.sample,
    output:
        **csv_files("patent", "groups", "monotonicity", "j_by_groups"),
    log:
        f"{LOGS}/patent_appendix.log",
    params:
        design=PATENT_DESIGN,
        j_groups=PATENT["j_groups"],
    script:
        "../scripts/patent_appendix.py"


rule patent_project:
    """The staircase policy's type weights and surrogates, or the reason why there are none."""
    input:
        code=code("patent_project"),
        sample=rules.patent_clean.output.sample,
    output:
        **csv_files("patent", "absence", "surrogates", "type_weights", "gains"),
    log:
        f"{LOGS}/patent_project.log",
    params:
        design=PATENT_DESIGNS,
        dictionary=PATENT["bounds"]["dictionary"],
    script:
        "../scripts/patent_project.py"


rule patent_bounds:
    """PRTE bounds with multiplier-bootstrap confidence regions."""
    input:
        code=code("patent_bounds"),
        sample=rules.patent_clean.output.sample,
    output:
        **csv_files("patent", "bounds"),
    log:
        f"{LOGS}/patent_bounds.log",
    priority: 1
    params:
        design=PATENT_DESIGNS,
        bounds=without(PATENT["bounds"], "dictionary"),
    script:
        "../scripts/patent_bounds.py"


rule patent_steps:
    """The regions at other steps of the numerical delta method."""
    input:
        code=code("patent_steps"),
        sample=rules.patent_clean.output.sample,
    output:
        **csv_files("patent", "steps"),
    log:
        f"{LOGS}/patent_steps.log",
    priority: 1
    params:
        design=PATENT_DESIGNS | {"outcomes": PATENT["outcomes"][:1]},
        options={"caps": PATENT["bounds"]["caps"], "steps": PATENT["steps"], "seed": PATENT["bounds"]["seed"]},
    script:
        "../scripts/patent_steps.py"


rule patent_weighting_check:
    """The check on weighting agreement, with its pairs cluster bootstrap."""
    input:
        code=code("patent_weighting_check"),
        sample=rules.patent_clean.output.sample,
    output:
        **csv_files("patent", "weighting_check"),
    log:
        f"{LOGS}/patent_weighting_check.log",
    params:
        design=PATENT_DESIGNS,
        check=PATENT["weighting_check"],
    script:
        "../scripts/patent_weighting_check.py"


rule patent_simulate:
    """One chunk of the regions' coverage experiment."""
    input:
        code=code("patent_simulate"),
        published=PUBLISHED,
    output:
        draws=f"{RESULTS}/chunks/patent_coverage_{{chunk}}.parquet",
    log:
        f"{LOGS}/patent_simulate_{{chunk}}.log",
    params:
        inference=PATENT_INFERENCE,
        options={"caps": PATENT["bounds"]["caps"], "steps": PATENT["steps"]["exponents"]},
        coverage=without(PATENT["coverage"], "rerun"),
    script:
        "../scripts/patent_simulate.py"


rule patent_coverage:
    """The regions' coverage. It is slow, so it runs only by name or with patent.coverage.rerun."""
    input:
        code=code("patent_coverage"),
        chunks=chunk_files("patent", "coverage", PATENT["coverage"]),
    output:
        **csv_files("patent", "coverage"),
    log:
        f"{LOGS}/patent_coverage.log",
    script:
        "../scripts/patent_coverage.py"
