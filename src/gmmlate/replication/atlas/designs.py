"""The designs of the atlas."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from gmmlate.replication.atlas import beyond, pitfalls, placebos
from gmmlate.replication.atlas.judges import bench, courts, panel
from gmmlate.replication.atlas.samplers import (
    Drawn,
    arms,
    encouragements,
    events,
    ladder,
    lognormal,
    screening,
    strata,
    student,
    trial,
)
from gmmlate.replication.frames import Floats
from gmmlate.replication.patent.calibration import Examiners
from gmmlate.replication.star.calibration import Schools
from gmmlate.replication.theory import simulation as laboratory

DUMMIES = "y ~ [d ~ C(judge)] | cell"
# The results whose weights the design alone fixes. Where effects differ symmetrically, all aim at the mean effect.
BY_DESIGN = ("headline", "2sls", "ujive", "ujive on dummies", "equal", "complier_share")
# One effect holds for everyone in these, so outcomes without an effect can be made from theirs.
WITH_SEVERAL_OUTCOMES = (
    *("three coins", "200 clusters, one effect", "ten large sites", "two-way clusters"),
    *("40 unequal clusters", "heavy tails", "eight judges as clusters", "40 modest coins"),
)


@dataclass(frozen=True)
class Design:
    """``effect`` is every Wald estimand. Where they differ it is None, and ``truths`` has the estimands that are known.

    The complier share is left out of ``targets`` where the instruments are independent coins, whose patterns have no
    order that the data could show. ``dummies`` is a second formula, for UJIVE on the judges themselves.
    ``methods`` names the fit's further methods to try.
    """

    group: str
    draw: Callable[[Generator], Drawn]
    effect: float | None = 1.0
    truths: Mapping[str, float] = field(default_factory=dict)
    targets: tuple[str, ...] = ("equal", "complier_share")
    dummies: str = ""
    has_unequal_effects: bool = False
    methods: tuple[str, ...] = ()


def _coins(group: str, **options: Any) -> Design:
    usual: dict[str, Any] = {"rows": 2000, "count": 3, "take_up": 0.25}
    return Design(group, partial(encouragements, **usual | options), targets=("equal",))


def _unequal(design: Design, mean: float = 1.0, **others: float) -> Design:
    """The Wald estimands differ, so J's null is false, and efficient GMM aims at something else."""
    truths = dict.fromkeys(BY_DESIGN, mean) | {"balance": 0.0} | others
    return replace(design, effect=None, truths=truths, has_unequal_effects=True)


def _sites(group: str, effects: list[float], **options: Any) -> Design:
    draw = partial(trial, sites=len(effects), effects=np.array(effects), **options)
    return _unequal(Design(group, draw), float(np.mean(effects)), wald=effects[0])


def _strata(offered: list[float], take_up: list[float], effects: list[float], **options: Any) -> Design:
    """With one instrument, every estimator weights a stratum by its compliers and the variance of its offer."""
    rates, gains = np.array(offered), np.array(take_up)
    draw = partial(strata, rows=4000, offered=rates, take_up=gains, effects=np.array(effects), **options)
    estimand = float(np.average(effects, weights=rates * (1 - rates) * gains))
    truths = dict.fromkeys(("late", "complier_share"), float(np.average(effects, weights=gains)))
    return Design("other", draw, effect=estimand, truths=truths, has_unequal_effects=True, methods=("late",))


def _panel(group: str = "judges", **options: Any) -> Design:
    """Dummies that exclude each other have no Wald estimates to speak of, and so no RT."""
    instruments = options.get("instruments", "")
    targets = ("equal", "complier_share", "staircase") if "thresholds" in instruments else ()
    design = Design(group, partial(panel, **options), targets=targets)
    if options.get("rising") or (options.get("by_court") and not instruments):
        return _unequal(design)
    return replace(design, has_unequal_effects="by_court" in options)


def _pensions(*methods: str, rows: int = 9275, **options: Any) -> Design:
    draw = partial(beyond.pensions, rows=rows, **options)
    return Design("controls", draw, 10.0, targets=(), methods=methods)


def _curve(draw: Callable[[Generator], Drawn], scores: Floats, *methods: str) -> Design:
    """The scores are symmetric around a half, so the compliers' mean effect is everyone's."""
    truths = beyond.averages(scores) | {"late": 1.0, "curve fits": 0.0}
    return _unequal(Design("curves", draw, targets=(), methods=("extrapolated", *methods)), **truths)


