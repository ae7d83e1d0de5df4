"""Twenty outcomes on one sample against one, at a million rows with two fixed effects."""

import statistics
import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
from fixed_effects import crossed_design
from measure import report, timed, use_one_thread

import gmmlate

ROWS, OUTCOMES, ROUNDS, MOST_RATIO = 1_000_000, 20, 3, 5


def estimates(data: pd.DataFrame, count: int) -> pd.DataFrame:
    outcomes = " + ".join(f"y{place}" for place in range(count))
    return gmmlate.fit_many(f"{outcomes} ~ x + [d ~ z1 + z2] | f0 + f1", data).tidy()


def compare(levels: tuple[int, int]) -> bool:
    data, rng = crossed_design(ROWS, levels), np.random.default_rng(1)
    data = data.assign(**{f"y{place}": data["y"] + rng.standard_normal(ROWS) for place in range(OUTCOMES)})
    rounds = [[timed(partial(estimates, data, count), 1) for count in (1, OUTCOMES)] for _ in range(ROUNDS)]
    one, many = (statistics.median(seconds for seconds, _ in own) for own in zip(*rounds, strict=True))
    last = gmmlate.fit(f"y{OUTCOMES - 1} ~ x + [d ~ z1 + z2] | f0 + f1", data, warn=False).estimate()
    gap = abs(rounds[-1][1][1]["std_error"].iloc[-1] / last.std_error - 1)
    print(f"{levels[0]:,} and {levels[1]:,} levels: one outcome {one:.2f} s, {OUTCOMES} outcomes {many:.2f} s")
    agrees = report("  gap to the last outcome's own fit", f"{gap:.1e}", "< 1e-8", gap < 1e-8)
    return report("  times as long", f"{many / one:.1f}", f"<= {MOST_RATIO}", many <= MOST_RATIO * one) and agrees


if __name__ == "__main__":
    use_one_thread()
    warnings.simplefilter("ignore", gmmlate.GmmlateWarning)
    sys.exit(not all([compare(levels) for levels in ((50, 20), (100_000, 10_000))]))  # noqa: C419 (run them all)
