# Simulations on laboratory populations.


rule theory_simulate:
    """The J test's size and local power, and the coverage of each interval."""
    input:
        code=code("theory_simulate"),
    output:
        **csv_files("theory", "j_test", "coverage"),
    log:
        f"{LOGS}/theory_simulate.log",
    priority: 1
    params:
        settings=config["theory"],
        level=config["level"],
    script:
        "../scripts/theory_simulate.py"
