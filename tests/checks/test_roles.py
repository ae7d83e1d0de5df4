"""Terms in the wrong role, and other programs' spellings."""

import re

import numpy as np
import pandas as pd
import pytest
from samples import assert_same, codes_of, effect_of, offer, two_stage_by_dummies, warning_about

import gmmlate

DATA, RNG = offer()
DATA[["g", "state", "year"]] = RNG.integers(0, [2, 6, 4], (len(DATA), 3))
DATA = DATA.assign(income=np.round(22.05 + 4 * DATA["x"], 2), dg=DATA["d"] * DATA["g"], before=DATA["u"])


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("y ~ g + d:g + [d ~ z]", "treatment 'd' is inside the control d:g"),
        ("y ~ I(d * x) + [d ~ z]", "the control I(d * x)"),
        ("y ~ g + dg + [d ~ z]", "dg, which equals d times g"),
        ("y ~ dg + [d ~ z] | g", "dg, which equals d times g"),
        ("y ~ [d ~ z] | I(d * g)", "the fixed effect I(d * g)"),
        ("y ~ u + [I(u > 0) ~ z]", "treatment 'I(u > 0)' is inside the control u"),
        ("y ~ I(y > 0) + [d ~ z]", "outcome 'y' is inside the control I(y > 0)"),
        ("I(y > 0) ~ y:x + [d ~ z]", "the control y:x"),
        ("y ~ [d ~ z + I(y > 1)]", "the instrument I(y > 1)"),
        ("y ~ [d ~ thresholds(y, 3)]", "the instrument y"),
        ("y ~ [d ~ z] | I(y > 0)", "the fixed effect I(y > 0)"),
        ("y ~ [d ~ d:z]", "built from the treatment 'd' (d:z)"),
    ],
)
def test_the_treatment_or_the_outcome_in_another_role_is_refused(formula, words):
    with pytest.raises(gmmlate.GmmlateError, match=re.escape(words)):
        gmmlate.fit(formula, DATA)


@pytest.mark.parametrize("formula", ["y ~ d * g + [d ~ z]", "y ~ [d ~ z] | d^g", "y ~ [d + d:g ~ z + z:g]"])
def test_a_refusal_says_how_to_compare_subgroups(formula):
    with pytest.raises(gmmlate.GmmlateError, match=r"endogenous.*To compare subgroups"):
        gmmlate.fit(formula, DATA)


def test_the_advice_gives_the_instrumented_interaction():
    with pytest.raises(gmmlate.GmmlateError) as refusal:
        gmmlate.fit("y ~ g + d:g + [d ~ z]", DATA)
    advice = str(refusal.value).partition("as in ")[2].rstrip(".")
    gap = eval(advice, {"gmmlate": gmmlate, "formula": "y ~ [d ~ z]", "data": DATA})
    regressors, instruments = (np.c_[DATA[one] * DATA["g"], DATA[one], DATA["g"], np.ones(len(DATA))] for one in "dz")
    assert gap["estimate"].item() == pytest.approx(
        np.linalg.solve(instruments.T @ regressors, instruments.T @ DATA["y"])[0]
    )


@pytest.mark.parametrize(
    "formula",
    [
        "I(y - before) ~ before + [d ~ z]",
        "I(y / income) ~ I(x / income) + [I(d / income) ~ I(z / income)]",
        "I(y * d) ~ x + [d ~ z]",
        "y ~ x + [z ~ by(z, state)]",
        "y ~ x + x:I(x > 0) + [I(x > 0) ~ I(x > 0)]",
        "y ~ g + z:g + [d ~ z]",
    ],
)
def test_a_shared_column_or_full_compliance_is_no_fault(formula):
    assert not {"own_instrument", "singletons"} & set(codes_of(gmmlate.fit(formula, DATA)))


@pytest.mark.parametrize("method", ["compliers", "balance", "monotonicity"])
@pytest.mark.parametrize(("trait", "role"), [("y", "outcome"), ("I(y > 0)", "outcome"), ("I(d * x)", "treatment")])
def test_a_trait_built_from_either_is_refused(method, trait, role):
    with pytest.raises(gmmlate.GmmlateError, match=f"{re.escape(trait)}' is built from the {role}"):
        getattr(gmmlate.fit("y ~ [d ~ z]", DATA), method)(["x", trait])


def test_a_second_outcome_is_checked_too():
    with pytest.raises(gmmlate.GmmlateError, match="outcome 'x' is inside the control"):
        gmmlate.fit("y ~ I(x > 0) + [d ~ z]", DATA).refit(outcome="x")


@pytest.mark.parametrize("effects", ["state + state:income", "income", "I(1000 * income + year)"])
def test_rows_lost_as_singletons_are_counted(effects):
    fit = gmmlate.fit(f"y ~ [d ~ z] | {effects}", DATA)
    assert warning_about(fit, f"{fit.singletons / fit.n:.0%} of the rows are alone", "C(g):x").code == "singletons"


STATES, YEARS = (pd.get_dummies(DATA[name]).to_numpy(float) for name in ("state", "year"))
CELLS, X = (STATES[:, :, None] * YEARS[:, None]).reshape(len(DATA), -1), DATA[["x"]].to_numpy()


@pytest.mark.parametrize(
    ("theirs", "controls"),
    [
        ("i.state", [STATES]),
        ("ib3.state", [STATES]),
        ("2.state", [STATES[:, 2]]),
        ("c.state", [DATA["state"]]),
        ("state#year", [CELLS]),
        ("i.state##i.year", [CELLS]),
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
    assert "Did you mean" not in str(refusal.value)
    ours = re.findall(r"(?:, w|W)rite (.*?)\.(?: |$)", str(refusal.value))[-1]
    fit = gmmlate.fit(f"y ~ {ours} + [d ~ z]", DATA)
    assert effect_of(fit) == pytest.approx(two_stage_by_dummies(DATA, DATA["z"], *controls))


@pytest.mark.parametrize("theirs", ["state[x]", "state##c.x"])
def test_varying_slopes_move_among_the_controls(theirs):
    with pytest.raises(gmmlate.GmmlateError, match="among the controls, and absorb state") as refusal:
        gmmlate.fit(f"y ~ [d ~ z] | {theirs}", DATA)
    ours = re.search(r"write (\S+) among", str(refusal.value))[1]
    fit = gmmlate.fit(f"y ~ {ours} + [d ~ z] | state", DATA)
    assert effect_of(fit) == pytest.approx(two_stage_by_dummies(DATA, DATA["z"], STATES, STATES * X))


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
    fit = gmmlate.fit("y ~ i.state + [d ~ z]", DATA.assign(**{"i.state": DATA["x"]}))
    assert_same(fit, gmmlate.fit("y ~ x + [d ~ z]", DATA))


def test_crossed_clusters():
    data = DATA.assign(state=DATA["state"].map("s{}".format).mask(DATA.index < 9), room=DATA.index % 50)
    data["both"] = data["state"] + "/" + data["year"].astype(str)
    for other in ([], ["room"]):
        fit = gmmlate.fit("y ~ [d ~ z]", data, cluster=["state^year", *other])
        assert_same(fit, gmmlate.fit("y ~ [d ~ z]", data, cluster=["both", *other]))
    assert fit.clusters["state^year"] == 24 and fit.dropped == {"missing state^year": 9}
    assert re.fullmatch(r"s\d\^\d", fit.influential(1).index[0][1])
    data.loc[20, "state"] = data["state"][20].upper()
    assert "doubtful_codes" in codes_of(gmmlate.fit("y ~ [d ~ z]", data, cluster="state^year"))
