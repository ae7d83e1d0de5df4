"""Other programs' spellings of a model are refused, with a hint that gives the same model in ours."""

import re

import pandas as pd
import pytest
from samples import assert_same, codes_of, effect_of, offer, two_stage_by_dummies

import gmmlate


def offer_in_states_and_years():
    data, rng = offer()
    data[["g", "state", "year"]] = rng.integers(0, [2, 6, 4], (len(data), 3))
    return data


DATA = offer_in_states_and_years()

# These are the controls that the spellings stand for, each as row × column.
X = DATA[["x"]].to_numpy()
STATES = pd.get_dummies(DATA["state"]).to_numpy(float)
YEARS = pd.get_dummies(DATA["year"]).to_numpy(float)
STATE_YEARS = (STATES[:, :, None] * YEARS[:, None]).reshape(len(DATA), -1)


@pytest.mark.parametrize(
    ("theirs", "controls"),
    [
        ("i.state", [STATES]),
        ("ib3.state", [STATES]),
        ("2.state", [STATES[:, 2]]),
        ("c.state", [DATA["state"]]),
        ("state#year", [STATE_YEARS]),
        ("i.state##i.year", [STATE_YEARS]),
        ("i.state#c.x", [STATES * X]),
        ("c.x##i.state", [STATES, STATES * X]),
        ("c.x##c.x", [X, X**2]),
        ("factor(state)", [STATES]),
        ("i(state, ref = 2)", [STATES]),
        ("i(state, x)", [STATES * X]),
        ("poly(x, 3)", [X, X**2, X**3]),
    ],
)
def test_the_hint_is_our_spelling_of_the_same_model(theirs, controls):
    with pytest.raises(gmmlate.GmmlateError) as refusal:
        gmmlate.fit(f"y ~ {theirs} + [d ~ z]", DATA)
    message = str(refusal.value)
    assert "Did you mean" not in message

    ours = re.findall(r"(?:, w|W)rite (.*?)\.(?: |$)", message)[-1]
    fit = gmmlate.fit(f"y ~ {ours} + [d ~ z]", DATA)

    expected = two_stage_by_dummies(DATA, DATA["z"], *controls)
    assert effect_of(fit) == pytest.approx(expected)


@pytest.mark.parametrize("theirs", ["state[x]", "state##c.x"])
def test_varying_slopes_move_among_the_controls(theirs):
    with pytest.raises(gmmlate.GmmlateError, match="among the controls, and absorb state") as refusal:
        gmmlate.fit(f"y ~ [d ~ z] | {theirs}", DATA)

    ours = re.search(r"write (\S+) among", str(refusal.value))[1]
    fit = gmmlate.fit(f"y ~ {ours} + [d ~ z] | state", DATA)

    expected = two_stage_by_dummies(DATA, DATA["z"], STATES, STATES * X)
    assert effect_of(fit) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("formula", "cluster", "hint"),
    [
        ("y ~ L.x + [d ~ z]", None, "is a lag, .*'x'..shift.1."),
        ("y ~ l(x, 2) + [d ~ z]", None, "is a lag, .*shift.2."),
        ("F3.y ~ [d ~ z]", None, "is a lead, .*shift.-3."),
        ("D.y ~ [d ~ z]", None, "is a difference"),
        ("y ~ [d ~ z] | state#year", None, r"write state\^year"),
        ("y ~ [d ~ z]", "state#year", r"write 'state\^year'"),
        ("y ~ [d ~ z]", "~state + year", r"\['state', 'year'\]"),
        ("y ~ [d ~ z]", "state^yaer", "no column 'yaer'. Did you mean 'year'"),
    ],
)
def test_other_hints(formula, cluster, hint):
    with pytest.raises(gmmlate.GmmlateError, match=hint):
        gmmlate.fit(formula, DATA, cluster=cluster)


def test_a_column_with_such_a_name_is_that_column():
    data = DATA.copy()
    data["i.state"] = data["x"]

    fit = gmmlate.fit("y ~ i.state + [d ~ z]", data)

    assert_same(fit, gmmlate.fit("y ~ x + [d ~ z]", DATA))


def test_crossed_clusters():
    formula = "y ~ [d ~ z]"
    state_names = "s" + DATA["state"].astype(str)
    data = DATA.assign(state=state_names.mask(DATA.index < 9), room=DATA.index % 50)
    data["both"] = data["state"] + "/" + data["year"].astype(str)

    one_way = gmmlate.fit(formula, data, cluster=["state^year"])
    assert_same(one_way, gmmlate.fit(formula, data, cluster=["both"]))

    two_way = gmmlate.fit(formula, data, cluster=["state^year", "room"])
    assert_same(two_way, gmmlate.fit(formula, data, cluster=["both", "room"]))
    assert two_way.clusters["state^year"] == 24
    assert two_way.dropped == {"missing state^year": 9}
    _, cluster_label = two_way.influential(1).index[0]
    assert re.fullmatch(r"s\d\^\d", cluster_label)

    # A crossing has the doubtful codes of its parts.
    data.loc[20, "state"] = data.loc[20, "state"].upper()
    with_two_spellings = gmmlate.fit(formula, data, cluster="state^year")
    assert "doubtful_codes" in codes_of(with_two_spellings)
