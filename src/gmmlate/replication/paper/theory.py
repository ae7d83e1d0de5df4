"""The tables, figure and facts of the report's section on the theory.

The *laboratory* is a simulation from populations whose estimands are known exactly. It has two result tables:

- ``j_test`` has each efficient estimator's rate of ``rejection`` at each ``noncentrality``, beside the rate that the
  ``theory`` gives.
- ``coverage`` has how often the interval covers for each ``design``, ``estimator`` and ``variance``. The variance is
  "robust" to unequal effects, or the "conventional" sandwich. Besides 2SLS and efficient GMM, the estimators include RT
  (Representativeness Targeting), which averages the Wald estimates so as to count each complier equally, or each type
  of complier.

A *fact* is a text or a truth value that becomes a macro in the prose of ``paper/studies/theory/``.
"""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import gmmlate
from gmmlate.exhibits import Table, canvas, number
from gmmlate.replication.frames import ESTIMATOR_LABELS, Facts, Settings, Tables, proportion_error
from gmmlate.replication.paper.wording import FEWEST_DRAWS, in_italics, joined, percent, percent_range, whole_number

ESTIMATORS_IN_TABLES = ESTIMATOR_LABELS | {"complier_share": "RT, compliers", "equal_types": "RT, types"}
ESTIMATORS_IN_PROSE = ESTIMATOR_LABELS | {"complier_share": "RT on compliers", "equal_types": "RT on types"}
VARIANCE_TITLES = {"robust": "Our interval", "conventional": "Conventional interval"}

# A compliance type is named by its take-up of the treatment at z = 0 and at z = 1.
TYPES_OF_ONE_INSTRUMENT = {
    "00": "Never-taker",
    "01": "Complier",
    "11": "Always-taker",
}

# With two instruments, the four digits are its take-up at (z₁, z₂) = (0, 0), (0, 1), (1, 0) and (1, 1).
TYPES_OF_TWO_INSTRUMENTS = {
    "0000": "Never-taker",
    "0001": "Needs both",
    "0011": "Follows $z_1$",
    "0101": "Follows $z_2$",
    "0111": "Takes either",
    "1111": "Always-taker",
}

# A simulated rate agrees with the theory within this many simulation errors. Of the many rates, one would often stray
# by two errors through chance alone.
ERRORS_ALLOWED = 3


def tables(results: Tables) -> dict[str, Table]:
    """Return the laboratory's two tables, by the names of their files."""
    return {
        "j_test": _rejection_table(results["j_test"]),
        "coverage": _coverage_table(results["coverage"]),
    }


def _rejection_table(j_tests: pd.DataFrame) -> Table:
    """Return the J test's rejection rates in theory and for each estimator, with a column for each noncentrality."""
    # The noncentralities and the theory's rates are repeated for every estimator.
    first_estimator = j_tests["estimator"].iloc[0]
    theory = j_tests[j_tests["estimator"] == first_estimator]

    rows = [_row_of_rates("Theory", theory["theory"])]
    for estimator, tests in j_tests.groupby("estimator", sort=False):
        title = ESTIMATORS_IN_TABLES[str(estimator)]
        rows.append(_row_of_rates(title, tests["rejection"]))

    noncentralities = [number(value, 1) for value in theory["noncentrality"]]
    return Table(["Noncentrality", *noncentralities], [rows])


def _coverage_table(coverage: pd.DataFrame) -> Table:
    """Return the coverage rates, with a panel for each design, a row for each variance and the estimators across."""
    panels = []
    for design, design_rows in coverage.groupby("design", sort=False):
        heading = in_italics(str(design).capitalize())
        panel = [[heading]]
        for variance, rows in design_rows.groupby("variance", sort=False):
            panel.append(_row_of_rates(VARIANCE_TITLES[str(variance)], rows["coverage"]))
        panels.append(panel)

    estimators = [ESTIMATORS_IN_TABLES[name] for name in coverage["estimator"].unique()]
    return Table(["", *estimators], panels)


