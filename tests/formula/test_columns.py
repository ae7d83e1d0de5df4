"""However the same sample is typed, coded, named, ordered or scaled, it gives the same numbers."""

import decimal
import unicodedata

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from samples import FORMULA, INSTRUMENTS, SITE_FORMULA, assert_same, judges, trial, warning_about

import gmmlate

DATA = judges()
BINARY = ["d", *INSTRUMENTS]


def fit(data, formula=FORMULA, **options):
    return gmmlate.fit(formula, data, **{"cluster": ["room", "pupil"]} | options)


CLEAN = fit(DATA)


@pytest.mark.parametrize(
    "dtype",
    [
        *("bool", "int8", "uint8", "float16", "float32", ">f8", ">i4", "boolean", "Int8", "UInt64", "Float32"),
        *("category", "object", "str", "string", "int8[pyarrow]", "bool[pyarrow]", "Sparse[int]"),
    ],
)
def test_binary_columns_of_any_dtype(dtype):
    result = fit(DATA.astype(dict.fromkeys(BINARY, dtype)))
    assert_same(result, CLEAN)
    assert result.warnings == CLEAN.warnings


def test_products_of_small_integers_do_not_overflow():
    data, formula = DATA.assign(age=DATA["room"] + 20), "y ~ age:age + [d ~ z1 + z2] | room^cell"
    assert_same(fit(data.astype({"age": "int8", "room": "int8", "cell": "int8"}), formula), fit(data, formula))


@pytest.mark.parametrize("convert", [repr, decimal.Decimal, lambda value: f" {value!r} "])
def test_quantities_held_as_objects(convert):
    assert_same(fit(DATA.assign(y=DATA["y"].map(convert), x=DATA["x"].map(convert))), CLEAN)


@pytest.mark.parametrize("dtype", ["object", "str", "category"])
@pytest.mark.parametrize(
    ("off", "on"),
    [("no", "yes"), ("No ", "YES"), ("untreated", "treated"), ("placebo", "Treatment"), ("not enrolled", "enrolled")],
)
def test_a_treatment_in_words_says_which_level_is_treated(off, on, dtype):
    result = fit(DATA.assign(d=DATA["d"].map({0: off, 1: on}).astype(dtype)))
    assert_same(result, CLEAN)
    warning_about(result, f"'{on}' is read as 1")


def test_other_labels_follow_the_order_of_their_categories():
    result = fit(DATA.assign(d=pd.Categorical.from_codes(DATA["d"], ["regular", "little", "unused"])))
    assert_same(result, CLEAN)
    warning_about(result, "'little' is read as 1", "I(d == 'regular')")


@pytest.mark.parametrize("name", ["y", "d", "x", "z1"])
def test_a_stray_word_among_numbers_is_refused(name):
    with pytest.raises(gmmlate.GmmlateError, match=f"'{name}' must hold numbers.*'refused'"):
        fit(DATA.assign(**{name: DATA[name].astype(object).mask(DATA.index == 3, "refused")}))


@pytest.mark.parametrize("values", [DATA["y"] + 1j, [[1]] * len(DATA), pd.to_datetime(DATA["room"], unit="D")])
def test_an_outcome_that_is_no_number_is_refused(values):
    with pytest.raises(gmmlate.GmmlateError, match="Column 'y'"):
        fit(DATA.assign(y=values))


RECODINGS = {
    "negative": lambda codes: -codes - 1,
    "huge": lambda codes: codes + 2**62,
    "both extremes": lambda codes: (codes + (2**63 - 1000)).where(codes % 2 == 0, codes + -(2**63)),
    "unsigned": lambda codes: codes.astype("uint64") + np.uint64(2**63),
    "big-endian": lambda codes: codes.astype(">u4"),
    "beyond 64 bits": lambda codes: codes.astype(object) + 10**30,
    "nullable": lambda codes: (codes + 2**62).astype("Int64"),
    "fractions": lambda codes: codes / 7,
    "text": lambda codes: "école " + codes.astype(str),
    "leading zeros": lambda codes: codes.map(lambda code: "0" * code + "1"),
    "mixed": lambda codes: codes.astype(object).where(codes % 2 == 0, "x" + codes.astype(str)),
    "dates": lambda codes: pd.to_datetime(codes, unit="D", utc=True),
    "dates among text": lambda codes: codes.map(lambda code: pd.Timestamp(code) if code % 2 else f"x{code}"),
    "pairs": lambda codes: codes.map(lambda code: divmod(code, 3)),
    "unused categories": lambda codes: pd.Categorical(codes, categories=range(999, -5, -1)),
    "arrow dictionary": lambda codes: pd.arrays.ArrowExtensionArray(pa.array(codes.astype(str)).dictionary_encode()),
}


@pytest.mark.parametrize("recode", RECODINGS.values(), ids=RECODINGS)
def test_group_codes_of_any_kind(recode):
    result = fit(DATA.assign(**{name: recode(DATA[name]) for name in ("cell", "room", "pupil")}))
    assert_same(result, CLEAN)
    assert result.clusters == CLEAN.clusters
    sites = trial()
    by_site = fit(sites.assign(site=recode(sites["site"])), SITE_FORMULA)
    assert by_site.wald.index.is_unique
    assert_allclose(by_site.tidy(), fit(sites, SITE_FORMULA).tidy(), rtol=1e-7)


