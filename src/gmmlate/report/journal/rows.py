"""The rows of a table of results: the estimates, the numbers that go with them, the specification and the sample."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from gmmlate.checks.j_test import j_test
from gmmlate.checks.strength import first_stage
from gmmlate.estimators.table import EFFICIENT, ESTIMATORS
from gmmlate.formula.expansion import Expansion
from gmmlate.inference import regression
from gmmlate.report.fitted import Fitted
from gmmlate.report.journal import cells
from gmmlate.report.journal.cells import Cell, Numbers, Row, merged, number
from gmmlate.report.samples import strength, used_by
from gmmlate.report.text import label, labels, plain
from gmmlate.results import Estimate, Target
from gmmlate.targets.complier_means import complier_mean

STATISTICS = (
    *("p_value", "p_adjusted", "interval", "reduced_form", "first_stage", "f", "j"),
    *("mean", "untreated_mean", "treated_mean", "controls", "sample"),
)
# Beyond this many instruments, their coefficients would crowd out the rest.
MOST_LISTED = 3
LONGEST_TITLE = 36

Cells = dict[str, Sequence[Cell]]


@dataclass(frozen=True)
class Column:
    """``adjusted`` has each estimate's adjusted p-value, if there are any."""

    fit: Fitted
    estimates: Sequence[Estimate]
    adjusted: Sequence[float] = ()

    @property
    def lead(self) -> Estimate:
        """The estimate whose sample and compliers the lower rows describe."""
        return min(
            self.estimates, key=lambda one: (one.name != self.fit._estimates.headline, one.name in ("ols", "liml"))
        )


