"""Fits on published data against pyfixest and linearmodels, which offer the textbook standard errors."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyfixest
import pytest
from census_cases import realise
from census_datasets import require_data
from census_reference import EFFICIENT, ESTIMATORS
from census_results import Reference
from census_specifications import ON_SUBSAMPLES
from linearmodels.iv import IV2SLS, IVGMM, IVGMMCUE, IVLIML

import gmmlate

pytestmark = pytest.mark.slow

TOLERANCE = 1e-6

# Every seventh specification runs through all the numbers of effects, and through plain and other spellings.
STRIDE = 7

WITHOUT_TWO_WAY_CLUSTERS = [specification for specification in ON_SUBSAMPLES if len(specification.clusters) < 2]


def textbook_fit(specification, require):
    """Return gmmlate's fit and the reference, both with conventional standard errors and no correction."""
    require_data(specification.dataset, require)
    case = realise(replace(specification, variance="conventional", correction="none"))
    # pytest shows the call beside a failure.
    print(case)
    fit = gmmlate.fit(case.formula, case.data, **case.options)
    return fit, Reference(case.model, "conventional", "none")


def numbered(prefix, columns):
    """Return the columns under the names prefix0, prefix1 and so on."""
    return {f"{prefix}{index}": column for index, column in enumerate(columns)}


def pyfixests_two_stage(design):
    """Return pyfixest's 2SLS on a ``DenseDesign``'s model, whose fixed effects it absorbs itself.

    It gets orthogonal controls, and centred columns of unit size, which suit its tolerances.
    """
    model = design.model
    orthogonal_controls = design.controls_basis / design.root_weights[:, None] * np.sqrt(design.n)
    unit_instruments = [model.instruments[name] / model.instruments[name].std() for name in design.instrument_names]

    controls = numbered("x", [column - column.mean() for column in orthogonal_controls.T])
    instruments = numbered("z", [column - column.mean() for column in unit_instruments])
    effects = numbered("f", model.effects)
    clusters = numbered("c", model.clusters)
    columns = {"y": model.y, "d": model.d, "w": model.weights / model.weights.mean()}
    frame = pd.DataFrame(columns | controls | instruments | effects | clusters)

    formula = f"y ~ {'+'.join(controls) or 1}"
    if effects:
        formula += f" | {'+'.join(effects)}"
    formula += f" | d ~ {'+'.join(instruments)}"
    return pyfixest.feols(
        formula,
        frame,
        weights="w",
        vcov={"CRV1": "+".join(clusters)} if clusters else "hetero",
        ssc=pyfixest.ssc(k_adj=False, G_adj=False),
        fixef_rm="none",
        demeaner=pyfixest.MapDemeaner(fixef_tol=1e-12, fixef_maxiter=100_000),
    )


@pytest.mark.parametrize("specification", ON_SUBSAMPLES[3::STRIDE], ids=str)
def test_two_stage_is_pyfixests(specification, require):
    fit, reference = textbook_fit(specification, require)
    table = fit.tidy()

    peer = pyfixests_two_stage(reference.design)

    assert table.estimate["2sls"] == pytest.approx(peer.coef()["d"], rel=TOLERANCE, abs=0)
    # Where the two-way variance is not positive, each package has a rule of its own.
    if not reference.estimators.fell_back["2sls"]:
        assert table.std_error["2sls"] == pytest.approx(peer.se()["d"], rel=TOLERANCE, abs=0)


@pytest.mark.parametrize("specification", WITHOUT_TWO_WAY_CLUSTERS[::STRIDE], ids=str)
def test_the_family_is_linearmodels(specification, require):
    fit, reference = textbook_fit(specification, require)
    table = fit.tidy(list(ESTIMATORS))

    # linearmodels absorbs nothing in IV, so it gets the reference's residualised columns.
    design = reference.design
    columns = {"dependent": design.y, "exog": None, "endog": design.d, "instruments": design.z}
    clusters = {"clusters": design.model.clusters[0]} if specification.clusters else {}
    kind = "clustered" if clusters else "robust"
    covariance = {"cov_type": kind} | clusters
    weighting = {"weight_type": kind, "center": False} | clusters

    peers = {
        "2sls": IV2SLS(**columns).fit(**covariance),
        "liml": IVLIML(**columns).fit(**covariance),
    }
    instrument_count = len(design.instrument_names)
    if instrument_count > 1 and reference.estimators.estimate.notna().all():
        gmm = IVGMM(**columns, **weighting)
        peers["tsgmm"] = gmm.fit(iter_limit=2, initial_weight=np.eye(instrument_count), **covariance)
        peers["egmm"] = gmm.fit(iter_limit=1_000, tol=1e-20, **covariance)

        # Its search for CUE is local and stops early, so it can only confirm the criterion and fail to beat it.
        cue = IVGMMCUE(**columns, **weighting)
        our_estimate = table.estimate[["cue"]].to_numpy()
        criterion_at_ours = cue.j(our_estimate, design.d[:, None], design.y[:, None], design.z)
        criterion_at_theirs = cue.fit(**covariance).j_stat.stat
        assert table.j_stat["cue"] == pytest.approx(criterion_at_ours, rel=TOLERANCE)
        assert table.j_stat["cue"] <= criterion_at_theirs * (1 + TOLERANCE)

    for name, peer in peers.items():
        ours = table.loc[name, ["estimate", "std_error"]].tolist()
        theirs = [peer.params.iloc[0], peer.std_errors.iloc[0]]
        assert theirs == pytest.approx(ours, rel=TOLERANCE, abs=0), name
        if name in EFFICIENT:
            assert table.j_stat[name] == pytest.approx(peer.j_stat.stat, rel=TOLERANCE), name
