"""The same rows give the same fit in any library's table, under any names, and with any index."""

import unicodedata
from functools import partial

import numpy as np
import pandas as pd
import polars
import pyarrow as pa
import pytest
from formula_samples import PADDED_CODES, clustered_fit, confounded_sample, confounder_by_level
from samples import assert_same, judges

import gmmlate

DATA = judges()
REFERENCE = clustered_fit(DATA)

ARROW_TEXT_TYPES = [
    pa.string(),
    pa.large_string(),
    pa.string_view(),
    pa.dictionary(pa.int8(), pa.string()),
]


def as_arrow_table(data, text_type):
    """Return the data as an Arrow table, with a further column g that holds the level k as text of this type."""
    codes = pa.array(PADDED_CODES[data["k"]].tolist())
    return pa.Table.from_pandas(data).append_column("g", codes.cast(text_type))


def as_pandas_backed_by_arrow(data, text_type):
    return as_arrow_table(data, text_type).to_pandas(types_mapper=pd.ArrowDtype)


def as_polars(data):
    return polars.from_arrow(as_arrow_table(data, pa.string()))


CONVERSIONS = {
    "polars": as_polars,
    "lazy polars": lambda data: as_polars(data).lazy(),
    "polars categorical": lambda data: as_polars(data).cast({"g": polars.Categorical}),
    "batches": lambda data: as_arrow_table(data, pa.string()).to_reader(max_chunksize=300),
}
for text_type in ARROW_TEXT_TYPES:
    CONVERSIONS[f"table of {text_type}"] = partial(as_arrow_table, text_type=text_type)
    CONVERSIONS[f"pandas of {text_type}"] = partial(as_pandas_backed_by_arrow, text_type=text_type)


@pytest.mark.parametrize("kind", CONVERSIONS)
def test_any_data_frame_gives_the_same_fit(kind):
    data = confounded_sample(confounder_by_level)
    # The outcome is missing in the first period.
    data["y"] = data["y"].where(data["t"] > 0)
    table = CONVERSIONS[kind](data)

    fit = gmmlate.fit("y ~ g:t + [d ~ z + z:t] | g", table)

    from_pandas = gmmlate.fit("y ~ C(k):t + [d ~ z + z:t] | C(k)", data)
    assert_same(fit, from_pandas)


def test_names_with_spaces_accents_and_symbols():
    # The data hold the accents as separate characters, and the formula holds them as parts of the letters.
    new_names = {
        "y": "test score (%)",
        "d": "a ~ b",
        "z1": unicodedata.normalize("NFD", "décès"),
        "z2": "[z|2]",
        "x": 1,
        "room": "room #",
    }
    formula = "`test score (%)` ~ `1` + [`a ~ b` ~ décès + `[z|2]` + z3] | cell"

    fit = clustered_fit(DATA.rename(columns=new_names), formula, cluster=["room #", "pupil"])

    assert_same(fit, REFERENCE)
    assert list(fit.wald.index) == ["décès", "[z|2]", "z3"]


def test_shuffled_rows_under_a_repeated_index_are_left_untouched():
    incomplete_rows = DATA.head(5).assign(x=np.nan)
    shuffled = pd.concat([DATA, incomplete_rows]).sample(frac=1, random_state=0)
    data = shuffled.set_axis(np.arange(len(shuffled)) % 3)
    before = data.copy(deep=True)

    fit = clustered_fit(data, weights="w")

    assert_same(fit, clustered_fit(DATA, weights="w"))
    pd.testing.assert_frame_equal(data, before)


def test_index_levels_serve_as_columns():
    incomplete_rows = DATA.head(5).assign(y=np.nan)
    data = pd.concat([DATA, incomplete_rows]).set_index(["room", "cell"])

    fit = clustered_fit(data)

    assert_same(fit, REFERENCE)


def with_ordered_columns_in_polars(data):
    enums = {name: polars.Enum(data[name].cat.categories) for name in ("arm", "status")}
    return polars.from_pandas(data.astype({"arm": str, "status": str})).cast(enums)


@pytest.mark.parametrize("convert", [pa.Table.from_pandas, with_ordered_columns_in_polars])
@pytest.mark.parametrize("formula", ["y ~ [d ~ thresholds(arm)]", "y ~ [status ~ z1]"])
def test_an_ordered_category_keeps_its_order(convert, formula):
    arm = pd.Categorical.from_codes(DATA["z1"].astype(int) + DATA["z2"].astype(int), ["none", "low", "full"], True)
    status = pd.Categorical.from_codes(DATA["d"].astype(int), ["employed", "unemployed"], ordered=True)
    data = DATA.assign(arm=arm, status=status)

    assert_same(gmmlate.fit(formula, convert(data)), gmmlate.fit(formula, data))
