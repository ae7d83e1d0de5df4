"""Read a data frame from an R workspace (.rda, .RData), or from a file of a single object (.rds).

The whole file is parsed in memory. Its tables are its data frames, and those directly inside a plain list, which in a
workspace are named ``list.element``. Row names, list columns and all other objects are left out.

An ``RNode`` is one parsed R object, with its ``r_type``, its ``classes``, its ``values`` and R's attributes. The type
VEC is a list, which a data frame is too, and LIST is a *pairlist*, in which a workspace holds its named objects. The
``request`` holds the arguments of ``read``, and gathers the variable labels, notes and warnings.
"""

from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd
from rdata.parser import RObjectType

from gmmlate._numerics.progress import progress
from gmmlate.files.packing import open_decompressed
from gmmlate.files.r_columns import has_times_of_unknown_zone, to_series, value_labels_of
from gmmlate.files.r_objects import RNode
from gmmlate.files.r_parser import parse_r_file
from gmmlate.files.request import Request
from gmmlate.files.value_labels import apply_value_labels

# A message calls an object without a class by these words.
_WORD_BY_TYPE = {
    RObjectType.VEC: "list",
    RObjectType.CLO: "function",
    RObjectType.LGL: "vector",
    RObjectType.INT: "vector",
    RObjectType.REAL: "vector",
    RObjectType.STR: "vector",
}


class _StoredColumn(NamedTuple):
    """A column of a data frame, as R stores it.

    Attributes:
        name: Its name, before it is tidied.
        vector: The vector or the matrix that holds it.
        matrix_column: Which column of the matrix it is, counting from 0. It is 0 for a vector.
    """

    name: str
    vector: RNode
    matrix_column: int


def load(request: Request) -> pd.DataFrame:
    """Return the chosen columns of the data frame that the user named, or else of the file's only one."""
    data_frame = _choose_data_frame(request)
    stored_columns = _stored_columns(data_frame)
    # The R package foreign keeps the variable labels on the data frame, and haven keeps each on its column.
    frame_titles = data_frame.text_attribute("var.labels") or data_frame.text_attribute("variable.labels")
    # These are the names of the columns that the user wants, by position.
    chosen = request.choose_columns([stored.name for stored in stored_columns])

    columns = {}
    for position, name in progress(chosen.items(), "Converting the columns"):
        stored = stored_columns[position]
        column = _convert_column(name, stored, request)
        if column is None:
            continue
        # Codes for no answer become missing, and a fully labelled column becomes a categorical of its labels.
        columns[name] = apply_value_labels(column, value_labels_of(stored.vector), name, request)

        column_titles = stored.vector.text_attribute("label")
        if column_titles:
            request.variable_labels[name] = column_titles[0]
        elif len(frame_titles) == len(stored_columns):
            request.variable_labels[name] = frame_titles[position]
    return pd.DataFrame(columns, copy=False)


def _choose_data_frame(request: Request) -> RNode:
    """Return the data frame that the user named, or else the file's only one."""
    objects = dict(_named_objects(request))
    tables = [name for name, node in objects.items() if _is_data_frame(node)]
    others = [name for name, node in objects.items() if not _is_data_frame(node)]
    # The tables come first, since a message lists only the start of a large workspace.
    contents = [f"'{name}' ({_describe(objects[name])})" for name in tables + others]
    # If the choice is not plain, this raises an error that lists the contents.
    chosen = request.choose_table(tables, contents, advice_if_none="In R, save a data frame: see as.data.frame().")
    return objects[chosen]


def _named_objects(request: Request) -> Iterator[tuple[str, RNode]]:
    """Yield each object in the file with its name, and after a plain list the data frames in it."""
    with open_decompressed(request.path) as file:
        parsed = parse_r_file(file.read())
    root = RNode(parsed.object, default_encoding=request.encoding or parsed.extra.encoding or "utf-8")

    # A workspace is a pairlist, or NULL if it is empty. A single object has no name, and takes the file's.
    is_workspace = root.r_type in (RObjectType.LIST, RObjectType.NILVALUE)
    if not is_workspace:
        yield request.path.stem, root
        yield from _data_frames_in_list(root)
        return
    for name, node in root.pairlist_entries():
        yield name, node
        for element_name, element in _data_frames_in_list(node):
            yield f"{name}.{element_name}", element


def _data_frames_in_list(node: RNode) -> Iterator[tuple[str, RNode]]:
    """Yield the data frames in a list without a class, each with its name or else its position from 1."""
    if node.r_type is not RObjectType.VEC or node.classes:
        return
    for position, (name, element) in enumerate(node.list_elements(), start=1):
        if _is_data_frame(element):
            yield name or str(position), element


def _is_data_frame(node: RNode) -> bool:
    """Return whether an object is a data frame, which tibbles and data tables are too."""
    return node.r_type is RObjectType.VEC and "data.frame" in node.classes


def _describe(node: RNode) -> str:
    """Return a few words that say what an object is, for a list of the file's contents."""
    if _is_data_frame(node):
        return f"data frame with {len(node.values)} columns"
    for class_name in node.classes:
        if class_name:
            return class_name
    if node.attribute("dim") is not None:
        return "matrix"
    return _WORD_BY_TYPE.get(node.r_type, "object")


def _stored_columns(data_frame: RNode) -> list[_StoredColumn]:
    """Return the columns of a data frame.

    R's ``scale()`` and ``poly()`` leave a matrix inside a data frame. If it has several columns, they are named
    ``name.1``, ``name.2`` and so on.
    """
    columns = []
    for name, vector in data_frame.list_elements():
        shape = vector.attribute("dim")
        width = 1 if shape is None else int(shape.values[1:].prod())
        for index in range(width):
            column_name = name if width == 1 else f"{name}.{index + 1}"
            columns.append(_StoredColumn(column_name, vector, matrix_column=index))
    return columns


def _convert_column(name: str, stored: _StoredColumn, request: Request) -> pd.Series | None:
    """Return a column as a series. If it holds neither real numbers nor text, warn and return None."""
    series = to_series(stored.vector)
    if series is None:
        request.warnings.add(
            "list column",
            f"Column '{name}' was left out, as it holds neither real numbers nor text. "
            "Convert it in R: times by as.POSIXct().",
            name,
        )
        return None
    if has_times_of_unknown_zone(stored.vector, series):
        request.warnings.add(
            "no time zone",
            f"Column '{name}' holds times with no known time zone, so it shows them in UTC, where R would use the "
            "computer's zone. For another, use .dt.tz_localize('UTC').dt.tz_convert(zone).",
            name,
        )

    # R stores a matrix as one vector, column after column.
    shape = stored.vector.attribute("dim")
    row_count = len(series) if shape is None else int(shape.values[0])
    start = stored.matrix_column * row_count
    return series.iloc[start : start + row_count].reset_index(drop=True)
