"""A fit as CSV tables that a spreadsheet opens safely."""

import re

import pandas as pd

from gmmlate.report.fitted import Fitted
from gmmlate.results import Target

# A spreadsheet runs a cell that starts with one of these as a formula, even between quotes.
FORMULA_STARTS = ("=", "+", "-", "@")


TABLES = ("estimators", "wald", "weights")


def tables(fit: Fitted, estimators: pd.DataFrame, target: Target | None) -> list[pd.DataFrame]:
    """Those that ``TABLES`` names. Where the Wald estimates are withheld, the last two have no rows."""
    if fit.withheld:
        return [estimators, *[pd.DataFrame(index=pd.Index([], name="instrument"))] * 2]
    wald, weights = (
        fit._analysis.wald_table().assign(anderson_rubin=[str(one) for one in fit.anderson_rubin().values()]),
        fit.weights,
    )
    if target is not None:
        estimators = estimators.copy()
        estimators.loc[f"rt_{target.name}"] = pd.Series(
            {name: getattr(target, name) for name in estimators.columns[:4]}
        )
        weights[f"rt_{target.name}"] = target.weights
    return [estimators, wald, weights]


def to_csv(table: pd.DataFrame) -> bytes:
    """Unrounded numbers. Excel needs a byte-order mark to read accents, and other programs prefer none."""
    return _encoded(table.rename(index=_as_text).to_csv(lineterminator="\r\n"))


def cells_to_csv(table: pd.DataFrame) -> bytes:
    """Finished cells. A spreadsheet would read a standard error in parentheses as a negative number."""
    cells = table.map(lambda cell: cell if re.fullmatch(r"-?[\d,.]+", cell) else _as_text(cell, "("))
    return _encoded(
        cells.rename(index=_as_text, columns=lambda name: _as_text(name, "(")).to_csv(lineterminator="\r\n")
    )


def _encoded(text: str) -> bytes:
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def _as_text(name: object, *more_starts: str) -> object:
    return f"'{name}" if isinstance(name, str) and name.lstrip().startswith((*FORMULA_STARTS, *more_starts)) else name
