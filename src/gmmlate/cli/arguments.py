"""The flags and their help. Nothing heavy is imported, so the library's choices are spelt out here."""

import argparse
from collections.abc import Sequence
from typing import Any, NoReturn

from gmmlate import __version__
from gmmlate.errors import nearest

ESTIMATORS = ("ols", "2sls", "tsgmm", "gmm2s", "egmm", "cue", "liml", "ujive", "ujive_manyiv")
TARGETS = ("equal", "complier_share", "equal_types", "staircase")
CORRECTIONS = ("leverage", "cr1", "none")
VARIANCES = ("robust", "fixed_residuals", "conventional")
PLOTS = ("wald", "weights", "distortion", "penalty", "mte", "leniency", "compliers", "doses")
METHODS = (
    *("reduced_form", "complier_means", "late", "margins", "mte", "doses", "heterogeneity", "check_controls"),
    *("balance", "monotonicity", "compliers"),
)
LEARNERS = ("boosting", "forest")
USAGE_MISTAKE = 2

OVERVIEW = """\
What does your GMM estimate average, and what would a target of your own give?
For one treatment with several instruments, after Chow and Kasahara (2026)."""

EXAMPLES = """\
examples:
  gmmlate fit wages.csv 'wage ~ age + [college ~ near + cheap] | region'
  gmmlate reproduce paper

'gmmlate fit --help' explains formulas and lists the options."""

FIT_OVERVIEW = """\
Estimate each instrument's Wald ratio; 2SLS, two-step, iterated and continuously
updated GMM, with their shares on those ratios; and a targeted average (RT)."""

FIT_EXAMPLES = """\
formula:
  outcome ~ controls + [treatment ~ instruments] | fixed effects
  outcome ~ controls | fixed effects | treatment ~ instruments
  y1 + y2 ~ ...      several outcomes, with p-values adjusted across them

  thresholds(x, Q)   instruments: x is in each of Q quantile groups or above it
  leniency(judge)    in place of x: the judge's rate, learned from other cases
  C(judge)           instruments: a dummy for each judge, which leads with UJIVE
  by(z, site)        instruments: z, separately in each site
  C(x)   a:b   a*b   dummies; a product; a + b + a:b
  a^b                crossed fixed effects
  log(x)   I(x**2)   also log1p, exp, sqrt, asinh, abs, I(x > 2) and trend(date)
  `hourly wage`      a name with spaces or symbols

  The intercept is implied, and nothing in a formula is run as code. Put it in
  single quotes: between double quotes a shell would run the backticks.

examples:
  gmmlate fit wages.csv 'wage ~ age + [college ~ near + cheap] | region' --json
  gmmlate fit cases.dta 'y ~ [jailed ~ thresholds(leniency(judge), 5)] | day' \\
      --latex table.tex --plot weights shares.pdf
  gmmlate fit trial.xlsx 'score ~ [took ~ by(offered, school)]' --table pupils \\
      --cluster room --target complier_share --csv tables
  gmmlate fit cases.dta 'pay + work ~ [jailed ~ C(judge)] | day' --split female \\
      --where 'age >= 18' --label pay Earnings --stars --save table.docx"""

REPRODUCE_OVERVIEW = """\
Lay the replication workflow out in DIR and run it, ending with the report as a
PDF. This needs the pipeline extra: in a clone, pip install ".[pipeline]"."""

