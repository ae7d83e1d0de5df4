"""The library modules behind a workflow script. Snakemake does not see imports, so rules declare these as inputs."""

import ast
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1]
# The package's front door imports everything. A script that reads files or draws imports those layers by name, so a
# change of plot style need not rerun a simulation.
FRONT_DOOR = {PACKAGE / "__init__.py", PACKAGE / "model.py"}
ONLY_BY_NAME = (PACKAGE / "files", PACKAGE / "report")


def modules_of(script: Path) -> list[str]:
    found, waiting = {script}, [script]
    while waiting:
        new = _imported(waiting.pop()) - found
        found |= new
        waiting += new
    return sorted(str(path) for path in found - {script})


@cache
def _imported(path: Path) -> frozenset[Path]:
    files = set()
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            files |= {_file(alias.name) for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            files |= {_file(f"{node.module}.{alias.name}") or _file(str(node.module)) for alias in node.names}
    # A package's __init__ may load its modules by name, where no import statement shows it.
    if path == PACKAGE / "files" / "__init__.py":
        files |= set(path.parent.glob("*.py"))
    return frozenset(file for file in files if file and not (path in FRONT_DOOR and file.parent in ONLY_BY_NAME))


def _file(module: str) -> Path | None:
    top, *rest = module.split(".")
    path = PACKAGE.joinpath(*rest)
    candidates = [path / "__init__.py", path.with_suffix(".py")] if top == PACKAGE.name else []
    # Comparing names keeps the class Fit apart from a module fit.py where the file system ignores case.
    return next((file for file in candidates if file.is_file() and file.name in _names(file.parent)), None)


@cache
def _names(folder: Path) -> set[str]:
    return {path.name for path in folder.iterdir()}
