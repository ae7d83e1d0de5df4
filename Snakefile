# The project's folder. It is not the working one under `snakemake --directory`.
ROOT = Path(os.path.relpath(workflow.basedir))


configfile: ROOT / "config/config.yaml"


include: "workflow/rules/common.smk"


for study in REPLICATED:

    include: f"workflow/rules/{study}.smk"


include: "workflow/rules/studies.smk"
include: "workflow/rules/report.smk"
include: "workflow/rules/checks.smk"
include: "workflow/rules/aliases.smk"


rule all:
    default_target: True
    input:
        rules.paper.output,
        rules.record.output,
        rules.html_report.output,


# Under `--software-deployment-method conda`, all jobs share one environment.
for each in workflow.rules:
    each.conda_env = str(ROOT.absolute() / "workflow/envs/python.yaml")
