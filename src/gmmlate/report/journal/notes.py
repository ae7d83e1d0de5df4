"""The notes under a table of results, which say what a reader needs to know of its rows."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence

from gmmlate.fitted import FittedModel
from gmmlate.headline.estimates import FLEXIBLE
from gmmlate.report import numbers
from gmmlate.report.intervals import test_of
from gmmlate.report.journal.rows import Column, Rows
from gmmlate.report.summary import VARIANCES
from gmmlate.report.text import label

CORRECTIONS = {
    "leverage": "with a leverage correction",
    "cr1": "scaled by G/(G − 1)",
    "none": "with no small-sample factor",
}
# From here on, a decimal of the degrees of freedom changes no printed p-value.
MANY_DEGREES = 100
# By the kind of row.
OF_ROWS = {
    "p_adjusted": "Adjusted p-values are by Romano and Wolf's step-down, over the outcomes.",
    "effective_f": "F is Montiel Olea and Pflueger's effective F.",
    "plain_f": "The plain F assumes independent errors of equal variance.",
    "pooled_f": "The pooled F is that of the sites' first stages together, on which the complier share rests.",
    "jackknife_f": "The jackknife F is Mikusheva and Sun's, by which instruments are weak below 4.14.",
}


def explain(rows: Rows, panels: Sequence[Sequence[Column]], kinds: Collection[str]) -> list[str]:
    """``panels`` have each panel's columns, and ``kinds`` are those of the table's rows."""
    fits = [column.fit for column in panels[0]]

    def errors(fit: FittedModel) -> str:
        clustered = f"clustered by {' and '.join(map(rows.names(fit).of, fit.clusters))}, " * bool(fit.clusters)
        robust = VARIANCES[fit.variance].format(also="" if fit.clusters else "heteroskedasticity and ")
        return f"Standard errors, in parentheses, are {clustered}{robust}, {CORRECTIONS[fit.correction]}"

    def weights(fit: FittedModel) -> str:
        verb = "repeated" if fit.weights_type == "fweights" else "weighted"
        return f"Rows are {verb} by {rows.names(fit).of(fit.row_weights)}" if fit.row_weights else ""

    def condition(fit: FittedModel) -> str:
        return f"The sample is restricted to {fit.where}" if fit.where else ""

    def learned(fit: FittedModel) -> str:
        return "The controls are removed by a cross-fitted learner" * (fit.analysis.design.learner is not None)

    def treatment(fit: FittedModel) -> str:
        name = rows.names(fit).of(fit.analysis.design.formula.treatment)
        return f"The treatment is {name}" if rows.titled_by == "estimator" else ""

    def lacks_j(fit: FittedModel) -> str:
        if not (rows.is_chosen and "j" in rows.statistics):
            return ""
        if fit.withheld:
            return "There is no J test for so many dummies"
        return "There is no J test with one instrument" if fit.analysis.design.count == 1 else ""

    sentences = [
        one for say in (treatment, errors, weights, condition, learned, lacks_j) for one in _by_columns(say, fits)
    ]
    sentences += [*_flexible_models(panels), *_tests(panels), *_degrees_of_freedom(panels)]
    sentences += [text for kind, text in OF_ROWS.items() if kind in kinds]
    if levels := [f"{'*' * count} p < {level:g}" for count, level in enumerate(rows.rounding.stars, 1)]:
        is_adjusted = "p_adjusted" in kinds
        sentences.append(f"{', '.join(levels)}{', before adjustment' * is_adjusted}.")
    return sentences


def _places(panels: Sequence[Sequence[Column]]) -> Iterator[tuple[str, Column]]:
    for letter, columns in enumerate(panels):
        panel = chr(ord("A") + letter) if len(panels) > 1 else ""
        yield from ((f"{panel}({place})", column) for place, column in enumerate(columns, 1))


def _flexible_models(panels: Sequence[Sequence[Column]]) -> list[str]:
    """Give each model once. Outcomes that share one are called "outcome"."""
    places: dict[str, dict[str, str]] = {}
    are_mixed = False
    for place, column in _places(panels):
        if column.is_flexible:
            outcome, _, model = column.model.formula.partition("~")
            places.setdefault(model.strip(), {})[place] = outcome.strip()
            are_mixed |= not all(estimate.name.endswith(FLEXIBLE) for estimate in column.estimates)
    sentences = []
    for model, outcomes in places.items():
        outcome, *others = set(outcomes.values())
        sentences.append(
            f"In {', '.join(outcomes)}, the instruments' means are not linear in the controls as written. The model "
            f"with flexible controls is {'outcome' if others else outcome} ~ {model}."
        )
    return [*sentences, "The other estimates have the controls as written."] if are_mixed else sentences


def _tests(panels: Sequence[Sequence[Column]]) -> list[str]:
    """Name each test, with the estimates and the columns that it serves unless it serves all."""
    served: dict[str, dict[str, list[str]]] = {}
    of_sets: dict[str, None] = {}
    everywhere = [place for place, _ in _places(panels)]
    for place, column in _places(panels):
        for estimate in column.estimates:
            if not math.isnan(estimate.ci_low):
                served.setdefault(test_of(estimate), {}).setdefault(label(estimate), []).append(place)
        if column.needs_weak_set:
            of_sets[f"The weak-IV set is from {test_of(column.lead, is_robust=True)}."] = None
    if len(served) == 1:
        return [f"P-values and intervals are from {next(iter(served))}.", *of_sets]
    sentences = []
    for test, by_label in served.items():
        whose = [
            name if places == everywhere else f"{name} in {', '.join(places)}" for name, places in by_label.items()
        ]
        sentences.append(f"For {' and '.join(whose)}, p-values and intervals are from {test}.")
    return [*sentences, *of_sets]


def _degrees_of_freedom(panels: Sequence[Sequence[Column]]) -> list[str]:
    """Give one number where it serves all, and otherwise each estimate's, column by column."""
    by_row: dict[str, list[str]] = {}
    for place, column in _places(panels):
        panel = f"panel {place[0]}" if len(panels) > 1 else ""
        for estimate in column.estimates:
            name = label(estimate) if len(column.estimates) > 1 else ""
            if not math.isnan(estimate.ci_low):
                text = numbers.fixed(estimate.df, 1 if estimate.df < MANY_DEGREES else 0).replace("inf", "∞")
                by_row.setdefault(" in ".join(filter(None, [name, panel])), []).append(text)
    distinct = {text for texts in by_row.values() for text in texts}
    if distinct <= {"∞"}:
        return ["Critical values are normal."] if distinct else []
    if len(distinct) == 1:
        return [f"Critical values are Student's, with {distinct.pop()} degrees of freedom."]
    rows = []
    for name, texts in by_row.items():
        listed = texts[0] if len(set(texts)) == 1 else " / ".join(texts)
        rows.append(f"{listed} for {name}" if name else listed)
    by_column = ", by column," if any("/" in row for row in rows) else ""
    return [f"Critical values are Student's. The degrees of freedom{by_column} are {'; '.join(rows)}."]


def _by_columns(say: Callable[[FittedModel], str], fits: Sequence[FittedModel]) -> list[str]:
    """A sentence names its columns, unless it is true of all."""
    places: dict[str, list[str]] = {}
    for place, fit in enumerate(fits, 1):
        places.setdefault(say(fit), []).append(f"({place})")
    return [f"{text}." if len(places) == 1 else f"{text} in {', '.join(own)}." for text, own in places.items() if text]
