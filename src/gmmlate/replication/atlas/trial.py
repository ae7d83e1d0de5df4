"""One sample's intervals and tests."""

import math
import warnings
import zlib
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

import gmmlate
from gmmlate.replication.atlas.designs import Design, of_paper, simulated
from gmmlate.replication.frames import ESTIMATORS, Streams, Tables
from gmmlate.replication.patent import calibration as patent
from gmmlate.replication.star import calibration as star

SETS, TESTS = (
    ("2sls set", "equal set", "complier_share set", "joint set"),
    ("J", "heterogeneity", "balance", "controls", "curve fits", "step-down", "subgroups"),
)
TARGETS = ("equal", "complier_share", "staircase", "late", "ate", "att", "atu")
QUANTITIES = (*ESTIMATORS, "gmm2s", "ujive", "ujive on dummies", "wald", *TARGETS, *SETS, *TESTS)
LEVEL = 0.95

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
    designs = simulated() | of_paper(star.calibrated(sample, results), patent.calibrated(published), sample)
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
    formula, data, cluster, weights, learner = design.draw(rng)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gmmlate.GmmlateWarning)
        data = data.assign(trait=rng.standard_normal(len(data)))
        options: dict[str, Any] = {
            "cluster": cluster,
            "weights": weights,
            "seed": int(rng.integers(2**31)),
            "learner": learner,
        }
        fit = gmmlate.fit(formula, data, **options)
        results = list(_results(fit, design.targets, has_one_estimand=design.effect is not None))
        results += _beyond(fit, design.methods)
        if "fit_many" in design.methods and design.effect is not None:
            results += _of_many(formula, data, design.effect, options, rng)
        if design.dummies:
            one = gmmlate.fit(design.dummies, data, warn=False).estimate("ujive")
            results.append(("ujive on dummies", _interval(one.ci_low, one.ci_high), one.warnings))
    # A result counts as warned only by what its user is told: no note, and nothing that is raised for another.
    general, rows = [doubt for doubt in fit.warnings if not doubt.concerns], []
    for name, found, doubts in results:
        truth = design.truths.get(name, design.effect)
        if truth is None:
            continue
        covers, width = math.nan if found is None else float(found is True), math.nan
        if isinstance(found, tuple):
            covers, width = float(truth in gmmlate.ConfidenceSet(found)), sum(high - low for low, high in found)
        codes = {doubt.code for doubt in (*general, *doubts) if not doubt.is_note}
        row = {"quantity": name, "covers": covers, "width": width, "codes": " ".join(sorted(codes))}
        rows.append(row | {"has_cause": not codes.isdisjoint(design.causes)})
    return rows


def _interval(low: float, high: float) -> tuple[tuple[float, float], ...] | None:
    return None if math.isnan(low) else ((low, high),)


def _accepts(p_value: float) -> bool | None:
    return None if math.isnan(p_value) else bool(p_value > 1 - LEVEL)


def _results(fit: gmmlate.Fit, targets: tuple[str, ...], *, has_one_estimand: bool) -> Iterator[Found]:
    """An interval, a set, or whether a test accepts."""
    are_dummies = any(doubt.code in ("withheld", "exclusive_dummies") for doubt in fit.warnings)
    for name in ("2sls", "ujive") if are_dummies else (*ESTIMATORS, "gmm2s", "ujive"):
        one = fit.estimate(name)
        yield name, _interval(one.ci_low, one.ci_high), one.warnings
    yield "2sls set", (one := fit.estimate("2sls")).confidence_set().intervals, one.warnings
    yield "balance", _accepts(fit.balance(["trait"])["p_value"].iloc[0]), ()
    if are_dummies:
        return
    first, of_egmm = fit.wald.iloc[0], fit.estimate("egmm").warnings
    yield (
        "wald",
        _interval(first["ci_low"], first["ci_high"]),
        tuple(one for one in fit.warnings if first.name in one.concerns),
    )
    if len(fit.wald) > 1 and has_one_estimand:
        yield "J", _accepts(fit.j_test().p_value), of_egmm
        with warnings.catch_warnings(record=True, action="always", category=gmmlate.GmmlateWarning) as raised:
            test = fit.heterogeneity()
        yield "heterogeneity", _accepts(test.p_value), tuple(warnings_among(raised))
        yield "joint set", fit.confidence_set().intervals, of_egmm
    for name in targets:
        try:
            target = fit.rt(name)
        except gmmlate.GmmlateError:
            yield from ((quantity, None, ()) for quantity in (name, f"{name} set") if quantity in QUANTITIES)
        else:
            yield name, _interval(target.ci_low, target.ci_high), target.warnings
            if f"{name} set" in SETS:
                yield f"{name} set", target.confidence_set().intervals, target.warnings


def _beyond(fit: gmmlate.Fit, methods: tuple[str, ...]) -> Iterator[Found]:
    estimates: list[gmmlate.Estimate] = [fit.late()] if "late" in methods else []
    if "mte" in methods:
        estimates += [(curve := fit.mte()).ate, curve.att, curve.atu]
        yield "curve fits", _accepts(curve.p_value), ()
    if "check_controls" in methods:
        yield "controls", _accepts(fit.check_controls()["p_value"].iloc[0]), ()
    yield from ((one.name, _interval(one.ci_low, one.ci_high), one.warnings) for one in estimates)


def _of_many(
    formula: str, data: pd.DataFrame, effect: float, options: dict[str, Any], rng: Generator
) -> Iterator[Found]:
    """Six correlated outcomes that the treatment does not move, one of them binary and one with gaps, beside y."""
    base = (data["y"] - effect * data["d"]).to_numpy()
    noise = base.std() * rng.standard_normal((4, len(base)))
    unmoved = {
        f"y{place}": base + size * own for place, (size, own) in enumerate(zip((0.3, 0.6, 1, 3), noise, strict=True))
    }
    unmoved |= {"high": 1.0 * (base > np.median(base)), "gaps": np.where(rng.random(len(base)) < 0.2, np.nan, -base)}
    data, right = data.assign(**unmoved), formula.partition("~")[2]
    fits = gmmlate.fit_many(f"{' + '.join(unmoved)} + y ~{right}", data, **options)
    yield "step-down", _accepts(fits.tidy()["p_adjusted"].drop("y").min()), fits.warnings
    halves = gmmlate.fit_many(f"y + y1 + high ~{right}", data, split="trait > 0", **options)
    yield "subgroups", _accepts(halves.differences()["p_adjusted"].min()), halves.warnings


def warnings_among(caught: Iterable[warnings.WarningMessage]) -> list[gmmlate.WarningText]:
    """Return the library's own, of those that Python recorded."""
    return [one.message.args[0] for one in caught if isinstance(one.message, gmmlate.GmmlateWarning)]
