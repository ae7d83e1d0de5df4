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
# By the kind of row.
OF_ROWS = {
    "p_adjusted": "Adjusted p-values are by Romano and Wolf's step-down, over the outcomes.",
    "effective_f": "F is Montiel Olea and Pflueger's effective F.",
    "plain_f": "The plain F assumes independent errors of equal variance.",
    "pooled_f": "The pooled F is that of the sites' first stages together, on which the complier share rests.",
    "weak_set": "The weak-IV set holds however weak the instruments are.",
}


def explain(rows: Rows, fits: Sequence[Fitted], kinds: Collection[str]) -> list[str]:
    """``fits`` has one for each column, and ``kinds`` are those of the table's rows."""

    def errors(fit: Fitted) -> str:
        clustered = f"clustered by {' and '.join(map(rows.names(fit).of, fit.clusters))}, " * bool(fit.clusters)
        robust = VARIANCES[fit.variance].format(also="" if fit.clusters else "heteroskedasticity and ")
        return f"Standard errors, in parentheses, are {clustered}{robust}, {CORRECTIONS[fit.correction]}"

    def weights(fit: Fitted) -> str:
        verb = "repeated" if fit.weights_type == "fweights" else "weighted"
        return f"Rows are {verb} by {rows.names(fit).of(fit.row_weights)}" if fit.row_weights else ""

    def condition(fit: Fitted) -> str:
        return f"The sample is restricted to {fit.where}" if fit.where else ""

    def learned(fit: Fitted) -> str:
        return "The controls are removed by a cross-fitted learner" * (fit._analysis.design.learner is not None)

    def treatment(fit: Fitted) -> str:
        name = rows.names(fit).of(fit._analysis.design.formula.treatment)
        return f"The treatment is {name}" if rows.titled_by == "estimator" else ""

    def lacks_j(fit: Fitted) -> str:
        if not (rows.is_chosen and "j" in rows.statistics):
            return ""
        if fit.withheld:
            return "There is no J test for so many dummies"
        return "There is no J test with one instrument" if fit._analysis.design.count == 1 else ""

    sentences = [
        one for say in (treatment, errors, weights, condition, learned, lacks_j) for one in _by_columns(say, fits)
    ]
    sentences += [text for kind, text in OF_ROWS.items() if kind in kinds]
    if levels := [f"{'*' * count} p < {level:g}" for count, level in enumerate(rows.rounding.stars, 1)]:
        is_adjusted = "p_adjusted" in kinds
        sentences.append(f"{', '.join(levels)}{', before adjustment' * is_adjusted}.")
    return sentences


def _by_columns(say: Callable[[Fitted], str], fits: Sequence[Fitted]) -> list[str]:
    """A sentence names its columns, unless it is true of all."""
    places: dict[str, list[str]] = {}
    for place, fit in enumerate(fits, 1):
        places.setdefault(say(fit), []).append(f"({place})")
    return [f"{text}." if len(places) == 1 else f"{text} in {', '.join(own)}." for text, own in places.items() if text]
