"""R workspaces (.rda, .RData) and single objects (.rds)."""

import warnings
from collections.abc import Iterator

import pandas as pd
from rdata.parser import RObjectType, parse_data

from gmmlate.files.r_columns import to_series
from gmmlate.files.r_objects import Node
from gmmlate.files.request import Request

_KINDS = {RObjectType.VEC: "list", RObjectType.CLO: "function"} | dict.fromkeys(
    (RObjectType.LGL, RObjectType.INT, RObjectType.REAL, RObjectType.STR), "vector"
)


def load(request: Request) -> pd.DataFrame:
    objects = dict(_objects(request))
    tables = [name for name, node in objects.items() if _is_data_frame(node)]
    contents = [f"'{name}' ({_describe(objects[name])})" for name in sorted(objects, key=lambda key: key not in tables)]
    chosen = objects[request.choose_table(tables, contents, "In R, save a data frame: see as.data.frame().")]
    columns = [column for name, vector in chosen.elements() for column in _columns(name, vector, request)]
    return pd.concat(columns, axis="columns") if columns else pd.DataFrame()


def _objects(request: Request) -> Iterator[tuple[str, Node]]:
    """Everything in the file by name, and the data frames inside plain lists."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # rdata remarks on extensions, which play no part here
        parsed = parse_data(request.path.read_bytes())
    root = Node(parsed.object, request.encoding or parsed.extra.encoding or "utf-8", request.warnings)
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


def _columns(name: str, vector: Node, request: Request) -> list[pd.Series]:
    """A matrix inside a data frame, as scale() and poly() leave, gives one column for each of its own."""
    series = to_series(vector)
    if series is None:
        message = (
            f"Column '{name}' was left out, as it holds neither real numbers nor text. To use it, convert it in R."
        )
        request.warnings.add("list column", message, name)
        return []
    shape = vector.attribute("dim")
    height = len(series) if shape is None else int(shape.values[0])
    if height == len(series):
        return [series.rename(name)]
    parts = [series.iloc[start : start + height].reset_index(drop=True) for start in range(0, len(series), height)]
    return [part.rename(f"{name}.{number}") for number, part in enumerate(parts, start=1)]
