# The checked config, the data sources, and the helpers that name files.

import shlex
import sys
from dataclasses import asdict
from pathlib import Path

from snakemake.logging import logger

from gmmlate import GmmlateError
from gmmlate.pipeline import console, scoreboard, sources
from gmmlate.pipeline.config import checked, flattened
from gmmlate.pipeline.dependencies import modules_of

# Snakemake puts this path into shell commands unquoted, which fails in a checkout whose path holds a space.
if Path(sys.executable).exists():
    sys.executable = shlex.quote(sys.executable)

try:
    config = checked(config, Path("workflow/schemas/config.schema.yaml"))
    SOURCES, STANDINGS, NOTICES = {}, {}, []
    for study in ("star", "patent"):
        # Cluster jobs parse this file again, and must find what the main process found.
        found, notices = sources.locate(study, config["data"], Path(), may_download=workflow.is_main_process)
        changed = scoreboard.changed_keys(study, flattened(config))
        SOURCES[study], STANDINGS[study] = found, scoreboard.Standing(found.is_stand_in, found.is_pinned, changed)
        NOTICES += notices
except GmmlateError as error:
    raise WorkflowError(str(error)) from None

RESULTS, FIGURES = f"results/{config['name']}", f"figures/{config['name']}"
LOGS, EXPECTED, PUBLISHED = f"{RESULTS}/logs", "results/expected", "config/published.csv"
STAR, PATENT = config["star"], config["patent"]
STAR_INFERENCE = STAR["inference"] | {"level": config["level"]}
PATENT_INFERENCE = PATENT["inference"] | {"level": config["level"]}

if workflow.is_main_process:
    for notice in NOTICES:
        logger.warning(notice)
    logger.addFilter(console.Console(Path(RESULTS)))


wildcard_constraints:
    chunk=r"\d+",


onstart:
    try:
        console.claim(Path(RESULTS))
    except GmmlateError as error:
        raise WorkflowError(str(error)) from None


onsuccess:
    console.close_with_summary(Path(RESULTS))


def code(script):
    """Everything that a script runs on, so that a change to any of it reruns the rule."""
    path = Path("workflow/scripts", f"{script}.py")
    return [str(path), "requirements.txt", *modules_of(path)]


def csv_files(study, *names):
    return {name: f"{RESULTS}/{study}/{name}.csv" for name in names}


def chunk_files(study, experiment, settings):
    return [f"{RESULTS}/chunks/{study}_{experiment}_{chunk}.parquet" for chunk in range(settings["chunks"])]


def table_files(study, *names):
    files = {f"{study}_{name}": f"{RESULTS}/tables/{study}_{name}.tex" for name in names}
    return files | {"facts": f"{RESULTS}/tables/{study}_facts.tex"}


def figure_files(study, *names):
    files = {}
    for name in names:
        stem, labels = f"{study}_{name}", {"figure": name.replace("_", " ")}
        files[f"{stem}_pdf"] = f"{FIGURES}/{stem}.pdf"
        files[f"{stem}_png"] = report(f"{FIGURES}/{stem}.png", category=f"Figures: {study}", labels=labels)
    return files


def outputs_of(*producers):
    """The named outputs of some rules, as inputs under the same names."""
    return {name: str(path) for producer in producers for name, path in producer.output.items()}


def without(settings, *keys):
    return {key: value for key, value in settings.items() if key not in keys}
