"""The columns and clusters of the census's reference, from explicit dummies and dense projections.

The census fits hundreds of specifications to published data, and compares each with a reference that shares no code
with gmmlate. This module is the reference's first step: it takes the fixed effects and controls out of the outcome y,
the treatment d and the instruments Z.

With row weights w, every column is held as √w times itself, so that all later algebra is unweighted. A *basis* is a
matrix with orthonormal columns, so Q·Q′ projects on what the basis Q spans.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

# A column is spanned by others when they leave less than this share of its length.
SPANNED = 1e-9


@dataclass(frozen=True)
class Model:
    """An IV model in plain numbers, with no value missing. Every array has an entry for each row.

    ``instruments`` and ``controls`` map names to columns. ``effects`` and ``clusters`` list arrays of group codes.
    """

    y: np.ndarray
    d: np.ndarray
    instruments: dict
    controls: dict
    effects: list
    clusters: list
    weights: np.ndarray

    def on_rows(self, rows):
        """Return the model on these rows, which are given by a mask or by positions that may repeat."""
        return Model(
            y=self.y[rows],
            d=self.d[rows],
            instruments={name: column[rows] for name, column in self.instruments.items()},
            controls={name: column[rows] for name, column in self.controls.items()},
            effects=[codes[rows] for codes in self.effects],
            clusters=[codes[rows] for codes in self.clusters],
            weights=self.weights[rows],
        )


class DenseDesign:
    """A model's columns net of its fixed effects and controls.

    Attributes:
        root_weights: √w, for weights that are scaled to a mean of one.
        effects: The codes of each fixed effect. A model without any gets one with a single level, its intercept.
        effects_basis: A basis of the fixed effects' dummies.
        controls_basis: A basis of what the controls add to those.
        exogenous_basis: The two side by side.
        control_names: The controls that are kept, because the fixed effects and earlier controls do not span them.
        instrument_names: The L instruments that are kept, by the same rule.
        raw: The columns (y, d, Z) before anything is taken out, as n by 2 + L.
        columns: The same net of the fixed effects and controls. ``y``, ``d`` and ``z`` are its parts.
    """

    def __init__(self, model):
        self.model = model
        self.n = len(model.y)
        self.root_weights = np.sqrt(model.weights / model.weights.mean())

        self.effects = model.effects or [np.zeros(self.n)]
        self.effects_basis = _basis_of_dummies(self.effects, self.root_weights)
        controls = self._centred_and_weighted(model.controls)
        self.control_names, self.controls_basis = _independent_columns(controls, self.effects_basis)
        self.exogenous_basis = np.hstack([self.effects_basis, self.controls_basis])

        instruments = self._centred_and_weighted(model.instruments)
        self.instrument_names, _ = _independent_columns(instruments, self.exogenous_basis)
        kept_instruments = [model.instruments[name] for name in self.instrument_names]

        self.raw = np.column_stack([model.y, model.d, *kept_instruments]) * self.root_weights[:, None]
        self.columns = net_of(self.raw, self.exogenous_basis)
        self.y = self.columns[:, 0]
        self.d = self.columns[:, 1]
        self.z = self.columns[:, 2:]

    def _centred_and_weighted(self, columns):
        """Return √w times each named column less its mean, so that a large mean cannot make it look spanned."""
        return {name: (column - column.mean()) * self.root_weights for name, column in columns.items()}

    @cached_property
    def instruments_basis(self):
        """A basis of the residualised instruments."""
        return np.linalg.qr(self.z).Q

    @property
    def first_stage_basis(self):
        """A basis of all the first stage's regressors: the fixed effects, the controls and the instruments."""
        return np.hstack([self.exogenous_basis, self.instruments_basis])

    @property
    def first_stage_leverages(self):
        """The diagonal of the first stage's hat matrix."""
        return (self.first_stage_basis**2).sum(axis=1)

    @property
    def is_identified(self):
        """Whether the fixed effects and controls leave an instrument, and some variation in both y and d."""
        net_lengths = np.linalg.norm(self.columns[:, :2], axis=0)
        raw_lengths = np.linalg.norm(self.raw[:, :2], axis=0)
        return bool(self.instrument_names) and (net_lengths > SPANNED * raw_lengths).all()

    @property
    def is_saturated(self):
        """Whether the fixed effects and controls fit a separate mean to each combination of their values."""
        regressors = [*self.effects, *self.model.controls.values()]
        combinations = pd.DataFrame(dict(enumerate(regressors))).drop_duplicates()
        return len(combinations) == self.exogenous_basis.shape[1]

    def residual(self, beta):
        """Return the structural residual y − βd."""
        return self.y - beta * self.d


