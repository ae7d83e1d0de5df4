# The check against linearmodels, the scoreboard, the PDF, the run's record, and Snakemake's HTML report.

PAPER = sorted(ROOT.glob("paper/**/[!.]*.*"))
EXHIBITS = sum(OWN.values(), outputs(*(f"{study}_exhibits" for study in REPLICATED)))
EXHIBITS += expand(rules.sweep.output, sweep=SWEEPS)
SCORED = [study for study in REPLICATED if study in SOURCES]


rule peer_check:
    """Fail unless linearmodels gets the same estimates from each study's residualised columns."""
    input:
        **{study: outputs(f"{study}_residualise", f"{study}_gmm") for study in SCORED},
    output:
        **{study: f"{RESULTS}/{study}/peer_check.csv" for study in SCORED},
    log:
        f"{LOGS}/peer_check.log",
    conda:
        ENVIRONMENT
    params:
        code=CODE,
        inference={study: inference(study) for study in SCORED},
    script:
        "../scripts/peer_check.py"


rule scoreboard:
    """Each published number beside ours, and the largest gap to linearmodels."""
    input:
        FIRST_SEEN,
        **{study: outputs(f"{study}_wald", f"{study}_rt", f"{study}_appendix") for study in SCORED},
        peer_checks=rules.peer_check.output,
        published=PUBLISHED,
    output:
        **tex_files("scoreboard", "totals", "others", "facts"),
        board=report(f"{RESULTS}/replication.csv", category="Report", labels={"file": "scoreboard"}),
        summary=f"{RESULTS}/summary.txt",
    log:
        f"{LOGS}/scoreboard.log",
    conda:
        ENVIRONMENT
    params:
        code=ALL_CODE,
        settings=only(config, "level", *REPLICATED),
        sources={study: SOURCES[study].as_param() for study in SCORED},
        run=RUN,
        has_own_studies=bool(config["studies"]),
    script:
        "../scripts/scoreboard.py"


rule paper:
    """The report, through TeX or through pandoc and typst."""
    input:
        sources=ancient(PAPER),
        exhibits=[path for path in EXHIBITS + outputs("scoreboard") if path.endswith((".tex", ".bib", ".pdf"))],
    output:
        pdf=report(f"{RESULTS}/paper.pdf", category="Report", labels={"file": "paper"}),
    log:
        f"{LOGS}/paper.log",
    conda:
        ENVIRONMENT
    params:
        code=ALL_CODE,
        prose=fingerprints.of_files(PAPER),
        engine=config["paper"]["engine"],
        names=[path.relative_to(ROOT / "paper").as_posix() for path in PAPER],
        studies=["_".join(Path(study).parts) for study in chosen(config)],
        sweeps={name: "_".join(Path(sweep.study).parts) for name, sweep in SWEEPS.items()},
    script:
        "../scripts/paper.py"


rule record:
    """What the run was made from."""
    input:
        rules.paper.output.pdf,
    output:
        record=report(f"{RESULTS}/run.json", category="Report", labels={"file": "record"}),
        config=f"{RESULTS}/config.json",
    log:
        f"{LOGS}/record.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        code=ALL_CODE,
        config=config,
        data={study: source.as_record() for study, source in SOURCES.items()},
    script:
        "../scripts/record.py"


rule html_report:
    """Snakemake's own report: the rule graph, run times and figures of this run."""
    input:
        **rules.record.output,
    output:
        html=f"{RESULTS}/report.html",
    log:
        f"{LOGS}/html_report.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        snakefile=str(ROOT / "Snakefile"),
    script:
        "../scripts/html_report.py"
