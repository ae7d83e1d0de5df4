# Tables, figures, and the macros that put numbers into the prose.


STAR_RESULTS = outputs_of(
    rules.star_estimate,
    rules.star_compensatory,
    rules.star_appendix,
    rules.star_calibrate,
    rules.star_coverage,
    rules.star_audit,
)
PATENT_RESULTS = outputs_of(
    rules.patent_estimate,
    rules.patent_appendix,
    rules.patent_project,
    rules.patent_bounds,
    rules.patent_steps,
    rules.patent_weighting_check,
)
THEORY_RESULTS = outputs_of(rules.theory_simulate)
PATENT_COVERAGE = f"{RESULTS if PATENT['coverage']['rerun'] else EXPECTED}/patent/coverage.csv"


rule star_tables:
    """The STAR tables and macros."""
    input:
        **STAR_RESULTS,
        code=code("star_tables"),
        sample=rules.star_clean.output.sample,
        published=PUBLISHED,
    output:
        **table_files(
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
        settings=STAR | {"inference": STAR_INFERENCE},
        is_stand_in=STANDINGS["star"].is_stand_in,
        is_comparable=STANDINGS["star"].is_comparable,
    script:
        "../scripts/star_tables.py"


rule star_figures:
    """The STAR figures."""
    input:
        **outputs_of(rules.star_estimate, rules.star_compensatory, rules.star_appendix, rules.star_coverage),
        code=code("star_figures"),
    output:
        **figure_files("star", "school_effects", "penalty", "distortion", "compensatory", "coverage", "update_map"),
    log:
        f"{LOGS}/star_figures.log",
    priority: 1
    params:
        level=config["level"],
        is_stand_in=STANDINGS["star"].is_stand_in,
    script:
        "../scripts/star_figures.py"


rule patent_tables:
    """The patent tables and macros."""
    input:
        **PATENT_RESULTS,
        code=code("patent_tables"),
        sample=rules.patent_clean.output.sample,
        coverage=PATENT_COVERAGE,
    output:
        **table_files(
            "patent",
            "estimators",
            "groups",
            "monotonicity",
            "coverage",
            "bounds",
            "type_weights",
            "surrogates",
            "steps",
            "weighting_check",
        ),
    log:
        f"{LOGS}/patent_tables.log",
    params:
        design=PATENT_DESIGN,
        settings=PATENT | {"inference": PATENT_INFERENCE},
        is_stand_in=STANDINGS["patent"].is_stand_in,
    script:
        "../scripts/patent_tables.py"


rule patent_figures:
    """The patent figures."""
    input:
        **outputs_of(rules.patent_estimate, rules.patent_appendix, rules.patent_project, rules.patent_bounds),
        code=code("patent_figures"),
    output:
        **figure_files("patent", "wald", "weights", "bounds", "j_by_groups"),
    log:
        f"{LOGS}/patent_figures.log",
    priority: 1
    params:
        options={
            "outcome": PATENT["outcomes"][0],
            "dictionary": PATENT["bounds"]["dictionary"],
            "level": config["level"],
        },
        is_stand_in=STANDINGS["patent"].is_stand_in,
    script:
        "../scripts/patent_figures.py"


rule theory_exhibits:
    """The laboratory's tables and macros, and the figure of compliance types."""
    input:
        **THEORY_RESULTS,
        code=code("theory_exhibits"),
    output:
        **table_files("theory", "j_test", "coverage"),
        **figure_files("theory", "types"),
    log:
        f"{LOGS}/theory_exhibits.log",
    params:
        settings=config["theory"],
        level=config["level"],
    script:
        "../scripts/theory_exhibits.py"
