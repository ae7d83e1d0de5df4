"""Check each size limit of docs/limits.md from both sides, and measure the time and memory of a case at the limit.

Each case is simulated, and runs in a new process. The work is a fit with its summary, unless the limit belongs to a
method. Then the fit is made first, and only the method is timed. There is no peer.

Targets: the case at the limit finishes within 13 GB, and one just past it is refused within three seconds.

A run takes half an hour. Give words on the command line to run only the limits whose labels hold them all.
"""

import sys
import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from measure import Timed, in_child, labels_with, limit_memory, report, use_one_thread

import gmmlate

MOST_BYTES = 13_000_000_000

# A refusal may have to read the columns, which takes some seconds on millions of rows.
MOST_SECONDS_TO_REFUSE = 3.0

ONE_INSTRUMENT = "y ~ [d ~ z]"
BY_SITE = "y ~ [d ~ by(z, site)]"

Work = Callable[[], object]


def simulated(n: int, controls: int = 0, binary: int = 0, **levels: int) -> pd.DataFrame:
    """Return an even number n of rows, in which take-up rises with ``score`` and with the binary instrument z.

    Args:
        controls: How many controls x0, x1, ... to add.
        binary: How many further binary instruments z0, z1, ... to add.
        levels: The number of levels of each category to add. Rows come in pairs, one from each arm of z, and a pair
            shares its level. So every level is in use, in both arms.
    """
    rng = np.random.default_rng(0)
    score = rng.random(n)
    resistance = rng.random(n)
    z = np.arange(n) % 2 == 0
    control_columns = {f"x{index}": rng.integers(-99, 99, n, dtype=np.int8) for index in range(controls)}
    binary_columns = {f"z{index}": rng.random(n) < 0.5 for index in range(binary)}

    from_binary = sum(0.15 / binary * column for column in binary_columns.values())
    d = resistance < 0.02 + 0.5 * score + 0.3 * z + from_binary

    categories = {}
    for name, count in levels.items():
        level_of_pair = rng.permutation(np.arange(n // 2) % count)
        categories[name] = level_of_pair.repeat(2)

    y = d * (1 + resistance) + rng.normal(size=n)
    columns = {"y": y, "d": d, "z": z, "score": score}
    return pd.DataFrame(columns | control_columns | binary_columns | categories)


def small_sites(count: int) -> pd.DataFrame:
    """Return this many sites of eight rows. Everyone complies, so that every site has a first stage."""
    data = simulated(8 * count, site=count)
    return data.assign(d=data["z"])


def summary_work(formula: str, data: pd.DataFrame, **options: Any) -> Work:
    """Return the work of making a fit and the text of its summary."""
    return lambda: str(gmmlate.fit(formula, data, **options).summary())


def fitted(formula: str, data: pd.DataFrame) -> gmmlate.Fit:
    """Return a fit, for a case in which only one of its methods is timed."""
    return gmmlate.fit(formula, data, warn=False)


def numbered_terms(prefix: str, count: int, operator: str = " + ") -> str:
    """Return text such as "x0 + x1 + x2"."""
    return operator.join(f"{prefix}{index}" for index in range(count))


def thresholds_formula(count: int) -> str:
    """Return the formula whose instruments are this many thresholds of the score."""
    return f"y ~ [d ~ thresholds(score, {count + 1})]"


# Each of the following functions takes a size, prepares a case of that size off the clock, and returns its work.


def long_formula(characters: int) -> Work:
    """Return a summary whose formula is padded with spaces to this length."""
    padding = " " * (characters - len(ONE_INSTRUMENT))
    formula = ONE_INSTRUMENT.replace("~", f"{padding}~", 1)
    return summary_work(formula, simulated(100))


def nested_calls(depth: int) -> Work:
    """Return a summary with a control inside this many calls."""
    control = "abs(" * depth + "score" + ")" * depth
    return summary_work(f"y ~ {control} + [d ~ z]", simulated(100))


def many_controls(count: int) -> Work:
    """Return a summary with this many controls."""
    return summary_work(f"y ~ {numbered_terms('x', count)} + [d ~ z]", simulated(6_000, controls=count))


def long_product(factors: int) -> Work:
    """Return a summary with one control that is a product of this many factors."""
    product = numbered_terms("x", factors, operator=":")
    return summary_work(f"y ~ {product} + [d ~ z]", simulated(100, controls=factors))


def many_instruments(count: int) -> Work:
    """Return a summary with this many binary instruments."""
    return summary_work(f"y ~ [d ~ {numbered_terms('z', count)}]", simulated(20_000, binary=count))


def thresholds_on_rows(n: int) -> Work:
    """Return a summary with 40 thresholds on n rows."""
    return summary_work(thresholds_formula(40), simulated(n))


def leniency_on_rows(n: int) -> Work:
    """Return a summary with 50 thresholds of 500 judges' leniency on n rows."""
    data = simulated(n, cell=2_000)
    data = data.assign(judge=(500 * data["score"]).astype(int))
    return summary_work("y ~ [d ~ thresholds(leniency(judge), 51)] | cell", data)


def many_sites(count: int) -> Work:
    """Return a summary with this many sites."""
    return summary_work(BY_SITE, small_sites(count))


def crossed_sites(count: int) -> Work:
    """Return a summary with this many sites, and with clusters that run across them."""
    data = simulated(60_000, site=count, g=5_000)
    data = data.assign(g=np.random.default_rng(1).permutation(data["g"]))
    return summary_work(BY_SITE, data, cluster="g")


def covariance_of_sites(count: int) -> Work:
    """Return ``wald_covariance`` for this many sites."""
    fit = fitted(BY_SITE, small_sites(count))
    return lambda: fit.wald_covariance


def covariance_on_rows(n: int) -> Work:
    """Return ``wald_covariance`` for 100 thresholds on n rows."""
    fit = fitted(thresholds_formula(100), simulated(n))
    return lambda: fit.wald_covariance


def residualised_sites(count: int) -> Work:
    """Return ``residualised()`` for this many sites."""
    return fitted(BY_SITE, small_sites(count)).residualised


def wide_control(columns: int) -> Work:
    """Return a summary with a category among the controls, which has this many dummies."""
    return summary_work("y ~ C(g) + [d ~ z]", simulated(50_000, g=columns + 1))


def controls_on_rows(n: int) -> Work:
    """Return a summary with 200 controls on n rows."""
    return summary_work(f"y ~ {numbered_terms('x', 200)} + [d ~ z]", simulated(n, controls=200))


def trait_with_levels(count: int) -> Work:
    """Return ``balance()`` for a trait with this many levels."""
    fit = fitted(ONE_INSTRUMENT, simulated(20_000, g=count))
    return lambda: fit.balance(["C(g)"])


def many_subgroups(count: int) -> Work:
    """Return ``fit_many()`` and its table, for this many subgroups."""
    data = simulated(20_000, g=count)
    return lambda: gmmlate.fit_many(ONE_INSTRUMENT, data, split="g").tidy()


def weighting_map(instruments: int) -> Work:
    """Return ``gmm()`` under a weighting map, for this many thresholds."""
    fit = fitted(thresholds_formula(instruments), simulated(20_000))
    return lambda: fit.gmm(lambda _, matrix: np.linalg.inv(matrix))


def dependence_of_patterns(instruments: int) -> Work:
    """Return ``dependence()`` for this many independent instruments, which have two to that power of patterns."""
    formula = f"y ~ [d ~ {numbered_terms('z', instruments)}]"
    return fitted(formula, simulated(50_000, binary=instruments)).dependence


def dependence_of_instruments(count: int) -> Work:
    """Return ``dependence()`` for this many instruments, of which all but one are nested."""
    data = simulated(20_000)
    nested = {f"z{index}": data["score"] > (index + 1) / count for index in range(count - 1)}
    formula = f"y ~ [d ~ z + {numbered_terms('z', count - 1)}]"
    return fitted(formula, data.assign(**nested)).dependence


def staircase_with_patterns(patterns: int) -> Work:
    """Return the staircase policy's RT for thresholds with this many patterns."""
    fit = fitted(thresholds_formula(patterns - 1), simulated(500_000))
    return lambda: fit.rt("staircase")


def staircase_with_cells(cells: int) -> Work:
    """Return the staircase policy's RT for 49 thresholds in this many cells."""
    fit = fitted(f"{thresholds_formula(49)} | cell", simulated(500_000, cell=cells))
    return lambda: fit.rt("staircase")


def staircase_on_rows(n: int) -> Work:
    """Return the staircase policy's RT for 49 thresholds on n rows."""
    fit = fitted(thresholds_formula(49), simulated(n))
    return lambda: fit.rt("staircase")


def types_of_sites(count: int) -> Work:
    """Return ``types()`` for this many sites."""
    return fitted(BY_SITE, small_sites(count)).types


def bounds_on_rows(n: int) -> Work:
    """Return ``bounds()`` with 4 margins and 50 pools on n rows, each of which is a cluster."""
    fit = fitted(f"{thresholds_formula(4)} | cell", simulated(n, cell=50))
    projection = fit.rt("staircase", types=fit.types(pool="cell"))
    assert isinstance(projection, gmmlate.Projection)
    return lambda: projection.bounds(draws=20)


def population_with_instruments(count: int) -> Work:
    """Return the making of a ``Population`` with this many instruments, and of its Wald estimands."""
    take_up = [0.1 + 0.8 * pattern.bit_count() / count for pattern in range(2**count)]
    equal_chances = np.full(2**count, 0.5**count)
    return lambda: gmmlate.Population.from_latent_index(take_up, lambda u: u, equal_chances).wald


def monotone_types(instruments: int) -> Work:
    """Return the listing of the monotone types for this many instruments."""
    return lambda: gmmlate.Population.monotone_types(instruments)


def frequency_weights(weight: int) -> Work:
    """Return a summary of 1,000 rows, each of which stands for this many."""
    data = simulated(1_000).assign(w=weight)
    return summary_work(ONE_INSTRUMENT, data, weights="w", weights_type="fweights")


def thresholds_at_values(count: int) -> Work:
    """Return a summary with the thresholds of a column that has this many values."""
    return summary_work("y ~ [d ~ thresholds(g)]", simulated(20_000, g=count))


def late_with_levels(count: int) -> Work:
    """Return ``late()`` with a control, and a fixed effect of this many levels."""
    return fitted("y ~ score + [d ~ z] | cell", simulated(20_000, cell=count)).late


def mte_on_rows(n: int) -> Work:
    """Return ``mte()`` with 99 controls on n rows."""
    return fitted(f"y ~ {numbered_terms('x', 99)} + [d ~ z + score]", simulated(n, controls=99)).mte


def late_on_rows(n: int) -> Work:
    """Return ``late()`` with a control and a fixed effect of 99 levels, on n rows."""
    return fitted("y ~ score + [d ~ z] | cell", simulated(n, cell=99)).late


class Limit(NamedTuple):
    """A function from a size to the work, with the largest size that is allowed and one that is not."""

    prepare: Callable[[int], Work]
    at_limit: int
    past_limit: int


LIMITS = {
    "characters": Limit(long_formula, 100_000, 100_001),
    "nesting": Limit(nested_calls, 50, 51),
    "terms": Limit(many_controls, 5_000, 5_001),
    "factors": Limit(long_product, 20, 21),
    "instruments": Limit(many_instruments, 1_000, 1_001),
    "instruments by rows": Limit(thresholds_on_rows, 5_000_000, 5_000_002),
    "leniency": Limit(leniency_on_rows, 1_000_000, 1_000_002),
    "sites": Limit(many_sites, 100_000, 100_001),
    "crossed sites": Limit(crossed_sites, 2_000, 2_001),
    "table of sites": Limit(covariance_of_sites, 10_000, 10_001),
    "covariance": Limit(covariance_on_rows, 1_000_000, 1_000_002),
    "residualised": Limit(residualised_sites, 5_000, 5_001),
    "one control": Limit(wide_control, 500, 501),
    "controls by rows": Limit(controls_on_rows, 5_000_000, 5_000_002),
    "trait": Limit(trait_with_levels, 60, 61),
    "subgroups": Limit(many_subgroups, 20, 21),
    "weighting map": Limit(weighting_map, 100, 101),
    "dependence, patterns": Limit(dependence_of_patterns, 10, 11),
    "dependence, instruments": Limit(dependence_of_instruments, 100, 101),
    "types, patterns": Limit(staircase_with_patterns, 64, 65),
    "types, cells": Limit(staircase_with_cells, 20_408, 20_409),
    "types, rows": Limit(staircase_on_rows, 4_000_000, 4_000_002),
    "types, sites": Limit(types_of_sites, 5_000, 5_001),
    "bounds": Limit(bounds_on_rows, 500_000, 500_002),
    "population": Limit(population_with_instruments, 10, 11),
    "monotone types": Limit(monotone_types, 5, 6),
    "frequency weights": Limit(frequency_weights, 30_000, 30_001),
    "values of thresholds": Limit(thresholds_at_values, 200, 201),
    "late, levels": Limit(late_with_levels, 500, 501),
    "mte, rows": Limit(mte_on_rows, 1_000_000, 1_000_002),
    "late, rows": Limit(late_on_rows, 1_000_000, 1_000_002),
}


def attempt(label: str, size: int) -> Timed[str]:
    """Return the time of a limit's work at this size, and how it ended: finished, refused or out of memory.

    If the preparation itself fails, the time is the preparation's.
    """
    warnings.simplefilter("ignore")
    limit_memory(MOST_BYTES)
    start = time.process_time()
    try:
        work = LIMITS[label].prepare(size)
        start = time.process_time()
        work()
        ending = "finished"
    except gmmlate.GmmlateError as error:
        ending = f"refused: {error}"
    except MemoryError:
        ending = "out of memory"
    return Timed(time.process_time() - start, ending)


def check(label: str) -> bool:
    """Report on one limit from both sides, and return whether both targets are met."""
    limit = LIMITS[label]
    peak, within = in_child(attempt, label, limit.at_limit)
    beyond = in_child(attempt, label, limit.past_limit).result
    finishes = within.result == "finished"
    is_refused = beyond.result.startswith("refused")

    if not (finishes and is_refused):
        for ending in {within.result, beyond.result} - {"finished"}:
            print(f"  {ending}")
    is_refused_at_once = is_refused and beyond.seconds < MOST_SECONDS_TO_REFUSE
    verdicts = [
        report(f"{label}: at the limit", f"{within.seconds:.0f} s, {peak:.1f} GB", "finishes", finishes),
        report("  past it", f"{beyond.seconds:.1f} s", "refused", is_refused_at_once),
    ]
    return all(verdicts)


def main(words: list[str]) -> bool:
    """Check the limits whose labels hold all the words, and return whether every target is met."""
    verdicts = [check(label) for label in labels_with(words, list(LIMITS))]
    return all(verdicts)


if __name__ == "__main__":
    use_one_thread()
    sys.exit(0 if main(sys.argv[1:]) else 1)
