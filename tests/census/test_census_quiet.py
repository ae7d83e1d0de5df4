"""The models that textbooks and the data's authors fit raise only the warnings that an expert would want."""

import warnings

import numpy as np
import pytest
from census_datasets import DATASETS, frame_of, require_data

import gmmlate

CARD = "lwage ~ exper + expersq + black + smsa + south + smsa66"
FERTILITY = "age + afam + hispanic + other"
CRIME = "lcrmrte ~ lprbconv + lprbpris + lavgsen + ldensity + [lpolpc ~ ltaxpc + lmix] | county + year"
MEPS = "ldrugexp ~ totchr + age + female + blhisp + linc"
GELBACH = "work79 ~ white + num612 + num1317 + numge18 + othrlt18 + othrge18 + grade + centcity + age + age2"
# The data, the formula, the fit's options, and the codes that it raises.
MODELS = [
    ("card", f"{CARD} + [educ ~ nearc4] | region", {}, "weak_instrument"),
    ("card", f"{CARD} + [educ ~ nearc4 + nearc2] | region", {}, "weak_instrument"),
    ("mroz", "lwage ~ exper + expersq + [educ ~ motheduc + fatheduc]", {}, ""),
    ("mroz", "lwage ~ [educ ~ fatheduc]", {}, ""),
    ("meps", f"{MEPS} + [hi_empunion ~ ssiratio]", {}, ""),
    ("meps", f"{MEPS} + [hi_empunion ~ ssiratio + multlc]", {}, ""),
    ("wage", "lwage ~ [educ ~ sibs]", {}, ""),
    ("fertility", "work ~ [morekids ~ I(boys | girls)]", {}, ""),
    ("fertility", f"work ~ {FERTILITY} + first + [morekids ~ boys + girls]", {}, ""),
    ("labour_supply", "hours ~ nonmomi + educ + age + agesq + black + hispan + [kids ~ samesex]", {}, ""),
    ("labour_supply", "weeks ~ age + agefstm + black + [morekids ~ samesex + multi2nd]", {}, ""),
    (
        "cigarettes",
        "log(packs) ~ log(income / population / cpi) + [log(price / cpi) ~ I((taxs - tax) / cpi) + I(tax / cpi)]",
        {"where": "year == 1995"},
        "",
    ),
    ("college", "log(wage) ~ urban + gender + ethnicity + unemp + [education ~ distance]", {}, ""),
    ("pensions", "pira ~ inc + incsq + age + agesq + [p401k ~ e401k]", {}, ""),
    ("pensions", "nettfa ~ inc + age + agesq + marr + fsize + [p401k ~ e401k]", {}, ""),
    ("botswana", "children ~ age + agesq + [educ ~ frsthalf]", {}, ""),
    ("catholic", "math12 ~ lfaminc + motheduc + fatheduc + [cathhs ~ parcath]", {}, ""),
    (
        "insurance",
        "takeup_survey ~ male + age + agpop + ricearea_2010 + literacy + intensive + risk_averse + disaster_prob "
        "+ [pre_takeup_rate ~ default] | village",
        {"cluster": "address"},
        "weak_instrument",
    ),
    ("crime", CRIME, {"cluster": "county"}, "weak_instrument"),
    ("airfare", "lpassen ~ ldist + ldistsq + [lfare ~ concen] | year", {"cluster": "id"}, ""),
    ("fish", "ltotqty ~ mon + tues + wed + thurs + [lavgprc ~ wave2 + wave3]", {}, ""),
    ("star", "gktmathss ~ girl + lunch + [gkclasssize ~ small] | gkschid", {"cluster": "gktchid"}, ""),
    ("star", "gktmathss ~ girl + lunch + [small ~ by(small, gkschid)]", {"cluster": "gktchid"}, ""),
    ("patents", "ln_total_patents_appl ~ [dallowed ~ C(examiner)] | ind_year", {}, ""),
    ("patents", "ln_all_cites5 ~ [dallowed ~ leniency(examiner)] | ind_year", {"cluster": "examiner"}, ""),
    ("bail", "guilt ~ [jail3 ~ C(judge_pre)] | bailDate", {"cluster": "bailDate"}, ""),
    ("gelbach.dta", f"{GELBACH} + [public ~ C(quarter)]", {}, ""),
]


def raised(formula, data, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", gmmlate.GmmlateWarning)
        gmmlate.table(gmmlate.fit(formula, data, **options))
    return [one.message.code for one in caught]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "formula", "options", "codes"), MODELS, ids=[model[0] for model in MODELS])
def test_a_textbook_model_and_its_table_raise_just_these(name, formula, options, codes, require, real_data):
    if name in DATASETS:
        require_data(name, require)
    assert raised(formula, frame_of(name) if name in DATASETS else real_data(name), **options) == codes.split()


def test_the_median_model_raises_none():
    assert np.median([len(codes.split()) for *_, codes in MODELS]) == 0
    assert {name for name, *_ in MODELS} >= set(DATASETS)
