"""Whether equalities have a solution in whole numbers, whatever the bounds.

Branching never ends on `x + y == 2*a, x - y == 2*b + 1` over all integers. Elimination settles it at once.
"""

from math import gcd

import numpy as np

from pyomo_diseconomy.core.problem import LARGEST_EXACT
from pyomo_diseconomy.support.arrays import Bools, Ints, owners_of, sums_by
from pyomo_diseconomy.support.linear_rows import LinearRows

# Elimination can fill the rows in, so it gives up after so many steps, which take some tenths of a second.
MOST_STEPS = 500_000
# The key of a row's constant among its entries, which add up to 0.
_CONSTANT = -1


def unsolvable_equations(rows: LinearRows, integer: Bools) -> Ints | None:
    """Equalities of whole numbers that have no solution together, or None if none are found."""
    matrix = rows.matrix
    is_inexact = (matrix.data != np.rint(matrix.data)) | (np.abs(matrix.data) >= LARGEST_EXACT)
    is_usable = (rows.lower == rows.upper) & (rows.lower == np.rint(rows.lower))
    is_usable &= np.abs(rows.lower) < LARGEST_EXACT
    is_usable &= sums_by(owners_of(matrix.indptr), is_inexact, len(is_usable)) == 0
    numbers = np.flatnonzero(is_usable)
    if not integer.any() or matrix[numbers].nnz > MOST_STEPS:
        return None
    elimination = _Elimination(integer)
    for row in numbers.tolist():
        span = slice(*matrix.indptr[row : row + 2])
        entries = dict(zip(matrix.indices[span].tolist(), map(int, matrix.data[span]), strict=True))
        entries[_CONSTANT] = -int(rows.lower[row])
        origins = {row}
        if not elimination.take(entries, origins):
            return np.array(sorted(origins))
        if elimination.steps > MOST_STEPS:
            break
    return None


class _Elimination:
    """Solves each row for one variable. Integers from `len(integer)` on are its own."""

    def __init__(self, integer: Bools) -> None:
        self.steps = 0
        self._continuous = set(np.flatnonzero(~integer).tolist())
        self._size = len(integer)
        # For each variable that was solved for: its turn, its row, and the rows behind that.
        self._pivots: dict[int, tuple[int, dict[int, int], set[int]]] = {}

    def take(self, row: dict[int, int], origins: set[int]) -> bool:
        """Whether there is still a solution with this row. Adds the rows that it drew on to `origins`."""
        while self.steps <= MOST_STEPS:
            row = self._reduced(row, origins)
            constant = row.pop(_CONSTANT, 0)
            if not row:
                return constant == 0
            continuous = self._continuous.intersection(row)
            divisor = gcd(*row.values())
            if continuous:
                divisor = gcd(divisor, constant)
            elif constant % divisor:
                return False
            pivot = min(continuous or row, key=lambda variable: (abs(row[variable]), variable))
            row = {variable: entry // divisor for variable, entry in (*row.items(), (_CONSTANT, constant))}
            if continuous or abs(row[pivot]) == 1:
                self._pivots[pivot] = len(self._pivots), row, origins
                break
            # A step of Euclid's algorithm: a new integer takes in all multiples of the least entry.
            change = {variable: entry // row[pivot] for variable, entry in row.items()}
            change[self._size] = -1
            self._size += 1
            self._pivots[pivot] = len(self._pivots), change, set(origins)
        return True

    def _reduced(self, row: dict[int, int], origins: set[int]) -> dict[int, int]:
        """The row without the variables that were solved for. Each one's row holds only later ones."""
        while self.steps <= MOST_STEPS and (solved := row.keys() & self._pivots.keys()):
            pivot = min(solved, key=lambda variable: self._pivots[variable][0])
            _, other, behind = self._pivots[pivot]
            origins |= behind
            self.steps += len(row) + len(other) + len(behind)
            factor = row[pivot]
            row = {variable: entry * other[pivot] for variable, entry in row.items()}
            for variable, entry in other.items():
                row[variable] = row.get(variable, 0) - factor * entry
            divisor = gcd(*row.values())
            row = {variable: entry // divisor for variable, entry in row.items() if entry}
        return {variable: entry for variable, entry in row.items() if entry}
