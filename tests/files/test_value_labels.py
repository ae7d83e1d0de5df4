"""read settles what value labels mean, and that meaning survives whatever pandas then does to the frame."""

import pickle

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import codes_of, effect_of, offer, two_stage_by_dummies

import gmmlate

FORMULA = "y ~ [d ~ z]"
YES_NO = {1: "Yes", 2: "No"}
AGREEMENT = {1: "Strongly disagree", 2: "Disagree", 4: "Agree", 5: "Strongly agree"}

# Each keeps the rows, in some order.
HANDLING = {
    "as read": lambda rows: rows,
    "merge": lambda rows: rows.assign(key=1).merge(pd.DataFrame({"key": [1], "size": [5]})),
    "concat": lambda rows: pd.concat([rows[500:], rows[:500]], ignore_index=True),
    "rename": lambda rows: rows.add_prefix("old_").rename(columns=lambda name: name[4:]),
    "pickle": lambda rows: pickle.loads(pickle.dumps(rows)),
    "objects": lambda rows: rows.astype(dict.fromkeys(rows.select_dtypes("category"), object)),
}


@pytest.fixture(params=["dta", "sav"])
def through_file(request, tmp_path):
    def through(frame, titles=None, options=None, **labels):
        path = str(tmp_path / f"survey.{request.param}")
        getattr(pyreadstat, f"write_{request.param}")(frame, path, variable_value_labels=labels, column_labels=titles)
        return gmmlate.read(path, **options or {})

    return through


def right(data, *controls):
    return pytest.approx(two_stage_by_dummies(data, data["z"], *controls), rel=1e-9)


def with_codes(codes):
    """Hours as the outcome. Those with the offer answer less often."""
    data, rng = offer()
    answered = rng.random(len(data)) > 0.04 + 0.08 * data["z"]
    return data.assign(y=np.where(answered, np.round(35 + 4 * data["y"]), rng.choice(codes, len(data)))), answered


def binary():
    return offer()[0].assign(y=lambda rows: 1 * (rows["y"] > 0.5))


@pytest.mark.parametrize(
    "labels",
    [{-9: "Refused", 999: "Don't know"}, {98: "DK", 99: "NA"}, {-1: "[-1] keine Angabe"}, {997: "997. Not applicable"}],
)
@pytest.mark.filterwarnings("error::gmmlate.GmmlateWarning")
def test_a_code_for_no_answer_is_missing_with_a_note(through_file, labels):
    data, answered = with_codes([*labels])
    read = through_file(data, y=labels)
    assert read["y"].notna().tolist() == answered.tolist()
    assert all(label in read.attrs["notes"]["y"] for label in labels.values())
    assert "file_reading" in codes_of(gmmlate.fit(FORMULA, read))
    for handle in HANDLING.values():
        assert effect_of(gmmlate.fit(FORMULA, handle(read))) == right(data[answered])


def test_without_labels_the_codes_are_as_stored(through_file):
    data, _ = with_codes([-9])
    read = through_file(data.assign(d=2 - data["d"]), options={"labels": False}, y={-9: "Refused"}, d=YES_NO)
    assert read["y"].tolist() == data["y"].tolist() and set(read["d"]) == {1, 2}
    assert read.attrs["value_labels"] == {"y": {-9: "Refused"}, "d": YES_NO}
    assert effect_of(gmmlate.fit(FORMULA, read)) == right(data.assign(d=2 - data["d"]))


def test_codes_that_were_saved_to_parquet_with_their_labels_are_settled(through_file, tmp_path):
    data, answered = with_codes([-9])
    stored = through_file(data.assign(d=2 - data["d"]), options={"labels": False}, y={-9: "Refused"}, d=YES_NO)
    stored.to_parquet(tmp_path / "codes.parquet")
    gmmlate.read(tmp_path / "codes.parquet").to_parquet(tmp_path / "labels.parquet")
    for name in ("codes", "labels"):
        assert effect_of(gmmlate.fit(FORMULA, gmmlate.read(tmp_path / f"{name}.parquet"))) == right(data[answered])


@pytest.mark.parametrize("labels", [{-9: "odmítl"}, {99: "nevím"}, {0: "N/A"}])
def test_a_doubtful_code_stays_with_a_warning(through_file, labels):
    data, _ = with_codes([*labels])
    with pytest.warns(gmmlate.GmmlateWarning, match=next(iter(labels.values()))):
        assert through_file(data, y=labels)["y"].tolist() == data["y"].tolist()


