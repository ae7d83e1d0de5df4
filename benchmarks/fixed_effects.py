"""Time a whole default fit with several fixed effects, against pyfixest's 2SLS alone.

Both start from the same simulated data frame. Four designs have a million rows, with two or three crossed effects of
few or many levels. A fifth has the shape of Angrist and Krueger's study of the quarter of birth: 330,000 rows, two
effects, and 180 dummies as instruments.

Targets: as fast as pyfixest on the crossed designs, and on the births five times as fast and under 1.5 GB. The two
2SLS estimates must agree to 10⁻⁶.

Give words on the command line to run only the designs whose labels hold them all.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from measure import Timed, in_child, labels_with, report, timed, use_one_thread

import gmmlate

CROSSED_ROWS = 1_000_000
LEVELS_BY_LABEL = {
    "two coarse effects": (50, 20),
    "three coarse effects": (50, 20, 10),
    "two fine effects": (100_000, 10_000),
    "three fine effects": (100_000, 10_000, 2_000),
}

BIRTHS_LABEL = "quarter of birth, 180 instruments"
BIRTH_FORMULA = "y ~ [d ~ C(quarter):C(cohort) + C(quarter):C(state)] | cohort + state"
BIRTH_ROWS = 330_000
QUARTERS = 4
COHORTS = 10
STATES = 51

LEAST_RATIO_IF_CROSSED = 1
LEAST_RATIO_ON_BIRTHS = 5
MOST_GB_ON_BIRTHS = 1.5
TOLERANCE = 1e-6


def crossed_design(n: int, levels: tuple[int, ...]) -> pd.DataFrame:
    """Return n rows with the fixed effects f0, f1, ..., which have these numbers of levels and are crossed at random.

    The effects move the control x, the instruments z1 and z2, the treatment and the outcome.
    """
    rng = np.random.default_rng(0)
    effects = {f"f{index}": rng.integers(0, count, n) for index, count in enumerate(levels)}
    shift = np.zeros(n)
    for count, codes in zip(levels, effects.values(), strict=True):
        shift += rng.normal(size=count)[codes]

    x = rng.normal(size=n) + 0.3 * shift
    resistance = rng.normal(size=n)
    z1 = rng.normal(size=n) + 0.3 * shift > 0
    z2 = rng.normal(size=n) + 0.3 * shift > 0
    d = z1 + 0.5 * z2 + 0.2 * (x + shift) > 0.75 + resistance
    y = d * (1 + 0.5 * resistance) + x + shift + rng.normal(size=n)

    columns = {"y": y, "d": d, "z1": z1, "z2": z2, "x": x}
    as_floats = {name: values.astype(float) for name, values in columns.items()}
    return pd.DataFrame(as_floats | effects)


def birth_design(n: int) -> pd.DataFrame:
    """Return n people in states of unequal size. Those born in later quarters get a little more schooling, d."""
    rng = np.random.default_rng(0)
    state_sizes = np.linspace(1, 20, STATES)
    quarter = rng.integers(1, QUARTERS + 1, n)
    cohort = rng.integers(0, COHORTS, n)
    state = rng.choice(STATES, n, p=state_sizes / state_sizes.sum())
    ability = rng.normal(size=n)

    d = 12 + 0.1 * quarter * (1 + np.sin(state)) + 0.05 * cohort + np.cos(state) + ability + 3 * rng.normal(size=n)
    y = 5 + 0.08 * d + 0.1 * np.sin(state) + 0.1 * ability + 0.6 * rng.normal(size=n)
    return pd.DataFrame({"y": y, "d": d, "quarter": quarter, "cohort": 1930 + cohort, "state": state})


def with_gmmlate(formula: str, data: pd.DataFrame) -> float:
    """Return a default fit's 2SLS estimate, or NaN if any of its estimators lacks a result."""
    warnings.simplefilter("ignore")
    table = gmmlate.fit(formula, data).tidy()
    if table[["estimate", "std_error"]].isna().any(axis=None):
        return np.nan
    return float(table["estimate"]["2sls"])


def with_pyfixest(formula: str, data: pd.DataFrame) -> float:
    """Return pyfixest's 2SLS estimate, which it computes with its robust standard error."""
    # The import is here to keep it out of the process that measures gmmlate's memory.
    import pyfixest

    fit = pyfixest.feols(formula, data, vcov="hetero")
    return float(fit.tidy()["Estimate"]["d"])