def test_a_bare_na_among_text_codes_is_a_code_and_is_said_to_be():
    result = fit(DATA.assign(cell=np.array(["AF", "AN", "AS", "EU", "NA", "OC", "SA", "XX"])[DATA["cell"]]))
    assert_same(result, CLEAN)
    warning_about(result, "'cell'", "'NA' is read as a code")


@pytest.mark.parametrize(("dtype", "offset"), [("float64", 2**54), ("float32", 2**25)])
def test_codes_too_long_for_their_floats_are_doubted(dtype, offset):
    warning_about(fit(DATA.assign(room=(DATA["room"] + offset).astype(dtype))), "'room'", "may have merged")


@pytest.mark.parametrize("twin", ["3", " 3"])
def test_codes_that_only_look_alike_stay_apart_and_are_doubted(twin):
    sites = trial()
    result = fit(sites.assign(site=sites["site"].astype(object).mask(sites["site"] == 0, twin)), SITE_FORMULA)
    assert result.wald.index.is_unique
    assert_allclose(result.tidy(), fit(sites, SITE_FORMULA).tidy(), rtol=1e-7)
    warning_about(result, "'site'", "look alike")


def test_names_with_spaces_accents_and_symbols():
    names = {"y": "test score (%)", "d": "a ~ b", "z1": unicodedata.normalize("NFD", "décès"), "z2": "[z|2]", "x": 1}
    formula = "`test score (%)` ~ `1` + [`a ~ b` ~ décès + `[z|2]` + z3] | cell"
    result = fit(DATA.rename(columns=names | {"room": "room #"}), formula, cluster=["room #", "pupil"])
    assert_same(result, CLEAN)
    assert list(result.wald.index) == ["décès", "[z|2]", "z3"]


def test_shuffled_rows_under_a_repeated_index_are_left_untouched():
    data = pd.concat([DATA, DATA.head(5).assign(x=np.nan)]).sample(frac=1, random_state=0)
    data = data.set_axis(np.arange(len(data)) % 3)
    before = data.copy(deep=True)
    assert_same(fit(data, weights="w"), fit(DATA, weights="w"))
    pd.testing.assert_frame_equal(data, before)


def test_index_levels_serve_as_columns():
    assert_same(fit(pd.concat([DATA, DATA.head(5).assign(y=np.nan)]).set_index(["room", "cell"])), CLEAN)


@pytest.mark.parametrize(
    ("unit", "offset"), [(1e12, 0), (1e-12, 0), (1e100, 0), (1e-100, 0), (-3, 0), (1, 2.0**30), (1, 2.0**40)]
)
@pytest.mark.parametrize(("sample", "formula"), [(DATA, FORMULA), (trial(), SITE_FORMULA)], ids=["dense", "sites"])
def test_units_of_the_outcome(sample, formula, unit, offset):
    # On a lattice, so that adding the offset rounds nothing.
    data = sample.assign(y=np.round(sample["y"] * 1024) / 1024)
    plain, moved = fit(data, formula), fit(data.assign(y=unit * data["y"] + offset), formula)
    units = {"estimate": unit, "std_error": abs(unit), "j_stat": 1}
    assert_allclose(moved.tidy()[list(units)] / list(units.values()), plain.tidy()[list(units)], rtol=1e-7)
    assert_allclose(moved.weights, plain.weights, rtol=1e-7)
    assert_allclose(moved.penalty()["sensitivity"] * unit**2, plain.penalty()["sensitivity"], rtol=1e-6)
    for ours, theirs in zip(moved.anderson_rubin().values(), plain.anderson_rubin().values(), strict=True):
        assert_allclose(np.sort(np.ravel(ours.intervals) / unit), np.ravel(theirs.intervals), rtol=1e-7)


@pytest.mark.parametrize("unit", [1e-200, 1e-9, 1e9, 1e200])
def test_units_of_controls_and_row_weights(unit):
    assert_same(fit(DATA.assign(x=DATA["x"] * unit, w=DATA["w"] * unit), weights="w"), fit(DATA, weights="w"))


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_units_of_an_instrument_move_only_the_identity_first_step(unit):
    result = fit(DATA.assign(z2=DATA["z2"] * unit))
    assert_allclose(result.tidy().drop("tsgmm"), CLEAN.tidy().drop("tsgmm"), rtol=1e-7)
    assert_allclose(result.first_stage().f_stat, CLEAN.first_stage().f_stat, rtol=1e-7)


@pytest.mark.parametrize("unit", [1e-200, 1e200])
@pytest.mark.parametrize("name", ["y", "d", "z1"])
def test_units_whose_squares_leave_floating_point_are_refused(name, unit):
    with pytest.raises(gmmlate.GmmlateError, match=f"'{name}'.*Rescale"):
        fit(DATA.assign(**{name: DATA[name] * unit}))


def test_powers_of_a_calendar_year_are_kept_apart():
    data, formula = DATA.assign(t=DATA["room"] % 30), "y ~ t + t:t + t:t:t + [d ~ z1 + z2] | cell"
    assert_same(fit(data.assign(t=data["t"] + 1990), formula), fit(data, formula), rtol=1e-6)
