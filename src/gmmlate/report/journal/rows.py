"""The rows of a table of results: the estimates, the numbers that go with them, and the sample."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from gmmlate.checks.strength import first_stage
from gmmlate.estimators.table import EFFICIENT, ESTIMATORS, LABELS
from gmmlate.fitted import FittedModel
from gmmlate.headline.estimates import Estimates
from gmmlate.inference import regression
from gmmlate.inference.analysis import Analysis
from gmmlate.report import numbers
from gmmlate.report.intervals import is_uneven, lines_of, pieces_of
from gmmlate.report.journal import cells
from gmmlate.report.journal.cells import Cell, Cells, Key, Rounding, Row, merged, number
from gmmlate.report.journal.names import Names
from gmmlate.report.samples import strength, used_by
from gmmlate.report.text import label, labels
from gmmlate.results import Estimate, Target
from gmmlate.targets.complier_means import complier_mean

STATISTICS = (
    *("p_value", "p_adjusted", "interval", "reduced_form", "first_stage", "f", "j"),
    *("mean", "untreated_mean", "treated_mean", "controls", "sample"),
)
# Beyond this many instruments, their coefficients would crowd out the rest.
MOST_LISTED = 3
# J is at this estimator where the table shows no efficient one.
J_ESTIMATOR = "egmm"


@dataclass(frozen=True)
class Column:
    """``adjusted`` has each estimate's adjusted p-value, if there are any."""

    fit: FittedModel
    estimates: Sequence[Estimate]
    adjusted: Sequence[float] = ()

    @property
    def lead(self) -> Estimate:
        """The estimate whose sample and compliers the lower rows describe."""
        return self.fit.estimates.lead(self.estimates)

    @property
    def source(self) -> tuple[Analysis, Estimate]:
        """The model that the lead comes from, and the lead under its name there."""
        estimates, lead = self.fit.estimates.source_of(self.lead)
        return estimates.analysis, lead

    @property
    def model(self) -> Estimates:
        """All the estimates of the lead's model."""
        return self.fit.estimates.source_of(self.lead)[0]

    @property
    def is_flexible(self) -> bool:
        return self.model is not self.fit.estimates

    @property
    def has_j(self) -> bool:
        return self.fit.analysis.design.count > 1 and not self.fit.withheld

    @property
    def needs_weak_set(self) -> bool:
        """Whether the lead's interval is the textbook's, its instruments are weak, and it has a set that holds then."""
        estimates, lead = self.fit.estimates, self.lead
        has_set = lead.name == estimates.headline or (
            lead.name in ESTIMATORS and ESTIMATORS[lead.name].aims_at_two_stage
        )
        if estimates.analysis.errors.corrected or not has_set or not lead.std_error > 0:
            return False
        return any(warning.code == "weak_instrument" for warning in estimates.warnings_of([lead]))

    @property
    def has_efficient(self) -> bool:
        return any(estimate.name in EFFICIENT for estimate in self.estimates)


