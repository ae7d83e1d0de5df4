"""One sample's intervals and tests."""

import math
import warnings
import zlib
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator

import gmmlate
from gmmlate.replication.atlas.designs import Design, of_paper, simulated
from gmmlate.replication.atlas.samplers import Drawn
from gmmlate.replication.frames import ESTIMATORS, Streams, Tables
from gmmlate.replication.patent import calibration as patent
from gmmlate.replication.star import calibration as star

TESTS = ("J", "heterogeneity", "balance", "controls", "curve fits", "step-down", "subgroups")
TARGETS = ("equal", "complier_share", "staircase", "late", "ate", "att", "atu", "difference")
QUANTITIES = ("headline", *ESTIMATORS, "ujive", "ujive on dummies", "wald", *TARGETS, "joint set", *TESTS)
LEVEL = 0.95


class Result(NamedTuple):
    """A set, or whether a test accepts, or None where the library gave neither.

    One that ``is_withheld`` comes only when it is asked for by name, with a warning. Default reports leave it out.
    """

    quantity: str
    verdict: gmmlate.ConfidenceSet | bool | None
    warnings: Sequence[gmmlate.WarningText] = ()
    is_withheld: bool = False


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
    drawn = design.draw(rng)
    with warnings.catch_warnings(action="ignore", category=gmmlate.GmmlateWarning):
        results = list(_results(design, drawn, rng))
    rows = []
    for result in results:
        if (truth := design.truths.get(result.quantity, design.effect)) is None:
            continue
        covers = math.nan if result.verdict is None else float(result.verdict is True)
        width = math.nan
        if isinstance(result.verdict, gmmlate.ConfidenceSet):
            covers = float(truth in result.verdict)
            width = sum(high - low for low, high in result.verdict.intervals)
        codes = " ".join(sorted({warning.code for warning in result.warnings if not warning.is_note}))
        row = {"quantity": result.quantity, "covers": covers, "width": width, "codes": codes}
        rows.append(row | {"is_withheld": result.is_withheld})
    return rows


def _results(design: Design, drawn: Drawn, rng: Generator) -> Iterator[Result]:
    data = drawn.data.assign(trait=rng.standard_normal(len(drawn.data)))
    options: dict[str, Any] = {"cluster": drawn.cluster, "weights": drawn.weights, "learner": drawn.learner}
    options["seed"] = int(rng.integers(2**31))
    try:
        fit = gmmlate.fit(drawn.formula, data, **options)
    except gmmlate.GmmlateError:
        yield Result("headline", None)
        return
    if "headline" in design.truths or design.effect is not None:
        yield _of_estimate("headline", fit.estimate())
        # A summary gives everything in the headline's model.
        yield from _beside(fit.flexible or fit, design.targets, has_one_estimand=design.effect is not None)
    yield from _beyond(fit, design.methods)
    if "differences" in design.methods:
        parts = gmmlate.fit_many(drawn.formula, data, split="group", **options)
        yield _of_estimate("difference", parts["y", 1].estimate() - parts["y", 0].estimate())
    if "fit_many" in design.methods and design.effect is not None:
        yield from _of_many(drawn.formula, data, design.effect, options, rng)
    if design.dummies:
        yield _of_estimate("ujive on dummies", gmmlate.fit(design.dummies, data, warn=False).estimate("ujive"))


def _of_estimate(quantity: str, estimate: gmmlate.Estimate, *, is_withheld: bool = False) -> Result:
    """An unbounded interval counts by its pieces, which leave out more than its limits do."""
    if math.isinf(estimate.ci_high - estimate.ci_low):
        return Result(quantity, estimate.confidence_set(), estimate.warnings, is_withheld)
    return Result(quantity, _interval(estimate.ci_low, estimate.ci_high), estimate.warnings, is_withheld)


def _interval(low: float, high: float) -> gmmlate.ConfidenceSet | None:
    return None if math.isnan(low) else gmmlate.ConfidenceSet(((low, high),))


def _accepts(p_value: float) -> bool | None:
    return None if math.isnan(p_value) else bool(p_value > 1 - LEVEL)