def _laboratory(rows: int, heterogeneity: float) -> Design:
    population = laboratory.population(heterogeneity)
    truths = {str(name): float(value) for name, value in population.estimands()["estimand"].items()}
    truths |= {"headline": truths["2sls"], "ujive": truths["2sls"], "wald": population.wald.iloc[0], "balance": 0.0}
    truths |= {name: population.rt(name)["value"] for name in ("equal", "complier_share")}

    def draw(rng: Generator) -> Drawn:
        return Drawn(laboratory.FORMULA, population.sample(rows, seed=rng))

    return Design("paper", draw, effect=None, truths=truths, has_unequal_effects=True)


def _star(schools: Schools) -> Design:
    """The paper's population, with one effect for all schools, so that J's null holds and every estimand is known."""
    effect = float(schools.schools["effect"].mean())

    def draw(rng: Generator) -> Drawn:
        data = schools.draw(1, rng).assign(y=lambda rows: rows["untreated"] + effect * rows["small"])
        return Drawn("y ~ [small ~ by(small, school)] | school^grade", data, ("classroom", "student"))

    return Design("paper", draw, effect)


def _patents(examiners: Examiners) -> Design:
    """Likewise with one effect on all margins."""
    baseline, *effects = examiners.effects["citations"]
    effect = float(np.mean(effects))
    even = replace(examiners, effects=examiners.effects | {"citations": np.r_[baseline, [effect] * len(effects)]})
    formula = f"citations ~ [approved ~ thresholds(lenience, {len(effects) + 1})] | art_unit^year"
    return Design("paper", lambda rng: Drawn(formula, even.draw(rng), ("examiner",)), effect)


def simulated() -> dict[str, Design]:
    """Those that need no data."""
    return {
        name: replace(design, methods=(*design.methods, "fit_many")) if name in WITH_SEVERAL_OUTCOMES else design
        for name, design in (_simulated() | _pitfalls()).items()
    }


def _pitfalls() -> dict[str, Design]:
    def only(group: str, draw: Callable[[Generator], Drawn], method: str, truths: dict[str, float]) -> Design:
        return Design(group, draw, None, truths, targets=(), has_unequal_effects=True, methods=(method,))

    of_judges = beyond.averages(pitfalls.noisy_judges_scores(), slope=-2.0) | {"curve fits": 0.0}
    return {
        "three strong arms": _unequal(Design("tame", pitfalls.strong_arms, targets=())),
        "judges who do not differ": Design("weak", pitfalls.idle_judges, 0.0, targets=()),
        "a weak subgroup": only("weak", pitfalls.minority, "differences", {"difference": 0.5}),
        "a hump in age": Design("controls", partial(pitfalls.hump, bend=0.25), targets=()),
        "a harmless hump": Design(
            "controls", partial(pitfalls.hump, bend=0.0), targets=(), methods=("check_controls",)
        ),
        "fuzzy cut-off": Design("controls", pitfalls.cut_off, targets=()),
        "dummies, far from zero": Design("judges", pitfalls.distant_cells, targets=()),
        "dockets within judges": Design("judges", pitfalls.dockets, targets=()),
        "MTE, beyond the data": only("curves", pitfalls.low_take_up, "mte", {"ate": 1.0}),
        "MTE, unequal strata": only("curves", pitfalls.curve_in_strata, "extrapolated", pitfalls.averages_in_strata()),
        "MTE, noisy judges": only("curves", pitfalls.noisy_judges, "extrapolated", of_judges),
        "windfall": replace(Design("hard", pitfalls.windfall, pitfalls.WINDFALL), has_unequal_effects=True),
    }


