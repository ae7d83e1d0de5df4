# The laboratory: simulations from a population in which every estimand is known.


rule theory_simulate:
    """The J test's size and local power, and the coverage of each interval."""
    input:
        FIRST_SEEN,
    output:
        **csv_files("theory", "j_test", "coverage"),
    log:
        f"{LOGS}/theory_simulate.log",
    priority: 1
    conda:
        ENVIRONMENT
    params:
        code=CODE,
        settings=config["theory"] | only(config, "level"),
    script:
        "../scripts/theory/simulate.py"


rule theory_exhibits:
    """The report's tables, the numbers in its prose, and the figure of compliance types."""
    input:
        results=rules.theory_simulate.output,
    output:
        **tex_files("theory", "j_test", "coverage", "facts"),
        **figure_files("theory", "types"),
    log:
        f"{LOGS}/theory_exhibits.log",
    conda:
        ENVIRONMENT
    params:
        code=ALL_CODE,
        settings=config["theory"] | only(config, "level"),
    script:
        "../scripts/theory/exhibits.py"


RESULT_TABLES["theory"] = outputs("theory_simulate")
