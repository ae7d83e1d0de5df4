# The coverage atlas, one of whose designs is calibrated to STAR. It is slow, so it runs only by name: ./run atlas.


rule atlas_simulate:
    """One chunk of the samples of every design."""
    input:
        CODE,
        sample=rules.star_clean.output.sample,
        results=rules.star_calibrate.output,
        published=PUBLISHED,
    output:
        draws=f"{RESULTS}/chunks/atlas_{{chunk}}.parquet",
    log:
        f"{LOGS}/atlas_simulate_{{chunk}}.log",
    params:
        simulation=config["atlas"],
    script:
        "../scripts/atlas/simulate.py"


rule atlas:
    """How often each default interval covers, each test rejects and each warning fires, and the figure."""
    input:
        ALL_CODE,
        draws=expand(rules.atlas_simulate.output.draws, chunk=range(config["atlas"]["chunks"])),
    output:
        **csv_files("atlas", "coverage", "warning_rates", "first_samples"),
        figure=f"{FIGURES}/atlas.png",
    log:
        f"{LOGS}/atlas.log",
    script:
        "../scripts/atlas/summarise.py"
