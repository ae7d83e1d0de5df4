"""The check of a run against the committed results passes rounding error, and finds any real change."""

import shutil

import pytest

from gmmlate import GmmlateError
from gmmlate.replication.running import snapshot
from gmmlate.replication.running.storage import load, save


@pytest.mark.parametrize(
    ("plant_error", "message"),
    [
        (lambda table: table.assign(lower=table["lower"] * (1 + 1e-5)), "lower differs in 10 row"),
        (lambda table: table.assign(upper=table["upper"].clip(upper=99)), "upper differs in 4 row"),
        (lambda table: table.assign(ci_low=float("nan")), "ci_low differs"),
        (lambda table: table.assign(status="bounded"), "status differs"),
        (lambda table: table[1:], "9 rows"),
    ],
)
def test_verify_fails_on_a_planted_error(root, tmp_path, plant_error, message):
    expected = root / "results/expected"
    run = shutil.copytree(expected, tmp_path / "run")
    name = "patent/bounds.csv"
    table = load(run / name)

    with_rounding_error = table.assign(lower=table["lower"] * (1 + 1e-9))
    save(with_rounding_error, run / name)
    assert snapshot.verify(run, expected, [name]).startswith("Verified")

    save(plant_error(table), run / name)
    with pytest.raises(GmmlateError, match=message):
        snapshot.verify(run, expected, [name])
