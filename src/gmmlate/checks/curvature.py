"""Whether an instrument's mean is linear in the controls, without which IV need not average LATEs.

That condition is Blandhol, Bonney, Mogstad and Torgovitsky's (2022). The test is our own. It asks whether the
instrument, net of the controls, is correlated with a spline of any quantity or with any product of two controls. Each
product is one direction. A spline gives up to five, from its broadest bend to its finest. The p-value is that of the
strongest direction, adjusted for the search by Šidák's rule with weights. Every term has an equal share of the test's
size, however many columns it has. A spline's k-th bend gets 1/k² of what its first gets, since smooth means are mostly
broad bends.

The instrument's residual is orthogonal to the controls, so a direction's numerator needs no regression. A rough
denominator screens the directions, and only the strongest are then tested exactly. The exact test takes the larger of
the classical variance and the leverage-corrected one, since either alone fails in the far tail: the first with
clusters, and the second with rare categories.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, special

from gmmlate._numerics.arrays import Codes, Floats, Rows
from gmmlate._numerics.batches import runs_of
from gmmlate._numerics.caching import cached_on_argument
from gmmlate._numerics.groups import Groups
from gmmlate._numerics.progress import progress
from gmmlate.checks.assignment_rules import follows_a_rule
from gmmlate.design.controls.basis import Control
from gmmlate.design.design import Design
from gmmlate.design.instruments.operators import each
from gmmlate.design.leave_out import leave_out_of
from gmmlate.errors import GmmlateError
from gmmlate.formula.expansion import Expansion
from gmmlate.formula.terms import Categories, Computed, Variable, columns_in, written
from gmmlate.formula.values import splines
from gmmlate.inference.standard_errors import StandardErrors
from gmmlate.scores import probability_below
from gmmlate.tolerances import ABSORBED, INDEPENDENT

# The chance that a fit with sound controls gets further terms, over all its instruments.
SIZE = 0.01
# Once the test rejects, a term is added if it is significant at this level by itself, up to this many in one round.
SIZE_TO_ADD, MOST_ADDED = 0.05, 8
# More instruments than this are tested through their combination in the first stage.
MOST_TESTED = 5
# So many of the strongest directions are tested exactly.
MOST_CONFIRMED = 3
# A direction is worth an exact test from this share of the critical value, since the screen can overstate its noise.
SCREEN = 0.7
# Products are formed among this many columns. A category with more levels than this counts as a fixed effect.
MOST_FACTORS, MOST_LEVELS = 30, 12
# The screen's denominators come from about this many rows.
PILOT_ROWS = 10_000
COLUMNS = ["statistic", "df", "p_value", "term"]
NOTHING_TO_TEST = 0.0, 0, 1.0, ""


class Finding(NamedTuple):
    """The exact test of one direction. ``adjusted`` is its p-value after the search over all directions."""

    adjusted: float
    p_value: float
    t_stat: float
    term: str


def check(design: Design) -> pd.DataFrame:
    """Return each instrument's test. Where Wald estimates are withheld, one row tests them together."""
    if design.learner is not None:
        raise GmmlateError("A learner does not take the controls to be linear, so there is nothing to test.")
    names = ["the instruments together"] if design.withheld else design.names
    rows = [NOTHING_TO_TEST] * len(names)
    if design.formula.controls and (candidates := _candidates(design)).count and not follows_a_rule(design):
        instruments = [_combination(design)] if design.withheld else each(design.instruments)
        rows = []
        for instrument in progress(instruments, "Testing the controls", len(names)):
            best = min(candidates.findings(instrument, sizes=1.0, most=MOST_CONFIRMED))
            rows.append((best.t_stat**2, candidates.count, best.adjusted, best.term))
    return pd.DataFrame(rows, pd.Index(names, name="instrument"), COLUMNS)


def missing_terms(design: Design) -> list[str]:
    """Return the terms to add to the controls, as a formula writes them. There are none unless the test rejects."""
    if design.learner is not None or not design.formula.controls or not (candidates := _candidates(design)).count:
        return []
    is_few = not design.withheld and design.count <= MOST_TESTED
    instruments = list(each(design.instruments)) if is_few else [_combination(design)]
    size = SIZE / len(instruments)
    terms = []
    for instrument in instruments:
        strongest = candidates.findings(instrument, sizes=size * candidates.shares, most=MOST_CONFIRMED)
        if any(finding.adjusted < size for finding in strongest):
            findings = candidates.findings(instrument, sizes=SIZE_TO_ADD, most=MOST_ADDED)
            terms += [finding.term for finding in sorted(findings) if finding.p_value < SIZE_TO_ADD]
    return [] if terms and follows_a_rule(design) else list(dict.fromkeys(terms))


