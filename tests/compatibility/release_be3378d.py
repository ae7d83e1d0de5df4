"""A user's program against what release be3378d added, through public names alone.

With that release installed, running this file writes all of stored/be3378d.
"""

import contextlib
import io
import json
import pickle
import re
import shutil
import tempfile
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
from release_surface import surface_of
from release_tools import (
    DATA_FOLDER,
    ESTIMATE,
    LADDER,
    RELEASES,
    RT,
    TWO,
    command,
    members,
    plain,
    reproduce,
    sample,
    store,
)

import gmmlate
from gmmlate import exhibits

STORED = RELEASES / "be3378d"
ALL = ["ols", "2sls", "liml", "ujive", "tsgmm", "egmm", "cue"]
DUMMIES, LENIENT = "y ~ x + [d ~ C(judge)] | court", "y ~ [d ~ thresholds(leniency(judge), 3)] | week"
TRAITS = ["age", "C(region)", "I(x > 0)"]
SCALARS = "name estimate std_error ci_low ci_high df"


@cache
def cases(judges=16, n=1600):
    """Judges who differ in strictness. A tenth of the ages are missing."""
    rng = np.random.default_rng(12)
    judge, u, x = rng.integers(judges, size=n), rng.random(n), rng.normal(size=n)
    d = 1 * (u < rng.uniform(0.15, 0.85, judges)[judge])
    age = np.where(rng.random(n) < 0.1, np.nan, 30 + 10 * u + rng.normal(size=n))
    columns = {"y": d * (1 + u) + 0.3 * x + u + rng.normal(size=n), "d": d, "x": x, "age": age, "judge": judge}
    groups = {name: rng.integers(size, size=n) for name, size in {"week": 40, "day": 90, "region": 3}.items()}
    return pd.DataFrame(columns | groups | {"court": judge % 2, "w": rng.integers(1, 4, n)}).round(6)


def pupils():
    return sample().assign(age=sample().rate.mask(sample().index % 9 == 0), region=sample().cell)


def codes(doubts):
    return {doubt.code: True for doubt in doubts}


def estimate(result, names=SCALARS):
    return members(result, names) | {"codes": codes(result.warnings)}


