"""Gather the estimates at a sweep's points in one table, and draw its specification curve."""

from gmmlate.exhibits import to_csv
from gmmlate.replication.paper import drawing, specification_curve
from gmmlate.replication.running.job import Job, say
from gmmlate.replication.sweeps.table import gather_points

job = Job(snakemake)
name = snakemake.wildcards.sweep
study = job.params.study

estimates_by_point = job.load_tables("points")
table = gather_points(name, job.params.points, estimates_by_point)
for refusal in table["refusal"].unique():
    if refusal != "":
        say(f"A point of sweeps.{name} has no estimates: {refusal}")

curve = specification_curve.figure(table, study)
job.save(
    table=to_csv(table),
    curve_tex=specification_curve.latex(table, name, study, job.params.level),
    **drawing.files({"curve": curve}, job.params.is_stand_in),
)
