"""The seeded simulations, at a size that shows only gross failures. The report runs them in full."""

import numpy as np
import pandas as pd
import pytest
from laboratory import close

from gmmlate.replication.theory import simulation


@pytest.mark.slow
def test_j_rejects_as_often_as_the_noncentral_chi_square_says():
    table = simulation.j_test(replications=60, n=1500, seed=0, level=0.9)
    assert list(table.columns) == ["noncentrality", "estimator", "rejection", "mc_error", "theory"]
    close(table.loc[table["noncentrality"] == 0, "theory"], 0.1)
    assert table["theory"].max() > 0.85
    assert (
        (table["rejection"] - table["theory"]).abs() < 3 * np.sqrt(table["theory"] * (1 - table["theory"]) / 60)
    ).all()


@pytest.mark.slow
def test_robust_intervals_cover_and_conventional_ones_fail_with_unequal_effects():
    table = simulation.coverage(replications=50, n=2000, seed=0, level=0.9)
    assert (table["replications"] == 50).all()
    coverage = table.set_index(["variance", "design", "estimator"])["coverage"].sort_index()
    lowest = 0.9 - 3 * np.sqrt(0.9 * 0.1 / 50)
    assert min(coverage["robust"].min(), coverage["conventional", "equal effects"].min()) > lowest
    assert coverage["conventional", "unequal effects"][["cue", "equal_types"]].max() < lowest


def test_a_run_depends_on_its_seed_alone():
    first, again, other = (simulation.j_test(replications=4, n=500, seed=seed, level=0.5) for seed in (1, 1, 2))
    pd.testing.assert_frame_equal(first, again)
    assert not first.equals(other)
