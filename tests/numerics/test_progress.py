"""Long work shows its progress on standard error, and short work is silent."""

from itertools import count

import numpy as np
import pytest
from laboratory import EXAMINER_FORMULA, examiners

import gmmlate
from gmmlate._numerics import progress


def staircase():
    fit = gmmlate.fit(EXAMINER_FORMULA, examiners())
    return fit.rt("staircase")


def equal_weights(site_table):
    site_count = len(site_table)
    return np.full(site_count, 1 / site_count)


# Each title of a progress bar has a call that shows it. The call takes the fit of a site design, if it needs one.
WORK_BY_TITLE = {
    "Drawing the bounds": lambda _: staircase().bounds(draws=20),
    "Resampling the weighting check": lambda _: staircase().weighting_check(draws=3),
    "Splitting the sample": lambda site_fit: site_fit.split(2),
    "Weighting the splits": lambda site_fit: site_fit.rt(equal_weights, splits=site_fit.split(2)),
}


@pytest.mark.parametrize("title", WORK_BY_TITLE)
@pytest.mark.parametrize(("seconds_per_step", "is_shown"), [(10.0, True), (0.0001, False)])
def test_only_long_work_shows_progress(title, seconds_per_step, is_shown, fits, monkeypatch, capsys):
    clock_readings = count(start=0.0, step=seconds_per_step)
    monkeypatch.setattr(progress, "monotonic", lambda: next(clock_readings))
    work = WORK_BY_TITLE[title]

    work(fits.many)

    printed = capsys.readouterr()
    assert not printed.out
    if is_shown:
        assert title in printed.err
    else:
        assert not printed.err
