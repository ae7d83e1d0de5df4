"""The models that textbooks and the data's authors fit raise only the warnings that an expert would want."""

import warnings
from dataclasses import dataclass, field

import numpy as np
import pytest
from census_datasets import DATASETS, frame_of, require_data

import gmmlate


@dataclass(frozen=True)
class TextbookModel:
    """A call of ``gmmlate.fit``, and the ``codes`` that it raises. ``dataset`` is one of the census's, or a file."""

    dataset: str
    formula: str
    options: dict = field(default_factory=dict)
    codes: list = field(default_factory=list)


CARD = "lwage ~ exper + expersq + black + smsa + south + smsa66"
FERTILITY = "age + afam + hispanic + other"
CRIME = "lcrmrte ~ lprbconv + lprbpris + lavgsen + ldensity + [lpolpc ~ ltaxpc + lmix] | county + year"
MEPS = "ldrugexp ~ totchr + age + female + blhisp + linc"
GELBACH = "work79 ~ white + num612 + num1317 + numge18 + othrlt18 + othrge18 + grade + centcity + age + age2"

MODELS = [
    TextbookModel("card", f"{CARD} + [educ ~ nearc4] | region", codes=["weak_instrument"]),
    TextbookModel("card", f"{CARD} + [educ ~ nearc4 + nearc2] | region", codes=["weak_instrument"]),
    TextbookModel("mroz", "lwage ~ exper + expersq + [educ ~ motheduc + fatheduc]"),
    TextbookModel("mroz", "lwage ~ [educ ~ fatheduc]"),
    TextbookModel("meps", f"{MEPS} + [hi_empunion ~ ssiratio]"),
    TextbookModel("meps", f"{MEPS} + [hi_empunion ~ ssiratio + multlc]"),
    TextbookModel("wage", "lwage ~ [educ ~ sibs]"),
    TextbookModel("fertility", "work ~ [morekids ~ I(boys | girls)]"),
    TextbookModel("fertility", f"work ~ {FERTILITY} + first + [morekids ~ boys + girls]"),
    TextbookModel("labour_supply", "hours ~ nonmomi + educ + age + agesq + black + hispan + [kids ~ samesex]"),
    TextbookModel("labour_supply", "weeks ~ age + agefstm + black + [morekids ~ samesex + multi2nd]"),
    TextbookModel(
        "cigarettes",
        "log(packs) ~ log(income / population / cpi) + [log(price / cpi) ~ I((taxs - tax) / cpi) + I(tax / cpi)]",
        options={"where": "year == 1995"},
    ),
    TextbookModel("college", "log(wage) ~ urban + gender + ethnicity + unemp + [education ~ distance]"),
    TextbookModel("pensions", "pira ~ inc + incsq + age + agesq + [p401k ~ e401k]"),
    TextbookModel("pensions", "nettfa ~ inc + age + agesq + marr + fsize + [p401k ~ e401k]"),
    TextbookModel("botswana", "children ~ age + agesq + [educ ~ frsthalf]"),
    TextbookModel("catholic", "math12 ~ lfaminc + motheduc + fatheduc + [cathhs ~ parcath]"),
    TextbookModel(
        "insurance",
        "takeup_survey ~ male + age + agpop + ricearea_2010 + literacy + intensive + risk_averse + disaster_prob "
        "+ [pre_takeup_rate ~ default] | village",
        options={"cluster": "address"},
        codes=["weak_instrument"],
    ),
    TextbookModel("crime", CRIME, options={"cluster": "county"}, codes=["weak_instrument"]),
    TextbookModel("airfare", "lpassen ~ ldist + ldistsq + [lfare ~ concen] | year", options={"cluster": "id"}),
    TextbookModel("fish", "ltotqty ~ mon + tues + wed + thurs + [lavgprc ~ wave2 + wave3]"),
    TextbookModel("star", "gktmathss ~ girl + lunch + [gkclasssize ~ small] | gkschid", options={"cluster": "gktchid"}),
    TextbookModel("star", "gktmathss ~ girl + lunch + [small ~ by(small, gkschid)]", options={"cluster": "gktchid"}),
    TextbookModel("patents", "ln_total_patents_appl ~ [dallowed ~ C(examiner)] | ind_year"),
    TextbookModel(
        "patents", "ln_all_cites5 ~ [dallowed ~ leniency(examiner)] | ind_year", options={"cluster": "examiner"}
    ),
    TextbookModel("bail", "guilt ~ [jail3 ~ C(judge_pre)] | bailDate", options={"cluster": "bailDate"}),
    TextbookModel("gelbach.dta", f"{GELBACH} + [public ~ C(quarter)]"),
]


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.dataset)
def test_a_textbook_model_and_its_table_raise_just_these(model, require, real_data):
    if model.dataset in DATASETS:
        require_data(model.dataset, require)
        data = frame_of(model.dataset)
    else:
        data = real_data(model.dataset)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", gmmlate.GmmlateWarning)
        fit = gmmlate.fit(model.formula, data, **model.options)
        gmmlate.table(fit)

    assert [warning.message.code for warning in caught] == model.codes


def test_the_median_model_raises_none():
    assert np.median([len(model.codes) for model in MODELS]) == 0
    assert {model.dataset for model in MODELS} >= set(DATASETS)