def _row_of_rates(title: str, rates: pd.Series) -> list[str]:
    """Return a table's row of rates, as percentages with one decimal."""
    cells = [percent(rate, 1) for rate in rates]
    return [title, *cells]


def figures() -> dict[str, Figure]:
    """Return the figure "types", of the compliance types that monotonicity allows with one instrument and with two."""
    with canvas(height=2.3) as figure:
        left, right = figure.subplots(1, 2, width_ratios=[1, 2])
        _draw_types(left, instrument_count=1, titles=TYPES_OF_ONE_INSTRUMENT, xlabel="$z$")
        _draw_types(right, instrument_count=2, titles=TYPES_OF_TWO_INSTRUMENTS, xlabel="$z_1, z_2$")
    return {"types": figure}


def _draw_types(axes: Axes, instrument_count: int, titles: dict[str, str], xlabel: str) -> None:
    """Draw a grid of types by patterns of the instruments, which is dark where the type takes the treatment."""
    # This has a row for each type and a column for each pattern of the instruments, both named by their digits.
    take_up = gmmlate.Population.monotone_types(instrument_count)
    # The colour scale reaches beyond 0 and 1, so that no square is white or nearly black.
    axes.pcolormesh(take_up.to_numpy(), cmap="Blues", vmin=-0.2, vmax=1.3, edgecolor="white", linewidth=2)

    pattern_labels = [", ".join(pattern) for pattern in take_up.columns]
    column_centres = [column + 0.5 for column in range(len(pattern_labels))]
    axes.set_xticks(column_centres, pattern_labels)

    type_labels = [titles[name] for name in take_up.index]
    row_centres = [row + 0.5 for row in range(len(type_labels))]
    axes.set_yticks(row_centres, type_labels)

    axes.set(xlabel=xlabel, title=f"$L={instrument_count}$", frame_on=False)
    axes.tick_params(length=0)
    axes.invert_yaxis()


def facts(results: Tables, settings: Settings, level: float) -> Facts:
    """Return what the prose says about the laboratory. ``settings`` is the config's section ``theory``."""
    replications = settings["replications"]

    j_tests = results["j_test"]
    rejection_gaps = (j_tests["rejection"] - j_tests["theory"]).abs()
    # This is the binomial standard error of a simulated rate.
    rejection_errors = proportion_error(j_tests["theory"], replications)
    agrees_with_theory = rejection_gaps <= ERRORS_ALLOWED * rejection_errors

    coverage = results["coverage"]
    coverage_gaps = (coverage["coverage"] - level).abs()
    coverage_error = proportion_error(level, replications)
    misses_level = coverage_gaps > ERRORS_ALLOWED * coverage_error

    is_robust = coverage["variance"] == "robust"
    has_unequal_effects = coverage["design"] == "unequal effects"
    sandwich_failures = coverage[misses_level & ~is_robust & has_unequal_effects]
    failing_estimators = [ESTIMATORS_IN_PROSE[name] for name in sandwich_failures["estimator"]]

    return {
        # With fewer replications, the prose prints the rates and gives no verdict.
        "IfLabJudged": replications >= FEWEST_DRAWS,
        "LabRows": whole_number(settings["rows"]),
        "LabReplications": whole_number(replications),
        "LabError": number(100 * float(coverage_error), 1),
        "IfLabPowerAgrees": bool(agrees_with_theory.all()),
        "LabRobustCoverage": percent_range(coverage["coverage"][is_robust], 1),
        "IfLabRobustCovers": not misses_level[is_robust].any(),
        "IfLabSandwichFails": bool(failing_estimators),
        "LabSandwichFailures": joined(failing_estimators),
        "LabSandwichLowest": percent(sandwich_failures["coverage"].min(), 1),
        "LabSandwichCoverage": percent_range(sandwich_failures["coverage"], 1),
    }