def _beside(fit: gmmlate.Fit, targets: tuple[str, ...], *, has_one_estimand: bool) -> Iterator[Result]:
    # The notes say which intervals a default report leaves out, without the J test's draws.
    reasons = {note.code for note in fit.warnings if note.startswith("No interval is shown for efficient")}
    lacks_2sls = any(note.startswith("No interval is shown for 2SLS") for note in fit.warnings)
    are_dummies = fit.withheld or any(warning.code == "exclusive_dummies" for warning in fit.warnings)
    yield _of_estimate("2sls", fit.estimate("2sls"), is_withheld=lacks_2sls)
    yield _of_estimate("ujive", fit.estimate("ujive"))
    yield Result("balance", _accepts(fit.balance(["trait"])["p_value"].iloc[0]))
    for name in (name for name in ESTIMATORS[1:] if name in fit.shown):
        yield _of_estimate(name, fit.estimate(name), is_withheld=bool(reasons))
    if are_dummies:
        return
    first = fit.wald.iloc[0]
    of_first = [warning for warning in fit.warnings if first.name in warning.concerns]
    yield Result("wald", None if math.isnan(first["ci_low"]) else fit.anderson_rubin()[str(first.name)], of_first)
    if len(fit.wald) > 1 and has_one_estimand:
        with warnings.catch_warnings(record=True, action="always", category=gmmlate.GmmlateWarning) as raised:
            test = fit.heterogeneity()
        yield Result("heterogeneity", _accepts(test.p_value), warnings_among(raised))
        if "many_instruments" in reasons:
            yield Result("J", None, is_withheld=True)
        else:
            yield Result("J", _accepts(fit.j_test().p_value))
            is_skewed = any(warning.code == "weighting_bias" for warning in fit.estimate("egmm").warnings)
            yield Result("joint set", fit.confidence_set(), is_withheld=is_skewed)
    for name in targets:
        try:
            yield _of_estimate(name, fit.rt(name))
        except gmmlate.GmmlateError:
            yield Result(name, None)


def _beyond(fit: gmmlate.Fit, methods: tuple[str, ...]) -> Iterator[Result]:
    if "late" in methods:
        yield _of_estimate("late", (fit.flexible or fit).late())
    if "mte" in methods or "extrapolated" in methods:
        curve = fit.mte(extrapolate="extrapolated" in methods)
        yield Result("curve fits", _accepts(curve.p_value))
        for name in ("ate", "att", "atu"):
            try:
                yield _of_estimate(name, getattr(curve, name))
            except gmmlate.GmmlateError:
                yield Result(name, None)
    if "check_controls" in methods:
        yield Result("controls", _accepts(fit.check_controls()["p_value"].iloc[0]))


def _of_many(
    formula: str, data: pd.DataFrame, effect: float, options: dict[str, Any], rng: Generator
) -> Iterator[Result]:
    """Six correlated outcomes that the treatment does not move, one of them binary and one with gaps, beside y."""
    base = (data["y"] - effect * data["d"]).to_numpy()
    noise = base.std() * rng.standard_normal((4, len(base)))
    unmoved = {
        f"y{place}": base + size * own for place, (size, own) in enumerate(zip((0.3, 0.6, 1, 3), noise, strict=True))
    }
    unmoved |= {"high": 1.0 * (base > np.median(base)), "gaps": np.where(rng.random(len(base)) < 0.2, np.nan, -base)}
    data, right = data.assign(**unmoved), formula.partition("~")[2]
    fits = gmmlate.fit_many(f"{' + '.join(unmoved)} + y ~{right}", data, warn=False, **options)
    yield Result("step-down", _accepts(fits.tidy()["p_adjusted"].drop("y").min()))
    halves = gmmlate.fit_many(f"y + y1 + high ~{right}", data, split="trait > 0", warn=False, **options)
    yield Result("subgroups", _accepts(halves.differences()["p_adjusted"].min()))


def warnings_among(caught: Iterable[warnings.WarningMessage]) -> list[gmmlate.WarningText]:
    """Return the library's own, of those that Python recorded."""
    return [one.message.args[0] for one in caught if isinstance(one.message, gmmlate.GmmlateWarning)]
