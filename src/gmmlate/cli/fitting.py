"""``gmmlate fit``: read, estimate, write, print."""

import warnings
from argparse import Namespace
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path

import pandas as pd

from gmmlate.cli import console
from gmmlate.cli.outputs import Outputs
from gmmlate.errors import GmmlateError
from gmmlate.report.json_record import record_of, rows_of, to_json
from gmmlate.report.summary import summarise
from gmmlate.saving import write_together
from gmmlate.specification import Options
from gmmlate.study import Findings, Study


def run(arguments: Namespace) -> None:
    study = _study(arguments)
    is_many = _has_several_outcomes(study) or study.split is not None
    if is_many and arguments.plot:
        raise GmmlateError("--plot draws one fit. Run it with one outcome, and with --where in place of --split.")
    if is_many:
        tables = ["outcomes"] if study.split is None else ["outcomes", "differences"]
    else:
        tables = ["estimators", "wald", "weights"]
    outputs = Outputs(arguments, [*tables, *arguments.method])

    with _other_libraries_warnings():
        data, of_file = study.read(arguments.file, arguments.table, arguments.encoding, arguments.decimal)
        try:
            findings = Findings(study, data, of_file)
        except GmmlateError:
            # How the file was read is often the cause: an ambiguous number leaves its column as text.
            for warning in of_file:
                console.complain(f"warning: {warning}")
            raise
        text, files = (_of_many if is_many else _of_one)(findings, arguments, outputs)
        write_together(files)
    console.show(text)


def _has_several_outcomes(study: Study) -> bool:
    try:
        return len(study.outcomes) > 1
    except GmmlateError:
        # A fault in the file's name comes first, since the two arguments may have been swapped.
        return False


def _study(arguments: Namespace) -> Study:
    given = {field.name: getattr(arguments, field.name, None) for field in fields(Options)}
    return Study(
        arguments.formula,
        {name: value for name, value in given.items() if value is not None},
        split=arguments.split,
        common_sample=arguments.common_sample,
        estimators=arguments.estimator,
        targets=None if arguments.target is None else [arguments.target],
        traits=arguments.traits,
        mte_degree=arguments.mte_degree,
        extrapolate=arguments.extrapolate,
        labels=dict(arguments.label),
        stars=arguments.stars,
    )


def _of_one(findings: Findings, arguments: Namespace, outputs: Outputs) -> tuple[str, dict[Path, bytes]]:
    study = findings.study
    target = next(iter(findings.targets.values()), None)
    further = {name: findings.of_first_outcome(name) for name in arguments.method}
    files = dict(outputs.of_figures(findings))
    if outputs.latex:
        files[outputs.latex] = findings.latex().encode()
    if outputs.saved:
        files |= outputs.of_results(findings.results(study.estimators, study.targets or ()))
    if outputs.has_tables:
        tables = {"estimators": findings.estimators_table(), "wald": findings.wald_table()}
        files |= outputs.of_tables(tables | {"weights": findings.weights_table()} | further)
    if arguments.json:
        record = _record(findings)
        record["flexible"] = _record(findings.reported) if findings.reported is not findings else None
        return to_json(record | _records(further), findings.warnings), files
    chosen = target if study.targets else None
    summary = summarise(findings.fit, study.estimators, chosen, findings.further_warnings)
    return str(summary._followed_by(further)), files


def _of_many(findings: Findings, arguments: Namespace, outputs: Outputs) -> tuple[str, dict[Path, bytes]]:
    """Each estimator or target gets its own rows. The further methods are for the whole sample."""
    study = findings.study
    fits = findings.fits
    names = [*(study.estimators or ()), *filter(None, [arguments.target])] or [None]
    further = {name: findings.of_each_outcome(name) for name in arguments.method}
    warnings = findings.further_warnings
    tables = findings.across_fits(names)
    files = outputs.of_tables(tables | further)
    if outputs.latex or outputs.saved:
        results = findings.results(study.estimators, study.targets or ())
        files |= outputs.of_results(results)
        if outputs.latex:
            files[outputs.latex] = results.to_latex().encode()
    if arguments.json:
        warnings += [warning for name in names for warning in fits._warnings_of(name)]
        record = {"formula": fits.formula, "split": fits.split, "where": arguments.where}
        record |= {name: rows_of(table) for name, table in tables.items()}
        return to_json(record | _records(further), list(dict.fromkeys(warnings))), files
    return str(fits._summary(names, warnings)._followed_by(further)), files


def _record(findings: Findings) -> dict[str, object]:
    target = next(iter(findings.targets.values()), None)
    return record_of(findings.fit, list(findings.estimators.values()), target)


def _records(further: Mapping[str, pd.DataFrame]) -> dict[str, object]:
    return {"methods": {name: rows_of(table) for name, table in further.items()}}


@contextmanager
def _other_libraries_warnings() -> Iterator[None]:
    """They go to standard error, without source lines. gmmlate's own belong in the result."""
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: console.complain(f"warning: {message}")
        yield
