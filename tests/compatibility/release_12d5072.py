"""A user's program against release 12d5072, through public names alone.

With that release installed, running this file writes values.json, regions.json and command/ in stored/12d5072.
"""

import contextlib
import json
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import rdata
from release_tools import ESTIMATE, LADDER, RELEASES, RT, TWO, command, members, plain, sample, store

import gmmlate

STORED = RELEASES / "12d5072"
FIT = "formula row_weights correction variance level n dropped singletons clusters wald wald_covariance weights"
# Under the leverage correction these may improve. So may a bound's region, under any.
OPEN_UNDER_LEVERAGE = ("j_pvalue", "first_stage_f", "f_stat", "effective_f")


def whole(fit):
    first_stage = members(fit.first_stage(), "f_stat effective_f coefficients")
    if fit.correction == "leverage" and fit.clusters:
        # The few-cluster correction of the F statistics is also that of these standard errors.
        first_stage["coefficients"] = plain(first_stage["coefficients"], ("std_error",))
    found = members(fit, f"{FIT} cue_remainder") | {"tidy": fit.tidy(), "first_stage": first_stage}
    return plain(found | {"rt": members(fit.rt(), RT)}, OPEN_UNDER_LEVERAGE if fit.correction == "leverage" else ())


def fits():
    data = sample()
    options = [{}, {"cluster": "room"}, {"cluster": ["room", "year"], "correction": "cr1"}, {"correction": "none"}]
    options += [{"variance": "fixed_residuals", "correction": "none"}, {"variance": "conventional", "level": 0.9}]
    options += [{"weights": "w", "correction": "cr1"}]
    found = {str(one): whole(gmmlate.fit(formula=f"{TWO} | cell", data=data, **one)) for one in options}
    untidy = data.assign(said=np.where(data.d, "yes", "no"), kind=data.cell.map("k{}".format))
    untidy = untidy.assign(**{"hourly wage": data.y.mask(data.index < 7)}).set_index("half")
    untidy.iloc[-1, untidy.columns.get_loc("cell")] = 9
    formulas = ["`hourly wage` ~ x + kind + x:rate + C(site) + [said ~ z1 + z1:z2]", "y ~ [d ~ z1] | cell^half"]
    formulas += [LADDER, "y ~ [d ~ by(z1, site)]"]
    return found | {formula: whole(gmmlate.fit(formula, untidy, correction="cr1")) for formula in formulas}


def diagnostics():
    fit = gmmlate.fit(f"{TWO} | cell", sample(), cluster="room", correction="cr1")
    weightings = {"name": "egmm", "matrix": np.eye(2), "map": lambda first_stage, covariance: covariance @ covariance}
    return {
        "is a Fit": isinstance(fit, gmmlate.Fit),
        "fixed_points": fit.fixed_points,
        "gmm": {key: members(fit.gmm(weighting=one), ESTIMATE) for key, one in weightings.items()},
        "sets": {k: members(s, "intervals is_bounded") | {"in": 2 in s} for k, s in fit.anderson_rubin().items()},
        "dependence": fit.dependence(),
        "conditional": members(fit.conditional_rt(weights="equal"), "estimate std_error cells"),
        "fwl": members(fit.conditional_rt().fwl, RT),
        "penalty": [fit.penalty(), fit.penalty(estimator="cue")],
        "j_power": fit.j_power(wald=[1, 2], size=0.1),
        "profile": fit.profile(effects=[1, 2]),
        "influence": [fit.influence(name=name)[:4] for name in ("2sls", "tsgmm", "egmm", "cue", "z1")],
        "weighting_matrix": fit.weighting_matrix(target=[1, 3]),
        "matching": fit.matching(weighting=np.eye(2), target="equal"),
    }