@dataclass(frozen=True)
class Rows:
    """``titled_by`` says what the rows of estimates are called. ``is_chosen`` says that the user chose the statistics.

    A row is titled by its "treatment" where each column has its headline alone, and by its "estimator" where columns
    have several estimates. Where the columns are one fit's estimators, "nothing" is left to say.
    """

    rounding: Rounding
    statistics: Sequence[str]
    titled_by: Literal["treatment", "estimator", "nothing"]
    labels: Mapping[str, str] = field(default_factory=dict)
    is_chosen: bool = False

    def names(self, fit: FittedModel) -> Names:
        return Names(fit, self.labels)

    def estimates(self, columns: Sequence[Column]) -> list[Row]:
        """Return each estimate's rows. A column that lacks the estimate leaves them empty."""
        places = [self._places(column) for column in columns]
        rows = []
        for key in dict.fromkeys(key for by_key in places for key in by_key):
            present = [(column, by_key[key]) for column, by_key in zip(columns, places, strict=True) if key in by_key]
            # A row is called a surrogate if it is one in any column.
            title = max((labels(column.estimates)[place] for column, place in present), key=len)
            title = self.labels.get(key[0], title)
            needs_interval = any(is_uneven(column.estimates[place], column.fit.level) for column, place in present)
            values, tests = [], []
            for column, by_key in zip(columns, places, strict=True):
                place = by_key.get(key)
                values.append({} if place is None else self._value(column, place, title))
                tests.append({} if place is None else self._inference(column, place, needs_interval=needs_interval))
            rows += merged(values) + merged(tests)
        return rows + merged([self._as_written(column) for column in columns])

    def _as_written(self, column: Column) -> Cells:
        """Return the lead's estimator in the user's own model, unless the lead is that or the column shows it."""
        name = column.source[1].name
        if not column.is_flexible or any(estimate.name == name for estimate in column.estimates):
            return {}
        stiff = column.fit.estimates.plain(name)
        is_alone = self.titled_by == "treatment"
        title = "With the controls as written" if is_alone else f"{label(stiff)}, controls as written"
        return {Key("as_written", title): self.rounding.estimate(stiff.estimate, stiff.std_error, math.nan)}

    def _places(self, column: Column) -> dict[tuple[str, int], int]:
        """Return each estimate's place in its column, by its name and the number of earlier ones of that name."""
        if self.titled_by != "estimator":
            return {("", 0): 0}
        names = [estimate.name for estimate in column.estimates]
        return {(name, names[:place].count(name)): place for place, name in enumerate(names)}

    def _value(self, column: Column, place: int, title: str) -> Cells:
        estimate = column.estimates[place]
        value, error = self.rounding.estimate(estimate.estimate, estimate.std_error, estimate.p_value)
        if self.titled_by == "nothing":
            return {Key("estimate", "Estimate"): [value], Key("std_error", "Standard error"): [error]}
        if self.titled_by == "estimator":
            return {Key("estimate", title): [value, error]}
        names = self.names(column.fit)
        treatment = column.fit.analysis.design.formula.treatment
        return {Key("estimate", names.of(treatment), names.subject(treatment)): [value, error]}

    def _inference(self, column: Column, place: int, *, needs_interval: bool) -> Cells:
        estimate = column.estimates[place]
        level = f"{column.fit.level * 100:g}%"
        show = self.rounding.like(estimate.std_error, estimate.estimate)
        rows: Cells = {}
        if needs_interval or "interval" in self.statistics:
            rows[Key("interval", f"{level} interval")] = [*map(number, lines_of(pieces_of(estimate), show))]
        if "p_value" in self.statistics:
            rows[Key("p_value", "p-value")] = [cells.p_value(estimate.p_value)]
        if "p_adjusted" in self.statistics and column.adjusted:
            rows[Key("p_adjusted", "Adjusted p-value")] = [cells.p_value(column.adjusted[place])]
        if "j" in self.statistics and estimate.name in EFFICIENT and column.has_j:
            rows |= _j_test(column.fit.estimates, estimate, "J statistic")
        if estimate is column.lead and column.needs_weak_set:
            pieces = estimate.confidence_set().intervals
            rows[Key("weak_set", f"{level} weak-IV set")] = [*map(number, lines_of(pieces, show))]
        return rows

    def adds_j(self, column: Column) -> bool:
        """Return whether J is asked for, and has no estimate in this column to stand under."""
        return self.is_chosen and "j" in self.statistics and column.has_j and not column.has_efficient

    def stages(self, column: Column) -> Cells:
        analysis, lead = column.source
        names = self.names(column.fit)
        kind, f_stat = strength(analysis, lead)
        tables = {}
        if not column.fit.withheld and (self.is_chosen or analysis.design.count <= MOST_LISTED):
            if "reduced_form" in self.statistics:
                tables["Reduced form"] = regression.reduced_form(analysis)
            if "first_stage" in self.statistics and not math.isinf(f_stat):
                slopes = first_stage(analysis).coefficients
                tables["First stage"] = regression.slopes_table(analysis, *slopes.to_numpy().T)
        rows: Cells = {}
        for stage, table in tables.items():
            for instrument, *values in table[["estimate", "std_error", "p_value"]].itertuples():
                subject = names.subject(instrument, beside=list(table.index))
                rows[Key(stage, f"{stage}: {names.of(instrument)}", subject)] = self.rounding.estimate(*values)
        if "f" in self.statistics and not math.isinf(f_stat):
            title = "First-stage F" if kind == "effective" else f"First-stage F ({kind})"
            text = numbers.fixed(f_stat, 1) if f_stat > 1 else numbers.significant(f_stat, 2)
            rows[Key(f"{kind}_f", title)] = [number(text)]
        if self.adds_j(column):
            rows |= _j_test(column.model, column.model.plain(J_ESTIMATOR), f"J statistic ({LABELS[J_ESTIMATOR]})")
        return rows

    def means(self, column: Column) -> Cells:
        analysis, lead = column.source
        used = used_by(column.fit.estimates, column.lead)
        show = numbers.like_mean(lead.std_error, used.outcome_sd, self.rounding.digits)
        rows: Cells = {}
        if "mean" in self.statistics:
            rows[Key("mean", "Outcome mean")] = [number(show(used.outcome_mean))]
        is_average = lead.name in ESTIMATORS and ESTIMATORS[lead.name].averages_compliers
        if not (analysis.design.has_binary_treatment and (is_average or isinstance(lead, Target))):
            return rows
        for arm in ("untreated", "treated"):
            if f"{arm}_mean" in self.statistics:
                mean = complier_mean(analysis, lead, arm).estimate
                rows[Key(f"{arm}_mean", f"{arm.capitalize()} compliers' mean")] = [number(show(mean))]
        return rows

    def estimator(self, column: Column) -> Cells:
        return {Key("estimator", "Estimator"): [Cell(label(column.lead))]} if self.titled_by == "treatment" else {}

    def sample(self, column: Column) -> Cells:
        """Return the lead's counts, and those of any other estimate where they differ."""
        if "sample" not in self.statistics:
            return {}
        counts = self._counts(column.fit, column.lead)
        of_lead = dict(counts)
        for estimate in column.estimates:
            for key, count in self._counts(column.fit, estimate).items():
                if count != of_lead[key]:
                    counts[key._replace(title=f"{key.title}, {label(estimate)}")] = count
        return {key: [number(numbers.fixed(count, 0))] for key, count in counts.items()}

    def _counts(self, fit: FittedModel, estimate: Estimate) -> dict[Key, int]:
        used = used_by(fit.estimates, estimate)
        names = self.names(fit)
        counts = {Key("rows", "Observations"): used.rows, Key("instruments", "Instruments"): used.instruments}
        for name, count in used.clusters.items():
            counts[Key("clusters", f"Clusters ({names.of(name)})", names.subject(name, list(used.clusters)))] = count
        return counts


def _j_test(model: Estimates, estimate: Estimate, title: str) -> Cells:
    test = model.j_test(estimate)
    return {
        Key("j", title): [number(numbers.fixed(test.statistic, 2))],
        Key("j_p_value", "p-value of J"): [cells.p_value(test.p_value)],
    }
