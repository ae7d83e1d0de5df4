# The replication of Chow and Kasahara (2026), from the data to results/<name>/paper.pdf. Run `snakemake --cores 8`.
#
# config/config.yaml holds the paper's specification. Each file in workflow/rules/ has the rules of one study or one
# task. Each rule runs a short script in workflow/scripts/, which calls the code in src/gmmlate/replication/.

import os
from pathlib import Path

# This is the folder that holds this file. Under `snakemake --directory`, it is not the working folder.
ROOT = Path(os.path.relpath(workflow.basedir))


configfile: ROOT / "config/config.yaml"


include: "workflow/rules/common.smk"


# These are star.smk, patent.smk and theory.smk, or those of them that the config lists under `replicate`.
for study in REPLICATED_STUDIES:

    include: f"workflow/rules/{study}.smk"


include: "workflow/rules/studies.smk"
include: "workflow/rules/sweeps.smk"
include: "workflow/rules/report.smk"
include: "workflow/rules/checks.smk"


rule all:
    """Make the PDF report, the record of the run and Snakemake's HTML report, with all that they need."""
    default_target: True
    input:
        outputs_of("paper", "record", "html_report"),
