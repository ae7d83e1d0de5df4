"""Weights by name must name instruments."""

import pytest

import gmmlate


def test_an_empty_name_is_no_instrument(fits):
    with pytest.raises(gmmlate.GmmlateError, match="unknown"):
        fits.two.rt({"": 1})
