# Patent examiners: approval and a start-up's later citations, with thresholds of examiner leniency as instruments.

PATENT = config["patent"]
SPECIFICATION = {"outcome": PATENT["outcomes"][0], "groups": PATENT["groups"], "inference": inference("patent")}
EXPERIMENT = {key: value for key, value in PATENT["coverage"].items() if key != "rerun"}


rule patent_records:
    """Read the patent file, or simulate its stand-in."""
    input:
        CODE,
        published=PUBLISHED,
    output:
        records=f"{RESULTS}/data/patent_records.parquet",
    log:
        f"{LOGS}/patent_records.log",
    params:
        source=SOURCES["patent"].as_param(),
        stand_in_seed=config["data"]["patent"]["stand_in_seed"],
    script:
        "../scripts/patent/records.py"


rule patent_clean:
    """Apply the sample rules, and rescale the outcomes if the config asks."""
    input:
        CODE,
        records=rules.patent_records.output.records,
    output:
        sample=f"{RESULTS}/data/patent_sample.parquet",
    log:
        f"{LOGS}/patent_clean.log",
    params:
        rules=PATENT["sample"],
        scale=(PATENT["winsorise"], PATENT["transform"]),
    script:
        "../scripts/patent/clean.py"


rule patent_residualise:
    """Take the art-unit-by-year effects out of the outcome, approval and each threshold."""
    input:
        CODE,
        sample=rules.patent_clean.output.sample,
    output:
        columns=f"{RESULTS}/data/patent_residualised.parquet",
    log:
        f"{LOGS}/patent_residualise.log",
    params:
        outcome=PATENT["outcomes"][0],
        groups=PATENT["groups"],
    script:
        "../scripts/patent/residualise.py"


rule patent_wald:
    """One Wald estimate for each leniency threshold."""
    input:
        CODE,
        columns=rules.patent_residualise.output.columns,
    output:
        wald=f"{RESULTS}/patent/wald.csv",
    log:
        f"{LOGS}/patent_wald.log",
    params:
        inference=inference("patent"),
    script:
        "../scripts/wald.py"


rule patent_gmm:
    """2SLS, two-step, iterated and continuously updated GMM, with their shares and J tests."""
    input:
        CODE,
        columns=rules.patent_residualise.output.columns,
    output:
        **csv_files("patent", "gmm", "gmm_shares"),
    log:
        f"{LOGS}/patent_gmm.log",
    params:
        inference=inference("patent"),
    script:
        "../scripts/gmm.py"


rule patent_peer_check:
    """Fail unless linearmodels gets the same estimates from the same columns."""
    input:
        CODE,
        columns=rules.patent_residualise.output.columns,
        gmm=rules.patent_gmm.output.gmm,
    output:
        peer_check=f"{RESULTS}/patent/peer_check.csv",
    log:
        f"{LOGS}/patent_peer_check.log",
    params:
        inference=inference("patent"),
    script:
        "../scripts/peer_check.py"


rule patent_rt:
    """RT at equal weights, which completes the main table."""
    input:
        CODE,
        sample=rules.patent_clean.output.sample,
        results=rules.patent_gmm.output,
    output:
        **csv_files("patent", "estimators", "shares", "scalars", "warnings"),
    log:
        f"{LOGS}/patent_rt.log",
    params:
        specification=SPECIFICATION,
    script:
        "../scripts/patent/rt.py"


rule patent_estimate:
    """A name for all the tables of the main fit."""
    input:
        outputs("patent_wald", "patent_gmm", "patent_rt"),


rule patent_appendix:
    """The group table, the first stages, and the J test against the number of groups."""
    input:
        CODE,
        sample=rules.patent_clean.output.sample,
    output:
        **csv_files("patent", "groups", "monotonicity", "j_by_groups"),
    log:
        f"{LOGS}/patent_appendix.log",
    params:
        specification=SPECIFICATION,
        j_groups=PATENT["j_groups"],
    script:
        "../scripts/patent/appendix.py"


rule patent_examiners:
    """OLS, 2SLS and UJIVE with a dummy for each examiner."""
    input:
        CODE,
        sample=rules.patent_clean.output.sample,
    output:
        examiners=f"{RESULTS}/patent/examiners.csv",
    log:
        f"{LOGS}/patent_examiners.log",
    params:
        outcome=PATENT["outcomes"][0],
        level=config["level"],
    script:
        "../scripts/patent/examiners.py"


rule patent_tails:
    """The estimates with the outcome winsorised and transformed."""
    input:
        CODE,
        records=rules.patent_records.output.records,
    output:
        **csv_files("patent", "tails", "concentration"),
    log:
        f"{LOGS}/patent_tails.log",
    params:
        specification=SPECIFICATION,
        rules=PATENT["sample"],
        tails=PATENT["tails"],
    script:
        "../scripts/patent/tails.py"


rule patent_project:
    """The staircase policy's type weights and surrogates, or the reason why there are none."""
    input:
        CODE,
        sample=rules.patent_clean.output.sample,
    output:
        **csv_files("patent", "absence", "surrogates", "type_weights", "gains"),
    log:
        f"{LOGS}/patent_project.log",
    params:
        specification=SPECIFICATION,
        outcomes=PATENT["outcomes"],
        dictionary=PATENT["bounds"]["dictionary"],
    script:
        "../scripts/patent/project.py"


