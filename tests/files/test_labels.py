"""Value labels that give a number its meaning, from the file to the estimate."""

import pickle

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from samples import codes_of, effect_of, offer, two_stage_by_dummies, warning_about

import gmmlate

FORMULA = "y ~ [d ~ z]"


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


@pytest.mark.parametrize(
    "labels",
    [
        {-9: "Refused", -8: "Don't know"},
        {98: "DK", 99: "NA"},
        {-1: "[-1] keine Angabe"},
        {997: "997. Not applicable", 999: "MISSING"},
    ],
)
def test_a_code_for_no_answer_is_missing_in_a_quantity(through_file, labels):
    data, answered = with_codes([*labels])
    with pytest.warns(gmmlate.GmmlateWarning, match="'y' has codes that are no answer"):
        read = through_file(data, y=labels)
    assert read["y"].tolist() == data["y"].tolist()
    fit, kept = gmmlate.fit(FORMULA, read), data[answered]
    assert effect_of(fit) == right(kept) and [*fit.dropped.values()] == [(~answered).sum()]
    warning_about(fit, "no answer in y", *labels.values())
    assert effect_of(gmmlate.fit("log(y) ~ [d ~ z]", read)) == right(kept.assign(y=np.log(kept["y"])))
    assert effect_of(gmmlate.fit("I(y > 35) ~ [d ~ z]", read)) == right(kept.assign(y=kept["y"] > 35))
    assert effect_of(gmmlate.fit("x ~ y + [d ~ z]", read)) == right(kept.assign(y=kept["x"]), kept["y"])
    assert effect_of(gmmlate.fit("x ~ [d ~ z]", read).refit(outcome="y")) == right(kept)
    assert gmmlate.fit("x ~ [d ~ z]", read).balance(["y"])["mean"]["y"] == pytest.approx(kept["y"].mean())


def test_the_readers_advice_survives_a_merge_and_a_new_name(through_file):
    data, answered = with_codes([-9])
    read = through_file(data, options={"non_answers": "missing"}, y={-9: "Refused"})
    merged = read.merge(pd.DataFrame({"z": [0, 1], "arm": ["a", "b"]}), how="left").rename(columns={"y": "hours"})
    assert effect_of(gmmlate.fit("hours ~ [d ~ z]", merged)) == right(data[answered])


@pytest.mark.parametrize("term", ["I(y == -9)", "I(y < 0)", "I(0 > y)", "I(y == 'Refused')"])
def test_a_formula_that_picks_the_code_out_keeps_its_rows(through_file, term):
    data, answered = with_codes([-9])
    read = through_file(data, y={-9: "Refused"})
    assert effect_of(gmmlate.fit(f"{term} ~ [d ~ z]", read)) == right(data.assign(y=~answered))
    fit = gmmlate.fit(f"x ~ y + {term} + [d ~ z]", read)
    assert effect_of(fit) == right(data.assign(y=data["x"]), data["y"], ~answered)
    assert "value_labels" not in codes_of(fit)


def test_in_a_category_no_answer_is_a_level_and_without_labels_a_number(through_file):
    data, _ = with_codes([-9])
    read = through_file(data, y={-9: "Refused"})
    assert gmmlate.fit("x ~ C(y) + [d ~ z]", read).n == gmmlate.fit("x ~ [d ~ z] | y", read).n == len(data)
    bare = read.copy()
    del bare.attrs["value_labels"]["y"]
    assert effect_of(gmmlate.fit(FORMULA, bare)) == right(data) and gmmlate.fit(FORMULA, read).dropped


@pytest.mark.parametrize(
    "labels", [{-9: "odmítl"}, {99: "nevím"}, {0: "N/A"}, {70: "70 or more"}, {70: "70+"}, {70: "Top code"}]
)
def test_a_label_in_doubt_is_quoted(through_file, labels):
    data, _ = with_codes([*labels])
    fit = gmmlate.fit(FORMULA, through_file(data, y=labels))
    assert effect_of(fit) == right(data) and warning_about(fit, *labels.values()).code == "value_labels"


def test_labels_that_state_other_numbers_are_quoted(through_file):
    data, rng = offer()
    read = through_file(data.assign(y=rng.integers(1, 4, len(data))), y={1: "1990", 2: "1995", 3: "2010"})
    warning_about(gmmlate.fit(FORMULA, read), "1 '1990'")


