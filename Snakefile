configfile: "config/config.yaml"


# Long jobs, and those that they wait for, have priority, so that short ones fill the cores at the end.
include: "workflow/rules/common.smk"
include: "workflow/rules/data.smk"
include: "workflow/rules/star.smk"
include: "workflow/rules/patent.smk"
include: "workflow/rules/theory.smk"
include: "workflow/rules/exhibits.smk"
include: "workflow/rules/report.smk"
include: "workflow/rules/checks.smk"


rule all:
    default_target: True
    input:
        rules.paper.output,
        rules.record.output,
        rules.html_report.output,
