"""The terms that a message advises can be pasted into a formula, whatever the column's name."""

import re

import pytest

import gmmlate


def test_advice_on_a_name_with_spaces_can_be_followed():
    data = gmmlate.example_data()
    data["home town"] = (data["age"] % 3).map({0: "north", 1: "south", 2: "west"})
    with pytest.raises(gmmlate.GmmlateError) as refusal:
        gmmlate.fit("`home town` ~ [trained ~ offered]", data)

    terms = re.findall(r"[CI]\(.*?\)", str(refusal.value))

    assert terms == ["I(`home town` == 'north')", "C(`home town`)"]
    for term in terms:
        assert gmmlate.fit(f"earnings ~ {term} + [trained ~ offered]", data).n == len(data)
