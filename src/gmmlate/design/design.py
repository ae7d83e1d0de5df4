"""A design: the sample, the controls, the treatment, the instruments and the clusters. It has no outcome.

What is costly is done here, once, and serves every outcome, trait and indicator.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import compress

import numpy as np

from gmmlate._numerics.arrays import Floats, Mask
from gmmlate._numerics.groups import Groups
from gmmlate._numerics.matrices import solve
from gmmlate.design.clustering import Clustering
from gmmlate.design.controls.absorb import Absorber
from gmmlate.design.controls.joint import joint
from gmmlate.design.controls.learned import LearnedAbsorber
from gmmlate.design.instruments.operators import Instruments
from gmmlate.design.leniency.measure import Measure
from gmmlate.errors import GmmlateError
from gmmlate.formula.expansion import Expanded, is_binary
from gmmlate.formula.sample import Sample
from gmmlate.formula.terms import Formula, Leniency, Product, Variable
from gmmlate.statistical_thresholds import MANY_FOR_UJIVE, MOST_ARMS


@dataclass(frozen=True)
class Sites:
    """The ``by(z, site)`` term of a site design: the raw z, and which sites kept their instrument."""

    groups: Groups
    assignment: Floats
    kept: Mask


@dataclass(frozen=True)
class Design:
    """``treatment`` and ``instruments`` are d̃ and Z̃.

    ``terms`` are the raw instruments, and ``kept`` marks those of their columns that were not dropped. Hundreds of
    dummies are not ``stored`` one by one, and only their ``joint`` regression is at hand.
    """

    formula: Formula
    sample: Sample
    absorber: Absorber
    clustering: Clustering
    raw_treatment: Floats
    treatment: Floats
    stored: Instruments | None
    terms: list[Expanded]
    kept: Mask
    names: list[str]
    omitted: list[str]
    effect_variables: list[tuple[Variable, ...]]
    sites: Sites | None
    leniency: Measure | None
    seed: int

    @property
    def withheld(self) -> str | None:
        """Why there are no Wald estimates, if there are none."""
        if self.stored is not None:
            return None
        text = (
            f"With {self.count:,} dummies as instruments, Wald estimates, shares, efficient GMM, the J test and RT are "
            "withheld: each dummy has too few rows to give one. OLS, 2SLS, LIML and UJIVE stand."
        )
        return f"{text} For the rest, use fewer instruments.{self.if_judges('thresholds(leniency({}), 5)')}"

    def if_judges(self, term: str) -> str:
        """A sentence of advice, where the instruments could be judges. The data cannot show that they are."""
        return f" If '{self.judge}' holds judges or the like, write {term.format(self.judge)}." if self.judge else ""

    @property
    def learner(self) -> object:
        return self.absorber.learner if isinstance(self.absorber, LearnedAbsorber) else None

    @cached_property
    def judge(self) -> Variable | None:
        """The column behind ``leniency``, or one whose many levels are instruments by themselves or within cells."""
        absorbed = {name for effect in self.formula.effects for name in effect.columns}
        excluding = {one.term for one in self.terms if one.excludes}
        for term in self.formula.instruments:
            if isinstance(term, Leniency):
                return term.judge
            if isinstance(term, Product) and term.name in excluding:
                own = [name for name in term.columns if name not in absorbed] or term.columns
                if len(own) == 1 and self.sample.distinct(own[0]).count > MOST_ARMS:
                    return own[0]
        return None

    @property
    def instruments(self) -> Instruments:
        if self.stored is None:
            raise GmmlateError(self.withheld)
        return self.stored

    @cached_property
    def joint(self) -> Absorber:
        """The controls and the instruments together."""
        return joint(self.absorber, self.terms)

    @cached_property
    def count(self) -> int:
        """The number of instruments."""
        if self.stored is not None:
            return len(self.names)
        return self.joint.rank + len(self.joint.controls) - self.absorber.rank - len(self.absorber.controls)

    @cached_property
    def gram(self) -> Floats:
        """Z̃′Z̃."""
        return self.instruments.gram()

    def project(self, values: Floats) -> Floats:
        """A residualised column's projection on the instruments."""
        if self.stored is None:
            return self.joint.fitted([values])[0]
        return self.stored.combine(solve(self.gram, self.stored.totals(values)))

    @cached_property
    def fitted(self) -> Floats:
        """d̂, the treatment's projection on the instruments."""
        return self.project(self.treatment)

    @cached_property
    def raw_index(self) -> Floats:
        """The instruments' combination in the first stage, before the controls are taken out of it."""
        if self.stored is None:
            dummies = (Groups.of(term.places) for term in self.terms if term.places is not None)
            places = reduce(Groups.crossed, dummies)
            return places.spread(places.sums(self.absorber.rooted(self.fitted)) / places.sums(self.row_weights))
        slopes = solve(self.gram, self.stored.totals(self.treatment))
        return np.asarray(sum(slope * column for slope, column in zip(slopes, self.raw_instruments(), strict=True)))

    @cached_property
    def plain_f(self) -> float:
        """The joint first-stage F under independent errors of equal variance."""
        explained = self.fitted @ self.treatment
        unexplained = self.treatment @ self.treatment - explained
        rows = max(self.sample.n - self.count - self.absorber.starts[-1] - len(self.absorber.control_names), 1)
        return float(explained / self.count * rows / unexplained) if unexplained > 0 else np.inf

    @property
    def has_many_instruments(self) -> bool:
        """Whether tests go by UJIVE's score, which a fit with a learner does not have."""
        return (self.count >= MANY_FOR_UJIVE and self.learner is None) or bool(self.withheld)

    @property
    def row_weights(self) -> Floats:
        return np.ones(self.sample.n) if self.absorber.weights is None else self.absorber.weights

    @cached_property
    def owners(self) -> list[Expanded]:
        """The term of each instrument."""
        return list(compress((term for term in self.terms for _ in term.names), self.kept))

    @cached_property
    def not_binary(self) -> list[str]:
        return list(dict.fromkeys(term.term for term in self.owners if not (term.is_binary or term.is_averaged)))

    @cached_property
    def has_binary_treatment(self) -> bool:
        return is_binary(self.raw_treatment)

    @cached_property
    def exclusive(self) -> Mask:
        """The instruments that are among several dummies of a category, so that one being on turns the others off."""
        return np.array([term.excludes and len(term.names) > 1 for term in self.owners])

    def raw_instruments(self) -> Iterator[Floats]:
        """One at a time, since thousands of sites' columns would not fit in memory together."""
        return compress((column for term in self.terms for column in term.columns()), self.kept)