@pytest.mark.parametrize(
    ("values", "labels"),
    [
        (range(6), {0: "None"}),
        (range(1, 8), {1: "Strongly disagree", 7: "Strongly agree"}),
        (range(5), {-9: "Refused", 4: "4 or more"}),
        (range(1, 6), {5: "Missing teeth"}),
        (range(55, 76), {age: str(age) for age in range(55, 75)} | {75: "75 or more"}),
        ((0, 1), {0: "No", 1: "Yes"}),
        ((0, 1), {0: "Refused", 1: "Accepted"}),
        ((0, 1), {0: "Employed", 1: "Unemployed"}),
    ],
)
@pytest.mark.filterwarnings("error::gmmlate.GmmlateWarning")
def test_harmless_labels_change_nothing(through_file, values, labels):
    data, rng = offer()
    data["y"] = rng.choice(values, len(data))
    assert effect_of(gmmlate.fit(FORMULA, through_file(data, y=labels))) == right(data)


@pytest.mark.parametrize("name", ["y", "d", "z"])
@pytest.mark.parametrize(
    ("yes", "no", "words"),
    [(1, 2, ("Yes", "No")), (0, 1, ("yes", "no")), (1, 5, ("1. YES", "5. NO")), (1, 2, ("Ja", "Nein"))],
)
def test_yes_is_one_whatever_its_code(through_file, name, yes, no, words):
    data = binary()
    coded = data.assign(**{name: np.where(data.index < 100, 9, np.where(data[name], yes, no))})
    read = through_file(coded, **{name: {yes: words[0], no: words[1], 9: "Refused"}})
    expected = gmmlate.fit(FORMULA, data[100:]).wald
    for handle in HANDLING.values():
        pd.testing.assert_frame_equal(gmmlate.fit(FORMULA, handle(read)).wald, expected)


@pytest.mark.parametrize(
    "labels",
    [
        {0: "Control", 1: "Treated"},
        {1: "Small class", 2: "Regular"},
        {0: "Employed", 1: "Unemployed"},
        {1: "Treated", 2: "Control"},
    ],
)
def test_other_pairs_keep_the_direction_of_their_codes(through_file, labels):
    data = offer()[0]
    low, high = labels
    read = through_file(data.assign(d=np.where(data["d"], high, low)), d=labels)
    for handle in HANDLING.values():
        assert effect_of(gmmlate.fit(FORMULA, handle(read))) == right(data)
    for term in (f"I(d == {high})", f"I(d == '{labels[high]}')", f"I(d - {low})"):
        assert effect_of(gmmlate.fit(f"y ~ [{term} ~ z]", read)) == right(data)


def test_a_comparison_goes_by_the_files_code_and_arithmetic_on_a_reversed_yes_is_refused(through_file):
    data = offer()[0]
    read = through_file(data.assign(d=2 - data["d"]), d=YES_NO)
    for term in ("I(d)", "I(d == 1)", "I(d != 2)", "I(d == 'Yes')"):
        assert effect_of(gmmlate.fit(f"y ~ [{term} ~ z]", read)) == right(data)
    with pytest.raises(gmmlate.GmmlateError, match=r"I\(d == 'Yes'\)"):
        gmmlate.fit("y ~ [I(2 - d) ~ z]", read)


@pytest.mark.parametrize("labels", [YES_NO | {3: "Unsure"}, YES_NO, {1: "Yes", 2: "No", 3: "Refused"}])
def test_a_third_answer_is_refused_as_a_quantity_and_the_advice_works(through_file, labels):
    data = binary()
    is_third = data.index < 8
    read = through_file(data.assign(y=np.where(is_third, 3, 2 - data["y"]), late=data.index >= 500), y=labels)
    for left in ("y", "I(y)", "log(y)"):
        with pytest.raises(gmmlate.GmmlateError, match=r"I\(y == 'Yes'\)"):
            gmmlate.fit_many(f"{left} ~ [d ~ z]", read, split="late")
    assert effect_of(gmmlate.fit("I(y == 'Yes') ~ [d ~ z]", read)) == right(data.assign(y=data["y"] * ~is_third))
    assert effect_of(gmmlate.fit(FORMULA, read, where=f"y != '{labels.get(3, 3)}'")) == right(data[8:])


def test_a_labelled_scale_is_a_category_and_inside_a_term_a_quantity(through_file):
    data, rng = offer()
    data["w"] = rng.choice([*AGREEMENT, 6], len(data))
    read = through_file(data, w=AGREEMENT | {6: "Don't know"})
    assert read["w"].cat.categories.tolist() == list(AGREEMENT.values()) and read["w"].cat.ordered
    kept = data[data["w"] < 6]
    for handle in HANDLING.values():
        assert effect_of(gmmlate.fit("y ~ I(w) + [d ~ z]", handle(read))) == right(kept, kept["w"])
    dummies = gmmlate.fit("y ~ w + [d ~ z]", read)
    assert effect_of(dummies) == pytest.approx(effect_of(gmmlate.fit("y ~ C(w) + [d ~ z]", kept)))
    assert "column_kind" in codes_of(dummies)
    with pytest.raises(gmmlate.GmmlateError, match=r"write I\(w\)"):
        gmmlate.fit("w ~ [d ~ z]", read)
    assert effect_of(gmmlate.fit("I(w) ~ [d ~ z]", read)) == right(kept.assign(y=kept["w"]))
    fits = gmmlate.fit_many(FORMULA, read, split="w")
    assert fits["y", 4] is fits["y", "Agree"] and fits["y", 4].n == gmmlate.fit(FORMULA, read, where="w == 4").n


