"""The config's ``sweeps``, checked and expanded into points. Snakemake waits for this, so it needs no pandas."""

import copy
import difflib
import hashlib
import itertools
import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gmmlate import GmmlateError
from gmmlate.replication.running.config import Settings, checked, flattened
from gmmlate.replication.study import chosen

# The parts of each replicated study's section that its main table rests on.
ESTIMATED_FROM = {
    "star": ("outcome", "sample", "inference"),
    "patent": ("outcomes", "winsorise", "transform", "groups", "sample", "inference"),
}
# These keys of a user's study only find its file or add to its report. A point has them at these neutral values.
NOT_ESTIMATED_FROM: dict[str, object] = {
    "path": None,
    "title": None,
    "about": None,
    "sources": [],
    "labels": {},
    "stars": False,
    "traits": [],
    "methods": [],
    "mte_degree": 1,
    "urls": [],
    "sha256": None,
}


@dataclass(frozen=True)
class Point:
    """One specification: the sweep's ``values`` by key, and the ``settings`` that its estimates rest on."""

    values: dict[str, Any]
    settings: dict[str, Any]

    @property
    def id(self) -> str:
        """It follows from the specification alone, so a longer grid or a second sweep reuses the points it has."""
        text = json.dumps(self.settings, sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:12]


@dataclass(frozen=True)
class Sweep:
    """``study`` is "star", "patent" or "studies/<name>"."""

    study: str
    points: list[Point]


def expand(config: Settings, schema: Path) -> dict[str, Sweep]:
    """Return the sweeps over the run's studies."""
    sweeps = {}
    for name, given in (config["sweeps"] or {}).items():
        # An overlay switches a sweep, or one of its keys, off with null.
        grid = {key: values for key, values in (given or {}).items() if values is not None}
        if not grid:
            continue
        try:
            study = _study_of(grid, config)
            grid = {key: _typed_values(key, values, config, schema) for key, values in grid.items()}
            if study in chosen(config):
                sweeps[name] = Sweep(study, _points(study, grid, config))
        except GmmlateError as error:
            raise GmmlateError(f"sweeps.{name}: {error}") from None
    return sweeps


def _study_of(grid: Mapping[str, object], config: Settings) -> str:
    """Return the one study that all the keys belong to."""
    studies: dict[str, str] = {}
    for study in [*ESTIMATED_FROM, *(f"studies/{name}" for name in config["studies"])]:
        section = _section(config, study)
        parts = ESTIMATED_FROM.get(study) or [key for key in section if key not in NOT_ESTIMATED_FROM]
        keys = flattened({part: section[part] for part in parts}, study.replace("/", ".") + ".")
        studies |= dict.fromkeys(keys, study)
    for key in grid:
        if key not in studies:
            nearest = difflib.get_close_matches(key, studies, n=1, cutoff=0)[0]
            raise GmmlateError(
                f"'{key}' is not a key of a study's sample, model or inference, which are what a sweep can vary. "
                f"The nearest such key is '{nearest}'."
            )
    first, *others = dict.fromkeys(studies[key] for key in grid)
    if others:
        raise GmmlateError(f"Its keys belong to both {first} and {others[0]}. Give each study a sweep of its own.")
    return first


def _typed_values(key: str, values: list[object], config: Settings, schema: Path) -> list[Any]:
    """Return the values as the key's type, each checked as if it stood in the config itself."""
    typed = []
    for value in values:
        variant = checked(_with(config, {key: value}), schema)
        if flattened(variant)[key] in typed:
            raise GmmlateError(f"'{key}' has the value {value!r} twice. Remove one.")
        typed.append(flattened(variant)[key])
    return typed


def _points(study: str, grid: Mapping[str, list[Any]], config: Settings) -> list[Point]:
    points = []
    for combination in itertools.product(*grid.values()):
        values = dict(zip(grid, combination, strict=True))
        section = _section(_with(config, values), study)
        if study in ESTIMATED_FROM:
            settings = {part: section[part] for part in ESTIMATED_FROM[study]}
        else:
            settings = section | NOT_ESTIMATED_FROM
        points.append(Point(values, settings | {"level": config["level"]}))
    return points


def _section(config: Settings, study: str) -> Any:
    return config["studies"][study.removeprefix("studies/")] if study.startswith("studies/") else config[study]


def _with(config: Settings, values: Mapping[str, object]) -> Settings:
    """Return a copy of the config with these values under their dotted keys."""
    variant: Any = copy.deepcopy(config)
    for key, value in values.items():
        *parents, last = key.split(".")
        section = variant
        for parent in parents:
            section = section[parent]
        section[last] = value
    return dict(variant)
