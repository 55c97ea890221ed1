"""A linear or mixed-integer program as arrays, built up in batches. highs.py solves it."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array, csr_array

from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, joined, owners_of
from pyomo_diseconomy.support.linear_rows import LinearRows

# The relative error of adding a constant to the offset.
ADDING_NOISE = 1e-15


class _Sides(NamedTuple):
    lower: Floats
    upper: Floats


class _Entries(NamedTuple):
    rows: Ints
    columns: Ints
    values: Floats


@dataclass
class Program:
    """Minimise `offset + cost @ x`. Columns and rows are added in batches, which return their indices.

    Scalars in a batch are broadcast. `known` is a solution, if its maker has one. If it `has_tangents`, some
    rows are all but parallel, and as equalities they could look contradictory to a solver.
    """

    offset: float = 0.0
    cost: Floats = field(default_factory=lambda: np.empty(0))
    lower: Floats = field(default_factory=lambda: np.empty(0))
    upper: Floats = field(default_factory=lambda: np.empty(0))
    integer: Bools = field(default_factory=lambda: np.empty(0, bool))
    row_count: int = 0
    offset_noise: float = 0.0
    known: Floats | None = None
    has_tangents: bool = False
    _sides: list[_Sides] = field(default_factory=list)
    _entries: list[_Entries] = field(default_factory=list)
    _rooms: dict[str, np.ndarray] = field(default_factory=dict, init=False, repr=False)

    def add_constant(self, cost: float) -> None:
        """Add to the offset, and to the rounding error that `offset_noise` allows for."""
        self.offset += cost
        self.offset_noise += ADDING_NOISE * (abs(cost) + abs(self.offset))

    def add_columns(
        self, cost: ArrayLike, lower: ArrayLike, upper: ArrayLike, integer: ArrayLike = False
    ) -> Ints:
        first = len(self.cost)
        cost, lower, upper, integer = np.broadcast_arrays(np.atleast_1d(cost), lower, upper, integer)
        self.cost = self._extended("cost", self.cost, cost)
        self.integer = self._extended("integer", self.integer, integer)
        self.lower = self._extended("lower", self.lower, lower)
        self.upper = self._extended("upper", self.upper, upper)
        return np.arange(first, len(self.cost))

    def _extended(self, name: str, values: np.ndarray, more: np.ndarray) -> np.ndarray:
        """The result is the start of a longer array, so that many small batches take linear time."""
        size = len(values) + more.size
        room = self._rooms.get(name)
        if room is None or values.base is not room or len(room) < size:
            room = self._rooms[name] = np.empty(2 * size, values.dtype)
            room[: len(values)] = values
        room[len(values) : size] = more.ravel()
        return room[:size]

    def add_rows(self, lower: ArrayLike, upper: ArrayLike) -> Ints:
        lower, upper = np.broadcast_arrays(np.atleast_1d(lower), upper)
        self._sides.append(_Sides(lower.copy(), upper.copy()))
        first = self.row_count
        self.row_count += len(lower)
        return np.arange(first, self.row_count)

    def add_entries(self, rows: ArrayLike, columns: ArrayLike, values: ArrayLike) -> None:
        """Entries at the same place add up."""
        rows, columns, values = np.broadcast_arrays(rows, columns, values)
        self._entries.append(_Entries(rows.flatten(), columns.flatten(), values.flatten()))

    def add_matrix(self, matrix: csr_array, columns: Ints, lower: Floats, upper: Floats) -> Ints:
        """Add rows whose k-th column is our `columns[k]`."""
        rows = self.add_rows(lower, upper)
        self.add_entries(rows[owners_of(matrix.indptr)], columns[matrix.indices], matrix.data)
        return rows

    def add_count_row(self, columns: Ints, least: float, most: float) -> None:
        """Limit the sum of these columns, of which those at -1 are left out."""
        self.add_entries(self.add_rows(least, most), columns[columns >= 0], 1)

    def sides(self) -> tuple[Floats, Floats]:
        """The rows' lower and upper sides."""
        lower = joined([batch.lower for batch in self._sides], float)
        upper = joined([batch.upper for batch in self._sides], float)
        return lower, upper

    def matrix(self) -> csr_array:
        rows = joined([batch.rows for batch in self._entries])
        columns = joined([batch.columns for batch in self._entries])
        values = joined([batch.values for batch in self._entries], float)
        matrix = coo_array((values, (rows, columns)), (self.row_count, len(self.cost))).tocsr()
        matrix.eliminate_zeros()
        return matrix

    def rows(self) -> LinearRows:
        return LinearRows(self.matrix(), *self.sides())
