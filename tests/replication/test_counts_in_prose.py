"""How the report's prose words a count."""

from gmmlate.replication.paper import wording


def test_counts_read_as_prose():
    assert wording.times(1) == "once"
    assert wording.times(2) == "twice"
    assert wording.times(3) == "three times"
    assert wording.times(12) == "12 times"

    assert wording.part_of(0, 6, "share") == "none of the six shares"
    assert wording.part_of(1, 6, "share") == "one of the six shares"
    assert wording.part_of(6, 6, "share") == "all six shares"
    assert wording.part_of(2, 2, "share") == "both shares"
    assert wording.part_of(1, 1, "share") == "the one share"
