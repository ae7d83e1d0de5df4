"""All four estimators on the real data, against linearmodels' four fits and pyfixest's 2SLS.

Every contender starts from the same data frame, and builds its own instruments and residuals on the clock. Each
ratio is the median of alternating rounds.
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pyfixest
from linearmodels.iv import IV2SLS, IVGMM, IVGMMCUE
from measure import alternating, report, use_one_thread
from real_data import patent_design, star_design

import gmmlate
from gmmlate.formula.parser import parse
from gmmlate.formula.terms import BySite, Formula, Thresholds

COMPARED = ["estimate", "std_error"]
# linearmodels stops its iteration and its CUE search a little short of their solutions.
TOLERANCE = 1e-5
ROUNDS = 7


def instruments(formula: Formula, data: pd.DataFrame) -> pd.DataFrame:
    (term,) = formula.instruments
    if isinstance(term, Thresholds):
        group = pd.qcut(data[term.column], term.groups, labels=False).to_numpy()
        matrix = group[:, None] >= np.arange(1, term.groups)
    else:
        assert isinstance(term, BySite)
        matrix = pd.get_dummies(data[term.site]).to_numpy() * data[term.column].to_numpy(dtype=float)[:, None]
    return pd.DataFrame(matrix.astype(float), data.index).add_prefix("z")


def explicit(formula: Formula, data: pd.DataFrame, cluster: str) -> pd.DataFrame:
    """The design as plain columns: y, d, the instruments, cell and cluster."""
    columns = {
        "y": data[formula.outcome].astype(float),
        "d": data[formula.treatment].astype(float),
        "cell": data.groupby(list(formula.effects[0].columns), observed=True).ngroup(),
        "cluster": pd.factorize(data[cluster])[0],
    }
    return pd.concat([pd.DataFrame(columns), instruments(formula, data)], axis=1)


def with_linearmodels(formula: Formula, data: pd.DataFrame, cluster: str) -> pd.DataFrame:
    frame = explicit(formula, data, cluster)
    clusters, cells = frame.pop("cluster").to_numpy(), frame.pop("cell")
    residuals = (frame - frame.groupby(cells).transform("mean")).to_numpy()
    y, d, z = residuals[:, 0], residuals[:, 1], residuals[:, 2:]
    two_step = IVGMM(y, None, d, z, weight_type="clustered", clusters=clusters, center=False)
    continuous = IVGMMCUE(y, None, d, z, weight_type="clustered", clusters=clusters, center=False)
    identity = np.eye(z.shape[1])
    results = [
        IV2SLS(y, None, d, z).fit(cov_type="clustered", clusters=clusters),
        two_step.fit(iter_limit=2, initial_weight=identity, cov_type="clustered", clusters=clusters),
        two_step.fit(iter_limit=1000, tol=1e-8, initial_weight=identity, cov_type="clustered", clusters=clusters),
        continuous.fit(cov_type="clustered", clusters=clusters),
    ]
    return pd.DataFrame([(one.params.iloc[0], one.std_errors.iloc[0]) for one in results], columns=COMPARED)


def with_pyfixest(formula: Formula, data: pd.DataFrame, cluster: str) -> float:
    frame = explicit(formula, data, cluster)
    names = " + ".join(frame.filter(like="z").columns)
    return float(pyfixest.feols(f"y ~ 1 | cell | d ~ {names}", frame, vcov={"CRV1": "cluster"}).tidy()["Estimate"]["d"])


def compare(study: str, formula: str, data: pd.DataFrame, cluster: str, least_ratio: int) -> bool:
    def with_gmmlate() -> pd.DataFrame:
        return gmmlate.fit(formula, data, cluster=cluster).tidy()

    linearmodels, fixest = (partial(peer, parse(formula), data, cluster) for peer in (with_linearmodels, with_pyfixest))
    table, theirs, two_stage = with_gmmlate(), linearmodels(), fixest()
    rounds = np.array(alternating([(with_gmmlate, 20), (linearmodels, 1), (fixest, 3)], ROUNDS))
    (ours, four_fits, one_fit), (_, ratio, of_one_fit) = np.median([rounds, rounds / rounds[:, :1]], axis=1)
    print(
        f"{study}, {len(data):,} rows: gmmlate {ours:.4f} s, linearmodels {four_fits:.3f} s, pyfixest {one_fit:.3f} s"
    )

    # The timed fit's errors are robust and corrected. Only the textbook ones have a counterpart.
    textbook = gmmlate.fit(formula, data, cluster=cluster, correction="none", variance="conventional").tidy()
    comparable = np.column_stack([table["estimate"], textbook["std_error"]])
    gap = max(np.abs(comparable / theirs.to_numpy() - 1).max(), abs(table["estimate"]["2sls"] / two_stage - 1))
    verdicts = [
        report("  largest relative gap between the answers", f"{gap:.1e}", f"< {TOLERANCE:g}", gap < TOLERANCE),
        report(
            "  times as fast as linearmodels' four fits",
            f"{ratio:.1f}",
            f">= {least_ratio}",
            ratio >= least_ratio,
        ),
        report("  times as fast as pyfixest's 2SLS", f"{of_one_fit:.1f}", "> 1", of_one_fit > 1),
    ]
    return all(verdicts)


if __name__ == "__main__":
    use_one_thread()
    warnings.simplefilter("ignore")
    met = [compare("Patents", *patent_design(), "examiner", 60), compare("STAR", *star_design(), "classroom", 25)]
    sys.exit(not all(met))
