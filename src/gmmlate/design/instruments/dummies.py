"""Many binary instruments that are mostly zero, held sparse beside their coefficients on the effects and controls.

Residualised, they would fill a matrix. This rebuilds any part of it on demand.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np
from scipy import sparse

from gmmlate._numerics.arrays import Codes, Floats, Mask
from gmmlate._numerics.batches import runs_of
from gmmlate._numerics.groups import Groups
from gmmlate._numerics.levels import not_converged
from gmmlate._numerics.progress import progress
from gmmlate.design.controls.absorb import Absorber
from gmmlate.design.controls.span import Span
from gmmlate.formula.expansion import Expanded
from gmmlate.tolerances import IMPLIED_LEVEL


@dataclass(frozen=True)
class DummyInstruments:
    """Z̃ is ``raw`` less the effects' dummies times ``on_levels``, less the controls' basis times ``on_controls``."""

    raw: sparse.csr_array
    on_levels: Floats
    on_controls: Floats
    products: Floats
    absorber: Absorber
    terms: Sequence[Expanded]

    @staticmethod
    def of(terms: Sequence[Expanded], absorber: Absorber) -> DummyInstruments:
        raw = sparse.hstack([_sparse(term, absorber) for term in terms], format="csr")
        root = absorber.rooted(np.ones(raw.shape[0]))
        sums = np.vstack([(effect.matrix(root) @ raw).toarray() for effect in absorber.effects])
        raw_products = (raw.T @ raw).toarray()
        on_levels = absorber.solve(sums, np.sqrt(np.diag(raw_products)))
        on_controls = np.zeros((len(absorber.controls), raw.shape[1]))
        for run in runs_of(raw.shape[0] if absorber.control_names else 0):
            on_controls += absorber.controls.block(run) @ raw[run]
        products = raw_products - sums.T @ on_levels - on_controls.T @ on_controls
        absorbed = np.diag(products) <= IMPLIED_LEVEL * np.diag(raw_products)
        products[absorbed] = products[:, absorbed] = 0.0
        instruments = DummyInstruments(raw, on_levels, on_controls, (products + products.T) / 2, absorber, terms)
        # An error in any column would show in this mixture of them all.
        mixture = np.cos(np.arange(len(products))) / np.sqrt(np.maximum(np.diag(raw_products), IMPLIED_LEVEL))
        if not absorber.are_orthogonal(absorber.sums(instruments.combine(mixture)), np.sqrt(len(mixture))):
            raise not_converged()
        return instruments

    @property
    def count(self) -> int:
        return len(self.products)

    def only(self, kept: Mask) -> DummyInstruments:
        columns = {name: getattr(self, name)[:, kept] for name in ("raw", "on_levels", "on_controls")}
        return replace(self, **columns, products=self.products[kept][:, kept])

    def column(self, index: int) -> Floats:
        raw = self.raw @ (1.0 * (np.arange(self.count) == index))
        return self._less_fit(raw, self.on_levels[:, index], self.on_controls[:, index])

    def block(self, rows: Codes) -> Floats:
        absorber = self.absorber
        block = self.raw[rows].toarray() - absorber.by_row(self.on_levels, rows)
        if absorber.control_names:
            block -= absorber.controls.block(rows).T @ self.on_controls
        return np.asarray(block.T)

    def combine(self, coefficients: Floats) -> Floats:
        return self._less_fit(self.raw @ coefficients, self.on_levels @ coefficients, self.on_controls @ coefficients)

    def sums_within(self, groups: Groups, values: Floats) -> Floats:
        """Instrument × group: the sums of z̃·values, from those of what Z̃ is made of."""
        absorber, weighted = self.absorber, groups.matrix(values).tocsr()
        root = absorber.rooted(np.ones(len(values)))
        by_level = sparse.hstack([weighted @ effect.matrix(root).T for effect in absorber.effects], format="csr")
        sums = (weighted @ self.raw).toarray() - by_level @ self.on_levels
        return np.asarray((sums - Span(absorber).loadings(groups, values) @ self.on_controls).T)

    def totals(self, values: Floats) -> Floats:
        on_controls = self.absorber.controls.loadings(values) @ self.on_controls
        return np.asarray(values @ self.raw - self.absorber.sums(values) @ self.on_levels - on_controls)

    def weighted_grams(self, *weights: Floats) -> list[Floats]:
        """Z̃′diag(w)Z̃ for each w, from the sparse products of what Z̃ is made of."""
        absorber, root = self.absorber, self.absorber.rooted(np.ones(self.raw.shape[0]))
        columns = sparse.hstack([self.raw, *(effect.matrix(root).T for effect in absorber.effects)], format="csr")
        mixture, grams = np.vstack([np.eye(self.count), -self.on_levels]), []
        for one in weights:
            weighted, width = sparse.diags_array(one) @ columns, len(absorber.controls)
            across, among = np.zeros((width, len(mixture))), np.zeros((width, width))
            # Each run fills a table over the levels, so runs must be longer than that.
            for run in runs_of(len(one) if width else 0, least=len(mixture)):
                block = absorber.controls.block(run)
                across += block @ weighted[run]
                among += block * one[run] @ block.T
            half = self.on_controls.T @ (among @ self.on_controls / 2 - across @ mixture)
            grams.append(mixture.T @ (columns.T @ weighted @ mixture) + half + half.T)
        return grams

    def quadratic(self, matrix: Floats) -> Floats:
        """z̃′Az̃ for each row. Rows with the same dummies and levels differ only in their weights and controls."""
        absorber, alike, n = self.absorber, self._alike, self.raw.shape[0]
        root, firsts, through = absorber.rooted(np.ones(n)), alike.pick(np.arange(n)), matrix @ self.on_controls.T
        own, across = np.empty(alike.count), np.empty((alike.count, len(absorber.controls)))
        for run in progress([*runs_of(alike.count)], "Leverages"):
            rows = firsts[run]
            block = (self.raw[rows].toarray() - absorber.by_row(self.on_levels, rows)) / root[rows, None]
            own[run], across[run] = np.vecdot(block @ matrix, block), block @ through
        found, among = alike.spread(own) * root**2, self.on_controls @ through
        for run in runs_of(n if absorber.control_names else 0):
            block = absorber.controls.block(run).T
            found[run] += np.vecdot(block, block @ among - 2 * root[run, None] * across[alike.codes[run]])
        return np.asarray(found)

    @cached_property
    def _alike(self) -> Groups:
        places = (np.where(term.values, 0 if term.places is None else term.places, -1) for term in self.terms)
        return reduce(Groups.crossed, map(Groups.of, places), self.absorber.combinations)

    def gram(self) -> Floats:
        return self.products

    def _less_fit(self, raw: Floats, on_levels: Floats, on_controls: Floats) -> Floats:
        raw -= self.absorber.spread(on_levels)
        if self.absorber.control_names:
            raw -= self.absorber.controls.combine(on_controls)
        return raw


def _sparse(term: Expanded, absorber: Absorber) -> sparse.csr_array:
    n = len(term.values)
    places = np.zeros(n, dtype=np.intp) if term.places is None else term.places
    rows = np.flatnonzero((term.values != 0) & (places >= 0))
    return sparse.csr_array((absorber.rooted(np.ones(n))[rows], (rows, places[rows])), shape=(n, len(term.names)))
