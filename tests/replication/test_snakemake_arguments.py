"""Snakemake's command line, as ./run and `gmmlate reproduce` prepare it."""

import pytest

from gmmlate.replication.running.arguments import join_config_flags


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("verify --config name=a -n -C level=0.9 b=c", "verify -n --config name=a level=0.9 b=c"),
        ("--configfile a --config=b=c --configfiles d e -- all", "--configfile a d e --config b=c -- all"),
        ("--config name=a --cores 2 --configfile b", "--cores 2 --configfile b --config name=a"),
    ],
)
def test_repeated_flags_are_joined(given, expected):
    joined = join_config_flags(given.split())

    assert joined == expected.split()
    assert join_config_flags(joined) == joined
