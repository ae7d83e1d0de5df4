ROOT = Path(os.path.relpath(workflow.basedir))  # Not the working folder under `snakemake --directory`.


configfile: ROOT / "config/config.yaml"


include: "workflow/rules/common.smk"


for study in REPLICATED:

    include: f"workflow/rules/{study}.smk"


include: "workflow/rules/studies.smk"
include: "workflow/rules/sweeps.smk"
include: "workflow/rules/report.smk"
include: "workflow/rules/checks.smk"


rule all:
    default_target: True
    input:
        outputs("paper", "record", "html_report"),
