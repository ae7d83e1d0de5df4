# Your own studies: each entry under `studies:` in the config.

OWN_TABLES = ["estimators", "wald", "weights", "balance", "monotonicity"]
OWN_METHODS = ["reduced_form", "complier_means", "late", "margins", "mte", "doses", "heterogeneity", "check_controls"]


rule studies_estimate:
    """Fit a study of your own, and make its tables and figures."""
    input:
        FIRST_SEEN,
        data=lambda wildcards: data_file(f"studies/{wildcards.study}"),
    output:
        **csv_files("studies/{study}", *OWN_TABLES, "compliers", "influential", "warnings"),
        **csv_files("studies/{study}", "outcomes", "differences", *OWN_METHODS),
        **tex_files("studies_{study}", *OWN_TABLES, "results", "methods", "facts"),
        **figure_files("studies/{study}", "wald", "weights", "leniency", "compliers"),
        word=f"{RESULTS}/tables/studies_{{study}}_results.docx",
        sources=f"{RESULTS}/tables/studies_{{study}}_sources.bib",
    log:
        f"{LOGS}/studies_{{study}}_estimate.log",
    conda:
        ENVIRONMENT
    params:
        code=ALL_CODE,
        source=lambda wildcards: SOURCES[f"studies/{wildcards.study}"].as_param(),
        settings=own_settings,
        level=config["level"],
    script:
        "../scripts/own_study.py"


OWN = {study: expand(rules.studies_estimate.output, study=study) for study in config["studies"]}
RESULT_TABLES |= {f"studies/{study}": [path for path in OWN[study] if path.endswith(".csv")] for study in OWN}
