# The checked config, the data files, and the names that all rules share.

import atexit
import shlex

# The project's own library serves whether or not it is installed.
if (ROOT / "src/gmmlate").is_dir():
    sys.path.insert(0, str(ROOT.absolute() / "src"))
    os.environ.update(PYTHONPATH=os.pathsep.join(filter(None, [sys.path[0], os.getenv("PYTHONPATH")])))
# Snakemake starts a script without quoting the interpreter's path.
if shlex.quote(sys.executable) != sys.executable:
    folder, sys.executable = os.path.split(sys.executable)
    os.environ.update(PATH=os.pathsep.join([folder, *os.get_exec_path()]))

import gmmlate
from gmmlate.replication.running import environment
from gmmlate.replication.running import fingerprints
from gmmlate.replication.running import run_folder
from gmmlate.replication.running import sources
from gmmlate.replication.running.storage import RUN_TOKEN
from gmmlate.replication.running.storage import require_live_run
from gmmlate.replication.running.config import checked
from gmmlate.replication.running.config import refuse_repeated_keys
from gmmlate.replication.study import chosen
from gmmlate.replication.sweeps import grid

SCHEMA = ROOT / "workflow/schemas/config.schema.yaml"
# Cluster jobs and the HTML report's job read this file again, inside a run that is under way.
STARTS_RUN = workflow.is_main_process and RUN_TOKEN not in os.environ
try:
    require_live_run()
    refuse_repeated_keys(workflow.configfiles)
    config = checked(config, SCHEMA)
    SWEEPS = grid.expand(config, SCHEMA)
    SOURCES, notices = sources.locate_all(config, ROOT, workflow.configfiles, may_download=STARTS_RUN)
    RUN = run_folder.name_of(config["name"], has_stand_in=any(source.is_stand_in for source in SOURCES.values()))
    RESULTS, FIGURES = f"results/{RUN}", f"figures/{RUN}"
    FIRST_SEEN = run_folder.first_seen(Path(RESULTS))
except gmmlate.GmmlateError as error:
    raise WorkflowError(str(error)) from None
if STARTS_RUN:
    for notice in notices:
        logger.warning(notice)

LOGS, EXPECTED = f"{RESULTS}/logs", f"{ROOT / 'results/expected'}"
REPLICATED = [study for study in chosen(config) if "/" not in study]
RESULT_TABLES = {}  # Each study's file lists its own.
ENVIRONMENT = str(environment.conda_file(ROOT / "requirements.txt"))

# Every rule has one of these hashes among its params. A new look for a table need not rerun a simulation.
CODE = fingerprints.of_code(ROOT, with_presentation=False)
ALL_CODE = fingerprints.of_code(ROOT, with_presentation=True)
# An input is ancient where a hash among the params, and not the file's date, says whether it has changed.
PUBLISHED = ancient(ROOT / "config/published.csv")


def data_file(study):
    """A study's raw data as an input. A stand-in has none, and nor has a data set that comes with a package."""
    return [ancient(str(SOURCES[study].path))] if SOURCES[study].path else []


def inference(study):
    return config[study]["inference"] | {"level": config["level"]}


def only(section, *keys):
    return {key: section[key] for key in keys}


def csv_files(study, *names):
    return {name: f"{RESULTS}/{study}/{name}.csv" for name in names}


def tex_files(prefix, *names):
    """Tables. The one named ``facts`` holds a macro for each number in the prose."""
    return {f"{name}_tex": f"{RESULTS}/tables/{prefix}_{name}.tex" for name in names}


def figure_files(study, *names):
    stem = f"{FIGURES}/{'_'.join(Path(study).parts)}"
    shown = {name: {"category": f"Figures: {study}", "labels": {"figure": name.replace("_", " ")}} for name in names}
    pictures = {f"{name}_png": report(f"{stem}_{name}.png", **shown[name]) for name in names}
    return {f"{name}_pdf": f"{stem}_{name}.pdf" for name in names} | pictures


def own_settings(wildcards):
    """A study's settings with its file's name alone, since the folder changes no result."""
    settings = config["studies"][wildcards.study]
    return settings | {"path": settings["path"] and Path(settings["path"]).name}


def point_files(wildcards):
    sweep = SWEEPS[wildcards.sweep]
    return [f"{RESULTS}/chunks/points/{sweep.study}/{point.id}.parquet" for point in sweep.points]


def sweep_files(study):
    return [f"{RESULTS}/sweeps/{name}.csv" for name, sweep in SWEEPS.items() if sweep.study == study]


def outputs(*names):
    return [str(path) for name in names for path in getattr(rules, name).output]


def check_own_studies(jobs):
    """Name a mistake in a formula or a column before any job starts."""
    for name in (job.wildcards.study for job in jobs if job.name == "studies_estimate"):
        from gmmlate.replication.own.fitting import check

        check(name, config["studies"][name]["path"], config["studies"][name], config["level"])


wildcard_constraints:
    chunk=r"\d+",
    point="[0-9a-f]+",
    study="|".join(map(re.escape, config["studies"])),
    sweep="|".join(map(re.escape, SWEEPS)),


onstart:
    try:
        check_own_studies(workflow.dag.needrun_jobs())
        run_folder.claim(Path(RESULTS), Path(FIGURES))
    except gmmlate.GmmlateError as error:
        raise WorkflowError(f"{error}\nNothing was run.") from None
    # run.json marks a finished run, so it goes as soon as any of the run's results is to change.
    if any(set(job.output) & set(VERIFIED) for job in workflow.dag.needrun_jobs()):
        Path(rules.record.output.record).unlink(missing_ok=True)


onsuccess:
    if any(job.name == "paper" for job in workflow.dag.jobs):
        summary = Path(rules.scoreboard.output.summary).read_text(encoding="utf-8")
        atexit.register(print, f"\n{summary}The report is {Path(rules.paper.output.pdf).resolve()}")