def _combination(design: Design) -> Floats:
    """Return the fitted treatment. Judges' own cases are left out of it, or it would bend as the treatment does."""
    if design.withheld or design.judge is not None:
        try:
            left_out = leave_out_of(design)
        except GmmlateError:
            return design.fitted
        return left_out.put(left_out.net_instrument)
    return design.fitted


class _Factor(NamedTuple):
    """A control as a product writes it, with its columns and their means."""

    text: str
    columns: list[tuple[Control, float]]


class Candidates:
    """The terms that a design's controls lack. ``block`` gives their raw columns, and ``_mixing`` the directions."""

    def __init__(self, design: Design) -> None:
        self._design = design
        self._pilot = _pilot_rows(design.absorber.cells)
        self._splines: list[tuple[Floats, Floats]] = []
        terms: list[str] = []
        factors = []
        for variable, is_category, has_spline in _variables(design):
            factors.append(self._factor(variable, is_category=is_category))
            if is_category or has_spline:
                continue
            values = factors[-1].columns[0][0].values
            distinct = len(np.unique(values[self._pilot]))
            if distinct > 2:
                self._splines.append((values, splines.knots_of(values[self._pilot].astype(float))))
                function = "spline" if distinct > len(splines.KNOTS) else "C"
                terms += [f"{function}({written(variable)})"] * (splines.COLUMNS - 1)

        widths = np.cumsum([len(factor.columns) for factor in factors])
        factors = [factor for factor, width in zip(factors, widths, strict=True) if width <= MOST_FACTORS]
        self._columns = [column for factor in factors for column in factor.columns]
        pairs = []
        for first, second in combinations(range(len(factors)), 2):
            places = (range(widths[place] - len(factors[place].columns), widths[place]) for place in (first, second))
            own = list(product(*places))
            pairs += own
            terms += [f"{factors[first].text}:{factors[second].text}"] * len(own)
        self._pairs = np.array(pairs, dtype=np.intp).reshape(-1, 2).T
        self._mixing: Floats
        self._mixing, self._terms = self._directions(terms) if terms else (np.empty((0, 0)), [])
        self.count = len(self._terms)
        self.shares = _shares_of_size(self._terms)

    def findings(self, instrument: Floats, *, sizes: Floats | float, most: int) -> list[Finding]:
        """Return the exact tests of the ``most`` strongest directions that could be significant at ``sizes``."""
        absorber, n = self._design.absorber, len(instrument)
        spare = n - absorber.rank - len(absorber.control_names)
        if spare < 1 or not (classical := float(np.sqrt(instrument @ instrument / spare))) > 0:
            return [Finding(1.0, 1.0, 0.0, "")]
        weighted = absorber.rooted(instrument)
        totals = sum(self._block(run) @ weighted[run] for run in runs_of(n))
        rough = np.abs(self._mixing @ totals) / classical
        is_promising = rough >= -SCREEN * special.ndtri(np.divide(sizes, 2))
        by_evidence = np.argsort(special.log_ndtr(-rough) - np.log(self.shares))
        strongest = [place for place in by_evidence if is_promising[place]][:most]
        if not strongest:
            return []
        raw = np.hstack([self._mixing[strongest] @ self._block(run) for run in runs_of(n)])
        findings = []
        for place, direction in zip(strongest, map(absorber.residualise, raw), strict=True):
            t_stat, df = 0.0, np.inf
            if direction.any():
                direction /= np.linalg.norm(direction)
                # Under the null hypothesis, the instrument's own residual is the error.
                scores, df = self._errors.scores(direction * instrument, direction)
                t_stat = abs(float(direction @ instrument)) / max(classical, self._errors.of(scores))
            p_value = float(2 * probability_below(-t_stat, df))
            adjusted = -np.expm1(np.log1p(-min(p_value, 1 - 1e-16)) / self.shares[place])
            findings.append(Finding(float(adjusted), p_value, float(t_stat), self._terms[place]))
        return findings

    @cached_property
    def _errors(self) -> StandardErrors:
        return StandardErrors(self._design.absorber, self._design.clustering, "leverage")

    def _factor(self, variable: Variable, *, is_category: bool) -> _Factor:
        sample = self._design.sample
        if is_category:
            groups = sample.distinct(variable)
            ones = np.ones(sample.n, dtype=bool)
            levels = range(groups.count == 2, groups.count) if groups.count <= MOST_LEVELS else ()
            columns = [Control("", ones, places=groups.codes, place=level) for level in levels]
        else:
            with sample.notes_apart():
                columns = [Control("", sample.indicator_or_numbers(variable, is_lone_control=True))]
        text = f"C({written(variable)})" if is_category else written(variable)
        return _Factor(text, [(column, float(column[self._pilot].mean(dtype=float))) for column in columns])

    def _block(self, rows: Rows) -> Floats:
        """Return raw column × row."""
        parts = [splines.bends(values[rows], knots) for values, knots in self._splines]
        if self._pairs.size:
            centred = np.array([np.subtract(column[rows], mean, dtype=float) for column, mean in self._columns])
            parts.append(centred[self._pairs[0]] * centred[self._pairs[1]])
        return np.vstack(parts)

    def _directions(self, terms: list[str]) -> tuple[Floats, list[str]]:
        """Return direction × raw column, scaled so that what the controls leave of each has about unit length."""
        design, pilot = self._design, self._pilot
        root = np.sqrt(design.row_weights[pilot])
        cells = Groups.of(design.absorber.cells.codes[pilot])
        members = cells.matrix(root / cells.spread(np.sqrt(cells.sums(root**2))))

        def within_cells(block: Floats) -> Floats:
            """From column × row to row × column, with each column scaled by its spread before."""
            columns = (block - block.mean(axis=1, keepdims=True)).T * root[:, None]
            return np.asarray(columns - members.T @ (members @ columns))

        with design.sample.notes_apart():
            controls = Control.each_of(list(Expansion(design.formula, design.sample).controls()))
        held = within_cells(np.array([control[pilot] for control in controls], dtype=float))
        basis = linalg.orth(held / np.maximum(np.linalg.norm(held, axis=0), np.finfo(float).tiny), np.sqrt(INDEPENDENT))
        raw = self._block(pilot)
        sizes = raw.std(axis=1) * np.linalg.norm(root)
        net = within_cells(raw / np.where(sizes > 0, sizes, 1.0)[:, None])
        net -= basis @ (basis.T @ net)

        rows, kept = [], []
        width = splines.COLUMNS - 1
        groups = [range(start, start + width) for start in range(0, width * len(self._splines), width)]
        groups += [range(place, place + 1) for place in range(width * len(self._splines), len(terms))]
        for places in groups:
            own = net[:, places.start : places.stop]
            variances, axes = np.linalg.eigh(own.T @ own)
            for variance, axis in zip(variances[::-1], axes.T[::-1], strict=True):
                if variance > 100 * ABSORBED**2:
                    row = np.zeros(len(terms))
                    row[places] = axis / np.where(sizes[places] > 0, sizes[places], np.inf) / np.sqrt(variance)
                    rows.append(row)
                    kept.append(terms[places.start])
        spare = max(len(pilot) - cells.count - basis.shape[1], 1)
        share_of_rows = spare / max(design.sample.n - design.absorber.cells.count - basis.shape[1], 1)
        return np.array(rows).reshape(len(rows), len(terms)) * np.sqrt(share_of_rows), kept