def issued(call, *arguments, **options):
    """A call's result, and the codes of the warnings that it issues."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", gmmlate.GmmlateWarning)
        result = call(*arguments, **options)
    return result, codes(one.message for one in caught if isinstance(one.message, gmmlate.GmmlateWarning))


def lines_of(latex):
    return dict.fromkeys(map(" ".join, map(str.split, latex.splitlines())), True)


def surface():
    fit, ladder = gmmlate.fit(f"{TWO} | cell", sample()), gmmlate.fit(LADDER, sample())
    doubt, types = gmmlate.Doubt("code", "text"), gmmlate.Population.monotone_types(2)
    examples = [fit, fit.summary(), fit.estimate("2sls"), fit.conditional_rt(), fit.first_stage(), fit.j_test()]
    examples += [fit.confidence_set(), ladder.types(), gmmlate.fit("y ~ [d ~ by(z1, site)]", sample()).split(2)]
    examples += [gmmlate.Compensatory(tilt=1.0), gmmlate.Staircase(), gmmlate.Shift({"Q4": 1.0})]
    examples += [gmmlate.TypeWeights([1, 2]), gmmlate.Restriction(cap=3), exhibits.Table(["a"], [])]
    examples += [gmmlate.Population(types, [1 / 6] * 6, range(6), [0.25] * 4), fit.rt(), ladder.rt("staircase")]
    examples += [doubt, gmmlate.GmmlateError("text"), gmmlate.GmmlateWarning(doubt)]
    names = "Fit Summary Estimate Conditional FirstStage JTest ConfidenceSet Types Splits Compensatory Staircase Shift "
    names += "TypeWeights Restriction Table Population Target Projection Doubt GmmlateError GmmlateWarning"
    return surface_of(dict(zip(names.split(), examples, strict=True)))


def estimators():
    options = [{}, {"cluster": "room"}, {"cluster": ["room", "year"]}, {"weights": "w", "cluster": "room", "seed": 3}]
    options += [{"correction": "cr1", "cluster": "room", "level": 0.9}, {"variance": "conventional"}]
    found = {}
    for one in options:
        fit = gmmlate.fit("y ~ x + [d ~ z1 + z2] | cell", sample(), **one)
        found[str(one)] = members(fit, "wald omitted withheld") | {
            "tidy": fit.tidy(estimators=ALL),
            "df": {name: fit.estimate(estimator=name).df for name in ALL},
            "coefficients": fit.coefficients(),
            "first_stage": members(fit.first_stage(), "f_stat effective_f coefficients"),
            "codes": codes(fit.warnings),
        }
    fit = gmmlate.fit("y ~ x + C(half) + [d ~ z1 + z2]", sample())
    return found | {
        "estimates": [estimate(fit.estimate(name), ESTIMATE) for name in ("ols", "liml", "ujive", "egmm")],
        "coefficients": {name: fit.coefficients(estimator=name) for name in ALL},
        "influence": [fit.influence(name)[:3] for name in ("ols", "liml", "ujive")],
        "refit": fit.refit(correction="none", variance="fixed_residuals").tidy(ALL),
        "pickled": pickle.loads(pickle.dumps(fit)).tidy(["ujive"]),
    }


def judges():
    options = [{}, {"seed": 1}, {"cluster": "day"}, {"cluster": ["day", "week"]}, {"cluster": "judge"}]
    options += [{"weights": "w"}, {"correction": "none"}, {"cluster": "day", "correction": "cr1"}]
    found = {str(one): estimate(gmmlate.fit(DUMMIES, cases(), **one).estimate("ujive")) for one in options}
    for one in ({}, {"cluster": "day"}):
        many = gmmlate.fit(DUMMIES, cases(400, 2400), **one)
        found[f"many {one}"] = {
            "withheld": isinstance(many.withheld, str),
            "codes": codes(many.warnings),
            "estimates": [estimate(many.estimate(name)) for name in ALL[:4]],
            "compliers": many.compliers(["age"]),
        }
    for formula in (LENIENT, "y ~ [d ~ leniency(judge)] | court"):
        for one in ({}, {"cluster": "day", "weights": "w", "seed": 2}):
            fit = gmmlate.fit(formula, cases(), **one)
            found[f"{formula} {one}"] = {"wald": fit.wald, "tidy": fit.tidy(["2sls"]), "codes": codes(fit.warnings)}
    return found


def checks():
    fits = {"dummies": gmmlate.fit(DUMMIES, cases(), cluster="day"), "two": gmmlate.fit(TWO, pupils(), weights="w")}
    found = {
        name: {
            "balance": issued(fit.balance, traits=TRAITS),
            "monotonicity": [fit.monotonicity(), fit.monotonicity(traits=["age"], bins=2)],
            "compliers": fit.compliers(traits=TRAITS[:2], estimators=["2sls", "ujive"]),
            "influential": fit.influential(count=3, estimators=["2sls", "ujive"]),
        }
        for name, fit in fits.items()
    }
    two, ladder = gmmlate.fit(TWO, pupils(), cluster=["room", "year"]), gmmlate.fit(LADDER, pupils())
    return found | {
        "targets": two.compliers(["age", "x"], targets=["equal", two.rt([1, 3]), "complier_share"]),
        "projected": ladder.compliers(["x"], targets=["staircase"], estimators=["2sls"]),
        "influential": two.influential(2, targets=["equal"]),
    }


def inference():
    def as_set(found):
        return members(found, "intervals is_bounded") | {"in": 2 in found, "text": str(found)}

    few, sites = gmmlate.fit(TWO, sample(), cluster="site"), gmmlate.fit("y ~ [d ~ by(z1, site)]", sample(), seed=4)
    fits = {"rows": gmmlate.fit(TWO, sample()), "few": few, "sites": sites, "cr1": few.refit(correction="cr1")}
    fits |= {"weak": gmmlate.fit("y ~ [d ~ z1 + half]", sample()), "dummies": gmmlate.fit(DUMMIES, cases())}
    calls = [{}, {"method": "chi2"}, {"estimator": "cue", "method": "auto"}]
    found = {
        name: {"j": [members(fit.j_test(**one), "statistic df p_value method") for one in calls]}
        | {"joint set": as_set(fit.confidence_set())}
        for name, fit in fits.items()
    }
    for name in ("rows", "few", "sites", "weak"):
        found[name] |= {"rt": estimate(fits[name].rt(), RT), "rt set": as_set(fits[name].rt().confidence_set())}
    return found


def regions():
    """Which solver takes a draw may change."""
    restrictions = {"cap": gmmlate.Restriction(cap=3), "rising": gmmlate.Restriction(cap=4, mte="increasing")}
    found = []
    for options in ({"cluster": "room"}, {"cluster": ["room", "year"], "weights": "w"}):
        policy = gmmlate.fit(LADDER, sample(), **options).rt("staircase")
        found += [estimate(policy), policy.bounds(draws=20)]
        found += [issued(policy.bounds, restrictions, draws=20, seed=1, region="hull")]
    return plain(found, ("lp_draws",))


def inputs():
    data = sample().assign(day=pd.Timestamp("2020-01-01") + pd.to_timedelta(30 * sample().year, unit="D"))
    data = data.assign(state=np.where(data.half, "NY", "CA"), code=data.cell.map("0{}".format))
    formulas = ["y ~ x | cell + site | d ~ z1 + z2", "asinh(y) ~ log(rate) + I(x**2) + trend(day) + [d ~ z1*z2]"]
    formulas += ["y ~ log1p(w) + exp(rate) + sqrt(w) + abs(x) + I(x >= 0 & state == 'NY') + [d ~ z1]"]
    formulas += ["y ~ code + (x + rate):half + [d ~ C(cell):z1]"]
    fits = {formula: gmmlate.fit(formula, data) for formula in formulas}
    columns = {name: data[name].to_numpy() for name in ("y", "d", "z1", "z2")}
    return {formula: [fit.tidy(["2sls"]), fit.coefficients().estimate] for formula, fit in fits.items()} | {
        "frames": [gmmlate.fit(TWO, one(columns)).estimate("2sls").estimate for one in (pl.DataFrame, pa.table)],
        "quantile_groups": gmmlate.quantile_groups(values=np.array([3, 1, 2, 2, 5, 9, 7, 8]), count=3),
    }


def doubts_of_methods():
    data = sample().assign(apart=(1 - sample().z1) * sample().half, later=sample().d + sample().x)
    two, ladder = gmmlate.fit(f"{TWO} | cell", data), gmmlate.fit(LADDER, data)
    small, policy = gmmlate.fit("y ~ [d ~ by(z1, room)]", data), ladder.rt("staircase")
    far = gmmlate.fit("I(y + 1000) ~ [d ~ C(judge)]", cases(), cluster="day")
    calls = {
        "balance": lambda: two.balance(["later", "C(cell)"]),
        "monotonicity": lambda: gmmlate.fit("I(y + 9 * z1) ~ [d ~ z1 + z2]", data).monotonicity(),
        "dependence": lambda: gmmlate.fit("y ~ [d ~ z1 + apart]", data).rt(),
        "shares": lambda: small.rt("complier_share"),
        "halves": lambda: small.rt(gmmlate.Compensatory(tilt=1.0), splits=small.split(2)),
        "cells": lambda: gmmlate.fit(f"{TWO} | pupil", data).conditional_rt(),
        "shift": lambda: ladder.rt(gmmlate.Shift({"Q1": 1.0})),
        "types": lambda: gmmlate.fit(f"{TWO} | year", data).rt("equal_types"),
        "unbounded": lambda: policy.bounds(gmmlate.Restriction(mte="increasing"), draws=20),
        "origin": lambda: far.estimate("ujive"),
    }
    found = {name: issued(call) for name, call in calls.items()}
    return {name: caught | codes(getattr(result, "warnings", ())) for name, (result, caught) in found.items()}


def doubts():
    data = sample().assign(said=np.where(sample().d, "yes", "no"), twice=2 * sample().x, copy=sample().z1)
    data = data.assign(gap=data.y.mask(data.index < 5), against=1 - data.z1, digits=data.cell.astype(str))
    data = data.assign(first=1 * (data.room == 0), wild=data.y + 300 * (data.index < 2))
    data = data.assign(town=data.cell.map({0: "Bonn", 1: "bonn ", 2: "Ulm"}), skewed=np.exp(data.y * (1 + data.z1) / 4))
    data = data.assign(
        others=(data.groupby("room").d.transform("sum") - data.d) / data.groupby("room").d.transform("size").sub(1)
    )
    calls = {
        "gap ~ x + twice + digits + [said ~ z1 + copy + z2]": {},
        "y ~ [d ~ against + half]": {},
        "y ~ [d ~ rate + z1]": {"cluster": "site", "correction": "cr1"},
        "y ~ [d ~ z1 + z2]": {"cluster": "half"},
        "y ~ [d ~ z1 + first]": {"cluster": "room"},
        "y ~ [took ~ thresholds(w, 5)]": {"weights": "w"},
        "y ~ [d ~ C(room)]": {},
        "y ~ [d ~ d + z1]": {},
        "wild ~ [d ~ z1 + z2] | town": {},
        "skewed ~ [d ~ z1 + z2]": {},
        "y ~ [d ~ thresholds(others, 3)]": {"cluster": "room"},
        "y ~ [d ~ first]": {"cluster": "room", "correction": "none"},
        "y ~ [d ~ by(z1, site)]": {"cluster": ["half", "cell"]},
        "y ~ [d ~ by(z1, pupil)]": {"correction": "none"},
        "y ~ [d ~ leniency(pupil)] | year": {},
    }
    found = {}
    for formula, options in calls.items():
        fit, caught = issued(gmmlate.fit, formula, data, **options)
        found[formula] = {"issued": caught, "kept": codes(fit.warnings), "omitted": fit.omitted}
    quiet, caught = issued(gmmlate.fit, "y ~ [d ~ z1 + half]", data, warn=False)
    doubt = pickle.loads(pickle.dumps(gmmlate.Doubt(code="mine", text="A doubt.")))
    return found | {
        "quiet": [len(caught), codes(quiet.warnings)],
        "of methods": doubts_of_methods(),
        "doubt": [doubt.code, str(doubt), isinstance(doubt, str)],
    }


def reports():
    fit, lenient = gmmlate.fit(TWO, pupils()), gmmlate.fit(LENIENT, cases())
    shown, wald, penalty = ["ols", "ujive"], fit.wald, fit.penalty()
    figures = [lenient.plot("leniency"), fit.plot("compliers", traits=["x"]), fit.plot(estimators=shown)]
    figures += [exhibits.wald_estimates(wald, fit.tidy().estimate, "y", intervals=fit.tidy())]
    figures += [exhibits.wald_histogram(wald.estimate, "y"), exhibits.shares(fit.weights, quantity="Share")]
    figures += [exhibits.distortion_map(penalty, wald.estimate), exhibits.share_against_variance(penalty)]
    with exhibits.canvas(width=3, height=2) as figure:
        figure.subplots().plot([0, 1], label=exhibits.literal("_$"), **next(exhibits.lines()))
    exhibits.render(figure, image := io.BytesIO(), ".svg")
    tables = [fit.to_latex(estimators=shown), gmmlate.to_latex([fit, lenient], estimators=shown)]
    tables += [exhibits.Table(["a", "b"], [[["1", "2"]], [["3"]]], left=2).latex()]
    tables += [exhibits.estimator_table(fit, [fit.rt()], digits=2, target_labels=["Mine"], estimators=shown).latex()]
    return {
        "tables": [lines_of(table) for table in tables],
        "summary": ["UJIVE" in str(fit.summary(estimators=shown))],
        "plots": [hasattr(one, "savefig") for one in figures],
        "canvas": [figure.get_size_inches(), b"<svg" in image.getvalue()],
        "text": [exhibits.number(-1234.5678, 2), exhibits.p_value(1e-5), exhibits.p_value(0.2), exhibits.escape("a_%")],
        "style": [exhibits.literal("_$"), exhibits.COLOURS[0], exhibits.GREY, exhibits.LIGHT],
    }


def command_outputs(folder):
    """Writes the command's JSON, CSV and LaTeX in ``folder``."""
    with tempfile.TemporaryDirectory() as scratch:
        path, plots = Path(scratch, "cases.csv"), {kind: Path(scratch, f"{kind}.svg") for kind in PLOTS}
        cases().to_csv(path, index=False)
        flags = "--cluster day --weights w --seed 5 --estimator ols 2sls liml --estimator ujive egmm --traits age x"
        outputs = ["--json", "--csv", folder, "--latex", folder / "table.tex"]
        outputs += [word for kind, plot in plots.items() for word in ("--plot", kind, plot)]
        code, text = command("fit", path, LENIENT, *flags.split(), *outputs)
        assert code == 0 and all("<svg" in plot.read_text(encoding="utf-8") for plot in plots.values())
    (folder / "fit.json").write_text(text)


