# The coverage atlas, one of whose designs is calibrated to STAR. It is slow, so it runs only by name: ./run atlas.

ATLAS_TABLES = ("coverage", "warning_rates", "first_samples")
# When only some designs are rerun, the others keep their stored rows.
STORED_ATLAS = [f"{EXPECTED}/atlas/{name}.csv" for name in ATLAS_TABLES if config["atlas"]["designs"]]


rule atlas_simulate:
    """One chunk of the samples of every design that is rerun."""
    input:
        sample=rules.star_clean.output.sample,
        results=CALIBRATION,
        published=PUBLISHED,
    output:
        draws=f"{RESULTS}/chunks/atlas_{{chunk}}.parquet",
    log:
        f"{LOGS}/atlas_simulate_{{chunk}}.log",
    conda:
        ENVIRONMENT
    params:
        code=CODE,
        simulation=config["atlas"],
    script:
        "../scripts/atlas/simulate.py"


rule atlas:
    """How often each default interval covers, each test rejects and each warning fires, and the figure."""
    input:
        draws=expand(rules.atlas_simulate.output.draws, chunk=range(config["atlas"]["chunks"])),
        stored=ancient(STORED_ATLAS),
    output:
        **csv_files("atlas", *ATLAS_TABLES),
        figure=f"{FIGURES}/atlas.png",
    log:
        f"{LOGS}/atlas.log",
    conda:
        ENVIRONMENT
    params:
        code=ALL_CODE,
        stored=fingerprints.of_files(map(Path, STORED_ATLAS)),
    script:
        "../scripts/atlas/summarise.py"
