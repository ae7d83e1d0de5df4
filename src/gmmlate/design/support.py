"""The patterns of binary instruments that occur in the data, and their partial order."""

from dataclasses import dataclass

import numpy as np

from gmmlate._numerics.arrays import Floats, Mask
from gmmlate._numerics.groups import Groups
from gmmlate.design.design import Design
from gmmlate.errors import GmmlateError, listing


@dataclass(frozen=True)
class Support:
    """``patterns`` has one row of instrument values for each group of ``rows``, in lexicographic order."""

    rows: Groups
    patterns: Floats

    @property
    def is_chain(self) -> bool:
        return bool((np.diff(self.patterns, axis=0) >= 0).all())


def support_of(design: Design, most: int) -> Support:
    if wrong := design.not_binary:
        raise GmmlateError(f"Compliance types need binary instruments, unlike {listing(wrong)}. Try thresholds(x, Q).")
    columns = design.raw_instruments()
    rows = Groups.whole(design.sample.n)
    for column in columns:
        rows = Groups.of(2 * rows.codes + column.astype(np.intp))
        if rows.count > most:
            raise GmmlateError(f"The instruments take more patterns than the limit of {most:,}. Use fewer of them.")
    return Support(rows, np.column_stack([rows.pick(column) for column in columns]).astype(float))


def below(patterns: Floats) -> Mask:
    """Entry (a, b) says that pattern a differs from b, and has no instrument on that b has off."""
    return np.asarray((patterns @ (1 - patterns.T) == 0) & ~np.eye(len(patterns), dtype=bool))


def pattern_name(pattern: Floats) -> str:
    return "".join(str(int(value)) for value in pattern)