def targets():
    sites = gmmlate.fit("y ~ [d ~ by(z1, site)]", sample(), correction="cr1")
    own = ["equal", [1, 2, 3, 4, 5, 6], {code: code + 1 for code in range(6)}, "complier_share", "equal_types"]
    own += [lambda table: table["size"] + table["assigned"] + table["baseline"] + table["first_stage"]]
    own += [gmmlate.Compensatory(share=0.7), gmmlate.Compensatory(tilt=1.0)]
    own += [gmmlate.Shift(distribution=dict.fromkeys(range(6), 0.9))]
    splits = sites.split(count=3, by="pupil", seed=1)
    ladder = gmmlate.fit(LADDER, sample(), cluster="room", correction="cr1")
    types = ladder.types(pool=None, by_cell=False)
    people = ["staircase", gmmlate.Staircase(extrapolate=False), gmmlate.Shift({"Q4": 1.0}), "complier_share"]
    people += [gmmlate.TypeWeights(weights=[1, 2, 3], metric=one) for one in ("unit", "inverse_mass", [1, 2, 1])]
    return {
        "sites": [members(sites.rt(target=one), RT) for one in own],
        "splits": members(splits, "count incomplete"),
        "cross-fitted": members(sites.rt(gmmlate.Compensatory(tilt=1.0), splits=splits), RT),
        "solve": gmmlate.Compensatory(share=0.7).solve(baselines=np.arange(6.0)),
        "people": [members(ladder.rt(one, types=types), f"{RT} type_weights frontier_share") for one in people],
        "types": members(types, "table inner weights gains") | {"assumption": isinstance(types.assumption, str)},
        "pooled": ladder.types(pool="cell").gains,
        "weights_of": types.weights_of(estimate=ladder.rt()),
        "mte_weights": types.mte_weights(ladder.rt()),
    }


def bound_tables(**options):
    policy = gmmlate.fit(LADDER, sample(), cluster="room", correction="cr1").rt("staircase")
    margins = len(policy.type_weights)
    keywords = [{"lower": -5, "upper": 5}, {"cap": 4, "mte": "increasing"}, {"cap": 4, "mte": "decreasing"}]
    keywords += [{"cap": 3, "frontier_only": True, "weighting_agreement": True}]
    keywords += [{"cap": 3, "linear": (np.ones((1, margins)), [12])}]
    restrictions = {str(at): gmmlate.Restriction(**one) for at, one in enumerate(keywords)}
    given = policy.bounds(restrictions=restrictions, draws=20, step=0.4, seed=1, **options)
    return policy, [policy.bounds(draws=20, **options), given]


def regions(**options):
    """The release knew one construction, the paper's. Which solver takes a draw may change."""
    return plain(bound_tables(**options)[1], ("lp_draws",))


def bounds():
    policy, tables = bound_tables()
    from_draws = ("ci_low", "ci_high", "gap_ci_low", "gap_ci_high", "lower_std_error", "failed_draws", "lp_draws")
    return {
        "bounds": plain(tables, from_draws),
        "reconstruction": members(policy.reconstruction(), "estimate std_error"),
        "weighting_check": policy.weighting_check(draws=3, seed=1),
    }


def populations():
    law, types = [0.3, 0.2, 0.2, 0.3], gmmlate.Population.monotone_types(instruments=2)
    spread = {"baselines": 0.5, "outcome_sd": 2.0, "effect_sd": 0.5}
    made = gmmlate.Population(types=types, shares=[1 / 6] * 6, effects=range(6), instrument_law=law, **spread)
    latent = gmmlate.Population.from_latent_index(propensity=[0.1, 0.4, 0.5, 0.9], mte=np.exp, instrument_law=law)
    return members(made, "types wald weights") | {
        "monotone_types": types,
        "latent": latent.estimands(),
        "exact": [made.dependence(), made.penalty(estimator="egmm"), made.estimands(), made.omega(beta=1.0)],
        "weights on types": [
            made.type_weights(),
            *(made.inner_weights(part=p) for p in ("total", "direct", "indirect")),
        ],
        "rt": made.rt(target="equal"),
        "j_power": made.j_power(n=500, size=0.1),
        "sample": made.sample(n=4, seed=1),
    }