rule patent_bounds:
    """Bounds on the PRTE, with multiplier-bootstrap confidence regions."""
    input:
        CODE,
        sample=rules.patent_clean.output.sample,
    output:
        **csv_files("patent", "bounds", "regions"),
    log:
        f"{LOGS}/patent_bounds.log",
    priority: 1
    params:
        specification=SPECIFICATION,
        outcomes=PATENT["outcomes"],
        bounds={key: PATENT["bounds"][key] for key in ("caps", "draws", "step", "seed")},
    script:
        "../scripts/patent/bounds.py"


rule patent_steps:
    """The regions at other steps of the numerical delta method."""
    input:
        CODE,
        sample=rules.patent_clean.output.sample,
    output:
        steps=f"{RESULTS}/patent/steps.csv",
    log:
        f"{LOGS}/patent_steps.log",
    params:
        specification=SPECIFICATION,
        steps=PATENT["steps"] | {key: PATENT["bounds"][key] for key in ("caps", "seed")},
    script:
        "../scripts/patent/steps.py"


rule patent_weighting_check:
    """The check on weighting agreement, with its pairs cluster bootstrap."""
    input:
        CODE,
        sample=rules.patent_clean.output.sample,
    output:
        weighting_check=f"{RESULTS}/patent/weighting_check.csv",
    log:
        f"{LOGS}/patent_weighting_check.log",
    params:
        specification=SPECIFICATION,
        outcomes=PATENT["outcomes"],
        bootstrap=PATENT["weighting_check"],
    script:
        "../scripts/patent/weighting_check.py"


rule patent_simulate:
    """One chunk of the Monte Carlo for the paper's regions."""
    input:
        CODE,
        published=PUBLISHED,
    output:
        draws=f"{RESULTS}/chunks/patent_coverage_{{chunk}}.parquet",
    log:
        f"{LOGS}/patent_simulate_{{chunk}}.log",
    params:
        inference=inference("patent"),
        caps=PATENT["bounds"]["caps"],
        steps=PATENT["steps"]["exponents"],
        simulation=EXPERIMENT,
    script:
        "../scripts/patent/simulate.py"


rule patent_coverage:
    """The coverage of the paper's regions."""
    input:
        CODE,
        draws=expand(rules.patent_simulate.output.draws, chunk=range(EXPERIMENT["chunks"])),
    output:
        **csv_files("patent", "coverage", "coverage_slice"),
    log:
        f"{LOGS}/patent_coverage.log",
    script:
        "../scripts/patent/coverage.py"


rule patent_simulate_hull:
    """One chunk of the same Monte Carlo, for the library's default regions."""
    input:
        CODE,
        published=PUBLISHED,
    output:
        draws=f"{RESULTS}/chunks/patent_hull_coverage_{{chunk}}.parquet",
    log:
        f"{LOGS}/patent_simulate_hull_{{chunk}}.log",
    params:
        inference=inference("patent"),
        caps=PATENT["bounds"]["caps"],
        step=PATENT["bounds"]["step"],
        simulation=EXPERIMENT,
    script:
        "../scripts/patent/simulate_hull.py"


use rule patent_coverage as patent_hull_coverage with:
    input:
        CODE,
        draws=expand(rules.patent_simulate_hull.output.draws, chunk=range(EXPERIMENT["chunks"])),
    output:
        coverage=f"{RESULTS}/patent/hull_coverage.csv",
        coverage_slice=f"{RESULTS}/patent/hull_coverage_slice.csv",
    log:
        f"{LOGS}/patent_hull_coverage.log",


DRAWN = outputs("patent_wald", "patent_gmm", "patent_rt", "patent_appendix", "patent_project", "patent_bounds")
RESULT_TABLES["patent"] = DRAWN + outputs("patent_examiners", "patent_tails", "patent_steps", "patent_weighting_check")
# The Monte Carlo is slow, so the report prints its stored results unless the config asks for new ones.
SLOW, STORED = outputs("patent_coverage", "patent_hull_coverage"), []
if PATENT["coverage"]["rerun"]:
    RESULT_TABLES["patent"] += SLOW
else:
    STORED = [ancient(path.replace(RESULTS, EXPECTED)) for path in SLOW]


rule patent_tables:
    """The report's tables, and the numbers in its prose."""
    input:
        ALL_CODE,
        sample=rules.patent_clean.output.sample,
        results=RESULT_TABLES["patent"] + STORED,
    output:
        **tex_files(
            "patent",
            "estimators",
            "examiners",
            "groups",
            "monotonicity",
            "tails",
            "coverage",
            "bounds",
            "type_weights",
            "surrogates",
            "steps",
            "weighting_check",
            "regions",
        ),
    log:
        f"{LOGS}/patent_tables.log",
    params:
        specification=SPECIFICATION,
        settings=PATENT | {"inference": inference("patent")},
        is_stand_in=SOURCES["patent"].is_stand_in,
    script:
        "../scripts/patent/tables.py"


rule patent_figures:
    """The report's figures."""
    input:
        ALL_CODE,
        results=DRAWN,
    output:
        **figure_files("patent", "wald", "weights", "bounds", "j_by_groups"),
    log:
        f"{LOGS}/patent_figures.log",
    params:
        labels=(PATENT["outcomes"][0], PATENT["winsorise"], PATENT["transform"], PATENT["bounds"]["dictionary"]),
        level=config["level"],
        is_stand_in=SOURCES["patent"].is_stand_in,
    script:
        "../scripts/patent/figures.py"


EXHIBITS += outputs("patent_tables", "patent_figures")
