"""The notes under a table of results, which say what a reader needs to know of its rows."""

from collections.abc import Callable, Collection, Sequence

from gmmlate.report.fitted import Fitted
from gmmlate.report.journal.rows import Rows
from gmmlate.report.summary import VARIANCES

CORRECTIONS = {
    "leverage": "with a leverage correction",
    "cr1": "scaled by G/(G − 1)",
    "none": "with no small-sample factor",
}
# By the end of a row's title.
OF_ROWS = {
    "Adjusted p-value": "Adjusted p-values are by Romano and Wolf's step-down, over the outcomes.",
    "First-stage F": "F is Montiel Olea and Pflueger's effective F.",
    "(plain)": "The plain F assumes independent errors of equal variance.",
    "(pooled)": "The pooled F is that of the sites' first stages together, on which the complier share rests.",
    "weak-IV set": "The weak-IV set holds however weak the instruments are.",
}


def explain(rows: Rows, fits: Sequence[Fitted], titles: Collection[str]) -> list[str]:
    """``fits`` has one for each column, and ``titles`` are the rows'."""

    def errors(fit: Fitted) -> str:
        clustered = f"clustered by {' and '.join(map(rows.name, fit.clusters))}, " * bool(fit.clusters)
        robust = VARIANCES[fit.variance].replace(
            "robust to", "robust to" if fit.clusters else "robust to heteroskedasticity and"
        )
        return f"Standard errors, in parentheses, are {clustered}{robust}, {CORRECTIONS[fit.correction]}"

    def weights(fit: Fitted) -> str:
        verb = "repeated" if fit.weights_type == "fweights" else "weighted"
        return f"Rows are {verb} by {rows.name(fit.row_weights)}" if fit.row_weights else ""

    def condition(fit: Fitted) -> str:
        return f"The sample is restricted to {fit.where}" if fit.where else ""

    def learned(fit: Fitted) -> str:
        return "The controls are removed by a cross-fitted learner" * (fit._analysis.design.learner is not None)

    def treatment(fit: Fitted) -> str:
        return f"The treatment is {rows.name(fit._analysis.design.formula.treatment)}" * rows.is_named

    sentences = [one for say in (treatment, errors, weights, condition, learned) for one in _by_columns(say, fits)]
    sentences += [text for end, text in OF_ROWS.items() if any(title.endswith(end) for title in titles)]
    if levels := [f"{'*' * count} p < {level:g}" for count, level in enumerate(rows.numbers.stars, 1)]:
        is_adjusted = "Adjusted p-value" in titles
        sentences.append(f"{', '.join(levels)}{', before adjustment' * is_adjusted}.")
    return sentences


def _by_columns(say: Callable[[Fitted], str], fits: Sequence[Fitted]) -> list[str]:
    """A sentence names its columns, unless it is true of all."""
    places: dict[str, list[str]] = {}
    for place, fit in enumerate(fits, 1):
        places.setdefault(say(fit), []).append(f"({place})")
    return [f"{text}." if len(places) == 1 else f"{text} in {', '.join(own)}." for text, own in places.items() if text]
