"""An LP whose rows and bounds change between solves, each of which starts from the last basis."""

import numpy as np

from pyomo_diseconomy.support.arrays import Floats, Ints, owners_of
from pyomo_diseconomy.support.clock import Clock
from pyomo_diseconomy.support.highs import Answer, Solver, Verdict, succeeded
from pyomo_diseconomy.support.linear_rows import LinearRows
from pyomo_diseconomy.support.moderation import LARGEST_SIDE

# Beside a row's greatest entry, a smaller one only upsets the solver.
SLIGHTEST_ENTRY = 1e-9


class GrowingLp(Solver):
    """Added rows are scaled, but not relaxed where they are extreme. So its answers are no proofs."""

    def add_rows(self, rows: LinearRows) -> None:
        """They come after those that it has."""
        self._outwards = True  # loading the program again would lose them
        matrix = rows.matrix.copy()
        matrix.data *= self._given.column_scales[matrix.indices]
        scales = 2 ** -np.log2(rows._replace(matrix=matrix).extremes().greatest).round()
        matrix.data *= scales[owners_of(matrix.indptr)]
        matrix.data[np.abs(matrix.data) < SLIGHTEST_ENTRY] = 0
        matrix.eliminate_zeros()
        lower = np.minimum(rows.lower * scales, LARGEST_SIDE)
        upper = np.maximum(rows.upper * scales, -LARGEST_SIDE)
        self._given = self._given._replace(row_scales=np.append(self._given.row_scales, scales))
        self._refused |= not np.isfinite(matrix.data).all() or bool(np.isnan([lower, upper]).any())
        if self._is_usable:
            start = matrix.indptr[:-1].astype(np.int32)
            columns = matrix.indices.astype(np.int32)
            status = self._highs.addRows(len(scales), lower, upper, matrix.nnz, start, columns, matrix.data)
            self._refused = not succeeded(status, "more rows")

    def solve_anyhow(self, clock: Clock, until: float) -> Answer:
        """If the last basis leads HiGHS astray, it starts afresh."""
        answer = self.solve(clock, until)
        if answer.verdict is Verdict.FAILED and self._is_usable:
            self._highs.clearSolver()
            answer = self.solve(clock, until)
        return answer

    def drop_rows(self, rows: Ints) -> None:
        """They must be in rising order. The later ones move up."""
        self._given = self._given._replace(row_scales=np.delete(self._given.row_scales, rows))
        if self._is_usable:
            self._refused = not succeeded(
                self._highs.deleteRows(len(rows), rows.astype(np.int32)), "to drop rows"
            )

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        """Of the first so many columns."""
        scales = self._given.column_scales[: len(lower)]
        columns = np.arange(len(lower), dtype=np.int32)
        if self._is_usable:
            status = self._highs.changeColsBounds(len(columns), columns, lower / scales, upper / scales)
            self._refused = not succeeded(status, "the bounds")

    @property
    def _is_usable(self) -> bool:
        return not (self._abandoned or self._refused)
