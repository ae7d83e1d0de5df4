"""``gmmlate fit``: read, estimate, write, print."""

import warnings
from argparse import Namespace
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from gmmlate import many, model, tabulation
from gmmlate.cli import console
from gmmlate.cli.outputs import Outputs
from gmmlate.errors import GmmlateError, WarningText, gathered, once_each
from gmmlate.files.reading import read_chosen
from gmmlate.formula.parser import outcomes_in
from gmmlate.replication import methods
from gmmlate.report import spreadsheet
from gmmlate.report.journal.formats import ResultsTable
from gmmlate.report.json_record import record_of, rows_of, to_json
from gmmlate.report.saving import write_together
from gmmlate.report.summary import summarise
from gmmlate.specification import Options, columns_to_read


def run(arguments: Namespace) -> None:
    given = {field.name: getattr(arguments, field.name, None) for field in fields(Options)}
    options = {name: value for name, value in given.items() if value is not None}
    is_many = _has_several_outcomes(arguments.formula) or arguments.split is not None
    if is_many and arguments.plot:
        raise GmmlateError("--plot draws one fit. Run it with one outcome, and with --where in place of --split.")
    tables = ["outcomes", *["differences"] * (arguments.split is not None)] if is_many else spreadsheet.TABLES
    outputs = Outputs(arguments, [*tables, *arguments.method])
    with _other_libraries_warnings():
        choose = partial(columns_to_read, arguments.formula, options, arguments.split, arguments.traits)
        data, of_file = read_chosen(arguments.file, arguments.table, arguments.encoding, arguments.decimal, choose)
        try:
            with gathered():
                if is_many:
                    fitted: Any = many.fit_many(
                        arguments.formula, data, split=arguments.split, common_sample=arguments.common_sample, **options
                    )
                else:
                    fitted = model.fit(arguments.formula, data, **options)
        except GmmlateError:
            # How the file was read is often the cause: an ambiguous number leaves its column as text.
            for warning in of_file:
                console.complain(f"warning: {warning}")
            raise
        text, files = (_of_many if is_many else _of_one)(fitted, arguments, outputs, of_file)
        write_together(files)
    console.show(text)


def _has_several_outcomes(formula: str) -> bool:
    try:
        return len(outcomes_in(formula)) > 1
    except GmmlateError:
        return False  # The fit then says what is wrong.


def _of_one(
    fit: model.Fit, arguments: Namespace, outputs: Outputs, of_file: list[WarningText]
) -> tuple[str, dict[Path, bytes]]:
    """The JSON and the CSV files always have the paper's estimators and a target. What is read has the headline."""
    known, asked = fit._estimates, arguments.estimator
    with gathered() as found:
        chosen = None if arguments.target is None else fit.rt(arguments.target)
        further = {
            name: methods.makers(fit, arguments.traits, arguments.mte_degree)[name]() for name in arguments.method
        }
        has_usual = known.has_wald_estimates and known.headline != "complier_share" and fit._analysis.design.count > 1
        targets = [*filter(None, [chosen or (known.usual_target()[0] if has_usual else None)])]
        files = dict(outputs.of_figures(fit, asked, targets, arguments.traits))
        if outputs.latex:
            files[outputs.latex] = fit.to_latex(targets=targets, estimators=asked).encode()
        if outputs.saved:
            files |= outputs.of_results(_table(fit, arguments))
    if arguments.json or outputs.has_tables:
        with gathered() as of_files:
            target, lacking = (chosen, []) if chosen else known.usual_target()
            estimators = fit.tidy(known.listed(asked))
        if outputs.has_tables:
            tables = dict(zip(spreadsheet.TABLES, spreadsheet.tables(fit, estimators, target), strict=True))
            files |= outputs.of_tables(tables | further)
        if arguments.json:
            said = [*of_file, *fit.warnings, *(target.warnings if target else lacking), *of_files, *found]
            record = record_of(fit, estimators, target) | _records(further)
            return to_json(record, list(dict.fromkeys(said))), files
    return str(summarise(fit, asked, chosen, [*of_file, *found])._followed_by(further)), files


def _of_many(
    fits: many.Fits, arguments: Namespace, outputs: Outputs, of_file: list[WarningText]
) -> tuple[str, dict[Path, bytes]]:
    """Each estimator or target gets its own rows. The further methods are for the whole sample."""
    names, files = [*(arguments.estimator or ()), *filter(None, [arguments.target])] or [None], {}
    by_outcome, of_methods = {}, {}
    for outcome in fits.outcomes:
        with gathered() as of_methods[outcome]:
            makers = methods.makers(fits[outcome], arguments.traits, arguments.mte_degree)
            by_outcome[outcome] = {name: makers[name]() for name in arguments.method}
    further = {name: methods.stacked({key: own[name] for key, own in by_outcome.items()}) for name in arguments.method}
    with gathered():
        tidy = {name: fits.tidy(name) for name in names}
        tables = {"outcomes": pd.concat(tidy.values())}
        if fits.split is not None:
            gaps = (fits.differences(name).assign(estimator=own["estimator"].iloc[0]) for name, own in tidy.items())
            tables["differences"] = pd.concat(gaps)
        if outputs.latex or outputs.saved:
            files = outputs.of_results(table := _table(fits, arguments))
            files |= {path: table.to_latex().encode() for path in filter(None, [outputs.latex])}
    files |= outputs.of_tables(tables | further)
    said = [*of_file, *once_each(of_methods)]
    if arguments.json:
        said += [warning for name in names for warning in fits._warnings_of(name)]
        record = {"formula": fits.formula, "split": fits.split, "where": arguments.where}
        return to_json(
            record | {name: rows_of(table) for name, table in tables.items()} | _records(further),
            list(dict.fromkeys(said)),
        ), files
    return str(fits._summary(names, said)._followed_by(further)), files


def _records(further: Mapping[str, pd.DataFrame]) -> dict[str, object]:
    return {"methods": {name: rows_of(table) for name, table in further.items()}}


def _table(fits: model.Fit | many.Fits, arguments: Namespace) -> ResultsTable:
    targets = [*filter(None, [arguments.target])]
    return tabulation.table(
        fits, estimators=arguments.estimator, targets=targets, labels=dict(arguments.label), stars=arguments.stars
    )


@contextmanager
def _other_libraries_warnings() -> Iterator[None]:
    """They go to standard error, without source lines. gmmlate's own belong in the result."""
    with warnings.catch_warnings(), gathered():
        warnings.showwarning = lambda message, *_, **__: console.complain(f"warning: {message}")
        yield
