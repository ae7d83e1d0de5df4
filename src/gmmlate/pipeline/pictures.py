"""Save a rule's figures, each as PDF and PNG."""

from collections.abc import Mapping
from pathlib import Path

from matplotlib.figure import Figure

from gmmlate.pipeline.exhibits import STAND_IN
from gmmlate.pipeline.storage import atomic
from gmmlate.report import style
from gmmlate.studies.drawing import stamp


def save_figures(figures: Mapping[str, Figure], paths: Mapping[str, str], *, is_stand_in: bool) -> None:
    for name, figure in figures.items():
        if is_stand_in:
            stamp(figure, STAND_IN)
        for suffix in ("pdf", "png"):
            with atomic(Path(paths[f"{name}_{suffix}"])) as partial:
                style.save(figure, partial)
