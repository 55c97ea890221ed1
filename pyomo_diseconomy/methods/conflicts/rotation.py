"""Model rotation: a point that breaks just one member shows that the conflict needs it.

Moving one variable so as to mend that member often breaks just one other, which is then needed too. So one
solve can vouch for all the rows of a cut or of an overloaded assignment.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.core.problem import MOST_EXCUSED_ENTRIES, ROW_TOLERANCE
from pyomo_diseconomy.methods.conflicts.linear_part import LinearPart
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, spans, sums_by
from pyomo_diseconomy.support.clock import Clock


def mark_needed(part: LinearPart, point: Floats, needed: Bools, clock: Clock) -> None:
    """Mark members without which the others can hold, starting from values of the part's columns.

    A column without a value, which is NaN, may take any that its bounds allow.
    """
    is_unset = np.isnan(point)
    if not (is_unset & part.frozen & (part.lower < part.upper)).any():
        point = np.where(is_unset, np.clip(0.0, part.lower, part.upper), point)
        _Rotation(part, point, needed).run(clock)


class _Move(NamedTuple):
    """A new value for a column, after which only `row` is broken."""

    column: int
    value: float
    row: int


class _Rotation:
    """A depth-first search over points, with one move on its stack for each step from the first."""

    def __init__(self, part: LinearPart, point: Floats, needed: Bools) -> None:
        self._part = part
        self._needed = needed
        rows = part.rows
        self._by_column = rows.matrix.tocsc()
        self._x = point.copy()
        self._activity = rows.matrix @ point
        magnitudes = abs(rows.matrix) @ np.abs(point)
        least = rows.extremes().least
        noise = ROW_TOLERANCE * np.minimum(magnitudes, MOST_EXCUSED_ENTRIES * least)
        self._lower = rows.lower - noise
        self._upper = rows.upper + noise
        self._visited = np.zeros(len(noise), bool)

    def run(self, clock: Clock) -> None:
        part = self._part
        rows = np.flatnonzero(self._breaks(np.arange(len(self._lower)), self._activity))
        columns = np.flatnonzero((self._x < part.lower) | (self._x > part.upper))
        if len(rows) + len(columns) != 1:
            return
        if len(rows):
            first = self._moves_mending(int(rows[0]))
        else:
            self._needed[part.column_members[columns]] = True
            first = self._moves(columns, self._x[columns].clip(part.lower[columns], part.upper[columns]))
        stack = [first]
        while stack and not clock.expired():
            if (move := next(stack[-1], None)) is None:
                stack.pop()
            elif not self._visited[move.row]:
                stack.append(self._moves_after(move))

    def _moves_after(self, move: _Move) -> Iterator[_Move]:
        """Make the move, offer those that follow it, and take it back."""
        span = slice(*self._by_column.indptr[move.column : move.column + 2])
        rows = self._by_column.indices[span]
        old_activity = self._activity[rows]
        old_value = self._x[move.column]
        self._activity[rows] += (move.value - old_value) * self._by_column.data[span]
        self._x[move.column] = move.value
        yield from self._moves_mending(move.row)
        self._activity[rows] = old_activity
        self._x[move.column] = old_value

    def _moves_mending(self, row: int) -> Iterator[_Move]:
        """The moves from a point that breaks only this row."""
        part = self._part
        matrix, lower, upper = part.rows
        self._visited[row] = True
        self._needed[part.row_members[row]] = True
        span = slice(*matrix.indptr[row : row + 2])
        columns = matrix.indices[span]
        activity = self._activity[row]
        steps = (np.clip(activity, lower[row], upper[row]) - activity) / matrix.data[span]
        whole_steps = np.sign(steps) * np.ceil(np.abs(steps) * (1 - ROW_TOLERANCE))
        steps = np.where(part.integer[columns], whole_steps, steps)
        mends = ~self._breaks(row, activity + steps * matrix.data[span])
        return self._moves(columns[mends], (self._x[columns] + steps)[mends])

    def _moves(self, columns: Ints, values: Floats) -> Iterator[_Move]:
        """Those of these changes that break one row. Marks the bounds that a change alone breaks."""
        part = self._part
        allowed = (values >= part.domain_lower[columns]) & (values <= part.domain_upper[columns])
        allowed &= ~part.frozen[columns]
        columns = columns[allowed]
        values = values[allowed]
        start = self._by_column.indptr
        sizes = start[columns + 1] - start[columns]
        entries = spans(start[columns], sizes)
        owners = np.repeat(np.arange(len(columns)), sizes)
        rows = self._by_column.indices[entries]
        changes = (values - self._x[columns])[owners] * self._by_column.data[entries]
        breaks = self._breaks(rows, self._activity[rows] + changes)
        counts = sums_by(owners, breaks, len(columns))
        outside = (values < part.lower[columns]) | (values > part.upper[columns])
        self._needed[part.column_members[columns[outside & (counts == 0)]]] = True
        leads = breaks & ((counts == 1) & ~outside)[owners] & ~self._visited[rows]
        chosen = owners[leads]
        return map(_Move, columns[chosen].tolist(), values[chosen].tolist(), rows[leads].tolist())

    def _breaks(self, rows: Ints | int, activity: Floats) -> Bools:
        return ~((activity >= self._lower[rows]) & (activity <= self._upper[rows]))
