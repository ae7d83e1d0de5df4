"""The controls and the instruments as one regression, on all of a design's rows or on some.

A term's dummies join the fixed effects, so that thousands of them cost no more than one more effect.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gmmlate._numerics.arrays import Floats, Mask
from gmmlate._numerics.groups import Groups
from gmmlate.design.controls.absorb import Absorber
from gmmlate.design.controls.basis import Control, restricted
from gmmlate.errors import GmmlateError
from gmmlate.formula.expansion import Expanded
from gmmlate.formula.values.precision import DOUBLE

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
    effects = [*absorber.effects]
    effects += [Groups.of(np.where(term.values, term.places, -1)) for term in dummies if term.places is not None]
    controls = absorber.controls.spanning() + [replace(one, precision=DOUBLE) for one in Control.each_of(others)]
    weights = absorber.weights
    if rows is not None and not rows.all():
        effects, controls = [Groups.of(effect.codes[rows]) for effect in effects], restricted(controls, rows)
        weights = None if weights is None else weights[rows]
    weights = weights if scale is None else scale * (1.0 if weights is None else weights)
    return Absorber(len(effects[0].codes), effects, weights, controls, keep_cells=keep_cells)
