"""What a report reads of a fit. ``Fit`` is one, and so the reports need not import it."""

from typing import Protocol

import pandas as pd

from gmmlate.inference.analysis import Analysis
from gmmlate.results import ConfidenceSet, FirstStage
from gmmlate.targets.types.tables import Types


class Fitted(Protocol):
    formula: str
    n: int
    dropped: dict[str, int]
    row_weights: str | None
    weights_type: str
    correction: str
    variance: str
    level: float
    _analysis: Analysis

    @property
    def singletons(self) -> int: ...
    @property
    def clusters(self) -> dict[str, int]: ...
    @property
    def wald(self) -> pd.DataFrame: ...
    @property
    def weights(self) -> pd.DataFrame: ...
    @property
    def cue_remainder(self) -> float: ...
    @property
    def _first_stage(self) -> FirstStage: ...
    @property
    def withheld(self) -> str | None: ...
    def anderson_rubin(self) -> dict[str, ConfidenceSet]: ...
    def penalty(self) -> pd.DataFrame: ...
    def types(self) -> Types: ...