def test_a_labelled_count_serves_as_an_outcome_and_as_weights(through_file):
    data, rng = offer()
    data["y"] = rng.integers(5, size=len(data))
    read = through_file(data, y={0: "None", 1: "1", 2: "2", 3: "3", 4: "4 or more"})
    assert effect_of(gmmlate.fit(FORMULA, read)) == right(data)
    for weights_type in ("aweights", "fweights"):
        fits = [gmmlate.fit("x ~ [d ~ z]", rows, weights="y", weights_type=weights_type) for rows in (read, data)]
        pd.testing.assert_frame_equal(fits[0].tidy(), fits[1].tidy())


def test_labels_stacked_on_bare_codes_are_refused_and_the_advice_works(through_file):
    data = offer()[0].assign(site=lambda rows: 1 + rows.index % 40)
    sites = {site: f"Site {site}" for site in range(1, 41)}
    with pytest.raises(gmmlate.GmmlateError, match="labels=False"):
        gmmlate.fit(FORMULA, pd.concat([through_file(data[:300], site=sites), data[300:]]), cluster="site")
    stacked = pd.concat([through_file(data[:300], options={"labels": False}, site=sites), data[300:]])
    assert gmmlate.fit(FORMULA, stacked, cluster="site").clusters == {"site": 40}


def test_labels_that_state_other_numbers_give_those(through_file):
    data, rng = offer()
    data["y"] = rng.integers(1, 4, len(data))
    read = through_file(data, y={1: "0", 2: "1", 3: "5 or more"})
    assert effect_of(gmmlate.fit("I(y) ~ [d ~ z]", read)) == right(data.assign(y=data["y"].map({1: 0, 2: 1, 3: 5})))


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.dictionaries(st.integers(0, 20), st.sampled_from(["North", "Other", "All", "=x"]), min_size=2, max_size=6))
def test_labels_never_merge_codes_and_keep_their_order(tmp_path_factory, labels):
    path = tmp_path_factory.mktemp("labels") / "data.dta"
    codes = sorted(labels, reverse=True)
    pyreadstat.write_dta(pd.DataFrame({"g": codes}), str(path), variable_value_labels={"g": labels})
    column = gmmlate.read(path)["g"]
    assert column.cat.codes.tolist() == list(range(len(codes)))[::-1]
    assert all(text.startswith(labels[code]) for text, code in zip(column, codes, strict=True))


def test_a_frame_from_pandas_own_reader_has_the_same_signs_or_is_refused_with_a_way_out(tmp_path):
    data, rng = offer()
    written = data.assign(d=2 - data["d"], z=1 + data["z"], age=rng.integers(0, 9, len(data))).astype({"age": "int8"})
    labels = {"d": YES_NO, "z": {1: "Small", 2: "Regular"}, "age": {0: "Less than 1 year"}}
    written.to_stata(path := tmp_path / "ages.dta", write_index=False, value_labels=labels)
    pd.testing.assert_frame_equal(gmmlate.fit(FORMULA, pd.read_stata(path)).wald, gmmlate.fit(FORMULA, data).wald)
    with pytest.raises(gmmlate.GmmlateError, match=r"gmmlate\.read keeps"):
        gmmlate.fit("age ~ [d ~ z]", pd.read_stata(path))
    assert effect_of(gmmlate.fit("age ~ [d ~ z]", gmmlate.read(path))) == right(data.assign(y=written["age"]))


def test_variable_labels_go_into_the_plot(through_file):
    fit = gmmlate.fit(FORMULA, through_file(offer()[0], {"y": "Hours a week", "d": "Trained"}))
    assert "Effect of Trained on Hours a week" in " ".join(axes.get_xlabel() for axes in fit.plot().axes)


def test_the_command_drops_a_refusal_and_says_why(fit_json):
    data, answered = with_codes([-9])
    pyreadstat.write_dta(data, "survey.dta", variable_value_labels={"y": {-9: "Refused"}})
    record = fit_json("survey.dta", FORMULA)
    assert record["estimators"]["2sls"]["estimate"] == right(data[answered])
    assert record["warning_codes"] == ["dropped_rows", "file_reading"]