def births_with_pyfixest(data: pd.DataFrame) -> float:
    """Return pyfixest's 2SLS on the births. It gets the 180 independent dummies, so that it has none to drop."""
    in_later_quarters = [(data["quarter"] == quarter).to_numpy()[:, None] for quarter in range(2, QUARTERS + 1)]
    in_group = np.hstack([pd.get_dummies(data["cohort"]), pd.get_dummies(data["state"], drop_first=True)])
    # The matrix gets no name, so that it is freed once the frame has its own copy.
    dummies = pd.DataFrame(np.hstack([in_quarter & in_group for in_quarter in in_later_quarters]).astype(float))
    dummies = dummies.add_prefix("z")

    formula = f"y ~ 1 | cohort + state | d ~ {' + '.join(dummies)}"
    return with_pyfixest(formula, pd.concat([data, dummies], axis=1))


def report_speed(label: str, ours: Timed[float], peer: Timed[float], least_ratio: int) -> bool:
    """Report both packages' times and the gap between their estimates, and return whether the targets are met."""
    gap = abs(ours.result / peer.result - 1)
    ratio = peer.seconds / ours.seconds

    print(f"{label}: gmmlate {ours.seconds:.2f} s, pyfixest {peer.seconds:.2f} s", flush=True)
    verdicts = [
        report("  relative gap between the answers", f"{gap:.1e}", f"< {TOLERANCE:g}", gap < TOLERANCE),
        report("  times as fast as pyfixest's 2SLS", f"{ratio:.1f}", f">= {least_ratio}", ratio >= least_ratio),
    ]
    return all(verdicts)


def compare_crossed(label: str, n: int) -> bool:
    """Report on the crossed design with this label, and return whether it meets every target."""
    data = crossed_design(n, LEVELS_BY_LABEL[label])
    effects = " + ".join(data.filter(like="f").columns)
    ours = timed(lambda: with_gmmlate(f"y ~ x + [d ~ z1 + z2] | {effects}", data), repeats=3)
    peer = timed(lambda: with_pyfixest(f"y ~ x | {effects} | d ~ z1 + z2", data), repeats=3)
    return report_speed(f"{label}, {n:,} rows", ours, peer, LEAST_RATIO_IF_CROSSED)


def time_gmmlate_on_births(n: int) -> Timed[float]:
    """Return gmmlate's time and estimate on n births."""
    data = birth_design(n)
    return timed(lambda: with_gmmlate(BIRTH_FORMULA, data), repeats=2)


def time_pyfixest_on_births(n: int) -> Timed[float]:
    """Return pyfixest's time and estimate on n births. Its dummies are built on the clock."""
    data = birth_design(n)
    return timed(lambda: births_with_pyfixest(data), repeats=2)


def compare_births(n: int) -> bool:
    """Report on the births, and return whether they meet every target."""
    peak, ours = in_child(time_gmmlate_on_births, n)
    peer_peak, peer = in_child(time_pyfixest_on_births, n)
    is_lean = peak < MOST_GB_ON_BIRTHS
    verdicts = [
        report_speed(f"{BIRTHS_LABEL}, {n:,} rows", ours, peer, LEAST_RATIO_ON_BIRTHS),
        report(f"  peak memory (pyfixest: {peer_peak:.2f} GB)", f"{peak:.2f} GB", f"< {MOST_GB_ON_BIRTHS} GB", is_lean),
    ]
    return all(verdicts)


def main(words: list[str]) -> bool:
    """Run the designs whose labels hold all the words, and return whether every target is met."""
    verdicts = []
    # The births come first, because a new process inherits its parent's peak memory.
    for label in labels_with(words, [BIRTHS_LABEL, *LEVELS_BY_LABEL]):
        if label == BIRTHS_LABEL:
            verdicts.append(compare_births(BIRTH_ROWS))
        else:
            verdicts.append(compare_crossed(label, CROSSED_ROWS))
    return all(verdicts)


if __name__ == "__main__":
    use_one_thread()
    sys.exit(0 if main(sys.argv[1:]) else 1)