def _simulated() -> dict[str, Design]:
    return {
        "three coins": _coins("tame"),
        "200 clusters, one effect": _coins("tame", clusters=(200,), levels=(10,)),
        "row weights, unequal noise": _coins("tame", is_weighted=True, louder=2.0),
        "four thresholds": Design("tame", partial(ladder, rows=3000, groups=4)),
        "ten large sites": Design("tame", partial(trial, sites=10, units=300)),
        "thresholds, rising effects": _unequal(Design("tame", partial(ladder, rows=3000, groups=4, rising=4.0))),
        "ten unequal sites": _sites("tame", [0.0, 2.0] * 5, units=300),
        "200 unequal clusters": replace(_coins("tame", clusters=(200,), unequal=1.0), has_unequal_effects=True),
        "laboratory": _laboratory(2000, 1.0),
        "two-way clusters": _coins("other", clusters=(100, 80)),
        "40 unequal clusters": _coins("other", clusters=(40,), sizes=0.7),
        "heavy tails": _coins("other", noise=student),
        "matched pairs": Design("other", partial(trial, sites=20, strata=15, units=2, louder=1.0)),
        "two weak coins": _coins("weak", rows=500, count=2, take_up=0.08, selection=3),
        "unequal strata": _strata([0.5, 0.4, 0.15, 0.1], [0.2, 0.3, 0.6, 0.7], [0.0, 0.3, 1.7, 2.0]),
        "three unequal strata": _strata([0.5, 0.3, 0.1], [0.3, 0.5, 0.7], [0.0, 1.0, 2.0], noise=1.0),
        "sites as clusters": _unequal(
            Design("other", partial(trial, sites=40, units=50, take_up=0.6, unequal=1.0), targets=("complier_share",))
        ),
        "curved, with a line": _pensions(),
        "curved, with a spline": _pensions("late", control="spline(income)"),
        "curved, with a learner": _pensions("late", rows=4000, is_learned=True),
        "harmless, with a line": _pensions("late", "check_controls", is_random=True),
        "MTE, ordered arms": _curve(partial(beyond.ordered_arms, rows=4000), beyond.arm_scores(), "late"),
        "MTE, 12 judges": _curve(
            partial(beyond.judges_in_cells, judges=12, cases=500, instruments="C(judge)"), beyond.judge_scores(12)
        ),
        "MTE, leniency": _curve(
            partial(beyond.judges_in_cells, judges=100, cases=60, instruments="thresholds(leniency(judge), 4)"),
            beyond.judge_scores(100),
            "late",
        ),
        "one weak instrument": Design("weak", partial(arms, rows=1000, count=2, step=0.095, noise=0.1)),
        "three weak arms": Design("weak", partial(arms, rows=1000, count=3, step=0.03, noise=0.5), targets=()),
        "weak judges": _panel("weak", judges=100, cases=30, spread=0.1),
        "weak judges, unequal courts": _panel("weak", judges=100, cases=30, spread=0.1, by_court=1.0),
        "rare outcome": Design("hard", partial(screening, rows=2000, offered=0.1, risk=0.01), -0.005),
        "rare in 20 sites": Design("hard", partial(events, sites=20, rows=100, risk=0.05), 0.0),
        "one odd school": _sites("hard", [4.0] + [1.0] * 19, units=6, rows=10),
        "unequal lotteries": _sites("hard", [0.0, 2.0] * 30, units=30, take_up=0.3),
        "assets": Design("placebo", partial(placebos.offer, outcome=placebos.ASSETS, rows=1000, offered=0.15), 0.0),
        "medical spending": Design(
            "placebo", partial(placebos.offer, outcome=placebos.SPENDING, rows=3000, offered=0.25, sites=6), 0.0
        ),
        "classrooms": Design("hard", partial(trial, sites=50, strata=4, units=3, rows=12, one_in=3)),
        "skewed outcome": Design("hard", partial(trial, sites=100, units=32, one_in=4, noise=lognormal)),
        "small lotteries": Design("hard", partial(trial, sites=60, units=30, take_up=0.3)),
        "two fine effects": (_coins("hard", rows=600, count=2, take_up=0.45, levels=(150, 150))),
        "40 modest coins": _coins("hard", count=40, take_up=0.045, selection=3, spread=0.5),
        "eight judges as clusters": Design("hard", partial(bench, judges=8, cases=1000)),
        "own leave-one-out rate": Design(
            "hard",
            partial(courts, judges=100, cases=100, instruments="thresholds(own, 4)"),
        ),
        "leniency, 8 × 1,500": Design(
            "judges", partial(courts, judges=8, cases=1500, courts=1, months=200), dummies=DUMMIES
        ),
        "leniency, 100 × 100": Design("judges", partial(courts, judges=100, cases=100), dummies=DUMMIES),
        "leniency, 400 × 10": _panel(
            judges=400, cases=10, courts=40, months=2, instruments="thresholds(leniency(judge), 4)"
        ),
        "leniency, ten groups": _panel(judges=100, cases=60, months=10, instruments="thresholds(leniency(judge), 10)"),
        "leniency, rising effects": _panel(
            judges=100, cases=30, instruments="thresholds(leniency(judge), 3)", rising=1.0
        ),
        "leniency, returning": _panel(
            judges=100, cases=20, instruments="leniency(judge)", by_court=0.5, returning=True
        ),
        "dummies, returning": _panel(judges=100, cases=20, by_court=0.5, returning=True),
        "dummies, 8 × 500": _panel(judges=8, cases=500, courts=1, rising=1.0),
        "dummies, unequal courts": _panel(judges=100, cases=30, by_court=1.0),
        "dummies, 400 × 25": _panel(judges=400, cases=25, months=20, rising=1.0),
    }


def of_paper(schools: Schools, examiners: Examiners, sample: pd.DataFrame) -> dict[str, Design]:
    """Those that are calibrated to the paper's data, or use STAR's ``sample`` itself."""
    placebo = Design("placebo", partial(placebos.classrooms, sample=sample), 0.0)
    return {"STAR": _star(schools), "patents": _patents(examiners), "STAR's scores": placebo}
