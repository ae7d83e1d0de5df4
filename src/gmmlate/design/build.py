"""Assemble a design: the sample, the residualised columns, and what was dropped on the way."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gmmlate.arrays import Floats, Mask
from gmmlate.design import builders
from gmmlate.design.absorb import ABSORBED, Absorber
from gmmlate.design.builders import MAX_DENSE_ENTRIES
from gmmlate.design.formula import BySite, Control, Formula, Instrument, Product
from gmmlate.design.groups import Groups
from gmmlate.design.instruments import Columns, DenseInstruments, Instruments, SiteInstruments
from gmmlate.design.packed import MAX_PACKED, PackedInstruments
from gmmlate.design.sample import Sample
from gmmlate.errors import GmmlateError, listing

MAX_DENSE_INSTRUMENTS = 1_000
MAX_SITES = 100_000
# From this many rows, the groups' sums outgrow the cache, and sorting the rows and packing the instruments pay.
ARRANGE_FROM = 500_000
# An instrument is collinear when those before it explain all but this share of it.
COLLINEAR = 1e-10
# Ω holds squared products of an instrument and the outcome, so their sizes together must stay well below 1e154.
LARGEST = 1e105
LARGEST_DOSE = 1e20


@dataclass(frozen=True)
class Sites:
    """The ``by(z, site)`` term of a site design: the raw z, and which sites kept their instrument."""

    groups: Groups
    assignment: Floats
    kept: Mask


@dataclass(frozen=True)
class Design:
    """``outcome``, ``treatment`` and ``instruments`` are ỹ, d̃ and Z̃. ``kept`` marks the instruments not dropped."""

    formula: Formula
    sample: Sample
    absorber: Absorber
    outcome: Floats
    treatment: Floats
    instruments: Instruments
    names: list[str]
    kept: Mask
    sites: Sites | None
    not_binary: list[str]
    doubts: list[str]

    @property
    def row_weights(self) -> Floats:
        return np.ones(self.sample.n) if self.absorber.weights is None else self.absorber.weights

    def raw_instruments(self) -> list[Floats]:
        terms = self.formula.instruments
        built = (column for term in terms for _, column in builders.instrument_columns(term, self.sample))
        return [column for column, kept in zip(built, self.kept, strict=True) if kept]


def build(formula: Formula, data: pd.DataFrame, cluster: list[str], weights: str | None) -> Design:
    terms: list[Instrument | Control] = [*formula.instruments, *formula.controls, *formula.effects]
    used = [formula.outcome, formula.treatment, *(name for term in terms for name in term.columns), *cluster]
    sample = Sample(data, used, weights)
    site_terms = [term for term in formula.instruments if isinstance(term, BySite)]
    _arrange(sample, formula, [*cluster, *(term.site for term in site_terms)])
    site_groups = [sample.groups(term.site) for term in site_terms]
    absorber = _absorber(formula, sample, site_groups, weights)

    raw_treatment = sample.indicator_or_numbers(formula.treatment)
    outcome = _varying(absorber, sample.numbers(formula.outcome), f"outcome '{formula.outcome}'", LARGEST)
    treatment = _varying(absorber, raw_treatment, f"treatment '{formula.treatment}'", LARGEST_DOSE)

    is_site_design = len(formula.instruments) == len(site_terms) == 1
    instruments: Instruments
    if is_site_design and not absorber.controls and all(effect.nests_in(site_groups[0]) for effect in absorber.effects):
        instruments, names, kept, not_binary = _by_site(site_terms[0], site_groups[0], sample, absorber)
    else:
        instruments, names, kept, not_binary = _columns(formula, sample, absorber)
    sites = Sites(site_groups[0], sample.numbers(site_terms[0].column), kept) if is_site_design else None
    if not _is_binary(raw_treatment):
        not_binary.insert(0, formula.treatment)

    dropped = [name for name, is_kept in zip(names, kept, strict=True) if not is_kept]
    cause = "constant, absorbed by the fixed effects and controls, or collinear with earlier instruments"
    if not kept.any():
        raise GmmlateError(f"No instrument is left: {listing(dropped)} are {cause}. Absorb less, or use others.")
    doubts = list(dict.fromkeys(sample.notes))
    if dropped:
        doubts.append(f"Dropped instrument(s) {listing(dropped)}: {cause}.")
    names = [name for name, is_kept in zip(names, kept, strict=True) if is_kept]
    doubts += _causal_doubts(formula, absorber, not_binary)
    return Design(formula, sample, absorber, outcome, treatment, instruments, names, kept, sites, not_binary, doubts)


def _arrange(sample: Sample, formula: Formula, grouping: list[str]) -> None:
    """Read the grouping columns, which notes any doubt about their codes, and sort a large sample by its cells."""
    partitions = [sample.groups(name) for name in grouping]
    if sample.n >= ARRANGE_FROM:
        partitions = [builders.crossing(term, sample) for term in formula.effects] or partitions
        if partitions:
            sample.arrange(max(partitions, key=lambda groups: groups.count))


def _absorber(formula: Formula, sample: Sample, sites: list[Groups], weights: str | None) -> Absorber:
    # A comparison within sites needs the site effects, so by() brings them along.
    effects = [builders.crossing(term, sample) for term in formula.effects] + sites
    controls = (column for term in formula.controls for column in builders.control_columns(term, sample))
    if weights is None:
        return Absorber(sample.n, effects, None, controls)
    given = sample.numbers(weights)
    relative = given / given.max()
    if relative.min() < 1 / LARGEST:
        raise GmmlateError(f"The row weights in '{weights}' span over 100 powers of ten. Set the smallest to zero.")
    return Absorber(sample.n, effects, relative / relative.mean(), controls)


def _in_range(column: Floats, label: str, largest: float) -> Floats:
    size = max(float(column.max()), -float(column.min()))
    if size and not 1 / largest < size < largest:
        raise GmmlateError(f"The {label} is of size {size:.0e}, where products leave floating point. Rescale it.")
    return column


def _varying(absorber: Absorber, column: Floats, label: str, largest: float) -> Floats:
    residual = absorber.residualise(_in_range(column, label, largest))
    if not residual.any():
        raise GmmlateError(
            f"The {label} does not vary once the fixed effects and controls are taken out. "
            "Check the column, and remove whatever absorbs it."
        )
    return residual


def _is_binary(column: Floats) -> bool:
    return column.dtype == bool or bool(((column == 0) | (column == 1)).all())


def _by_site(
    term: BySite, sites: Groups, sample: Sample, absorber: Absorber
) -> tuple[SiteInstruments, list[str], Mask, list[str]]:
    if sites.count > MAX_SITES:
        raise GmmlateError(f"'{term.site}' has {sites.count:,} sites, and the limit is {MAX_SITES:,}. Pool sites.")
    raw = _in_range(sample.numbers(term.column), f"instrument '{term.column}'", LARGEST_DOSE)
    values = absorber.residualise(raw)
    kept = sites.sums(values**2) > ABSORBED * sites.sums(absorber.rooted(raw - raw.mean()) ** 2)
    owners = Groups(sites.spread(np.where(kept, np.cumsum(kept) - 1, 0)), int(kept.sum()))
    instruments = SiteInstruments(values * sites.spread(kept), owners)
    return instruments, builders.site_names(term, sample, sites), kept, [] if _is_binary(raw) else [term.column]


def _columns(formula: Formula, sample: Sample, absorber: Absorber) -> tuple[Columns, list[str], Mask, list[str]]:
    count = sum(builders.instrument_count(term, sample) for term in formula.instruments)
    if count > MAX_DENSE_INSTRUMENTS or count * sample.n > MAX_DENSE_ENTRIES:
        raise GmmlateError(
            f"The formula gives {count:,} instruments on {sample.n:,} rows. The limit is {MAX_DENSE_INSTRUMENTS:,} "
            f"instruments and {MAX_DENSE_ENTRIES:,} entries. Use fewer; or, for sites, use by(z, site) alone, without "
            "controls and with fixed effects that nest in the sites."
        )
    can_pack = sample.n >= ARRANGE_FROM and count <= MAX_PACKED and absorber.is_saturated
    names: list[str] = []
    not_binary = []
    flags: list[Mask] = []
    matrix = np.empty((0 if can_pack else count, sample.n))
    for term in formula.instruments:
        for name, column in builders.instrument_columns(term, sample):
            if not _is_binary(column):
                not_binary.append(len(names))
                _in_range(column, f"instrument '{name}'", LARGEST_DOSE)
            if can_pack and not_binary:
                can_pack, matrix = False, np.empty((count, sample.n))
                for earlier, row in zip(flags, matrix, strict=False):
                    absorber.residualise(earlier, out=row)
            if can_pack:
                flags.append(column.astype(bool, copy=False))
            else:
                absorber.residualise(column, out=matrix[len(names)])
            # Two by() terms over the same sites would otherwise share their names.
            names.append(f"{term.column}:{name}" if isinstance(term, BySite) and name in names else name)
    instruments: Columns = PackedInstruments.of(flags, absorber) if can_pack else DenseInstruments(matrix)
    kept = _independent(instruments.gram())
    names = builders.distinct(names)
    instruments = instruments if kept.all() else instruments.only(kept)
    return instruments, names, kept, [names[index] for index in not_binary if kept[index]]


def _independent(gram: Floats) -> Mask:
    """Eliminate in formula order, so that of two collinear instruments the later one goes."""
    left = gram.copy()
    kept = np.zeros(len(gram), dtype=bool)
    for index in range(len(gram)):
        if left[index, index] > COLLINEAR * gram[index, index]:
            kept[index] = True
            rest = left[index, index + 1 :]
            left[index + 1 :, index + 1 :] -= np.outer(rest / left[index, index], rest)
    return kept


def _causal_doubts(formula: Formula, absorber: Absorber, not_binary: list[str]) -> list[str]:
    doubts = []
    if not_binary:
        doubts.append(
            f"Not binary (0 or 1): {listing(dict.fromkeys(not_binary))}. The algebra holds, "
            "but the reading of each Wald estimate as an average of LATEs does not carry over."
        )
    if not absorber.is_saturated and not _one_saturating_control(formula, absorber):
        doubts.append(
            "The controls are not saturated. Each Wald estimate averages LATEs only if the instrument's mean really "
            "is linear in them; otherwise always- and never-takers enter too. One crossed effect (| a^b) is safe."
        )
    return doubts


def _one_saturating_control(formula: Formula, absorber: Absorber) -> bool:
    """A lone set of dummies, or a lone two-valued control, is a fixed effect by another name."""
    if absorber.cells.count > 1 or len(formula.controls) != 1:
        return False
    if not isinstance(formula.controls[0], Product) or len(absorber.controls) > 1:
        return True
    control = absorber.controls[0] / absorber.rooted(np.ones(1))
    return bool((np.isclose(control, control.min()) | np.isclose(control, control.max())).all())