@pytest.mark.parametrize(
    ("values", "labels"),
    [
        (range(6), {0: "None"}),
        (range(1, 8), {1: "Strongly disagree", 7: "Strongly agree"}),
        (range(-2, 3), {-2: "Much worse", -1: "Worse", 0: "Same", 1: "Better", 2: "Much better"}),
        (range(5), {-9: "Refused", 99: "99 or more"}),
        (range(1, 6), {5: "Missing teeth"}),
        (range(1, 6), {5: "No response to therapy"}),
        ((0, 1), {0: "No", 1: "Yes"}),
        ((0, 1), {0: "Refused", 1: "Accepted"}),
        ((0, 1), {0: "Employed", 1: "Unemployed"}),
    ],
)
@pytest.mark.filterwarnings("error::gmmlate.GmmlateWarning")
def test_harmless_labels_say_nothing(through_file, values, labels):
    data, rng = offer()
    data["y"] = rng.choice(values, len(data))
    assert effect_of(gmmlate.fit(FORMULA, through_file(data, y=labels))) == right(data)


@pytest.mark.parametrize("name", ["y", "d", "z"])
@pytest.mark.parametrize(
    ("yes", "no", "words"),
    [(1, 2, ("Yes", "No")), (2, 1, ("yes", "no")), (1, 5, ("1. YES", "5. NO")), (1, 2, ("Ja", "Nein"))],
)
@pytest.mark.parametrize("refusals", [0, 100])
def test_yes_and_no_are_one_and_zero(through_file, name, yes, no, words, refusals):
    data = offer()[0].assign(y=lambda rows: 1 * (rows["y"] > 0.5))
    coded = data.assign(**{name: np.where(data.index < refusals, 9, np.where(data[name], yes, no))})
    read = through_file(coded, **{name: {yes: words[0], no: words[1], 9: "Refused"}})
    # Among the instruments, a column of three labelled codes is a category, in which a refusal is a level.
    fit = gmmlate.fit(FORMULA, read[read["z"] != 9])
    pd.testing.assert_frame_equal(fit.wald, gmmlate.fit(FORMULA, data[refusals:]).wald)
    assert "not_binary" not in codes_of(fit) and warning_about(fit, f"{yes} '{words[0]}' is read as 1")


@pytest.mark.parametrize(
    ("codes", "labels", "advice"),
    [((0, 1), {0: "Yes", 1: "No"}, "I(d == 0)"), ((1, 2), {1: "Charter", 2: "District"}, "I(d == 1)")],
)
def test_two_codes_that_stay_as_they_are_get_advice_that_works(through_file, codes, labels, advice):
    data = offer()[0]
    read = through_file(data.assign(d=np.where(data["d"], *codes)), d=labels)
    warning_about(gmmlate.fit(FORMULA, read), advice, *labels.values())
    assert effect_of(gmmlate.fit(f"y ~ [{advice} ~ z]", read)) == right(data)


def test_a_column_that_the_user_has_recoded_is_taken_as_it_is(through_file):
    data = offer()[0]
    read = through_file(data.assign(d=2 - data["d"]), d={1: "Yes", 2: "No"})
    assert effect_of(gmmlate.fit("y ~ [I(2 - d) ~ z]", read)) == right(data)
    fit = gmmlate.fit(FORMULA, read.assign(d=2 - read["d"]))
    assert effect_of(fit) == right(data) and not fit.warnings


@pytest.mark.parametrize("reader", [gmmlate.read, pd.read_stata])
@pytest.mark.parametrize("every", [True, False])
def test_a_labelled_quantity_is_usable_and_a_refusal_blames_the_labels(tmp_path, reader, every):
    data, rng = offer()
    data["age"] = rng.integers(55, 76, len(data)).astype("int8")
    data["z"] = data["age"] >= 65
    data["d"] = 1 * (1.5 * data["z"] + data["u"] > 0.75)
    labels = {age: str(age) for age in range(55, 75) if every} | {75: "75 or more", -9: "Refused"}
    written = data.assign(age=data["age"].mask(data.index < 30, -9))
    written.to_stata(tmp_path / "ages.dta", write_index=False, value_labels={"age": labels})
    read, kept = reader(tmp_path / "ages.dta"), data[30:]
    fit = gmmlate.fit("y ~ I(age) + [d ~ I(age >= 65)]", read)
    assert effect_of(fit) == right(kept, kept["age"]) and warning_about(fit, "75 or more")
    if read["age"].dtype == "category":
        with pytest.raises(gmmlate.GmmlateError, match=r"because of its value labels .* write I\(age\)"):
            gmmlate.fit("y ~ age + [d ~ I(age >= 65)]", read)
        warning_about(gmmlate.fit("y ~ age + [d ~ x]", read), "because of its value labels")


