"""The census's specifications: seeded draws from each data set's parts, and a few that are fixed and use every row."""

import re
import zlib
from dataclasses import dataclass, replace

import numpy as np
import pytest
from census_datasets import DATASETS

DRAWS_PER_DATASET = 20

# Most specifications take this many rows, so that the reference can hold matrices of rows by rows.
SUBSAMPLE = 1_000

# Those with coarse effects take this many, so that their cells are large.
LARGE_SUBSAMPLE = 20_000

# The quick suite runs one specification in this many.
QUICK_STRIDE = 23

# These are pairs of the options ``variance`` and ``correction``. The default comes up as often as the rest together.
INFERENCE = [("robust", "leverage")] * 5 + [
    ("robust", "none"),
    ("robust", "cr1"),
    ("conventional", "none"),
    ("conventional", "cr1"),
    ("conventional", "leverage"),
]


@dataclass(frozen=True)
class Specification:
    """A model on one of the ``DATASETS``, whose treatment it takes. Its terms are in the syntax of a formula.

    Attributes:
        label: What tells it from the data set's other specifications.
        rows: The size of its subsample, or None for all the rows.
        is_plain: Whether it keeps to the simplest usage: a pandas frame, the treatment in brackets, no ``*``, and no
            function but ``by`` and ``thresholds``.
    """

    dataset: str
    label: str
    outcome: str
    instruments: str
    controls: tuple = ()
    effects: tuple = ()
    clusters: tuple = ()
    weights: str | None = None
    variance: str = "robust"
    correction: str = "leverage"
    rows: int | None = None
    is_plain: bool = True

    def __str__(self):
        return f"{self.dataset}-{self.label}"

    def generator(self, purpose):
        """Return a random generator whose seed depends only on this specification's name and on the purpose."""
        return _generator(self.dataset, self.label, purpose)


def _generator(dataset, label, purpose):
    """Return a random generator that is seeded by these three words."""
    return np.random.default_rng(zlib.crc32(f"{dataset}-{label} {purpose}".encode()))


def _sample(choices, count, rng):
    """Return a tuple of this many of the choices in random order, or of all of them if there are fewer."""
    return tuple(rng.permutation(choices)[:count].tolist())


def _is_plain_term(term):
    """Return whether the term has no star, and no parentheses but those of ``by`` and ``thresholds``."""
    without_instrument_calls = re.sub(r"\b(by|thresholds)\(", "", term)
    return "*" not in term and "(" not in without_instrument_calls


def _drawn_specification(name, index):
    """Return a data set's specification of this index. Even ones are plain. Pairs take 0 to 3 effects in turn."""
    dataset = DATASETS[name]
    label = f"{index:02}"
    rng = _generator(name, label, "terms")
    is_plain = index % 2 == 0
    effect_count = index // 2 % 4

    def pick(terms, count):
        if is_plain:
            terms = [term for term in terms if _is_plain_term(term)]
        return _sample(terms, count, rng)

    (instruments,) = pick(dataset.instruments, 1)
    effects = _sample(dataset.coarse + dataset.fine, effect_count, rng)
    controls = pick(dataset.controls, rng.integers(5))

    (category,) = pick(dataset.coarse, 1)
    quantities = pick(dataset.controls, 3)
    if rng.random() < 0.6:
        controls += _sample(_further_controls(category, quantities, is_plain=is_plain), 1, rng)

    variance, correction = INFERENCE[rng.integers(len(INFERENCE))]
    (outcome,) = pick(dataset.outcomes, 1)
    clusters = pick(dataset.clusters, rng.integers(3))
    weights = None
    if rng.random() < 0.4:
        (weights,) = pick(dataset.weights, 1)

    return Specification(
        dataset=name,
        label=label,
        outcome=outcome,
        instruments=instruments,
        controls=controls,
        effects=effects,
        clusters=clusters,
        weights=weights,
        variance=variance,
        correction=correction,
        rows=SUBSAMPLE,
        is_plain=is_plain,
    )


