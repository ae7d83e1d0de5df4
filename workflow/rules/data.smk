# From the source files to the two analysis samples.


rule star_records:
    """Read the STAR file, or its stand-in, and stack the grades."""
    input:
        code=code("star_records"),
        source=SOURCES["star"].path or [],
    output:
        records=f"{RESULTS}/data/star_records.parquet",
    log:
        f"{LOGS}/star_records.log",
    priority: 1
    params:
        sha256=SOURCES["star"].sha256,
    script:
        "../scripts/star_records.py"


rule star_clean:
    """Apply the STAR sample rules."""
    input:
        code=code("star_clean"),
        records=rules.star_records.output.records,
    output:
        sample=f"{RESULTS}/data/star_sample.parquet",
    log:
        f"{LOGS}/star_clean.log",
    priority: 1
    params:
        outcome=STAR["outcome"],
        rules=STAR["sample"],
    script:
        "../scripts/star_clean.py"


rule patent_records:
    """Read the patent file, or simulate its stand-in."""
    input:
        code=code("patent_records"),
        source=SOURCES["patent"].path or [],
        published=PUBLISHED,
    output:
        records=f"{RESULTS}/data/patent_records.parquet",
    log:
        f"{LOGS}/patent_records.log",
    priority: 1
    params:
        sha256=SOURCES["patent"].sha256,
        seed=config["data"]["patent"]["stand_in_seed"] if SOURCES["patent"].is_stand_in else None,
    script:
        "../scripts/patent_records.py"


rule patent_clean:
    """Apply the patent sample rules."""
    input:
        code=code("patent_clean"),
        records=rules.patent_records.output.records,
    output:
        sample=f"{RESULTS}/data/patent_sample.parquet",
    log:
        f"{LOGS}/patent_clean.log",
    priority: 1
    params:
        rules=PATENT["sample"],
    script:
        "../scripts/patent_clean.py"
