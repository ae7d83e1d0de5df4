"""``gmmlate fit``: read, estimate, write, print."""

import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from gmmlate import model
from gmmlate.cli import console
from gmmlate.cli.outputs import Outputs
from gmmlate.errors import GmmlateError, GmmlateWarning, WarningText
from gmmlate.files.reading import read_chosen
from gmmlate.formula import traits
from gmmlate.formula.parser import parse
from gmmlate.formula.spellings import no_column
from gmmlate.formula.values.frames import crossed_in, label_of
from gmmlate.report.json_record import to_json
from gmmlate.report.summary import summarise
from gmmlate.results import Target

ESTIMATION_OPTIONS = ("cluster", "weights", "weights_type", "correction", "variance", "level", "seed")


def run(arguments: Namespace) -> None:
    outputs = Outputs(arguments.file, arguments.latex, arguments.csv, arguments.plot)
    options = {name: value for name in ESTIMATION_OPTIONS if (value := getattr(arguments, name)) is not None}
    with _collected_doubts() as doubts:
        choose = partial(_columns_used, arguments)
        data, of_file = read_chosen(arguments.file, arguments.table, arguments.encoding, arguments.decimal, choose)
        doubts += of_file
        try:
            fit = model.fit(arguments.formula, data, **options)
        except GmmlateError:
            # How the file was read is often the cause: an ambiguous number leaves its column as text.
            for doubt in doubts:
                console.complain(f"warning: {doubt}")
            raise
        names, target = fit._shown(arguments.estimator), _target(fit, arguments.target, doubts)
        estimators = fit.tidy(names)
        outputs.write(fit, names, target, arguments.traits)
        text = (
            to_json(fit, estimators, target, doubts) if arguments.json else str(summarise(fit, names, target, doubts))
        )
    console.show(text)


def _columns_used(arguments: Namespace, names: list[str]) -> list[str]:
    try:
        formula = parse(arguments.formula)
    except GmmlateError:
        return names[:1]  # The fit then says what is wrong, and not in the file's name.
    written = [*formula.columns, *(arguments.cluster or []), *filter(None, [arguments.weights])]
    written += [name for trait in arguments.traits for name in traits.columns_of(trait, names)]
    used = []
    for name in written:
        if not (parts := [name] if label_of(name, names) else crossed_in(name, names)):
            raise GmmlateError(no_column(name, names))
        used += [str(label_of(part, names)) for part in parts]
    return used


def _target(fit: model.Fit, name: str | None, doubts: list[WarningText]) -> Target | None:
    if name is not None:
        return fit.rt(name)
    target, found = fit._default_target()
    doubts += [doubt for doubt in (found if target is None else target.warnings) if doubt not in doubts]
    return target


@contextmanager
def _collected_doubts() -> Iterator[list[WarningText]]:
    """gmmlate's warnings belong in the result. Those of other libraries go to standard error, without source lines."""
    doubts: list[WarningText] = []

    def keep(message: Warning | str, *_: object, **__: object) -> None:
        if not isinstance(message, GmmlateWarning):
            console.complain(f"warning: {message}")
        elif str(message) not in doubts:
            doubts.append(message.args[0])

    with warnings.catch_warnings():
        warnings.simplefilter("always", GmmlateWarning)
        warnings.showwarning = keep
        yield doubts