def net_of(columns, basis):
    """Return the residuals of the columns from their projection on the basis."""
    # The second pass removes the rounding error of the first.
    for _ in range(2):
        columns = columns - basis @ (basis.T @ columns)
    return columns


def _basis_of_dummies(effects, root_weights):
    """Return a basis of the weighted dummies D of all the fixed effects: D·V·Λ^(−1/2), where D′D = V·Λ·V′."""
    # Until the last line, each dummy is a row.
    dummies = sparse.vstack([membership_matrix(codes) for codes in effects])
    dummies = dummies.multiply(root_weights).tocsr()
    inverse_lengths = dummies.power(2).sum(axis=1) ** -0.5
    dummies = sparse.diags_array(inverse_lengths) @ dummies

    eigenvalues, eigenvectors = np.linalg.eigh((dummies @ dummies.T).toarray())
    is_nonzero = eigenvalues > SPANNED
    return dummies.T @ (eigenvectors[:, is_nonzero] / np.sqrt(eigenvalues[is_nonzero]))


def _independent_columns(columns, basis):
    """Return the names of the columns that add to the basis and to those before them, and a basis of what they add.

    This is Gram and Schmidt's process. ``columns`` maps names to columns.
    """
    names = []
    added = np.empty((len(basis), len(columns)), order="F")
    for name, column in columns.items():
        remainder = net_of(column, basis)
        remainder = net_of(remainder, added[:, : len(names)])
        length = np.linalg.norm(remainder)
        if length > SPANNED * np.linalg.norm(column):
            added[:, len(names)] = remainder / length
            names.append(name)
    return names, added[:, : len(names)]


class Partition(NamedTuple):
    """A division of the rows into clusters. A variance is Σ factor × (the sum of squared totals) over the partitions.

    ``members`` is sparse, clusters by rows, so that ``members @ values`` gives each cluster's total.
    """

    factor: float
    members: sparse.csr_array


def membership_matrix(codes):
    """Return a sparse matrix of groups by rows, with a one where the group holds the row."""
    groups = pd.factorize(codes)[0]
    rows = np.arange(len(groups))
    return sparse.csr_array((np.ones(len(groups)), (groups, rows)))


def partitions_of(model, correction):
    """Return the partitions of the model's variance. Under "cr1", one with G clusters has the factor ±G / (G − 1)."""
    partitions = []
    for sign, codes in _signed_cluster_codes(model):
        cluster_count = codes.max() + 1
        factor = cluster_count / (cluster_count - 1) if correction == "cr1" else 1
        partitions.append(Partition(sign * factor, membership_matrix(codes)))
    return partitions


def _signed_cluster_codes(model):
    """Return a sign and the rows' cluster codes for each partition. Without clusters, each row is its own.

    A two-way variance is that by the first kind of cluster, plus that by the second, less that by their intersection.
    """
    n = len(model.y)
    if not model.clusters:
        return [(1, np.arange(n))]

    clusterings = [pd.factorize(codes)[0] for codes in model.clusters]
    if len(clusterings) == 1:
        return [(1, clusterings[0])]

    first, second = clusterings
    intersection = pd.factorize(first * n + second)[0]
    if intersection.max() == max(first.max(), second.max()):
        # One kind nests in the other, so it is the intersection and cancels.
        coarser = min(clusterings, key=np.max)
        return [(1, coarser)]
    return [(1, first), (1, second), (-1, intersection)]


def fewest_clusters(partitions):
    """Return the number of clusters in the coarsest partition."""
    return min(partition.members.shape[0] for partition in partitions)
