"""An arm of one row is warned of under every correction."""

import pytest
from samples import codes_of, courts

import gmmlate


@pytest.mark.parametrize("correction", ["leverage", "cr1", "none"])
def test_a_lone_row_is_named_without_clusters(correction):
    data = courts()
    data["solo"] = data.index == 5

    fit = gmmlate.fit("y ~ [d ~ solo]", data, correction=correction)

    assert "lone_cluster" in codes_of(fit)
