"""A column is a quantity or a category wherever it stands, in whatever frame it comes."""

import numpy as np
import pandas as pd
import polars
import pyarrow as pa
import pytest
from samples import assert_same, two_stage_by_dummies

import gmmlate

UNEVEN = np.array([0, 3, -2, 4, -3, 1.0])
LABELS = {
    "padded": lambda k: np.array(["01", "02", "05", "11", "23", "42"])[k],
    "digits": lambda k: np.array(["11", "21", "22", "23", "42", "51"])[k],
    "ranges": lambda k: np.array(["11", "21", "31-33", "42", "44-45", "51"])[k],
    "words": lambda k: np.array(list("abcdef"))[k],
    "categorical of numbers": lambda k: pd.Categorical(k + 1),
    "categorical of digits": lambda k: pd.Categorical((k + 1).astype(str)),
    "dates": lambda k: pd.to_datetime((2000 + k).astype(str), format="%Y"),
}


def sample(confounder=lambda k, t: 0 * k, n=2000):
    """The instrument is random only once the confounder is held fixed."""
    rng = np.random.default_rng(0)
    k, t, u = rng.integers(6, size=n), rng.integers(10, size=n), rng.standard_normal(n)
    z = (rng.random(n) < 0.5 + 0.08 * confounder(k, t)) * 1
    d = (z + UNEVEN[k] / 6 + u > 0.5) * 1
    return pd.DataFrame({"y": d + confounder(k, t) + u, "d": d, "z": z, "k": k, "t": t})


def fitted(formula, data, right):
    fit = gmmlate.fit(formula, data)
    assert fit.gmm("2sls").estimate == pytest.approx(right, rel=1e-9)
    return fit


def warned(fit, code):
    return " ".join(one for one in fit.warnings if one.code == code)


@pytest.mark.parametrize("kind", LABELS)
def test_a_category_gives_dummies_as_a_control_in_a_product_and_as_an_instrument(kind):
    data = sample(lambda k, t: UNEVEN[k] * (t - 3) / 6)
    data["g"], dummies = LABELS[kind](data.k.to_numpy()), pd.get_dummies(data.k).to_numpy()
    fit = fitted("y ~ g + [d ~ z]", data, two_stage_by_dummies(data, data.z, dummies))
    assert bool(warned(fit, "column_kind")) == (kind in ("digits", "ranges", "dates"))
    trends = two_stage_by_dummies(data, data.z, dummies, dummies * data[["t"]].to_numpy())
    fitted("y ~ g:t + [d ~ z] | g", data, trends)
    fitted("y ~ g*t + [d ~ z]", data, trends)
    fitted("y ~ [d ~ z:g] | g", data, two_stage_by_dummies(data, dummies * data[["z"]].to_numpy(), dummies))
    fit = fitted("y ~ [d ~ g]", data, two_stage_by_dummies(data, dummies))
    assert str(fit.summary()).count("exclude each other") == 1


def test_the_advice_on_a_doubtful_kind_works():
    data = sample(lambda k, t: UNEVEN[k])
    data = data.assign(g=(10 + data.k).astype(str), day=pd.Timestamp("2020-01-01") + pd.to_timedelta(data.t**2, "D"))
    for name, fix, slope in [("g", "I(g)", data.k), ("day", "trend(day)", data.t**2)]:
        assert fix in warned(gmmlate.fit(f"y ~ {name} + [d ~ z]", data), "column_kind")
        assert not warned(
            fitted(f"y ~ {fix} + [d ~ z]", data, two_stage_by_dummies(data, data.z, slope)), "column_kind"
        )
        assert not warned(gmmlate.fit(f"y ~ C({name}) + [d ~ z]", data), "column_kind")


@pytest.mark.parametrize("dtype", ["float32", "float64", "Int16", "str", "category"])
def test_a_level_is_named_alike_however_it_is_stored(dtype):
    data = sample().astype({"k": dtype})
    assert list(gmmlate.fit("y ~ [d ~ by(z, k)]", data).wald.index) == [f"k={level}" for level in range(6)]


