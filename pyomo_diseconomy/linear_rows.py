"""Linear rows as arrays, and the bounds on columns that follow from them."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pyomo_diseconomy.arrays import Floats, Ints, owners_of, sums_by

# Rounding error in a row's sum, relative to the magnitudes in it.
SUMMING_NOISE = 1e-12


class LinearRows(NamedTuple):
    """`lower <= matrix @ x <= upper`. The matrix stores no zeros."""

    matrix: csr_array
    lower: Floats
    upper: Floats

    def subset(self, rows: Ints) -> "LinearRows":
        return LinearRows(self.matrix[rows], self.lower[rows], self.upper[rows])

    def extremes(self) -> tuple[Floats, Floats]:
        """The least and the greatest magnitude in each row; 1 for an empty row."""
        start = self.matrix.indptr
        filled = np.diff(start) > 0
        least, greatest = np.ones((2, len(filled)))
        if filled.any():
            sizes = np.abs(self.matrix.data)
            least[filled] = np.minimum.reduceat(sizes, start[:-1][filled])
            greatest[filled] = np.maximum.reduceat(sizes, start[:-1][filled])
        return least, greatest

    def centring_scales(self) -> Floats:
        """Powers of two that centre each row's magnitudes on 1, so that a big-M drowns no ordinary entry."""
        least, greatest = self.extremes()
        return 2 ** -np.round((np.log2(least) + np.log2(greatest)) / 2)

    def scaled(self, scales: Floats) -> "LinearRows":
        matrix = self.matrix.copy()
        matrix.data *= scales[owners_of(matrix.indptr)]
        return LinearRows(matrix, self.lower * scales, self.upper * scales)

    def implied_bounds(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """The columns' bounds, tightened by what each row implies by itself."""
        row, column, count = owners_of(self.matrix.indptr), self.matrix.indices, len(self.lower)
        new_lower, new_upper = lower.copy(), upper.copy()
        for values, limit in ((self.matrix.data, self.upper), (-self.matrix.data, -self.lower)):
            least = values * np.where(values > 0, lower[column], upper[column])
            endless = np.isinf(least)
            least[endless] = 0
            others = sums_by(row, least, count)[row] - least
            noise = SUMMING_NOISE * (sums_by(row, np.abs(least), count) + np.abs(limit))
            implied = ((limit + noise)[row] - others) / values
            known = (sums_by(row, endless, count)[row] == endless) & np.isfinite(implied)
            caps, floors = known & (values > 0), known & (values < 0)
            np.minimum.at(new_upper, column[caps], implied[caps])
            np.maximum.at(new_lower, column[floors], implied[floors])
        return new_lower, new_upper

    def finite_bounds(self, lower: Floats, upper: Floats, passes: int = 4) -> tuple[Floats, Floats]:
        """The columns' bounds, with infinite ones replaced by what the rows imply, where they do."""
        for _ in range(passes):
            no_lower, no_upper = np.isinf(lower), np.isinf(upper)
            if not (no_lower.any() or no_upper.any()):
                break
            implied_lower, implied_upper = self.implied_bounds(lower, upper)
            lower, upper = np.where(no_lower, implied_lower, lower), np.where(no_upper, implied_upper, upper)
        return lower.copy(), upper.copy()