REPRODUCE_EXAMPLES = """\
examples:
  gmmlate reproduce paper
  gmmlate reproduce paper --cores 2 --dry-run"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        if message.endswith(("FILE, FORMULA", "required: FORMULA")):
            message += ", before any options"
        self.exit(USAGE_MISTAKE, f"gmmlate: error: {message}\nSee '{self.prog} --help'.\n")


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    """Exits for --help, --version and a mistake in the flags."""
    parser, commands = parsers()
    arguments, unknown = parser.parse_known_args(argv)
    if arguments.command is None:
        parser.error(f"unknown option {unknown[0]}" if unknown else f"name a command: {' or '.join(commands)}")
    if unknown:
        commands[arguments.command].error(_unexpected(unknown[0], arguments.command, commands["fit"]))
    for kind, _ in getattr(arguments, "plot", []):
        if kind not in PLOTS:
            commands["fit"].error(
                f"--plot takes a kind and then a file, and '{kind}' is no kind. {nearest(kind, PLOTS)}"
            )
    return arguments


def _unexpected(word: str, command: str, fit: argparse.ArgumentParser) -> str:
    if command == "reproduce":
        return f"put {word} after DIR, where Snakemake's arguments go"
    if word.startswith("--"):
        return f"unknown option {word}. {nearest(word.partition('=')[0], flags(fit))}"
    return f"unexpected '{word}'. Put quotes around the formula, and around any name with spaces."


def flags(parser: argparse.ArgumentParser) -> list[str]:
    return [flag for action in parser._actions for flag in action.option_strings if flag.startswith("--")]


def parsers() -> tuple[argparse.ArgumentParser, dict[str, argparse.ArgumentParser]]:
    # An abbreviation that works today would break a user's script as soon as a new flag shares its start.
    common: dict[str, Any] = {"allow_abbrev": False, "formatter_class": argparse.RawDescriptionHelpFormatter}
    parser = _Parser("gmmlate", description=OVERVIEW, epilog=EXAMPLES, **common)
    parser.add_argument("--version", action="version", version=f"gmmlate {__version__}")
    commands = parser.add_subparsers(dest="command", title="commands", metavar="COMMAND")
    fit = commands.add_parser(
        "fit",
        help="estimate on a data file of your own",
        usage="gmmlate fit FILE FORMULA [options]",
        description=FIT_OVERVIEW,
        epilog=FIT_EXAMPLES,
        **common,
    )
    _add_fit_arguments(fit)
    reproduce = commands.add_parser(
        "reproduce",
        help="rebuild the paper's tables and figures",
        usage="gmmlate reproduce DIR [ARGUMENT ...]",
        description=REPRODUCE_OVERVIEW,
        epilog=REPRODUCE_EXAMPLES,
        **common,
    )
    reproduce.add_argument("directory", metavar="DIR", help="the folder for the workflow and its results")
    rest = reproduce.add_argument("snakemake", metavar="ARGUMENT", nargs=argparse.REMAINDER, help="passed to Snakemake")
    rest.required = False
    return parser, {"fit": fit, "reproduce": reproduce}


def _add_fit_arguments(fit: argparse.ArgumentParser) -> None:
    fit.add_argument("file", metavar="FILE", help="CSV, TSV, Excel, Stata, SPSS, SAS, R or Parquet; it may be zipped")
    fit.add_argument("formula", metavar="FORMULA", help="such as 'y ~ x + [d ~ z1 + z2] | cell'")

    add = fit.add_argument_group("estimation").add_argument
    add("--cluster", nargs="+", action="extend", metavar="COLUMN", help="cluster by one column, or by two")
    add("--weights", metavar="COLUMN", help="nonnegative row weights")
    add(
        "--weights-type",
        choices=("aweights", "pweights", "fweights"),
        metavar="NAME",
        help="fweights if each weight counts identical rows; by default a row is one observation",
    )
    add(
        "--estimator",
        nargs="+",
        action="extend",
        metavar="NAME",
        help=f"those to show, of {', '.join(ESTIMATORS)}; the default suits the design",
    )
    add(
        "--target",
        choices=TARGETS,
        metavar="NAME",
        help="what RT counts equally: instruments (equal, the default), compliers (complier_share) or compliance "
        "types (equal_types); or staircase, the effect of moving everyone up one threshold",
    )
    add(
        "--correction",
        choices=CORRECTIONS,
        metavar="NAME",
        help="for few clusters: leverage (the default; like CR2, with Student's t), cr1 or none",
    )
    add(
        "--variance",
        choices=VARIANCES,
        metavar="NAME",
        help="robust (the default; holds when effects differ), fixed_residuals (the paper's) or conventional",
    )
    add("--level", type=float, metavar="P", help="of the intervals (default: 0.95)")
    add("--seed", type=int, metavar="N", help="for leniency()'s folds and the J test's draws (default: 0)")

    add("--learner", choices=LEARNERS, metavar="NAME", help="remove the controls by cross-fitted boosting or forest")
    add(
        "--method",
        nargs="+",
        action="extend",
        default=[],
        choices=METHODS,
        metavar="NAME",
        help=f"further results to give, of {', '.join(METHODS[:-1])} and {METHODS[-1]}",
    )
    add("--mte-degree", type=int, default=1, metavar="N", help="of the curve in --method mte (default: 1)")
    add("--extrapolate", action="store_true", help="in --method mte, give averages beyond the data's propensity scores")
    add = fit.add_argument_group("sample").add_argument
    add("--where", metavar="CONDITION", help="keep the rows that meet it, such as 'age >= 25'")
    add(
        "--split",
        metavar="COLUMN",
        help="also fit each subgroup of a column or condition, and compare them",
    )
    add("--common-sample", action="store_true", help="keep only the rows that have every outcome")
    add = fit.add_argument_group("reading FILE").add_argument
    add("--table", metavar="NAME", help="the sheet, R data frame or zipped file, where there are several")
    add("--encoding", metavar="NAME", help="such as cp1250, where the guess is wrong")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, '.' or ',', where it is ambiguous")

    add = fit.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print JSON instead of the summary")
    add(
        "--save",
        action="append",
        default=[],
        metavar="PATH",
        help="write a table for a paper, as .tex, .docx, .html, .csv or .txt; may be repeated",
    )
    add(
        "--label",
        nargs=2,
        action="append",
        default=[],
        metavar=("NAME", "TEXT"),
        help="what that table calls a column; may be repeated",
    )
    add("--stars", action="store_true", help="mark its estimates at 10%%, 5%% and 1%%")
    add("--latex", metavar="PATH", help="write a booktabs table")
    add("--csv", metavar="DIR", help="write the results as CSV files in DIR")
    add(
        "--traits",
        nargs="+",
        action="extend",
        default=[],
        metavar="COLUMN",
        help="for balance and compliers",
    )
    add(
        "--plot",
        nargs=2,
        action="append",
        default=[],
        metavar=("KIND", "PATH"),
        help=f"draw {', '.join(PLOTS[:-1])} or {PLOTS[-1]} to a .pdf, .png or .svg file; may be repeated",
    )
