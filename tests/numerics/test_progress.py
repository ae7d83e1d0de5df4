"""Long work shows its progress on standard error, and short work is silent."""

from itertools import count

import numpy as np
import pytest
from laboratory import EXAMINER_FORMULA, examiners

import gmmlate
from gmmlate._numerics import progress


def staircase():
    return gmmlate.fit(EXAMINER_FORMULA, examiners()).rt("staircase")


def by_own_map(sites):
    return sites.rt(lambda table: np.full(len(table), 1 / len(table)), splits=sites.split(2))


WORK = {
    "Drawing the bounds": lambda _: staircase().bounds(draws=20),
    "Resampling the weighting check": lambda _: staircase().weighting_check(draws=3),
    "Splitting the sample": lambda sites: sites.split(2),
    "Weighting the splits": by_own_map,
}


@pytest.mark.parametrize("title", WORK)
@pytest.mark.parametrize(("seconds_per_step", "is_shown"), [(10.0, True), (0.0001, False)])
def test_only_long_work_shows_progress(title, seconds_per_step, is_shown, fits, monkeypatch, capsys):
    monkeypatch.setattr(progress, "monotonic", count(0.0, seconds_per_step).__next__)
    WORK[title](fits.many)
    out, err = capsys.readouterr()
    assert not out
    assert title in err if is_shown else not err