def commands():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        cases(400, 2400).to_csv("many.csv", index=False)
        sample().to_csv("a.csv", index=False)
        calls = {"withheld": ["many.csv", DUMMIES]}
        calls |= {name: ["a.csv", LADDER, "--target", name] for name in ("equal", "equal_types", "staircase")}
        calls |= {"plain": ["a.csv", TWO, "--correction", "none", "--variance", "conventional"]}
        calls |= {"defaults": ["a.csv", TWO, "--correction", "leverage", "--variance", "robust", "--decimal", "."]}
        records = {name: json.loads(command("fit", *call, "--json")[1]) for name, call in calls.items()}
        mistakes = [["--estimator", "absent"], ["--seed", "x"], ["--plot", "absent", "a.svg"]]
        exit_codes = [command("fit", "a.csv", TWO, *one)[0] for one in mistakes]
    for name, record in records.items():
        del record["warnings"], record["gmmlate_version"]
        record["warning_codes"] = dict.fromkeys(record["warning_codes"], True)
        if "--target" in calls[name]:
            records[name] = {key: record[key] for key in ("target", "warning_codes")}
    flags = dict.fromkeys(re.findall(r"(?<![\w-])--[a-z-]+", command("fit", "--help")[1]), True)
    return records | {"flags": flags, "exit codes": exit_codes}


