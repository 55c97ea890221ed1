"""Linear rows over symbols, each remembering where it came from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array

from pyomo_diseconomy.core.problem import ROW_TOLERANCE
from pyomo_diseconomy.reading.symbolic.forms import EXACT_INTEGERS, Form, netted
from pyomo_diseconomy.reading.symbolic.substitutions import Substitution, matrix_of
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, owners_of, starts_of, sums_by
from pyomo_diseconomy.support.linear_rows import widened

# What a few roundings leave, relative to the numbers that were added up.
ROUNDING = 2e-15


class FormRow(NamedTuple):
    """One row that we add, `lower <= form <= upper`. `origin` is as in `Rows`."""

    form: Form
    lower: float
    upper: float
    origin: int


@dataclass(frozen=True, eq=False)
class Rows:
    """`lower <= matrix @ values <= upper`. The matrix may be narrower than the symbols are many.

    Attributes
    ----------
    origin
        The number of the user's row, or `~symbol` for a row made from a variable's bounds or domain.
    moved
        The size of the constants that were moved into the bounds, which tells how exact those are.
    """

    matrix: csr_array
    lower: Floats
    upper: Floats
    origin: Ints
    moved: Floats

    @classmethod
    def of(cls, listed: Sequence[FormRow], width: int) -> "Rows":
        """The listed rows as a matrix over `width` symbols."""
        forms = [row.form for row in listed]
        lower = np.array([row.lower for row in listed], float)
        upper = np.array([row.upper for row in listed], float)
        origin = np.array([row.origin for row in listed], np.int64)
        rows = cls(matrix_of(forms, width), lower, upper, origin, np.zeros(len(forms)))
        return rows.less(np.array([form.constant for form in forms], float))

    def __len__(self) -> int:
        return len(self.lower)

    @cached_property
    def owners(self) -> Ints:
        """The row of each entry."""
        return owners_of(self.matrix.indptr)

    @cached_property
    def by_symbol(self) -> csc_array:
        return self.matrix.tocsc()

    @cached_property
    def least_entries(self) -> Floats:
        """The size of each row's smallest entry; infinite if it has none."""
        least = np.full(len(self), np.inf)
        filled = np.diff(self.matrix.indptr) > 0
        least[filled] = np.minimum.reduceat(np.abs(self.matrix.data), self.matrix.indptr[:-1][filled])
        return least

    @cached_property
    def noise(self) -> Floats:
        """How far rounding may have shifted the bounds as constants were moved. Whole numbers are exact."""
        if not self.moved.any():
            return self.moved
        exact = self.sums(self.matrix.data != np.rint(self.matrix.data)) == 0
        exact &= (self.lower == np.rint(self.lower)) & (self.upper == np.rint(self.upper))
        return np.where(exact & (self.moved < EXACT_INTEGERS), 0.0, ROUNDING * self.moved)

    def loosened(self, integer: Bools) -> "Rows":
        """Rows of integers, widened by their noise where their entries are too small to excuse it."""
        noisy = self.noise > ROW_TOLERANCE * self.least_entries
        if not noisy.any():
            return self
        noisy &= self.count(~integer) == 0
        margin = np.where(noisy, self.noise, 0.0)
        moved = np.where(noisy, 0.0, self.moved)
        return replace(self, lower=self.lower - margin, upper=self.upper + margin, moved=moved)

    def form(self, row: int) -> Form:
        """The body of one row."""
        start, end = self.matrix.indptr[row : row + 2]
        return Form(self.matrix.indices[start:end].astype(np.int64), self.matrix.data[start:end])

    def holding(self, symbol: int) -> tuple[Ints, Floats]:
        """The rows that hold a symbol, and its coefficients there."""
        start, end = self.by_symbol.indptr[symbol : symbol + 2] if symbol < self.matrix.shape[1] else (0, 0)
        return self.by_symbol.indices[start:end], self.by_symbol.data[start:end]

    def sums(self, per_entry: Floats | Bools) -> Floats:
        """Each row's sum of a number that is given for every entry."""
        return sums_by(self.owners, per_entry, len(self))

    def count(self, symbols: Bools) -> Floats:
        """How many of these symbols each row holds."""
        return self.sums(symbols[self.matrix.indices])

    def present(self, size: int) -> Bools:
        """Which of `size` symbols are in some row."""
        return np.bincount(self.matrix.indices, minlength=size) > 0

    def entry_extremes(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """The least and the greatest that each entry adds to its row."""
        ends = self.matrix.data * lower[self.matrix.indices], self.matrix.data * upper[self.matrix.indices]
        return np.minimum(*ends), np.maximum(*ends)

    def only(self, keep: Bools) -> "Rows":
        """The rows that `keep` marks."""
        if keep.all():
            return self
        return Rows(
            self.matrix[keep], self.lower[keep], self.upper[keep], self.origin[keep], self.moved[keep]
        )

    def less(self, constants: Floats, sizes: Floats | None = None) -> "Rows":
        """The rows with constants of their bodies moved into the bounds."""
        moved = self.moved + (np.abs(constants) if sizes is None else sizes)
        lower, upper = (self._cleaned(bound - constants, moved) for bound in (self.lower, self.upper))
        return replace(self, lower=lower, upper=upper, moved=moved)

    def _cleaned(self, bounds: Floats, moved: Floats) -> Floats:
        """Zero for what a cancellation left, unless an entry is small enough for that to matter."""
        cleaned = netted(bounds, moved)
        if np.array_equal(cleaned, bounds):
            return cleaned
        return np.where(np.abs(bounds) <= ROW_TOLERANCE * self.least_entries, cleaned, bounds)

    def without(self, symbols: Bools, values: Floats) -> "Rows":
        """The rows with these symbols replaced by their values."""
        matrix = self.matrix
        gone = symbols[self.matrix.indices]
        if not gone.any():
            return self
        amounts = np.where(gone, matrix.data * values[matrix.indices], 0.0)
        start = starts_of(self.sums(~gone).astype(np.int64))
        rest = csr_array((matrix.data[~gone], matrix.indices[~gone], start), matrix.shape)
        return replace(self, matrix=rest).less(self.sums(amounts), self.sums(np.abs(amounts)))

    def substituted(self, substitution: Substitution, width: int) -> "Rows":
        """The rows with the substitution's symbols written out, over `width` symbols."""
        if not len(substitution.symbols):
            return self
        replaced = np.zeros(width, bool)
        constants = np.zeros(width)
        replaced[substitution.symbols] = True
        constants[substitution.symbols] = substitution.constants
        rest = self.without(replaced, constants)
        kept = widened(rest.matrix, width)
        factors = widened(self.matrix, width)[:, substitution.symbols]
        bodies = widened(substitution.bodies, width)
        matrix = kept + factors @ bodies
        sizes = abs(kept) + abs(factors) @ abs(bodies)
        matrix.sort_indices()
        sizes = sizes.multiply(matrix != 0).tocsr()
        sizes.sort_indices()
        matrix.data = netted(matrix.data, sizes.data)
        matrix.eliminate_zeros()
        return replace(rest, matrix=matrix)

    def plus(self, listed: Sequence[FormRow], width: int) -> "Rows":
        """These rows and then the listed ones, over `width` symbols."""
        if not listed:
            return self
        more = Rows.of(listed, width)
        data = np.concatenate((self.matrix.data, more.matrix.data))
        indices = np.concatenate((self.matrix.indices, more.matrix.indices))
        start = np.concatenate((self.matrix.indptr, more.matrix.indptr[1:] + self.matrix.nnz))
        return Rows(
            csr_array((data, indices, start), (len(start) - 1, width)),
            np.concatenate((self.lower, more.lower)),
            np.concatenate((self.upper, more.upper)),
            np.concatenate((self.origin, more.origin)),
            np.concatenate((self.moved, more.moved)),
        )