def reports():
    fit = gmmlate.fit(TWO, sample(), correction="cr1")
    tables = [fit.to_latex(targets=["equal"], digits=2, shares=False), fit.to_latex(), gmmlate.to_latex([fit])]
    tables += [gmmlate.to_latex(fits={"One": fit, "Two": fit}, targets=["equal"], digits=4)]
    kinds = ("wald", "weights", "distortion", "penalty", "mte")
    return {
        "tables": [dict.fromkeys(map(" ".join, map(str.split, table.splitlines())), True) for table in tables],
        "summary": [f"{one:.2f}"[:-1] in str(fit.summary(target=fit.rt([1, 3]))) for one in fit.tidy().estimate],
        "plots": [type(fit.plot(kind=kind, targets=["equal"])).__name__.endswith("Figure") for kind in kinds],
        "classes": [issubclass(gmmlate.GmmlateError, ValueError), issubclass(gmmlate.GmmlateWarning, Warning)],
    }


def files():
    frame = pd.DataFrame({"y": [0.5, 1.25], "d": [1, 0], "town": ["Łódź", "Köln"]})
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        frame.to_csv("a.csv", index=False, sep=";", decimal=",", encoding="cp1250")
        frame.to_csv("a.tsv.gz", index=False, sep="\t")
        frame.to_excel("a.xlsx", index=False, sheet_name="wave")
        frame.to_stata("a.dta", write_index=False, version=118)
        frame.to_parquet("a.parquet")
        pyreadstat.write_sav(frame, "a.sav")
        rdata.write_rda("a.rda", {"wave": frame.astype({"town": object})})
        options = {"csv": {"encoding": "cp1250", "decimal": ","}, "xlsx": {"table": "wave"}, "rda": {"table": "wave"}}
        kinds = ("csv", "tsv.gz", "xlsx", "dta", "parquet", "sav", "rda")
        return {kind: gmmlate.read(path=f"a.{kind}", **options.get(kind, {})) for kind in kinds}


def command_outputs(folder):
    """Writes the command's JSON, CSV and LaTeX in ``folder``."""
    with tempfile.TemporaryDirectory() as scratch:
        path, plot = Path(scratch, "data.csv"), Path(scratch, "wald.svg")
        sample().to_csv(path, index=False, sep=";", decimal=",", encoding="cp1250")
        flags = "--cluster room year --weights w --target complier_share --correction cr1 --variance fixed_residuals"
        flags += " --level 0.9 --encoding cp1250 --decimal , --json"
        outputs = ["--csv", folder, "--latex", folder / "table.tex", "--plot", "wald", plot]
        code, text = command("fit", path, TWO, *flags.split(), *outputs)
        assert code == 0 and "<svg" in plot.read_text(encoding="utf-8")
    (folder / "fit.json").write_text(text)


def commands():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        sample()[["y", "d", "z1", "z2"]][:300].to_excel("a.xlsx", index=False, sheet_name="wave")
        record = json.loads(command("fit", "a.xlsx", TWO, "--table", "wave", "--json")[1])
        del record["warnings"], record["gmmlate_version"]
        calls = [["--version"], ["--help"], ["fit", "--help"], ["reproduce", "--help"], ["fit", "a.xlsx", TWO]]
        calls += [["fit", "absent.csv", TWO], ["fit", "a.xlsx", TWO, "--clus", "room"]]
        return {"default": plain(record, OPEN_UNDER_LEVERAGE), "exit codes": [command(*call)[0] for call in calls]}


def write_study_data(folder):
    """The release had no studies of the user's own."""


PARTS = [fits, diagnostics, targets, bounds, populations, reports, files, commands]

if __name__ == "__main__":
    warnings.simplefilter("ignore", gmmlate.GmmlateWarning)
    store(PARTS, STORED)
    (STORED / "regions.json").write_text(json.dumps(regions()) + "\n")
    command_outputs(STORED / "command")