def with_text(data, kind):
    return pa.Table.from_pandas(data).append_column("g", pa.array(LABELS["padded"](data.k).tolist()).cast(kind))


FRAMES = {
    "polars": lambda data: polars.from_arrow(with_text(data, pa.string())),
    "lazy polars": lambda data: polars.from_arrow(with_text(data, pa.string())).lazy(),
    "polars categorical": lambda data: polars.from_arrow(with_text(data, pa.string())).cast({"g": polars.Categorical}),
    "batches": lambda data: with_text(data, pa.string()).to_reader(max_chunksize=300),
    **{
        f"{name} of {kind}": lambda data, kind=kind, convert=convert: convert(with_text(data, kind))
        for kind in (pa.string(), pa.large_string(), pa.string_view(), pa.dictionary(pa.int8(), pa.string()))
        for name, convert in [("table", lambda t: t), ("pandas", lambda t: t.to_pandas(types_mapper=pd.ArrowDtype))]
    },
}


@pytest.mark.parametrize("kind", FRAMES)
def test_any_data_frame_gives_the_same_fit(kind):
    data = sample(lambda k, t: UNEVEN[k]).eval("y = y.where(t > 0)")
    formula = "y ~ g:t + [d ~ z + z:t] | g"
    assert_same(gmmlate.fit(formula, FRAMES[kind](data)), gmmlate.fit(formula.replace("g", "C(k)"), data))


@pytest.mark.parametrize("instruments", ["z + d", "z + copy", "d + z:t", "z + I(1 - d)"])
def test_the_treatment_beside_other_instruments_is_said_to_be_ols(instruments):
    data = sample().eval("copy = d")
    assert "2SLS is OLS" in warned(
        fitted(f"y ~ [d ~ {instruments}]", data, two_stage_by_dummies(data, data.d)), "own_instrument"
    )


def test_a_trial_with_full_compliance_stays_silent():
    assert not warned(gmmlate.fit("y ~ [d ~ by(d, k)]", sample()), "own_instrument")


def test_ties_give_as_many_groups_as_the_values_allow():
    data = sample().query("z == 1 or t > 1").eval("rate = 0.2 + 0.3 * z")
    right = two_stage_by_dummies(data, data.z)
    assert not fitted("y ~ [d ~ thresholds(rate, 2)]", data, right).warnings
    assert "only 2 values" in warned(fitted("y ~ [d ~ thresholds(rate, 5)]", data, right), "note")
    assert len(gmmlate.fit("y ~ [d ~ thresholds(I(t * (t > 6)), 4)]", data).wald) == 3
    weighted = gmmlate.fit("y ~ [d ~ thresholds(rate, 2)]", data.eval("w = t + 1"), weights="w")
    assert "count each row once" in warned(weighted, "note")


@pytest.mark.parametrize("other", ["RIVERTON", "Riverton.", "Ｒiverton", "Riverton "])
def test_codes_that_look_alike_are_named(other):
    data = sample()
    data["town"] = np.array(["Riverton", "Lakeside", other])[data.k % 3]
    text = warned(gmmlate.fit("y ~ [d ~ by(z, town)]", data), "doubtful_codes")
    assert "'Riverton'" in text and repr(other) in text and "Lakeside" not in text


@pytest.mark.parametrize("formula", ["y ~ town + [d ~ z:town]", "y ~ [d ~ z:town] | town"])
def test_an_instrument_within_a_category_that_is_held_fixed_excludes_no_other(formula):
    rng = np.random.default_rng(0)
    z, town = rng.integers(0, 2, 600), rng.choice(["a", "b", "c"], 600)
    data = pd.DataFrame({"z": z, "town": town, "d": z * (rng.random(600) < 0.8), "y": rng.normal(size=600)})
    fit, by_site = gmmlate.fit(formula, data), gmmlate.fit("y ~ [d ~ by(z, town)]", data)
    assert not fit.warnings and fit.wald["estimate"].tolist() == pytest.approx(by_site.wald["estimate"].tolist())
