"""Variables in loads that no row can define, told apart from helpers at a glance.

Trying each as a helper takes a definition, a proof that fails, and a new attempt at all the others.
"""

import numpy as np

from pyomo_diseconomy.reading.symbolic.rows import Rows
from pyomo_diseconomy.support.arrays import Bools, Ints, spans
from pyomo_diseconomy.support.linear_rows import widened


class Decisions:
    """Counts each row's *unknowns*: the symbols in loads that are neither binary nor defined yet.

    A row with several is *shared*, and no integer is pushed against it. `small` marks the integers that can
    be written in binaries instead.
    """

    def __init__(self, rows: Rows, small: Bools) -> None:
        self._small = small
        self._columns = widened(rows.matrix, len(small)).tocsc()
        self._unknowns = np.zeros(len(rows), np.int64)
        self._equal = rows.lower == rows.upper
        self._floored = np.isfinite(rows.lower)
        self._one_sided = np.isinf(rows.lower) | np.isinf(rows.upper)
        self._is_pair = np.diff(rows.matrix.indptr) == 2

    def add(self, unknowns: Ints) -> None:
        """Count these new unknowns."""
        first = self._columns.indptr[unknowns]
        entries = spans(first, self._columns.indptr[unknowns + 1] - first)
        np.add.at(self._unknowns, self._columns.indices[entries], 1)

    def remove(self, symbol: int) -> None:
        """Note that an unknown was defined."""
        start, end = self._columns.indptr[symbol : symbol + 2]
        self._unknowns[self._columns.indices[start:end]] -= 1

    def most_unknowns(self, rows: list[int]) -> int:
        """The most that any of these rows has."""
        return int(self._unknowns[rows].max(initial=0))

    def is_decision(self, symbol: int, spent: Bools) -> bool:
        """Whether an unknown is a small integer in rows, of which those not `spent` cannot define it."""
        return bool(self._small[symbol]) and self._is_undefinable(symbol, spent)

    def is_amount(self, symbol: int, spent: Bools) -> bool:
        """The same for a continuous unknown, which must also have a row with several others."""
        start, end = self._columns.indptr[symbol : symbol + 2]
        rows = self._columns.indices[start:end]
        is_crowded = self._unknowns[rows] > 2
        if self._equal[rows].any():
            return bool(is_crowded[self._equal[rows]].all())
        return bool(is_crowded.any()) and self._is_undefinable(symbol, spent)

    def _is_undefinable(self, symbol: int, spent: Bools) -> bool:
        start, end = self._columns.indptr[symbol : symbol + 2].tolist()
        if start == end:
            return False
        # The ways that rows stop it, as whether that is downwards.
        shared: set[bool] = set()
        by_switch: set[bool] = set()
        by_load: set[bool] = set()
        weights = self._columns.data[start:end].tolist()
        for row, weight in zip(self._columns.indices[start:end].tolist(), weights, strict=True):
            if spent[row]:
                continue
            # Two unknowns may be the sides of `over - under == form`.
            if self._equal[row] and self._unknowns[row] <= 2:
                return False
            if self._one_sided[row]:
                own = by_switch if self._is_pair[row] else by_load
                stops = shared if self._unknowns[row] > 1 else own
                stops.add((weight > 0) == bool(self._floored[row]))
        # Beside a shared row, `n <= 3*switch` only limits a decision.
        return by_load <= shared if shared else not (by_load or by_switch)
