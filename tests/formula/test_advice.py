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


@pytest.mark.parametrize("term", ["D2.age", "S2.age", "LD.age", "diff(age, 2)"])
def test_no_single_step_is_advised_for_several_steps_in_time(term):
    with pytest.raises(gmmlate.GmmlateError, match="looks across periods") as refusal:
        gmmlate.fit(f"earnings ~ {term} + [trained ~ offered]", gmmlate.example_data())

    assert "groupby" not in str(refusal.value)


def test_a_label_that_is_only_a_prefix_denies_nothing_and_the_advice_sets_the_sign():
    data = gmmlate.example_data()
    data["course"] = data["trained"].map({1: "in", 0: "out"})
    with pytest.warns(gmmlate.GmmlateWarning, match=r"write I\(course == 'in'\)"):
        gmmlate.fit("earnings ~ [course ~ offered]", data)

    advised = gmmlate.fit("earnings ~ [I(course == 'in') ~ offered]", data)

    assert advised.estimate().estimate == gmmlate.fit("earnings ~ [trained ~ offered]", data).estimate().estimate
