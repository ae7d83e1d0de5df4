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
os.environ.update(GMMLATE_PINS=str(ROOT.absolute() / "requirements.txt"))  # For workflow/envs/.
# glibc would hand each replication's arrays back to the system, and the next would fault them in again.
os.environ.update(MALLOC_MMAP_THRESHOLD_=str(2**25), MALLOC_TRIM_THRESHOLD_=str(2**28), MALLOC_TOP_PAD_=str(2**26))

import gmmlate
from gmmlate.replication.running import run_folder
from gmmlate.replication.running import sources
from gmmlate.replication.running.config import checked
from gmmlate.replication.running.storage import RUN, require_live_run
from gmmlate.replication.study import chosen

# Cluster jobs and the HTML report's job read this file again, inside a run that is under way.
STARTS_RUN = workflow.is_main_process and RUN not in os.environ
try:
    require_live_run()
    config = checked(config, ROOT / "workflow/schemas/config.schema.yaml")
    SOURCES, notices = sources.locate_all(config, ROOT, workflow.configfiles, may_download=STARTS_RUN)
    RESULTS, FIGURES = f"results/{config['name']}", f"figures/{config['name']}"
    if STARTS_RUN:
        run_folder.claim(Path(RESULTS), Path(FIGURES))
        for notice in notices:
            logger.warning(notice)
except gmmlate.GmmlateError as error:
    raise WorkflowError(str(error)) from None

LOGS, EXPECTED = f"{RESULTS}/logs", f"{ROOT / 'results/expected'}"
REPLICATED = [study for study in chosen(config) if "/" not in study]
RESULT_TABLES = {}  # Each study's file lists its own.


def hash_file(name, files):
    """An input that changes with these files' content, whatever their dates. Snakemake does not see imports.

    It lies in .snakemake/, beside Snakemake's record of each job's params. In a copy of the project that lacks that
    record it is newer than every result, so all are made again.
    """
    path = Path(".snakemake/hashes", config["name"], name)
    if STARTS_RUN:
        run_folder.write_hash(path, filter(Path.is_file, files), [Path(RESULTS), Path(FIGURES)])
    return str(path)


library = list(Path(gmmlate.__file__).parent.rglob("*.py"))
# A new look for a table or a figure need not rerun a simulation.
drawing = [file for file in library if re.fullmatch(r"tables|facts|figures|drawing|style|\w*plots", file.stem)]
others = [*ROOT.glob("workflow/**/*.py"), ROOT / "requirements.txt", ROOT / "config/published.csv"]
CODE = hash_file("code", [*set(library).difference(drawing), *others])
ALL_CODE = hash_file("all_code", [*library, *others, *Path(EXPECTED).glob("patent/*coverage*.csv")])
PUBLISHED = ancient(ROOT / "config/published.csv")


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
    stem = f"{FIGURES}/{study}".replace("studies/{", "studies_{")
    shown = {name: {"category": f"Figures: {study}", "labels": {"figure": name.replace("_", " ")}} for name in names}
    pictures = {f"{name}_png": report(f"{stem}_{name}.png", **shown[name]) for name in names}
    return {f"{name}_pdf": f"{stem}_{name}.pdf" for name in names} | pictures


def outputs(*names):
    return [str(path) for name in names for path in getattr(rules, name).output]


def check_own_studies(jobs):
    """Name a mistake in a formula or a column before any job starts."""
    for job in (job for job in jobs if job.name == "studies_estimate"):
        from gmmlate.replication.own.fitting import check

        try:
            check(job.wildcards.study, job.params.source["path"], job.params.settings, config["level"])
        except gmmlate.GmmlateError as error:
            raise WorkflowError(f"{error}\nNothing was run.") from None


wildcard_constraints:
    chunk=r"\d+",


onstart:
    check_own_studies(workflow.dag.needrun_jobs())
    # run.json marks a finished run, so it goes as soon as any of the run's results is to change.
    if any(set(job.output) & set(VERIFIED) for job in workflow.dag.needrun_jobs()):
        Path(rules.record.output.record).unlink(missing_ok=True)


onsuccess:
    if any(job.name == "paper" for job in workflow.dag.jobs):
        summary = Path(rules.scoreboard.output.summary).read_text(encoding="utf-8")
        atexit.register(print, f"\n{summary}The report is {Path(rules.paper.output.pdf).resolve()}")
