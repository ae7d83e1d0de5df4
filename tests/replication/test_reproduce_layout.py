"""How ``gmmlate reproduce`` lays out the workflow in a folder that already has one."""

import pytest

from gmmlate.replication.running import reproduce

USERS_FILES = [
    "config/config.yaml",
    "config/variants/mine.yaml",
    "results/default/star/wald.csv",
]
RELEASES_FILES = [
    "Snakefile",
    "workflow/rules/common.smk",
    "config/published.csv",
    "results/expected/replication.csv",
]


@pytest.mark.parametrize("stamp", [None, "of another release"])
def test_an_earlier_workflow_is_set_aside_whole_and_its_config_and_results_are_kept(root, tmp_path, capsys, stamp):
    for name in USERS_FILES + RELEASES_FILES:
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("earlier")
    if stamp:
        (tmp_path / reproduce.STAMP).write_text(stamp)

    # The second call finds this release's workflow, and must set nothing more aside.
    reproduce.lay_out(tmp_path)
    reproduce.lay_out(tmp_path)

    (set_aside,) = tmp_path.glob("earlier_workflow_*")
    assert str(set_aside) in capsys.readouterr().err
    for name in USERS_FILES:
        assert (tmp_path / name).read_text() == "earlier"
    for name in RELEASES_FILES:
        assert (set_aside / name).read_text() == "earlier"
        assert (tmp_path / name).read_bytes() == (root / name).read_bytes()


def test_a_clone_keeps_its_own_workflow(tmp_path):
    (tmp_path / "src/gmmlate").mkdir(parents=True)
    (tmp_path / "config").mkdir()
    (tmp_path / "config/published.csv").touch()

    reproduce.lay_out(tmp_path)

    assert sorted(path.name for path in tmp_path.iterdir()) == ["config", "src"]