@dataclass(frozen=True)
class Rows:
    """``is_named`` says that the user chose the estimators, and ``is_chosen`` that they chose the ``statistics``."""

    numbers: Numbers
    labels: Mapping[str, str]
    statistics: Sequence[str]
    is_named: bool
    is_chosen: bool

    def name(self, name: object) -> str:
        """Of a column or a term, or of an instrument such as ``arm=2``."""
        column, sign, value = re.match(r"(?s)(.*?)(?:(>=|=)([^=()]*))?$", text := str(name)).groups()  # type: ignore[union-attr]
        if text in self.labels or not sign:
            return self.labels.get(text, text)
        return f"{self.labels.get(column, column)} {sign.replace('>=', '≥')} {value}"

    def estimates(self, columns: Sequence[Column]) -> list[Row]:
        # A row is called a surrogate if it is one in any column.
        by_row = list(zip(*(column.estimates for column in columns), strict=True))
        titles, rows = labels([max(row, key=lambda one: len(label(one))) for row in by_row]), []
        for place, (title, row) in enumerate(zip(titles, by_row, strict=True)):
            title = self.labels.get(row[0].name, title)
            own = [title if self.is_named else self.name(one.fit._analysis.design.formula.treatment) for one in columns]
            pairs = [self.numbers.estimate(one.estimate, one.std_error, one.p_value) for one in row]
            rows += merged([{name: pair} for name, pair in zip(own, pairs, strict=True)])
            # A reader would take the standard error to give an interval that is in fact longer on one side.
            is_skewed = any(one._scores.slope for one in row)
            rows += merged([self._inference(column, place, is_skewed=is_skewed) for column in columns])
        return rows

    def _inference(self, column: Column, place: int, *, is_skewed: bool) -> Cells:
        one, level, found = column.estimates[place], f"{column.fit.level * 100:g}%", Cells()
        show = self.numbers.like(one.std_error, one.estimate)
        if is_skewed or "interval" in self.statistics:
            found[f"{level} interval"] = [number(f"[{show(one.ci_low)}, {show(one.ci_high)}]")]
        if "p_value" in self.statistics:
            found["p-value"] = [cells.p_value(one.p_value)]
        if "p_adjusted" in self.statistics and column.adjusted:
            found["Adjusted p-value"] = [cells.p_value(column.adjusted[place])]
        if one.name in EFFICIENT and "j" in self.statistics and column.fit._analysis.design.count > 1:
            test = j_test(column.fit._analysis, one.name)
            found["J statistic"] = [number("n/a" if math.isnan(test.statistic) else f"{test.statistic:.2f}")]
            found["p-value of J"] = [cells.p_value(test.p_value)]
        if one is column.lead and (intervals := _robust_set(column)):
            pieces = (f"[{show(low)}, {show(high)}]" for low, high in intervals)
            found[f"{level} weak-IV set"] = [number("or " * bool(rank) + text) for rank, text in enumerate(pieces)]
        return found

    def stages(self, column: Column) -> Cells:
        analysis, found = column.fit._analysis, Cells()
        (kind, f_stat), count = strength(analysis, column.lead), analysis.design.count
        tables = {}
        if not column.fit.withheld and (self.is_chosen or count <= MOST_LISTED):
            if "reduced_form" in self.statistics:
                tables["Reduced form"] = regression.reduced_form(analysis)
            if "first_stage" in self.statistics and not math.isinf(f_stat):
                slopes = first_stage(analysis).coefficients
                tables["First stage"] = regression.slopes_table(analysis, *slopes.to_numpy().T)
        for stage, table in tables.items():
            for name, (estimate, std_error, p_value) in _by_name(table):
                found[f"{stage}: {self.name(name)}"] = self.numbers.estimate(estimate, std_error, p_value)
        if "f" in self.statistics and not math.isinf(f_stat):
            found["First-stage F" + f" ({kind})" * (kind != "effective")] = [
                number(f"{f_stat:,.1f}" if f_stat > 1 else plain(f_stat, 2))
            ]
        return found

    def means(self, column: Column) -> Cells:
        analysis, lead, found = column.fit._analysis, column.lead, Cells()
        show = self.numbers.like(lead.std_error, lead.estimate)
        if "mean" in self.statistics:
            found["Outcome mean"] = [number(show(used_by(analysis, lead).outcome_mean))]
        has_compliers = isinstance(lead, Target) or (
            lead.name in ESTIMATORS and ESTIMATORS[lead.name].averages_compliers
        )
        for arm in ("untreated", "treated") if has_compliers and analysis.design.has_binary_treatment else ():
            if f"{arm}_mean" in self.statistics:
                found[f"{arm.capitalize()} compliers' mean"] = [
                    number(show(complier_mean(analysis, lead, arm).estimate))
                ]
        return found

    def sample(self, column: Column) -> Cells:
        found: Cells = {} if self.is_named else {"Estimator": [Cell(label(column.lead))]}
        if "sample" not in self.statistics:
            return found
        of_lead = self._counts(column.fit, column.lead)
        found |= {title: [number(f"{count:,}")] for title, count in of_lead.items()}
        for one in column.estimates:
            own = self._counts(column.fit, one).items()
            found |= {
                f"{title}, {label(one)}": [number(f"{count:,}")] for title, count in own if count != of_lead[title]
            }
        return found

    def _counts(self, fit: Fitted, estimate: Estimate) -> dict[str, int]:
        used = used_by(fit._analysis, estimate)
        clusters = {f"Clusters ({self.name(name)})": count for name, count in used.clusters.items()}
        return {"Observations": used.rows, "Instruments": used.instruments, **clusters}

    def specification(self, fits: Sequence[Fitted]) -> tuple[list[Row], list[str]]:
        """Controls that enter together share a row. Sentences list those that their row's title has no room for."""
        if "controls" not in self.statistics:
            return [], []
        controls, sets = [self._controls(fit) for fit in fits], dict[tuple[bool, ...], list[str]]()
        for name in dict.fromkeys(name for own in controls for name in own):
            sets.setdefault(tuple(name in own for own in controls), []).append(name)
        marks, sentences = {}, list[str]()
        for pattern, names in sets.items():
            if len(title := ", ".join(names)) > LONGEST_TITLE or (len(sets) == 1 and len(names) > 1):
                title = "Controls" if len(sets) == 1 else f"Controls {chr(ord('A') + len(sentences))}"
                sentences.append(f"{title}: {'; '.join(names)}.")
            marks[title] = pattern
        effects = [self._effects(fit) for fit in fits]
        marks |= {name: tuple(name in other for other in effects) for own in effects for name in own}
        return [Row(title, [Cell("Yes" if has else "No") for has in marks[title]]) for title in marks], sentences

    def _controls(self, fit: Fitted) -> list[str]:
        def factor(name: object) -> str:
            return self.name(re.sub(r"^(spline\(.*\))\[\d+\]$", r"\1", str(name)))

        terms = fit._analysis.design.formula.controls
        return list(dict.fromkeys(self.labels.get(one.name) or " × ".join(map(factor, one.columns)) for one in terms))

    def _effects(self, fit: Fitted) -> list[str]:
        design = fit._analysis.design
        effects = Expansion(design.formula, design.sample).effects
        names = (self.labels.get("^".join(map(str, one))) or " × ".join(map(self.name, one)) for one in effects)
        return [f"{name} fixed effects" for name in names]


def _by_name(table: pd.DataFrame) -> Iterator[tuple[str, Sequence[float]]]:
    return zip(table.index, table[["estimate", "std_error", "p_value"]].to_numpy().tolist(), strict=True)


def _robust_set(column: Column) -> Sequence[tuple[float, float]]:
    """Where the instruments are weak for the leading estimate, and it has a set."""
    known, lead = column.fit._estimates, column.lead
    has_set = lead.name == known.headline or (lead.name in ESTIMATORS and ESTIMATORS[lead.name].has_robust_set)
    if has_set and any(one.code == "weak_instrument" for one in known.warnings_of([lead])):
        return known.of(lead.name).confidence_set().intervals
    return ()
