"""The controls and the instruments as one regression, on all of a design's rows or on some.

A term's dummies join the fixed effects, so that thousands of them cost no more than one more effect.
"""

from collections.abc import Sequence

import numpy as np

from gmmlate._numerics.arrays import Floats, Mask
from gmmlate._numerics.groups import Groups
from gmmlate.design.controls.absorb import Absorber
from gmmlate.errors import GmmlateError
from gmmlate.formula.expansion import Expanded

MAX_JOINT_ENTRIES = 200_000_000


def joint(
    absorber: Absorber,
    terms: Sequence[Expanded],
    rows: Mask | None = None,
    *,
    keep_cells: bool = False,
    scale: Floats | None = None,
) -> Absorber:
    """Without ``terms``, the controls alone.

    ``keep_cells`` keeps the cells as the effect that is taken out exactly, and ``scale`` multiplies the row weights.
    """
    dummies = [term for term in terms if term.places is not None and term.is_binary]
    others = [term for term in terms if term.places is None or not term.is_binary]
    if sum(len(term.names) for term in others) * len(absorber.cells.codes) > MAX_JOINT_ENTRIES:
        raise GmmlateError(
            f"Instruments that are not dummies × rows passes the limit of {MAX_JOINT_ENTRIES:,}. Use fewer."
        )
    codes = [effect.codes for effect in absorber.effects]
    codes += [np.where(term.values, term.places, -1) for term in dummies if term.places is not None]
    columns: list[Floats] = [row if absorber.root is None else row / absorber.root for row in absorber.controls]
    columns += [column.astype(float) for term in others for column in term.columns()]
    chosen = slice(None) if rows is None else rows
    effects, weights = [Groups.of(one[chosen]) for one in codes], absorber.weights
    controls = [Expanded("", [str(place)], column[chosen]) for place, column in enumerate(columns)]
    weights = None if weights is None else weights[chosen]
    weights = weights if scale is None else scale * (1.0 if weights is None else weights)
    return Absorber(len(effects[0].codes), effects, weights, controls, keep_cells=keep_cells)
