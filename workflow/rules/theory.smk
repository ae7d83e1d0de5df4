# These rules run the laboratory, which tries the theory of Chow and Kasahara (2026) on a simulated population whose
# estimands are all known.
#
# The config's section `theory` gives the number of replications, the rows in each sample and the seed. The shared names
# come from common.smk. CODE and ALL_CODE are hashes of the code, which rerun a rule when it changes, and the empty file
# FIRST_SEEN reruns it in a copy of the project that lacks Snakemake's records.


rule theory_simulate:
    """Simulate the J test's size and local power, and the coverage of each interval."""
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
        settings=config["theory"] | pick(config, "level"),
    script:
        "../scripts/theory/simulate.py"


rule theory_exhibits:
    """Make the laboratory's tables, the figure of compliance types, and a macro for each number in its prose."""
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
        settings=config["theory"] | pick(config, "level"),
    script:
        "../scripts/theory/exhibits.py"


# These are the tables that `verify` holds against the stored ones.
RESULT_TABLES["theory"] = outputs_of("theory_simulate")
