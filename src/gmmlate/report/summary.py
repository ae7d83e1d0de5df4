"""A fit in plain words, on one screen."""

from __future__ import annotations

import html
import textwrap
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gmmlate.errors import listing
from gmmlate.estimators.gmm import LABELS
from gmmlate.report.fit_tables import label
from gmmlate.report.text import plain
from gmmlate.targets.average import Target

if TYPE_CHECKING:
    from gmmlate.model import Fit

WIDTH = 100
MOST_ROWS = 8
CORRECTIONS = {"leverage": "corrected for leverage", "cr1": "scaled by G/(G-1)", "none": "uncorrected"}


@dataclass(frozen=True, repr=False)
class Summary:
    """Paragraphs and tables; an empty paragraph is a gap."""

    _blocks: tuple[str | pd.DataFrame, ...]

    def __str__(self) -> str:
        def text(block: str | pd.DataFrame) -> str:
            if isinstance(block, str):
                return textwrap.fill(block, WIDTH, subsequent_indent="  ", break_on_hyphens=False)
            return "\n".join(line.rstrip() for line in block.to_string().splitlines())

        return "\n".join(map(text, self._blocks))

    __repr__ = __str__

    def _repr_html_(self) -> str:
        parts = (
            f"<p>{html.escape(b)}</p>" if isinstance(b, str) else b.to_html(border=0) for b in self._blocks if len(b)
        )
        # The classes keep a notebook from reading dollar signs in names as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def summarise(fit: Fit, target: Target | str) -> Summary:
    """``target`` is the RT estimate, or the reason why there is none."""
    doubts = [*fit.warnings, *(() if isinstance(target, str) else target.warnings)]
    blocks = [fit.formula, _sample(fit), "", *_instruments(fit), "", *_estimators(fit, target), ""]
    blocks += [*_range(fit), _j_test(fit), _target(fit, target), *(f"Warning: {doubt}" for doubt in doubts)]
    return Summary(tuple(blocks))


def _sample(fit: Fit) -> str:
    analysis = fit._analysis
    clusters = " and ".join(f"{name} ({count:,})" for name, count in fit.clusters.items())
    singletons = f" ({fit.singletons:,} singletons, alone in their cell, add nothing)" if fit.singletons else ""
    kind = "conventional" if analysis.influence.variance == "conventional" else "robust to unequal effects"
    clustered = f"clustered by {clusters}, " if clusters else ""
    return f"{fit.n:,} rows{singletons}. Standard errors: {clustered}{kind}, {CORRECTIONS[analysis.correction]}."


def _instruments(fit: Fit) -> list[str | pd.DataFrame]:
    wald, shares = fit.wald, fit.weights
    intro = "Each instrument estimates the effect on the people it moves (Wald); each estimator averages these."
    blocks: list[str | pd.DataFrame] = [intro]
    shown = wald.index
    if len(wald) > MOST_ROWS:
        shown = shown[shown.isin(shares.abs().max(axis=1).nlargest(MOST_ROWS - 2).index)]
        low, middle, high = map(plain, wald["estimate"].quantile([0, 0.5, 1]))
        blocks.append(f"{len(wald):,} Wald estimates run from {low} to {high}, median {middle}. The largest shares:")
    table = wald.loc[shown, ["estimate", "std_error", "first_stage"]].map(plain)
    table.columns = pd.Index(["Wald", "std. error", "first stage"])
    table["F"] = [plain(value, 3) for value in wald.loc[shown, "first_stage_f"]]
    for name, title in LABELS.items():
        table[title] = ["n/a " if np.isnan(v) else f"{v:.3f}{'*' if v < 0 else ' '}" for v in shares.loc[shown, name]]
    blocks.append(table.rename_axis(None))
    negative = [f"{LABELS[name]} ({count})" for name, count in (shares < 0).sum().to_dict().items() if count]
    if negative:
        blocks.append(f"* Negative shares in {listing(negative)}: a larger effect there lowers the estimate.")
    return blocks


def _estimators(fit: Fit, target: Target | str) -> list[pd.DataFrame]:
    estimates, tidy = [*map(fit.gmm, LABELS), *([] if isinstance(target, str) else [target])], fit.tidy()
    rows = {
        label(one): [plain(one.estimate), plain(one.std_error), f"[{plain(one.ci_low)}, {plain(one.ci_high)}]"]
        for one in estimates
    }
    table = pd.DataFrame.from_dict(
        rows, orient="index", columns=["estimate", "std. error", f"{fit.level * 100:g}% interval"]
    )
    if tidy["j_stat"].notna().any():
        tests = tidy.rename(LABELS).reindex(table.index)
        table["J"] = ["" if np.isnan(value) else f"{value:.2f}" for value in tests["j_stat"]]
        table["p"] = ["" if np.isnan(p) else "<0.001" if p < 0.001 else f"{p:.3f}" for p in tests["j_pvalue"]]
    return [table]


def _range(fit: Fit) -> list[str]:
    wald, estimates = fit.wald["estimate"], fit.tidy()["estimate"].dropna().rename(LABELS)
    if len(wald) == 1:
        return []
    slack = 1e-9 * wald.abs().max()
    outside = estimates.index[(estimates < wald.min() - slack) | (estimates > wald.max() + slack)]
    span = f"the range of the Wald estimates, {plain(wald.min())} to {plain(wald.max())}"
    verdict = (
        f"Outside {span}: {listing(outside)}. No convex average gives that."
        if len(outside)
        else f"All lie within {span}."
    )
    remainder = (
        "" if np.isnan(fit.cue_remainder) else f" CUE adds a remainder of {plain(fit.cue_remainder, 2)} to its average."
    )
    return [verdict + remainder]


def _j_test(fit: Fit) -> str:
    count, p_values = len(fit.wald), fit.tidy()["j_pvalue"].dropna()
    if count == 1:
        return "With one instrument all four estimators are its Wald estimate, and there is no J test."
    if p_values.empty:
        return "There is no J test here; see the warnings."
    test = f"The J test ({count - 1:,} degree{'s' if count > 2 else ''} of freedom)"
    if p_values.iloc[-1] >= 1 - fit.level:
        return f"{test} does not reject equal Wald estimands. That does not show them equal, or the instruments valid."
    few = fit._analysis.clustering.fewest < 30 * count and fit._analysis.design.sites
    caution = " With so few clusters in a site it rejects too often, so read it with care." if few else ""
    return (
        f"{test} rejects equal Wald estimands. If the instruments are valid, effects differ across people, "
        f"and the weighting decides whose effect you get.{caution}"
    )


def _target(fit: Fit, target: Target | str) -> str:
    if isinstance(target, str):
        return f"RT has no estimate: {target}"
    meanings = {
        "equal": "counts each instrument equally",
        "complier_share": "counts each complier equally",
        "equal_types": "counts each compliance type equally",
    }
    nearest = "" if target.reachable else ", as nearly as the instruments allow,"
    meaning = meanings.get(target.name, "uses the weights of your target")
    return f"RT {meaning}{nearest} and gives {plain(target.estimate)}. fit.rt() takes other targets."
