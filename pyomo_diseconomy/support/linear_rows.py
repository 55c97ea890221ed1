"""Linear rows as arrays, and the bounds on columns that follow from them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import bmat, csr_array, vstack

from pyomo_diseconomy.support.arrays import (
    Extremes,
    Floats,
    Ints,
    extremes_of,
    joined,
    owners_of,
    starts_of,
    sums_by,
)

# Rounding error in a row's sum, relative to the magnitudes in it.
SUMMING_NOISE = 1e-12


def matrix_by_rows(columns: Sequence[Any], entries: Sequence[Any], width: int) -> csr_array:
    """From each row's columns, and its entries in those."""
    start = starts_of([len(each) for each in columns])
    return csr_array((joined(entries, float), joined(columns), start), (len(columns), width))


def widened(matrix: csr_array, width: int) -> csr_array:
    """The matrix with empty columns added, for variables that came later."""
    return csr_array((matrix.data, matrix.indices, matrix.indptr), (matrix.shape[0], width))


def bipartite_graph(matrix: csr_array) -> csr_array:
    """The rows and then the columns as nodes, joined by the entries. csgraph needs indices of 32 bits."""
    graph = csr_array(bmat([[None, matrix], [matrix.T, None]], "csr"))
    return csr_array((graph.data, graph.indices.astype(np.int32), graph.indptr.astype(np.int32)), graph.shape)


class LinearRows(NamedTuple):
    """`lower <= matrix @ x <= upper`. The matrix stores no zeros."""

    matrix: csr_array
    lower: Floats
    upper: Floats

    def subset(self, rows: Ints) -> "LinearRows":
        """Only the rows with these numbers."""
        return LinearRows(self.matrix[rows], self.lower[rows], self.upper[rows])

    def one_sided(self) -> "LinearRows":
        """The same with upper sides alone: the rows that have one, then those with a lower one, negated."""
        capped = np.flatnonzero(np.isfinite(self.upper))
        floored = np.flatnonzero(np.isfinite(self.lower))
        matrix = csr_array(vstack((self.matrix[capped], -self.matrix[floored]), "csr"))
        upper = np.append(self.upper[capped], -self.lower[floored])
        return LinearRows(matrix, np.full(len(upper), -np.inf), upper)

    def extremes(self) -> Extremes:
        """The least and the greatest magnitude in each row; 1 for an empty row."""
        return extremes_of(self.matrix.indptr, np.abs(self.matrix.data), empty=1.0)

    def centring_scales(self) -> Floats:
        """Powers of two that centre each row's magnitudes on 1, so that a big-M drowns no ordinary entry."""
        least, greatest = self.extremes()
        return 2 ** -np.round((np.log2(least) + np.log2(greatest)) / 2)

    def scaled(self, scales: Floats) -> "LinearRows":
        """Each row times its scale, which must be positive."""
        matrix = self.matrix.copy()
        matrix.data *= scales[owners_of(matrix.indptr)]
        return LinearRows(matrix, self.lower * scales, self.upper * scales)

    def implied_bounds(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """The columns' bounds, tightened by what each row implies by itself."""
        column = self.matrix.indices
        new_lower = lower.copy()
        new_upper = upper.copy()
        for entries, limit in ((self.matrix.data, self.upper), (-self.matrix.data, -self.lower)):
            implied = self._reaching(entries, limit, lower, upper)
            caps = np.isfinite(implied) & (entries > 0)
            floors = np.isfinite(implied) & (entries < 0)
            np.minimum.at(new_upper, column[caps], implied[caps])
            np.maximum.at(new_lower, column[floors], implied[floors])
        return new_lower, new_upper

    def sufficient_values(self, lower: Floats, upper: Floats) -> Floats:
        """For each column, a value from which on no row can ask for more of it, whatever the others are."""
        row = owners_of(self.matrix.indptr)
        column = self.matrix.indices
        sufficient = lower.copy()
        for entries, need in ((self.matrix.data, self.lower), (-self.matrix.data, -self.upper)):
            enough = np.nan_to_num(self._reaching(entries, need, lower, upper), nan=np.inf, posinf=np.inf)
            asks = (entries > 0) & np.isfinite(need)[row]
            np.maximum.at(sufficient, column[asks], enough[asks])
        return sufficient

    def _reaching(self, entries: Floats, sides: Floats, lower: Floats, upper: Floats) -> Floats:
        """For each entry, the value of its column at which the row's least sum just passes the side.

        NaN where the other columns leave that sum no floor.
        """
        row = owners_of(self.matrix.indptr)
        column = self.matrix.indices
        count = len(sides)
        least = entries * np.where(entries > 0, lower[column], upper[column])
        endless = np.isinf(least)
        least[endless] = 0
        others = sums_by(row, least, count)[row] - least
        finite_sides = np.where(np.isfinite(sides), sides, np.nan)[row]
        # Where the others add nothing, a side of 0 gives exactly the bound 0, on which signs and roots rest.
        has_others = sums_by(row, least != 0, count)[row] > (least != 0)
        noise = SUMMING_NOISE * (sums_by(row, np.abs(least), count)[row] * has_others + np.abs(finite_sides))
        values = (finite_sides + noise - others) / entries
        return np.where(sums_by(row, endless, count)[row] == endless, values, np.nan)

    def finite_bounds(self, lower: Floats, upper: Floats, passes: int = 4) -> tuple[Floats, Floats]:
        """The columns' bounds, with infinite ones replaced by what the rows imply, where they do."""
        for _ in range(passes):
            no_lower = np.isinf(lower)
            no_upper = np.isinf(upper)
            if not (no_lower.any() or no_upper.any()):
                break
            implied_lower, implied_upper = self.implied_bounds(lower, upper)
            lower = np.where(no_lower, implied_lower, lower)
            upper = np.where(no_upper, implied_upper, upper)
        return lower.copy(), upper.copy()


def typical_entries(matrix: csr_array) -> Floats:
    """The geometric mean of each row's magnitudes; 1 for an empty row."""
    logs = sums_by(owners_of(matrix.indptr), np.log(np.abs(matrix.data)), matrix.shape[0])
    return np.exp(logs / np.maximum(np.diff(matrix.indptr), 1))
