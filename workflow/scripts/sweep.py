from gmmlate.exhibits import to_csv
from gmmlate.replication.paper import drawing, specification_curve
from gmmlate.replication.running.job import Job, say
from gmmlate.replication.sweeps import table as sweep_table

job = Job(snakemake)
name, study = snakemake.wildcards.sweep, job.params.study
table = sweep_table.gathered(name, job.params.points, job.tables("points"))
for refusal in table["refusal"][table["refusal"] != ""].unique():
    say(f"A point of sweeps.{name} has no estimates: {refusal}")
curve = specification_curve.figure(table, study)
job.save(
    table=to_csv(table),
    curve_tex=specification_curve.latex(table, name, study, job.params.level),
    **drawing.files({"curve": curve}, job.params.is_stand_in),
)
