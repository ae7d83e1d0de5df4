"""A frame of mixed column types gives the same fit from its file, in each format that can be written here."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import numbers_of, offer

import gmmlate

WORDS, START = np.array(["north", "Zürich", "São Paulo", "x y", "east"]), pd.Timestamp("2021-06-29")
# How each kind of column is made from whole numbers 0 to 4, and how it stands in a formula.
KINDS = {
    "precise": (lambda k: 0.1 * k**2, "{}"),
    "single": (lambda k: (0.1 * k).astype("float32"), "I(10 * {} >= 3)"),
    "small": (lambda k: k.astype("int8") - 2, "{}"),
    "gapped": (lambda k: k.astype("Int32").mask(k.index % 17 == 0), "{}"),
    "huge": (lambda k: k + 2**60, "C({})"),
    "flag": (lambda k: k > 1, "{}"),
    "text": (lambda k: pd.Series(WORDS[k], dtype=object), "{}"),
    "padded": (lambda k: k.map("0{}".format).astype(object), "{}"),
    "factor": (lambda k: pd.Series(pd.Categorical(WORDS[k], WORDS)), "{}"),
    "coded": (lambda k: (10 * k**2).astype("category"), "{}"),
    "coded_gaps": (lambda k: (0.5 * k**2).mask(k.index % 19 == 0).astype(pd.CategoricalDtype(ordered=True)), "{}"),
    "day": (lambda k: START + pd.to_timedelta(k**2, unit="D"), "trend({})"),
    "time": (lambda k: START + pd.to_timedelta(17 * k, unit="h"), "I({} >= '2021-07')"),
    "zoned": (
        lambda k: (START + pd.to_timedelta(15 * k, unit="h")).dt.tz_localize("America/Lima"),
        "I({} > '2021-06')",
    ),
    "month": (lambda k: pd.Series(pd.Period("2020-11", "M") + (k**2).to_numpy()), "trend({})"),
    "quarter": (lambda k: pd.Series(pd.Period("2020Q3", "Q") + k.to_numpy()), "I({} <= '2020')"),
    "lasting": (lambda k: pd.to_timedelta(k**2, unit="h"), "trend({})"),
}
PLAIN = ["precise", "small", "flag", "text", "padded"]
DATED = [*PLAIN, "day", "time"]
TEXTUAL = [*DATED, "gapped", "factor", "month", "quarter"]
# Each format's writer, and the kinds that the two can hold.
FORMATS = {
    "csv": (lambda frame, path: frame.to_csv(path, index=False), [*TEXTUAL, "single", "huge", "zoned"]),
    "tsv.gz": (lambda frame, path: frame.to_csv(path, index=False, sep="\t"), [*TEXTUAL, "huge", "zoned"]),
    "xlsx": (lambda frame, path: frame.to_excel(path, index=False), TEXTUAL),
    "dta": (
        lambda frame, path: frame.to_stata(path, write_index=False, version=118),
        [*DATED, "single", "gapped", "factor", "coded"],
    ),
    "sav": (lambda frame, path: pyreadstat.write_sav(frame, str(path)), [*DATED, "single", "gapped", "factor"]),
    "xpt": (lambda frame, path: pyreadstat.write_xport(frame, str(path)), [*DATED, "single", "gapped"]),
    "rds": (lambda frame, path: rdata.write_rds(path, frame), [*PLAIN, "gapped", "factor"]),
    "parquet": (lambda frame, path: frame.to_parquet(path), [*KINDS]),
}


@pytest.mark.filterwarnings("ignore::pandas.errors.ValueLabelTypeMismatch")
@pytest.mark.parametrize("extension", FORMATS)
@settings(max_examples=12, derandomize=True, deadline=None, database=None)
@given(st.data())
def test_the_file_gives_the_fit_of_the_frame(tmp_path_factory, extension, drawn):
    write, kinds = FORMATS[extension]
    frame, rng = offer(200, drawn.draw(st.integers(0, 1_000)))
    # Every kind is in every file. Their order is drawn, and the last may be absorbed.
    order, terms = drawn.draw(st.permutations(kinds)), {}
    for kind in order:
        make, term = KINDS[kind]
        frame[kind], terms[kind] = make(pd.Series(rng.integers(0, 5, len(frame)))), term.format(kind)
    frame["d"] = drawn.draw(
        st.sampled_from([frame["d"], frame["d"] == 1, frame["d"].map({0: "no", 1: "yes"}).astype(object)])
    )
    effect = drawn.draw(st.sampled_from(["", f" | {order[-1]}"]))
    formula = f"y ~ {' + '.join(terms[kind] for kind in order[:-1])} + [d ~ z + z:I(x > 0)]{effect}"
    write(frame, path := tmp_path_factory.mktemp("files") / f"data.{extension}")
    found, expected = gmmlate.fit(formula, gmmlate.read(path)), gmmlate.fit(formula, frame)
    assert found.dropped == expected.dropped and not expected.omitted["controls"]
    np.testing.assert_allclose(numbers_of(found), numbers_of(expected), rtol=1e-6)


def test_parquet_gives_back_the_types_that_pandas_recorded(tmp_path):
    frame = pd.DataFrame(
        {kind: KINDS[kind][0](pd.Series([0, 3, 1, 3])) for kind in ("coded", "coded_gaps", "month", "zoned")}
    )
    frame.to_parquet(tmp_path / "data.parquet")
    pd.testing.assert_frame_equal(gmmlate.read(tmp_path / "data.parquet"), frame)
