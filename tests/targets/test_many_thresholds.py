"""A target can be projected on many thresholds that are nearly alike."""

import numpy as np
import pandas as pd
import pytest

import gmmlate


@pytest.mark.slow
def test_a_target_is_projected_on_dozens_of_like_thresholds():
    rng = np.random.default_rng(0)
    n = 500_000
    score = rng.random(n)
    resistance = rng.random(n)
    is_encouraged = np.arange(n) % 2 == 0
    treatment = resistance < 0.02 + 0.5 * score + 0.3 * is_encouraged
    data = pd.DataFrame({"score": score, "d": treatment, "y": treatment + score})

    fit = gmmlate.fit("y ~ [d ~ thresholds(score, 64)]", data, warn=False)
    weights = fit.rt("staircase").weights

    assert weights.min() >= 0
    assert weights.sum() == pytest.approx(1)
