"""What a report reads of a fit. ``Fit`` is one, and so the reports need not import it."""

from collections.abc import Mapping, Sequence
from typing import Protocol

import pandas as pd

from gmmlate.compliance.tables import Types
from gmmlate.effects.mte import Mte
from gmmlate.errors import WarningText
from gmmlate.headline.estimates import Estimates
from gmmlate.inference.analysis import Analysis
from gmmlate.results import ConfidenceSet, Estimate


class Fitted(Protocol):
    formula: str
    n: int
    dropped: dict[str, int]
    row_weights: str | None
    weights_type: str
    correction: str
    variance: str
    level: float
    where: str | None
    _analysis: Analysis
    _estimates: Estimates

    @property
    def singletons(self) -> int: ...
    @property
    def clusters(self) -> dict[str, int]: ...
    @property
    def outcome_mean(self) -> float: ...
    @property
    def weights(self) -> pd.DataFrame: ...
    @property
    def cue_remainder(self) -> float: ...
    @property
    def withheld(self) -> str | None: ...
    @property
    def flexible(self) -> "Fitted | None": ...
    def anderson_rubin(self) -> dict[str, ConfidenceSet]: ...
    def penalty(self) -> pd.DataFrame: ...
    def _tidy(self, estimates: Mapping[str, Estimate]) -> pd.DataFrame: ...
    def _types(self) -> tuple[Types, Sequence[WarningText]]: ...
    def _mte(self, degree: int, *, extrapolate: bool) -> Mte: ...