def test_a_label_that_hides_its_number_is_refused_with_a_way_out(tmp_path):
    data, rng = offer()
    data["y"] = rng.integers(0, 9, len(data)).astype("int8")
    data.to_stata(tmp_path / "ages.dta", write_index=False, value_labels={"y": {0: "Less than 1 year"}})
    with pytest.raises(gmmlate.GmmlateError, match=r"'Less than 1 year'.*gmmlate\.read keeps"):
        gmmlate.fit(FORMULA, pd.read_stata(tmp_path / "ages.dta"))
    assert effect_of(gmmlate.fit(FORMULA, gmmlate.read(tmp_path / "ages.dta"))) == right(data)


def test_labels_go_with_the_frame_and_into_the_plot(through_file, tmp_path):
    data, answered = with_codes([-9])
    read = through_file(data, {"y": "Hours a week", "d": "Trained"}, y={-9: "Refused"})
    assert read.attrs == {
        "variable_labels": {"y": "Hours a week", "d": "Trained"},
        "value_labels": {"y": {-9: "Refused"}},
    }
    assert b"gmmlate" not in pickle.dumps(read)
    read.to_parquet(tmp_path / "again.parquet")
    routes = [
        read.query("x < 100")[["y", "d", "z"]],
        *(one(tmp_path / "again.parquet") for one in (gmmlate.read, pd.read_parquet)),
    ]
    for frame in routes:
        assert effect_of(fit := gmmlate.fit(FORMULA, frame)) == right(data[answered])
    assert "Effect of Trained on Hours a week" in " ".join(axes.get_xlabel() for axes in fit.plot().axes)


def test_the_command_drops_a_refusal_and_says_so_once(fit_json):
    data, answered = with_codes([-9])
    pyreadstat.write_dta(data, "survey.dta", variable_value_labels={"y": {-9: "Refused"}})
    record = fit_json("survey.dta", FORMULA)
    assert record["estimators"]["2sls"]["estimate"] == right(data[answered])
    assert record["warning_codes"] == ["dropped_rows"]


@pytest.mark.filterwarnings("error::gmmlate.GmmlateWarning")
def test_a_refusal_of_the_offer_is_an_answer(through_file):
    data = offer()[0]
    labels, took = {1: "Enrolled", 2: "Not offered", 3: "Refused"}, np.where(data["d"], 1, 2 + data["z"])
    assert effect_of(gmmlate.fit("y ~ [I(took == 1) ~ z]", through_file(data.assign(took=took), took=labels))) == right(
        data
    )
    as_text = data.assign(took=pd.Series(took).map(labels).astype("category"))
    assert effect_of(gmmlate.fit("y ~ [I(took == 'Enrolled') ~ z]", as_text)) == right(data)


def test_a_yes_below_no_is_named_where_the_labels_cannot_mend_it(through_file):
    data = offer()[0].assign(y=lambda rows: 1 * (rows["y"] > 0.5))
    coded = data.assign(y=2 - data["y"])
    with pytest.warns(gmmlate.GmmlateWarning, match=r"larger code for no.*write I\(y == 1\)"):
        through_file(coded, y={1: "Yes", 2: "No"})
    assert effect_of(gmmlate.fit(FORMULA, through_file(coded, y={1: "Yes"}))) == right(data)
    read = through_file(coded.assign(y=coded["y"] * (coded.index > 50)), y={0: "NIU", 1: "Yes", 2: "No"})
    warning_about(gmmlate.fit(FORMULA, read), "0 'NIU', 1 'Yes', 2 'No'")
