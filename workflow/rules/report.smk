# These rules finish a run. They check it against linearmodels and against the published numbers, typeset the report,
# and record what the run was made from.
#
# Most names in capitals come from common.smk. REPLICATED_STUDIES are those of "star", "patent" and "theory" that the
# run includes, and SOURCES has the data file of each study that has data. A sweep estimates one study at every
# combination of some config values. CODE and ALL_CODE are hashes of the code, which rerun a rule when it changes.
# outputs_of() gives the paths of all that some rules write.

# These are the report's prose and bibliography, without hidden files such as an editor's.
PAPER_SOURCES = sorted(ROOT.glob("paper/**/[!.]*.*"))

# These are the outputs of every rule that makes a study's or a sweep's tables and figures.
EXHIBITS = []
for study in REPLICATED_STUDIES:
    EXHIBITS += outputs_of(f"{study}_exhibits")
for paths in OWN_STUDY_OUTPUTS.values():
    EXHIBITS += paths
EXHIBITS += expand(rules.sweep.output, sweep=SWEEPS)

# The report is typeset from the files with these endings.
TYPESET_SUFFIXES = (".tex", ".bib", ".pdf")

# STAR and the patents have published numbers to be held against. The laboratory, which is the study "theory", has no
# data, and no such numbers.
SCORED_STUDIES = [study for study in REPLICATED_STUDIES if study in SOURCES]


rule peer_check:
    """Fail unless linearmodels gets the same estimates from each study's residualised columns.
    It has no two-way weighting matrix, so both sides cluster by the first variable alone.
    """
    input:
        **{study: outputs_of(f"{study}_residualise", f"{study}_gmm") for study in SCORED_STUDIES},
    output:
        **{study: f"{RESULTS}/{study}/peer_check.csv" for study in SCORED_STUDIES},
    log:
        f"{LOGS}/peer_check.log",
    conda:
        ENVIRONMENT
    params:
        code=CODE,
        inference={study: inference(study) for study in SCORED_STUDIES},
    script:
        "../scripts/peer_check.py"


rule scoreboard:
    """Set each number that the paper prints beside ours, and say whether they match.
    Also write the report's tables of that, its largest gap to linearmodels, and the summary that ends a run.
    """
    input:
        FIRST_SEEN,
        **{study: outputs_of(f"{study}_wald", f"{study}_rt", f"{study}_appendix") for study in SCORED_STUDIES},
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
        settings=pick(config, "level", *REPLICATED_STUDIES),
        sources={study: SOURCES[study].as_param() for study in SCORED_STUDIES},
        run=RUN,
        has_own_studies=bool(config["studies"]),
    script:
        "../scripts/scoreboard.py"


rule paper:
    """Typeset the report from the prose in paper/ and the run's exhibits, through TeX or through pandoc and typst."""
    input:
        sources=ancient(PAPER_SOURCES),
        exhibits=[path for path in EXHIBITS + outputs_of("scoreboard") if path.endswith(TYPESET_SUFFIXES)],
    output:
        pdf=report(f"{RESULTS}/paper.pdf", category="Report", labels={"file": "paper"}),
    log:
        f"{LOGS}/paper.log",
    conda:
        ENVIRONMENT
    params:
        code=ALL_CODE,
        prose=fingerprints.combined_hash(PAPER_SOURCES),
        engine=config["paper"]["engine"],
        names=[path.relative_to(ROOT / "paper").as_posix() for path in PAPER_SOURCES],
        studies=[file_prefix(study) for study in chosen_studies(config)],
        sweeps={name: file_prefix(sweep.study) for name, sweep in SWEEPS.items()},
    script:
        "../scripts/paper.py"


rule record:
    """Write what the run was made from to run.json, and its whole config to config.json.
    Give the second to --configfile to repeat the run.
    """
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
    """Write Snakemake's own report, with this run's graph of rules, its run times and its figures."""
    input:
        record=rules.record.output.record,
        config=rules.record.output.config,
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
