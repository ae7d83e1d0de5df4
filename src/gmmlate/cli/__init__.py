"""The ``gmmlate`` command: dispatch, and the exit code. A traceback means a bug, never a user's mistake."""

from collections.abc import Sequence
from pathlib import Path

from gmmlate.cli import console
from gmmlate.cli.arguments import parse
from gmmlate.errors import GmmlateError

FAILED, INTERRUPTED = 1, 130


def main(argv: Sequence[str] | None = None) -> int:
    console.tolerate_any_encoding()
    try:
        arguments = parse(argv)
        if arguments.command == "reproduce":
            return _reproduce(arguments.directory, arguments.snakemake)
        from gmmlate.cli.fitting import run

        run(arguments)
    except GmmlateError as error:
        console.complain(f"error: {error}")
        return FAILED
    except MemoryError:
        console.complain("error: Out of memory. Fit fewer rows or terms, or take a larger machine.")
        return FAILED
    except KeyboardInterrupt:
        console.complain("interrupted")
        return INTERRUPTED
    return 0


def _reproduce(directory: str, snakemake_arguments: list[str]) -> int:
    try:
        from gmmlate.replication.running.reproduce import reproduce
    except ModuleNotFoundError as error:
        raise GmmlateError(
            f"The pipeline needs '{error.name}'. In a clone of gmmlate, run: pip install \".[pipeline]\""
        ) from None
    return reproduce(Path(directory), snakemake_arguments)
