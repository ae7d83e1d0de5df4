"""Labels for a fit's rows and clusters, by which its scores are lined up with another fit's."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from gmmlate._numerics.caching import cached_on_argument
from gmmlate._numerics.groups import Groups
from gmmlate.design.clustering import Clustering
from gmmlate.design.design import Design
from gmmlate.formula.expansion import crossing
from gmmlate.formula.sample import Sample
from gmmlate.formula.values.columns import is_number
from gmmlate.formula.values.frames import Frame
from gmmlate.scores import Labels, Partition


def labels_of(sample: Sample, clustering: Clustering, columns: Iterable[str]) -> Labels:
    """``columns`` are those that the fit used."""
    index = _row_labels(sample.frame)
    rows, variables = index[sample.positions], tuple(sorted(clustering.variables))
    hashes = pd.DataFrame({name: _short_hashes(sample.frame.column(name)) for name in columns}, index)

    def labels(key: Partition, partition: Groups) -> pd.Index:
        return _hashed(pd.DataFrame({name: sample.labels(name, partition) for name in key})) if key else rows

    partitions = {key: labels(key, one) for key, one in zip(clustering.keys, clustering.partitions, strict=True)}
    finer, keys = clustering.nested, (variables[:1], variables[1:], variables)
    nested = None if finer is None else {key: labels(key, finer) for key in keys}
    return Labels(variables, partitions, (hashes,), nested, _kind_of_rows(sample))


@cached_on_argument
def _row_labels(frame: Frame) -> pd.Index:
    """Return a hash of each row's index. The fits of one call share this object, and so need no comparing."""
    index = _hashed(frame.index)
    if frame.index.is_unique:
        return index
    # Rows that share a label are told apart by their order. The first keeps the label that it would have alone.
    repeats = index.to_series().groupby(index).cumcount().to_numpy()
    return index.where(repeats == 0, _hashed(pd.DataFrame({"label": index, "repeat": repeats})))


def _kind_of_rows(sample: Sample) -> str:
    index, counts = sample.frame.index, sample.frame.counts
    levels = index.levels if isinstance(index, pd.MultiIndex) else [index]
    kinds = " and ".join(pd.api.types.infer_dtype(level) for level in levels)
    return f"an index of {kinds} labels" + f", repeated by {counts}" * bool(counts)


def _short_hashes(column: pd.Series) -> np.ndarray:
    """Return a hash of each value, whatever its storage. Only half of its bits are kept, to hide the value."""
    values = column.astype(float) + 0.0 if is_number(column) else column
    return _hashed(values).to_numpy().astype(np.uint32)


def _hashed(values: pd.Series | pd.DataFrame | pd.Index) -> pd.Index:
    return pd.Index(pd.util.hash_pandas_object(values, index=False).to_numpy())


def cell_names(design: Design) -> pd.Index:
    """Of the finest fixed effect."""
    term = max(design.formula.effects, key=lambda effect: crossing(effect.columns, design.sample).count)
    parts = [design.sample.labels(name, design.absorber.cells) for name in term.columns]
    return pd.Index([":".join(labels) for labels in zip(*parts, strict=True)], name=term.name)
