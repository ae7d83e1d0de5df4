"""However the data were saved, the command line gives the numbers of the clean data frame."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata

import gmmlate

FORMULA = "`pay (€)` ~ w + [d ~ z1 + z2] | région"


@pytest.fixture(scope="module")
def clean(pupils):
    return pupils.rename(columns={"y": "pay (€)", "town": "région"})


def text(frame, **options):
    return frame.to_csv(index=False, lineterminator="\n", **options)


def untidy(frame):
    header, *rows = text(frame.rename(columns=lambda name: f" {name} "), sep=";", decimal=",").splitlines()
    return "\r\n".join(["Pupils, wave 1", "", header, *rows[:9], "", ";" * 8, *rows[9:], "", ""])


TEXTS = {
    "mark.csv": lambda frame: text(frame).encode("utf-8-sig"),
    "utf16.tsv": lambda frame: text(frame, sep="\t").encode("utf-16"),
    "windows.csv": lambda frame: text(frame).encode("cp1252"),
    "untidy.csv": lambda frame: untidy(frame).encode("cp1252"),
    "words.csv": lambda frame: text(frame.assign(d=np.where(frame["d"], "Yes", "No"), z1=frame["z1"] == 1)).encode(),
    "huge codes.csv": lambda frame: text(frame.assign(room=[10**19 + int(room) for room in frame["room"]])).encode(),
}


def assert_same(record, formula, frame):
    expected = gmmlate.fit(formula, frame, cluster="room")
    assert (record["n"], record["clusters"]) == (expected.n, expected.clusters)
    found = pd.DataFrame.from_dict(record["estimators"], orient="index", dtype=float)
    np.testing.assert_allclose(found, expected.tidy(), rtol=1e-7)


@pytest.mark.parametrize("name", TEXTS)
def test_text_files(fit_json, clean, name):
    Path(name).write_bytes(TEXTS[name](clean))
    assert_same(fit_json(name, FORMULA, "--cluster", "room"), FORMULA, clean)


def test_a_named_encoding_needs_no_warning(fit_json, clean):
    Path("old.csv").write_bytes(text(clean).encode("mac_roman"))
    record = fit_json("old.csv", FORMULA, "--cluster", "room", "--encoding", "mac_roman")
    assert_same(record, FORMULA, clean)
    assert not any("old.csv" in warning for warning in record["warnings"])


def test_parquet(fit_json, clean):
    clean.astype({"d": "boolean", "z1": "int8", "région": "category"}).to_parquet("data.parquet")
    assert_same(fit_json("data.parquet", FORMULA, "--cluster", "room"), FORMULA, clean)


@pytest.mark.parametrize("name", ["data.dta", "data.sav"])
def test_shared_labels_and_missing_codes(fit_json, pupils, name):
    labels = {"room": dict.fromkeys(range(60), "a room"), "d": {0: "untreated", 1: "treated"}}
    absent = pupils.index < 5
    if name.endswith("dta"):
        coded = pupils.assign(y=pupils["y"].astype(object).mask(absent, "a"))
        pyreadstat.write_dta(coded, name, variable_value_labels=labels, missing_user_values={"y": ["a"]})
    else:
        coded = pupils.assign(y=pupils["y"].mask(absent, -99))
        pyreadstat.write_sav(coded, name, variable_value_labels=labels, missing_ranges={"y": [-99]})
    record = fit_json(name, "y ~ [d ~ z1 + z2]", "--cluster", "room")
    assert_same(record, "y ~ [d ~ z1 + z2]", pupils[~absent])
    assert record["dropped"] == {"missing y": 5}


@pytest.mark.parametrize("name", ["data.xlsx", "data.rda"])
def test_choosing_among_tables(command, fit_json, clean, name):
    tables = {"pilot": clean[:9], "main": clean[:150]}
    if name.endswith("rda"):
        rdata.write_rda(name, {key: frame.astype({"région": object}) for key, frame in tables.items()})
    else:
        with pd.ExcelWriter(name) as book:
            for key, frame in tables.items():
                frame.to_excel(book, sheet_name=key, index=False)
    refusal = command("fit", name, FORMULA)
    assert refusal.code == 1
    assert all(word in refusal.err for word in ("'pilot'", "'main'", "--table"))
    assert_same(fit_json(name, FORMULA, "--cluster", "room", "--table", "main"), FORMULA, tables["main"])
