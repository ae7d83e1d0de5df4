"""One sample's intervals and tests."""

import math
import warnings
import zlib
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from numpy.random import Generator

import gmmlate
from gmmlate.replication.atlas.designs import Design, of_paper, simulated
from gmmlate.replication.frames import ESTIMATORS, Streams, Tables
from gmmlate.replication.patent import calibration as patent
from gmmlate.replication.star import calibration as star

SETS, TESTS = ("equal set", "complier_share set", "joint set"), ("J", "balance")
QUANTITIES = (*ESTIMATORS, "ujive", "ujive on dummies", "wald", "equal", "complier_share", *SETS, *TESTS)
LEVEL = 0.95
# These fall on particular estimators. A fit's other warnings fall on all of its results.
PARTICULAR = {"many_instruments", "few_clusters", "weighting_bias"}
Found = tuple[str, tuple[tuple[float, float], ...] | bool | None, tuple[gmmlate.WarningText, ...]]


def simulate(
    sample: pd.DataFrame,
    results: Tables,
    published: dict[str, float],
    streams: Streams,
    seed: int,
    only: Sequence[str] = (),
) -> pd.DataFrame:
    """A design's sample has a seed of its own, so that adding a design changes no other."""
    designs = simulated() | of_paper(star.calibrated(sample, results), patent.calibrated(published))
    if unknown := [name for name in only if name not in designs]:
        raise gmmlate.GmmlateError(f"atlas.designs: there is no '{unknown[0]}'. Choose from: {'; '.join(designs)}.")
    designs = {name: design for name, design in designs.items() if name in only or not only}
    return pd.DataFrame(
        {"group": design.group, "design": name, "replication": number} | row
        for number, _ in streams
        for name, design in designs.items()
        for row in one_sample(design, np.random.default_rng([seed, zlib.crc32(name.encode()), number]))
    )


def one_sample(design: Design, rng: Generator) -> list[dict[str, object]]:
    """A row for each result whose truth is known. ``covers`` is NaN where the library gave none."""
    formula, data, cluster, weights = design.draw(rng)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gmmlate.GmmlateWarning)
        data = data.assign(trait=rng.standard_normal(len(data)))
        fit = gmmlate.fit(formula, data, cluster=cluster, weights=weights, seed=int(rng.integers(2**31)))
        results = list(_results(fit, design.targets))
        if design.dummies:
            one = gmmlate.fit(design.dummies, data, warn=False).estimate("ujive")
            results.append(("ujive on dummies", _interval(one.ci_low, one.ci_high), one.warnings))
    general, rows = {doubt.code for doubt in fit.warnings} - PARTICULAR, []
    for name, found, doubts in results:
        truth = design.truths.get(name, design.effect)
        if truth is None:
            continue
        covers, width = math.nan if found is None else float(found is True), math.nan
        if isinstance(found, tuple):
            covers, width = float(truth in gmmlate.ConfidenceSet(found)), sum(high - low for low, high in found)
        codes = general | {doubt.code for doubt in doubts}
        row = {"quantity": name, "covers": covers, "width": width, "codes": " ".join(sorted(codes))}
        rows.append(row | {"has_cause": not codes.isdisjoint(design.causes)})
    return rows


def _interval(low: float, high: float) -> tuple[tuple[float, float], ...] | None:
    return None if math.isnan(low) else ((low, high),)


def _results(fit: gmmlate.Fit, targets: tuple[str, ...]) -> Iterator[Found]:
    """An interval, a set, or whether a test accepts."""
    for name in ("2sls", "ujive") if fit.withheld else (*ESTIMATORS, "ujive"):
        one = fit.estimate(name)
        yield name, _interval(one.ci_low, one.ci_high), one.warnings
    yield "balance", bool(fit.balance(["trait"])["p_value"].iloc[0] > 1 - LEVEL), ()
    if fit.withheld:
        return
    first, p_value, of_egmm = fit.wald.iloc[0], fit.j_test().p_value, fit.estimate("egmm").warnings
    yield "wald", _interval(first["ci_low"], first["ci_high"]), ()
    yield "J", None if math.isnan(p_value) else p_value > 1 - LEVEL, of_egmm
    yield "joint set", fit.confidence_set().intervals, of_egmm
    for name in targets:
        try:
            target = fit.rt(name)
        except gmmlate.GmmlateError:
            yield from ((name, None, ()), (f"{name} set", None, ()))
        else:
            yield name, _interval(target.ci_low, target.ci_high), target.warnings
            yield f"{name} set", target.confidence_set().intervals, target.warnings
