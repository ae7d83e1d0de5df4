"""Positive regression dependence (Proposition 3): an instrument makes no increasing event in the others less likely.

By Strassen's theorem this is stochastic dominance on a partial order. The worst increasing event solves a small linear
programme whose vertices are upper sets, so the check is exact; pairwise covariances would miss failures.
"""

import numpy as np
import pandas as pd
import scipy
from scipy import sparse, special

from gmmlate._numerics.arrays import Floats, Mask
from gmmlate._numerics.progress import progress
from gmmlate.design.support import below, support_of
from gmmlate.errors import GmmlateError, WarningText, listing
from gmmlate.inference.analysis import Analysis, shared_by_outcomes
from gmmlate.tolerances import DEPENDENCE_TOLERANCE

MAX_PATTERNS = 1_024
MAX_INSTRUMENTS = 100


def worst_event(patterns: Floats, shift: Floats, instrument: int) -> Mask:
    """The patterns in the increasing event of the other instruments that has the lowest total ``shift``."""
    others, owner = np.unique(np.delete(patterns, instrument, axis=1), axis=0, return_inverse=True)
    owner = owner.ravel()
    costs = np.bincount(owner, shift, len(others))
    if (np.diff(others, axis=0) >= 0).all():
        # The increasing events of a chain are its tails.
        return owner >= np.cumsum(costs[::-1])[::-1].argmin()

    order = sparse.csr_array(below(others).astype(np.int32))
    # Immediate successors imply the rest of the order.
    lower, upper = np.nonzero((order.toarray() > 0) & ((order @ order).toarray() == 0))
    identity = sparse.eye_array(len(others), format="csr")
    found = scipy.optimize.linprog(
        costs * 1e3, identity[lower] - identity[upper], np.zeros(len(lower)), bounds=(0, 1), method="highs-ds"
    )
    return np.asarray((found.x > 0.5)[owner])


def check(analysis: Analysis) -> pd.DataFrame:
    """``shortfall`` is how much less likely the worst event is with the instrument on, on average over the cells.

    ``std_error`` takes that event as given. ``p_value`` allows for the search, by Scheffé's conservative bound.
    """
    design, count = analysis.design, analysis.moments.count
    shortfall, std_error, p_value = np.zeros(count), np.zeros(count), np.ones(count)
    # A site design has one instrument in each site, and nested thresholds are dependent by construction.
    if design.sites is None and count > 1 and not (support := support_of(design, MAX_PATTERNS)).is_chain:
        if count > MAX_INSTRUMENTS:
            raise GmmlateError(f"The check has a limit of {MAX_INSTRUMENTS} instruments, unless they are nested.")
        for index, unit in enumerate(progress(np.eye(count), "Dependence")):
            contrast = design.instruments.combine(unit / analysis.wald.variation)
            shift = support.groups.sums(support.entries.divide(design.absorber.rooted(contrast)))
            event = worst_event(support.patterns, shift, index)
            if (lost := -shift[event].sum()) > DEPENDENCE_TOLERANCE:
                residual = design.absorber.residualise(support.entries.means(support.groups.spread(1.0 * event)))
                residual += lost * design.instruments.combine(unit)
                shortfall[index] = lost
                std_error[index] = analysis.errors.of(analysis.errors.scores(contrast * residual, contrast)[0])
                contrasts = min(2 ** (count - 1), len(support.patterns)) - 1
                p_value[index] = special.chdtrc(contrasts, (lost / max(std_error[index], DEPENDENCE_TOLERANCE**2)) ** 2)
    table = {"holds": shortfall == 0, "shortfall": shortfall, "std_error": std_error, "p_value": p_value}
    return pd.DataFrame(table, analysis.names)


@shared_by_outcomes
def warnings_of(analysis: Analysis) -> tuple[WarningText, ...]:
    """What RT should say about its type weights."""
    design = analysis.design
    # Dummies that exclude each other fail by construction, and the fit has said so.
    if design.not_binary or not design.has_binary_treatment or design.sites or design.exclusive.any():
        return ()
    try:
        table = check(analysis)
    except GmmlateError as error:
        return (
            WarningText(
                "note",
                f"Positive regression dependence was not checked, so RT's type weights may be negative. {error}",
            ),
        )
    # Independent instruments lie on the boundary, and fail in most samples by chance.
    failing = table[table["p_value"] < (1 - analysis.level) / len(table)]
    if failing.empty:
        return ()
    return (
        (
            WarningText(
                "prd_fails",
                f"Positive regression dependence (PRD) fails for {listing(failing.index)}, beyond sampling error, "
                "so RT's weights on compliance types may be negative. See fit.dependence().",
            )
        ),
    )
