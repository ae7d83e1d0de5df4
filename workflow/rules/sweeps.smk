# Sweeps: each entry under `sweeps:` in the config. Every point of a grid is a job.

POINTS = {point.id: point.settings for sweep in SWEEPS.values() for point in sweep.points}


rule star_sweep_point:
    """The main STAR estimates at one point of a sweep."""
    input:
        records=f"{RESULTS}/data/star_records.parquet",
    output:
        estimates=f"{RESULTS}/chunks/points/star/{{point}}.parquet",
    log:
        f"{LOGS}/star_sweep_point_{{point}}.log",
    conda:
        ENVIRONMENT
    params:
        code=CODE,
        settings=lambda wildcards: POINTS[wildcards.point],
    script:
        "../scripts/star/sweep_point.py"


rule patent_sweep_point:
    """The main patent estimates at one point of a sweep."""
    input:
        records=f"{RESULTS}/data/patent_records.parquet",
    output:
        estimates=f"{RESULTS}/chunks/points/patent/{{point}}.parquet",
    log:
        f"{LOGS}/patent_sweep_point_{{point}}.log",
    conda:
        ENVIRONMENT
    params:
        code=CODE,
        settings=lambda wildcards: POINTS[wildcards.point],
    script:
        "../scripts/patent/sweep_point.py"


rule studies_sweep_point:
    """The main estimates of a study of your own at one point of a sweep."""
    input:
        FIRST_SEEN,
        data=lambda wildcards: data_file(f"studies/{wildcards.study}"),
    output:
        estimates=f"{RESULTS}/chunks/points/studies/{{study}}/{{point}}.parquet",
    log:
        f"{LOGS}/studies_{{study}}_sweep_point_{{point}}.log",
    conda:
        ENVIRONMENT
    params:
        code=ALL_CODE,
        source=lambda wildcards: SOURCES[f"studies/{wildcards.study}"].as_param(),
        settings=lambda wildcards: POINTS[wildcards.point],
    script:
        "../scripts/own_sweep_point.py"


rule sweep:
    """A sweep's points in one table, and its specification curve."""
    input:
        points=point_files,
    output:
        **tex_files("sweeps_{sweep}", "curve"),
        **figure_files("sweeps/{sweep}", "curve"),
        table=f"{RESULTS}/sweeps/{{sweep}}.csv",
    log:
        f"{LOGS}/sweep_{{sweep}}.log",
    priority: 1
    conda:
        ENVIRONMENT
    params:
        code=ALL_CODE,
        study=lambda wildcards: SWEEPS[wildcards.sweep].study,
        points=lambda wildcards: [(point.id, point.values) for point in SWEEPS[wildcards.sweep].points],
        level=config["level"],
        is_stand_in=lambda wildcards: SOURCES[SWEEPS[wildcards.sweep].study].is_stand_in,
    script:
        "../scripts/sweep.py"


RESULT_TABLES["sweeps"] = expand(rules.sweep.output.table, sweep=SWEEPS)
