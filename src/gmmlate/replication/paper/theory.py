"""The laboratory simulation in the report."""

from functools import partial

from matplotlib.figure import Figure

import gmmlate
from gmmlate.exhibits import Table, canvas, number
from gmmlate.replication.frames import NAMES, Facts, Settings, Tables, proportion_error
from gmmlate.replication.paper.wording import FEWEST_DRAWS, count, joined, percent, span

TITLES = NAMES | {"complier_share": "RT, compliers", "equal_types": "RT, types"}
IN_PROSE = NAMES | {"complier_share": "RT on compliers", "equal_types": "RT on types"}
VARIANCES = {"robust": "our interval", "conventional": "conventional interval"}
# Of the many coverage rates, one would often stray two simulation errors from the nominal level by chance.
ERRORS = 3


def tables(results: Tables) -> dict[str, Table]:
    tests, coverage = results["j_test"], results["coverage"]
    by_estimator = {str(name): rows for name, rows in tests.groupby("estimator", sort=False)}
    first = next(iter(by_estimator.values()))
    power = [["Theory", *(percent(value, 1) for value in first["theory"])]]
    power += [
        [TITLES[name], *(percent(value, 1) for value in rows["rejection"])] for name, rows in by_estimator.items()
    ]
    covers = []
    for design, of_design in coverage.groupby("design", sort=False):
        panel = [[rf"\emph{{{str(design).capitalize()}}}"]]
        for variance, rows in of_design.groupby("variance", sort=False):
            panel.append([VARIANCES[str(variance)].capitalize(), *(percent(value, 1) for value in rows["coverage"])])
        covers.append(panel)
    return {
        "j_test": Table(["Noncentrality", *(number(value, 1) for value in first["noncentrality"])], [power]),
        "coverage": Table(["", *(TITLES[name] for name in coverage["estimator"].unique())], covers),
    }


def figures() -> dict[str, Figure]:
    """The monotone compliance types for one instrument and for two."""
    titles = {
        1: {"00": "Never-taker", "01": "Complier", "11": "Always-taker"},
        2: {"0000": "Never-taker", "0001": "Needs both", "0011": "Follows $z_1$", "0101": "Follows $z_2$"}
        | {"0111": "Takes either", "1111": "Always-taker"},
    }
    with canvas(height=2.3) as figure:
        for axes, (instruments, names) in zip(figure.subplots(1, 2, width_ratios=[1, 2]), titles.items(), strict=True):
            types = gmmlate.Population.monotone_types(instruments)
            axes.pcolormesh(types.to_numpy(), cmap="Blues", vmin=-0.2, vmax=1.3, edgecolor="white", linewidth=2)
            axes.set_xticks([place + 0.5 for place in range(types.shape[1])], [", ".join(z) for z in types.columns])
            axes.set_yticks([place + 0.5 for place in range(len(types))], [names[name] for name in types.index])
            axes.set(xlabel="$z$" if instruments == 1 else "$z_1, z_2$", title=f"$L={instruments}$", frame_on=False)
            axes.tick_params(length=0)
            axes.invert_yaxis()
    return {"types": figure}


def facts(results: Tables, settings: Settings, level: float) -> Facts:
    tests, coverage, replications = results["j_test"], results["coverage"], settings["replications"]

    error = partial(proportion_error, count=replications)
    is_off = (coverage["coverage"] - level).abs() > ERRORS * error(level)
    is_robust = coverage["variance"] == "robust"
    failing = coverage[is_off & ~is_robust & (coverage["design"] == "unequal effects")]
    return {
        "IfLabJudged": replications >= FEWEST_DRAWS,
        "LabRows": count(settings["rows"]),
        "LabReplications": count(replications),
        "LabError": number(100 * float(error(level)), 1),
        "IfLabPowerAgrees": bool(
            ((tests["rejection"] - tests["theory"]).abs() <= ERRORS * error(tests["theory"])).all()
        ),
        "LabRobustCoverage": span(coverage["coverage"][is_robust], 1),
        "IfLabRobustCovers": not (is_off & is_robust).any(),
        "IfLabSandwichFails": bool(len(failing)),
        "LabSandwichFailures": joined(IN_PROSE[name] for name in failing["estimator"]),
        "LabSandwichLowest": percent(failing["coverage"].min(), 1),
        "LabSandwichCoverage": span(failing["coverage"], 1),
    }
