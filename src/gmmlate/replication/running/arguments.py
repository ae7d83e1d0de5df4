"""Prepare Snakemake's command line, so that it does not silently lose or misread part of a config.

The script ./run loads this file by its path, under any Python from 3.8 on and without the environment's packages. So
the file imports only the standard library.
"""

from __future__ import annotations

import argparse
import re
from collections.abc import Callable

# Conda's sqlite3 needs conda's C++ library. It is imported before any of pip's wheels can load the system's older
# one, after which Snakemake would stop with "CXXABI not found".
LAUNCHER = "import runpy, sqlite3; runpy.run_module('snakemake', run_name='__main__')"

# Given to the Python interpreter, these arguments stand for `snakemake --cores 8`.
START_SNAKEMAKE = ["-c", LAUNCHER, "--cores", "8"]

# Snakemake reads such names as numbers or truth values, so that name=1.10 would write to results/1.1/.
MISREAD_NAME = re.compile(r"name=([\d.+_eE-]+|(?i:true|false|inf|infinity|nan))")


def join_config_flags(arguments: list[str], locate_file: Callable[[str], str] = str) -> list[str]:
    """Return the arguments with every ``--configfile`` joined into one, and likewise every ``--config``.

    Snakemake itself keeps only the last flag of each kind. The joined flags come after the other arguments, because
    each takes all the words that follow it. Anything from a bare ``--`` on stays at the end, untouched.

    Args:
        arguments: The command line, without the program's name.
        locate_file: Turns a config file's name, as it was typed, into the path that Snakemake should read.
    """
    end_of_options = arguments.index("--") if "--" in arguments else len(arguments)
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    parser.add_argument("--configfile", "--configfiles", nargs="*", action="extend", default=[])
    parser.add_argument("--config", "-C", nargs="*", action="extend", default=[])
    flags, joined = parser.parse_known_args(arguments[:end_of_options])

    if flags.configfile:
        joined.append("--configfile")
        joined.extend(locate_file(name) for name in flags.configfile)
    if flags.config:
        joined.append("--config")
        joined.extend(_with_name_as_text(setting) for setting in flags.config)
    return joined + arguments[end_of_options:]


def _with_name_as_text(setting: str) -> str:
    """Return a ``key=value`` setting, marked as text if it is a run's name that Snakemake would misread."""
    if MISREAD_NAME.fullmatch(setting):
        # Snakemake strips quotes, but it heeds YAML's tag for text.
        return setting.replace("=", "=!!str ")
    return setting
