"""Write to a console that may be closed, full or unable to show some characters."""

import contextlib
import io
import os
import sys

from gmmlate.errors import GmmlateError


def tolerate_any_encoding() -> None:
    """Make standard output escape the characters that its encoding lacks, as Python does on standard error."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def show(text: str) -> None:
    """Print the result on standard output. Raise a ``GmmlateError`` if that is closed or takes only a part."""
    if sys.stdout is None:
        raise GmmlateError("The result cannot be printed: standard output is closed.")
    try:
        print(text, flush=True)
    except OSError as error:
        # Python flushes again on its way out, and would report the same failure in its own words.
        null_device = os.open(os.devnull, os.O_WRONLY)
        os.dup2(null_device, sys.stdout.fileno())
        raise GmmlateError(f"The result cannot be printed in full ({error.strerror}).") from None


def complain(message: str) -> None:
    """Print a message on standard error. If that fails too, there is nowhere left to say so."""
    if sys.stderr is not None:
        with contextlib.suppress(OSError):
            print(f"gmmlate: {message}", file=sys.stderr, flush=True)