def write_study_data(folder):
    """The file that the stored config names."""
    cases().to_csv(folder / "cases.csv", index=False, lineterminator="\n")


def store_run():
    """The workflow's tiny settings, with two studies of the user's own."""
    lenient = {"formula": LENIENT, "cluster": "day", "weights": "w", "seed": 1, "winsorise": 0.99, "title": "Bail"}
    lenient |= {"estimators": ["ols", "2sls", "ujive", "egmm"], "targets": ["equal", "staircase", [1, 2]]}
    studies = {"lenient": lenient, "dummies": {"formula": DUMMIES, "correction": "cr1", "about": "Simulated."}}
    studies = {name: study | {"path": "cases.csv", "traits": ["age", "x"]} for name, study in studies.items()}
    with tempfile.TemporaryDirectory() as scratch:
        folder, own = Path(scratch, "out"), Path(scratch, "own.json")
        write_study_data(Path(scratch))
        own.write_text(json.dumps({"name": "release", "studies": studies}))
        reproduce(folder, "--configfile", Path(__file__).parents[1] / "workflow/tiny.yaml", own)
        shutil.rmtree(STORED / "run", ignore_errors=True)
        left_out = shutil.ignore_patterns("*.pdf", "*.html", ".*", "chunks", "data", "logs", "recipes")
        shutil.copytree(folder / "results/release", STORED / "run", ignore=left_out)
        for path in (STORED / "run").glob("*.json"):
            path.write_text(path.read_text().replace(scratch, DATA_FOLDER))


PLOTS = ("leniency", "compliers")
PARTS = [surface, estimators, judges, checks, inference, regions, inputs, doubts, reports, commands]

if __name__ == "__main__":
    warnings.simplefilter("ignore", gmmlate.GmmlateWarning)
    (STORED / "command").mkdir(parents=True, exist_ok=True)
    store(PARTS, STORED)
    command_outputs(STORED / "command")
    store_run()
