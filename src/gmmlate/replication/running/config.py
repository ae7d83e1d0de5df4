"""Check a run's config against the schema, with messages that name the key."""

import contextlib
import datetime
import difflib
import functools
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import jsonschema
import yaml

from gmmlate import GmmlateError

Settings = Mapping[str, Any]


def checked(config: Settings, schema_path: Path) -> dict[str, Any]:
    """Return the config with each value as its type and with the schema's defaults, or raise what is wrong with it."""
    schema = _schema(schema_path)
    typed = _typed(config, schema)
    errors = jsonschema.Draft202012Validator(schema).iter_errors(typed)
    problems = [*sorted(problem for error in errors for problem in _problems(error)), *_missing(typed, schema, "")]
    if problems := problems or list(_contradictions(typed)):
        raise GmmlateError("\n  ".join(["The config is not valid; config/config.yaml explains each key.", *problems]))
    return dict(typed)


@functools.cache
def _schema(path: Path) -> Any:
    return yaml.safe_load(path.read_text(encoding="utf-8"))


def refuse_repeated_keys(files: Iterable[str | Path]) -> None:
    """Raise if a config file has a key twice in one block, where YAML would silently keep only the second."""
    for file in files:
        # Snakemake has read the file already. So what is not YAML is JSON with tabs, which are mere spacing there.
        text = Path(file).read_text(encoding="utf-8").expandtabs()
        for key, first, second in _repeated_keys(yaml.compose(text, yaml.SafeLoader), ""):
            raise GmmlateError(
                f"{file} has the key '{key}' twice, on lines {first} and {second}. Rename one, or join the two."
            )


def _repeated_keys(node: yaml.Node | None, prefix: str) -> Iterator[tuple[str, int, int]]:
    """Yield each repeated key with its two line numbers."""
    if isinstance(node, yaml.SequenceNode):
        for item in node.value:
            yield from _repeated_keys(item, prefix)
    elif isinstance(node, yaml.MappingNode):
        lines: dict[str, int] = {}
        for key, value in node.value:
            name, line = str(key.value), key.start_mark.line + 1
            # YAML's merge key may stand several times.
            if name in lines and name != "<<":
                yield prefix + name, lines[name], line
            lines[name] = line
            yield from _repeated_keys(value, f"{prefix}{name}.")


def flattened(config: Settings, prefix: str = "") -> dict[str, Any]:
    """Every value under its dotted key."""
    flat: dict[str, Any] = {}
    for key, value in config.items():
        flat |= flattened(value, f"{prefix}{key}.") if isinstance(value, Mapping) else {f"{prefix}{key}": value}
    return flat


def _typed(value: object, schema: Settings) -> Any:
    """Each value as the schema's type, and its defaults for the keys that are left out.

    Snakemake passes nested --config values as text, so that "False" would be true, and YAML reads 2024 as a number.
    """
    kinds = [kind] if isinstance(kind := schema.get("type", []), str) else kind
    if value is None and kinds == ["object"]:
        value = {}
    if isinstance(value, Mapping):
        parts = schema.get("properties", {})
        defaults = {key: part["default"] for key, part in parts.items() if "default" in part and key not in value}
        return {str(key): _typed(item, _part(schema, key)) for key, item in {**value, **defaults}.items()}
    if isinstance(value, list) or (kinds == ["array"] and isinstance(value, str)):
        return [_typed(item, schema.get("items", {})) for item in (value if isinstance(value, list) else [value])]
    if "string" in kinds:
        is_name = type(value) in (int, datetime.date)
        return None if value == "null" and "null" in kinds else str(value) if is_name else value
    if isinstance(value, str) and kinds:
        with contextlib.suppress(ValueError, yaml.YAMLError):
            value = float(value) if "number" in kinds and value != "null" else yaml.safe_load(value)
    if isinstance(value, float) and "integer" in kinds and value.is_integer():
        return int(value)
    return float(value) if "number" in kinds and type(value) is int else value


def _part(schema: Settings, key: object) -> Settings:
    return schema.get("properties", {}).get(key) or schema.get("additionalProperties") or {}


def _problems(error: jsonschema.ValidationError) -> Iterator[str]:
    where = [str(part) for part in error.absolute_path]
    schema: Any = error.schema
    instance: Any = error.instance
    if error.validator == "additionalProperties":
        for key in set(instance) - set(schema["properties"]):
            close = difflib.get_close_matches(str(key).lower(), schema["properties"], n=1, cutoff=0.5)
            hint = f"Did you mean '{close[0]}'?" if close else f"Choose from: {', '.join(schema['properties'])}."
            yield f"Unknown key '{'.'.join([*where, str(key)])}'. {hint}"
    else:
        yield f"{'.'.join(where)}: {error.message}. {schema.get('description', '')}".strip()


def _missing(value: object, schema: Settings, prefix: str) -> Iterator[str]:
    if isinstance(value, Mapping):
        yield from (f"'{prefix}{key}' is missing." for key in schema.get("properties", {}) if key not in value)
        for key, item in value.items():
            yield from _missing(item, _part(schema, key), f"{prefix}{key}.")


def _contradictions(config: Settings) -> Iterator[str]:
    patent = config["patent"]
    if patent["j_groups"][0] > patent["j_groups"][1]:
        yield "patent.j_groups: give the lowest Q first."
    if patent["sample"]["first_year"] > patent["sample"]["last_year"]:
        yield "patent.sample: first_year is after last_year."
    if not config["replicate"] and not config["studies"]:
        yield "There is nothing to run. List a study under replicate, or add your own under studies."
    for name, study in config["studies"].items():
        if bool(study["path"]) == bool(study["dataset"]):
            yield f"studies.{name}: give either path or dataset."
        if study["urls"] and not study["sha256"]:
            yield f"studies.{name}: a download is checked, so urls needs sha256."