def _shares_of_size(terms: list[str]) -> Floats:
    """Return each direction's share of the test's size. A spline's directions come broadest first."""
    shares = np.ones(len(terms))
    for term in set(terms):
        places = np.flatnonzero(np.array(terms) == term)
        if term.startswith("spline("):
            shares[places] = 1 / np.arange(1, len(places) + 1) ** 2
        shares[places] /= shares[places].sum()
    return np.asarray(shares / len(set(terms)))


@cached_on_argument
def _candidates(design: Design) -> Candidates:
    return Candidates(design)


def _variables(design: Design) -> Iterator[tuple[Variable, bool, bool]]:
    """Yield each control that stands alone, whether it is a category, and whether it has a spline already."""
    lone = [term.factors[0] for term in design.formula.controls if len(term.factors) == 1]
    categories = {factor.column for factor in lone if isinstance(factor, Categories)}
    splined = {one.arguments[0] for one in lone if isinstance(one, Computed) and one.operation == "spline"}
    variables: dict[Variable, None] = {}
    for factor in lone:
        if isinstance(factor, Categories):
            variables[factor.column] = None
        else:
            is_spline = isinstance(factor, Computed) and factor.operation == "spline"
            variables[factor.arguments[0] if isinstance(factor, Computed) and is_spline else factor] = None
    for variable in variables:
        # A power or a product of other controls would only repeat their splines and products.
        if isinstance(variable, str) or not set(columns_in(variable)) <= variables.keys():
            with design.sample.notes_apart():
                is_category = variable in categories or design.sample.is_category(variable)
            yield variable, is_category, variable in splined


def _pilot_rows(cells: Groups) -> Codes:
    """Return evenly spaced rows, or whole cells where those are many, since a row alone in its cell shows nothing."""
    step = 1 + len(cells.codes) // PILOT_ROWS
    if cells.count > 10 * step:
        return np.flatnonzero(cells.spread(np.arange(cells.count) % step == 0))
    return np.arange(0, len(cells.codes), step)
