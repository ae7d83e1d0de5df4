"""UJIVE with its standard error: on the patent examiners against a plain dense inverse, and on 20,000 judges."""

import sys
import warnings

import numpy as np
import pandas as pd
from measure import in_child, report, timed, use_one_thread
from real_data import read
from scipy import linalg, sparse
from scipy.sparse import csgraph

import gmmlate

PATENTS = "ln_total_patents_appl ~ [dallowed ~ C(examiner)] | ind_year"
JUDGES, CASES, CELLS, REACH = 20_000, 2_000_000, 25_000, 100
TOLERANCE = 1e-8


def ours(formula: str, data: pd.DataFrame) -> tuple[float, float]:
    warnings.simplefilter("ignore", gmmlate.GmmlateWarning)
    found = gmmlate.fit(formula, data).estimate("ujive")
    return found.estimate, found.std_error


def by_dense_inverse(data: pd.DataFrame) -> float:
    """The estimate alone, from one inverse of the examiners' Gram matrix, on rows that need no dropping."""
    cell, examiner, rows = pd.factorize(data["ind_year"])[0], pd.factorize(data["examiner"])[0], np.arange(len(data))
    cells, dummies = (sparse.csr_array((np.ones(len(rows)), (rows, codes))) for codes in (cell, examiner))
    means = sparse.diags_array(1 / cells.sum(axis=0)) @ (cells.T @ dummies)
    net = (dummies - cells @ means).tocsr()
    component = csgraph.connected_components(abs(net.T @ net) + dummies.T @ dummies, directed=False)[1]
    net = net[:, np.setdiff1d(np.arange(net.shape[1]), np.unique(component, return_index=True)[1])]
    inverse = linalg.inv((net.T @ net).toarray(), assume_a="gen")
    leverage = np.concatenate(
        [net[part].multiply(net[part] @ inverse).sum(axis=1) for part in np.array_split(rows, 30)]
    )
    y, d = (data[name].to_numpy(dtype=float) for name in ("ln_total_patents_appl", "dallowed"))
    fitted, sizes = net @ (inverse @ (net.T @ d)), np.bincount(cell)[cell]
    instrument = fitted - leverage / (1 - 1 / sizes - leverage) * (d - np.bincount(cell, d)[cell] / sizes - fitted)
    instrument -= np.bincount(cell, instrument)[cell] / sizes
    return float(instrument @ y / (instrument @ d))


def time_patents(is_ours: bool) -> tuple[float, float]:
    warnings.simplefilter("ignore", gmmlate.GmmlateWarning)
    data = read("patent")
    if is_ours:
        return timed(lambda: ours(PATENTS, data)[0], 2)
    remaining = data[gmmlate.fit(PATENTS, data).influence("ujive").notna()]
    return timed(lambda: by_dense_inverse(remaining), 2)


def time_outcomes() -> tuple[float, float]:
    """UJIVE with its standard error for a first outcome, and then for a second on the same design."""
    warnings.simplefilter("ignore", gmmlate.GmmlateWarning)
    data = read("patent").dropna()

    def first() -> gmmlate.Fit:
        fit = gmmlate.fit(PATENTS, data)
        fit.estimate("ujive")
        return fit

    seconds, fit = timed(first, 3)
    return seconds, timed(lambda: fit.refit(outcome="ln_all_cites5").estimate("ujive"), 3)[0]


def time_courts() -> tuple[float, tuple[float, float]]:
    """Each judge sits in cells near their own, so that all are connected and no exact factor is affordable."""
    rng = np.random.default_rng(0)
    judge, resistance = rng.integers(JUDGES, size=CASES), rng.normal(size=CASES)
    cell = (
        np.where(
            rng.random(CASES) < 0.9,
            judge * CELLS // JUDGES + rng.integers(REACH, size=CASES),
            rng.integers(CELLS, size=CASES),
        )
        % CELLS
    )
    d = 1.0 * (resistance < rng.normal(0, 0.15, JUDGES)[judge] + 0.3 * np.sin(cell))
    data = pd.DataFrame({"y": d + 0.8 * resistance + rng.normal(size=CASES), "d": d, "judge": judge, "cell": cell})
    return timed(lambda: ours("y ~ [d ~ C(judge)] | cell", data), 1)


def main() -> bool:
    (peak, (seconds, estimate)), (_, (peer, right)) = in_child(time_patents, True), in_child(time_patents, False)
    print(f"patents: gmmlate {seconds:.2f} s, a dense inverse {peer:.2f} s")
    gap = abs(estimate / right - 1)
    met = [
        report("  relative gap between the answers", f"{gap:.1e}", f"< {TOLERANCE:g}", gap < TOLERANCE),
        report("  share of the dense inverse's time", f"{seconds / peer:.2f}", "<= 0.5", seconds <= peer / 2),
        report("  peak memory", f"{peak:.2f} GB", "< 1.5 GB", peak < 1.5),
    ]
    first, second = in_child(time_outcomes)[1]
    met.append(report("  a second outcome's share of the first", f"{second / first:.2f}", "< 0.2", second < first / 5))
    peak, (seconds, (estimate, std_error)) = in_child(time_courts)
    print(f"{JUDGES:,} judges, {CASES:,} cases: {estimate:.4f} ({std_error:.4f}), where the effect is 1")
    error = abs(estimate - 1) / std_error
    met += [
        report("  distance from the truth, in standard errors", f"{error:.1f}", "< 3", error < 3),
        report("  time", f"{seconds:.1f} s", "< 60 s", seconds < 60),
        report("  peak memory", f"{peak:.2f} GB", "< 4 GB", peak < 4),
    ]
    return all(met)


if __name__ == "__main__":
    use_one_thread()
    sys.exit(not main())
