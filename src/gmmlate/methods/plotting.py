"""A fit's figures: which estimates each one shows, and which warnings it calls for. ``fit_plots`` draws them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from gmmlate.errors import WarningText
from gmmlate.fitted import FittedModel
from gmmlate.methods.representation import complier_traits
from gmmlate.targets.dispatch import TargetSpec

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot(
    fitted: FittedModel,
    kind: str,
    *,
    estimators: Sequence[str] | None,
    targets: Sequence[TargetSpec],
    traits: Sequence[str],
) -> tuple[Figure, list[WarningText]]:
    """Return a figure and the warnings to raise with it. The arguments are those of ``Fit.plot``."""
    # This imports matplotlib, which a fit without figures should not wait for.
    from gmmlate.report import fit_plots

    if kind == "compliers":
        # The table has each trait's mean among the compliers whom each estimate represents.
        table, warnings = complier_traits(fitted, traits, estimators, targets)
        if estimators:
            # Estimators that the user named bring their own warnings, less those that the fit raised when it was made.
            names = fitted.estimates.names_with_compliers(estimators)
            warnings = [*fitted.estimates.warnings_to_raise(names), *warnings]
        return fit_plots.compliers(fitted, table), warnings

    # If the instruments' means are not linear in the controls, this is the model that adds the missing terms, unless
    # the user named an estimate. Otherwise it is the model as written.
    model = fitted.model_to_report(estimators, targets)
    # These are the estimators followed by the targets, with the warnings that the user has not yet had.
    estimates, warnings = model.estimates.shown(estimators, targets)
    figure = fit_plots.plot(model, kind, estimates)
    if kind == "mte":
        # This figure draws the weights on the compliance types, so their warnings bear on it.
        _, type_warnings = model.types()
        warnings.extend(type_warnings)
    return figure, warnings
