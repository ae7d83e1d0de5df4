"""Any codes can number the levels of a fixed effect, and absorbing any effects is least squares on their dummies."""

import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st
from hypothesis_settings import SEEDS, examples
from numpy.testing import assert_allclose
from samples import partial_out, regressors

from gmmlate._numerics.groups import Groups
from gmmlate.design.controls.absorb import Absorber

KEYS = st.one_of(st.integers(-3, 3), st.integers(-(2**63), 2**63 - 1), st.integers(0, 10**9))


@examples(60)
@given(SEEDS, st.integers(1, 60), st.lists(st.integers(1, 25), max_size=4), st.booleans())
def test_absorbing_is_least_squares_on_dummies(seed, n, level_counts, is_weighted):
    rng = np.random.default_rng(seed)
    columns = {effect: rng.integers(0, count, n) for effect, count in enumerate(level_counts)}
    codes = pd.DataFrame(columns, index=range(n))
    values = rng.normal(size=n)
    weights = rng.lognormal(0, 2, n) if is_weighted else None
    effects = [Groups.from_keys(codes[effect].to_numpy()) for effect in codes]
    absorber = Absorber(n, effects, weights, [])

    residuals = absorber.residualise(values)

    dummies = regressors(codes, list(codes))
    expected = partial_out(dummies, values[:, None], weights)[:, 0]
    assert_allclose(residuals, absorber.times_root_weights(expected), atol=1e-9)


@examples(100)
@given(st.lists(KEYS, min_size=1))
def test_groups_number_their_keys_in_rising_order(keys):
    levels = sorted(set(keys))

    groups = Groups.from_keys(np.array(keys))

    assert groups.count == len(levels)
    assert groups.codes.tolist() == [levels.index(key) for key in keys]
