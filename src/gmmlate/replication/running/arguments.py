"""Snakemake's command line, fixed where it would silently lose part of a config. ./run loads this file alone."""

from __future__ import annotations

import argparse
import re
from collections.abc import Callable

# These are the interpreter's arguments. Conda's sqlite3 needs conda's C++ library, so it is imported before any of
# pip's wheels can load the system's older one.
START_SNAKEMAKE = ["-c", "import runpy, sqlite3; runpy.run_module('snakemake', run_name='__main__')", "--cores", "8"]
FLAGS = {"--configfile": "--configfiles", "--config": "-C"}
# Snakemake reads these as numbers or truth values, so that name=1.10 would write to results/1.1/. It strips
# quotes, but heeds YAML's tag for text.
NOT_TEXT = re.compile(r"name=([\d.+_eE-]+|(?i:true|false|inf|infinity|nan))")


def merged(arguments: list[str], locate: Callable[[str], str] = str) -> list[str]:
    """Snakemake keeps only the last --config and --configfile, so join each kind. ``locate`` finds a config file."""
    end = arguments.index("--") if "--" in arguments else len(arguments)
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    for flags in FLAGS.items():
        parser.add_argument(*flags, nargs="*", action="append", default=[])
    given, others = parser.parse_known_args(arguments[:end])
    files = [locate(word) for words in given.configfile for word in words]
    values = [
        word.replace("=", "=!!str ") if NOT_TEXT.fullmatch(word) else word for words in given.config for word in words
    ]
    joined = ["--configfile", *files] * bool(files) + ["--config", *values] * bool(values)
    return [*others, *joined, *arguments[end:]]
