"""R workspaces (.rda, .RData) and single objects (.rds)."""

from collections.abc import Iterator

import pandas as pd
from rdata.parser import RObjectType

from gmmlate._numerics.progress import progress
from gmmlate.files.packing import decompressed
from gmmlate.files.r_columns import is_zone_unknown, to_series, value_labels
from gmmlate.files.r_objects import Node
from gmmlate.files.r_parser import parse
from gmmlate.files.request import Request
from gmmlate.files.value_labels import settled

_KINDS = {RObjectType.VEC: "list", RObjectType.CLO: "function"} | dict.fromkeys(
    (RObjectType.LGL, RObjectType.INT, RObjectType.REAL, RObjectType.STR), "vector"
)


def load(request: Request) -> pd.DataFrame:
    objects = dict(_objects(request))
    tables = [name for name, node in objects.items() if _is_data_frame(node)]
    contents = [f"'{name}' ({_describe(objects[name])})" for name in sorted(objects, key=lambda key: key not in tables)]
    chosen = objects[request.choose_table(tables, contents, "In R, save a data frame: see as.data.frame().")]
    parts = [
        (part, vector, number) for name, vector in chosen.elements() for number, part in enumerate(_parts(name, vector))
    ]
    # The package foreign keeps the variable labels on the data frame.
    titles = chosen.labels("var.labels") or chosen.labels("variable.labels")
    columns = {}
    for place, name in progress(request.wanted([part for part, _, _ in parts]).items(), "Converting the columns"):
        if (column := _column(name, *parts[place][1:], request)) is not None:
            vector = parts[place][1]
            columns[name] = settled(column, value_labels(vector), name, request)
            title = titles[place] if len(titles) == len(parts) else None
            request.variable_labels[name] = next(iter(vector.labels("label")), title)
    return pd.DataFrame(columns, copy=False)


def _objects(request: Request) -> Iterator[tuple[str, Node]]:
    """Everything in the file by name, and the data frames inside plain lists."""
    with decompressed(request.path) as file:
        parsed = parse(file.read())
    root = Node(parsed.object, request.encoding or parsed.extra.encoding or "utf-8")
    is_workspace = root.kind in (RObjectType.LIST, RObjectType.NILVALUE)
    for name, node in root.pairs() if is_workspace else [(request.path.stem, root)]:
        yield name, node
        if node.kind is RObjectType.VEC and not node.labels("class"):
            for position, (label, element) in enumerate(node.elements(), start=1):
                if _is_data_frame(element):
                    yield f"{name}.{label or position}" if is_workspace else label or str(position), element


def _is_data_frame(node: Node) -> bool:
    return node.kind is RObjectType.VEC and "data.frame" in node.labels("class")


def _describe(node: Node) -> str:
    if _is_data_frame(node):
        return f"data frame with {len(node.values)} columns"
    plain = "matrix" if node.attribute("dim") else _KINDS.get(node.kind, "object")
    return next(filter(None, node.labels("class")), plain)


def _parts(name: str, vector: Node) -> list[str]:
    """A matrix inside a data frame, as scale() and poly() leave, gives one column for each of its own."""
    shape = vector.attribute("dim")
    width = 1 if shape is None else int(shape.values[1:].prod())
    return [name] if width == 1 else [f"{name}.{number + 1}" for number in range(width)]


def _column(name: str, vector: Node, number: int, request: Request) -> pd.Series | None:
    if (series := to_series(vector)) is None:
        message = f"Column '{name}' was left out, as it holds neither real numbers nor text."
        request.warnings.add("list column", f"{message} Convert it in R: times by as.POSIXct().", name)
        return None
    if is_zone_unknown(vector, series):
        request.warnings.add(
            "no time zone",
            f"Column '{name}' holds times with no known time zone, so it shows them in UTC, where R would use the "
            "computer's zone. For another, use .dt.tz_localize('UTC').dt.tz_convert(zone).",
            name,
        )
    shape = vector.attribute("dim")
    height = len(series) if shape is None else int(shape.values[0])
    return series.iloc[number * height : (number + 1) * height].reset_index(drop=True)