def _further_controls(category, quantities, *, is_plain):
    """Return the choices for one more control: the category, which is listed twice, or some product."""
    first, second = quantities[:2]
    choices = [category, category, f"{category}:{first}", f"{first}:{second}"]
    if not is_plain:
        third = quantities[2]
        choices += [f"{category}*{first}", f"{first}*{second}", f"({first} + {second}):{third}"]
    return choices


def _drawn_specifications():
    """Return every data set's drawn specifications."""
    return [_drawn_specification(name, index) for name in DATASETS for index in range(DRAWS_PER_DATASET)]


def _coarse_specifications():
    """Return specifications with two or three coarse effects, for each data set that has several.

    A few large cells, crossed, are where an iteration is likeliest to run on past its solution.
    """
    specifications = []
    for name, dataset in DATASETS.items():
        if len(dataset.coarse) < 2:
            continue
        for index in (0, 1):
            label = f"coarse{index}"
            drawn = _drawn_specification(name, DRAWS_PER_DATASET + 2 * index)
            effects = _sample(dataset.coarse, 2 + index, _generator(name, label, "effects"))
            specifications.append(replace(drawn, label=label, effects=effects, rows=LARGE_SUBSAMPLE))
    return specifications


ON_ALL_ROWS = [
    Specification(
        dataset="fertility",
        label="whole",
        outcome="work",
        instruments="boys + girls",
        effects=("cohort", "gender2", "hispanic"),
    ),
    Specification(
        dataset="labour_supply",
        label="whole",
        outcome="hours",
        instruments="samesex + multi2nd",
        controls=("black",),
        effects=("cohort", "start", "school"),
        clusters=("start",),
    ),
    Specification(
        dataset="card",
        label="whole",
        outcome="lwage",
        instruments="nearc4 + nearc2",
        controls=("black", "smsa"),
        effects=("region", "cohort"),
        weights="weight",
    ),
    Specification(
        dataset="pensions",
        label="whole",
        outcome="nettfa",
        instruments="e401k:family",
        controls=("inc",),
        effects=("cohort", "family", "bracket"),
    ),
    Specification(
        dataset="meps",
        label="whole",
        outcome="ldrugexp",
        instruments="ssiratio + multlc",
        controls=("linc",),
        effects=("chronic", "cohort"),
        clusters=("firms",),
    ),
    Specification(
        dataset="college",
        label="whole",
        outcome="score",
        instruments="band",
        controls=("ethnicity",),
        effects=("state", "gender"),
        clusters=("state", "county"),
    ),
    Specification(
        dataset="botswana",
        label="whole",
        outcome="children",
        instruments="quarter:era",
        controls=("urban",),
        effects=("era", "faith"),
    ),
    Specification(
        dataset="insurance",
        label="whole",
        outcome="takeup_survey",
        instruments="default + intensive",
        controls=("age",),
        effects=("village",),
        clusters=("address",),
    ),
    Specification(
        dataset="star",
        label="whole",
        outcome="gktmathss",
        instruments="gkclasstype",
        controls=("girl",),
        effects=("gkschid", "birthmonth"),
        clusters=("gktchid",),
    ),
    Specification(
        dataset="patents",
        label="whole",
        outcome="ln_all_cites5",
        instruments="thresholds(lenience, 4)",
        effects=("state_num", "period"),
        clusters=("examiner",),
    ),
    Specification(
        dataset="bail",
        label="whole",
        outcome="guilt",
        instruments="judge_pre",
        controls=("black",),
        effects=("weekday", "shift"),
        clusters=("bailDate",),
    ),
]

SPECIFICATIONS = _drawn_specifications() + _coarse_specifications() + ON_ALL_ROWS
ON_SUBSAMPLES = [specification for specification in SPECIFICATIONS if specification.rows == SUBSAMPLE]


def mostly_slow(specifications):
    """Return the specifications as pytest's parameters. All are marked slow but a few small ones that need no file."""
    parameters = []
    for index, specification in enumerate(specifications):
        is_small = specification.rows == SUBSAMPLE and DATASETS[specification.dataset].file is None
        is_quick = is_small and index % QUICK_STRIDE == 0
        parameters.append(pytest.param(specification, marks=() if is_quick else pytest.mark.slow))
    return parameters
