"""The ``gmmlate`` command: it runs ``fit`` or ``reproduce``, and turns a failure into a message and an exit code.

The code is 0 if a result was printed, even with warnings or with some estimators missing. It is 2 for a mistake in the
flags, and ``gmmlate reproduce`` passes on Snakemake's. Messages go to standard error. A traceback means a bug, never a
user's mistake.
"""

from collections.abc import Sequence
from pathlib import Path

from gmmlate.cli import console
from gmmlate.cli.arguments import parse
from gmmlate.errors import GmmlateError

# The file, formula or data cannot be used, an output cannot be written, the pipe closed, or memory ran out.
FAILED = 1

# A shell gives this code to a program that Ctrl-C has ended.
INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command on these arguments, or on the process's own, and return its exit code."""
    # Characters that the console lacks are then escaped, and raise no error.
    console.tolerate_any_encoding()
    try:
        arguments = parse(argv)
        if arguments.command == "reproduce":
            return _reproduce(arguments.directory, arguments.snakemake)
        # This imports pandas and SciPy, which --help and --version should not wait for.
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
    """Lay the replication's workflow out in a folder, run it, and return Snakemake's exit code."""
    try:
        from gmmlate.replication.running.reproduce import reproduce
    except ModuleNotFoundError as error:
        raise GmmlateError(
            f"The pipeline needs '{error.name}'. In a clone of gmmlate, run: pip install \".[pipeline]\""
        ) from None
    return reproduce(Path(directory), snakemake_arguments)
