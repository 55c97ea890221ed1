"""A guess at a conflict: pass bounds through the rows until one cannot hold, and trace back the reasons.

Unlike the LP it rounds the bounds of integers, and it meets the conflicts with the shortest proofs first.
"""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.core.problem import ROW_TOLERANCE
from pyomo_diseconomy.methods.conflicts.linear_part import LinearPart
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, owners_of, sums_by
from pyomo_diseconomy.support.clock import Clock
from pyomo_diseconomy.support.moderation import WHOLE_TOLERANCE


class PropagationParams(NamedTuple):
    """When to leave the rest to the LP.

    Attributes
    ----------
    most_rounds
        Each takes time linear in the rows.
    least_gain
        A bound that moves by less than this share of itself stays, so that no cycle of rows creeps on.
    """

    most_rounds: int = 30
    least_gain: float = 1e-3


PARAMS = PropagationParams()


def propagated_conflict(part: LinearPart, clock: Clock) -> Ints | None:
    """The members that lead to a row which cannot hold, or None if no such row comes up."""
    propagation = _Propagation(part)
    for _ in range(PARAMS.most_rounds):
        if (broken := propagation.broken_side()) is not None:
            return propagation.reasons_for(broken)
        if clock.expired() or not propagation.tighten():
            break
    return None


class _Propagation:
    """Each side of a row reads `weights @ literals <= limit`, with positive weights.

    A *literal* is a column or, from `size` on, its negative. So all bounds are floors.
    """

    def __init__(self, part: LinearPart) -> None:
        self._part = part
        self._size = len(part.lower)
        rows = part.rows
        sides = rows.one_sided()
        self._rows = np.concatenate([np.flatnonzero(np.isfinite(ends)) for ends in (rows.upper, rows.lower)])
        self._limits = sides.upper
        self._sides = owners_of(sides.matrix.indptr)
        self._weights = np.abs(sides.matrix.data)
        self._literals = sides.matrix.indices + self._size * (sides.matrix.data < 0)
        self._opposites = sides.matrix.indices + self._size * (sides.matrix.data > 0)
        self._is_whole = part.integer[sides.matrix.indices]
        self._floors = np.concatenate((part.lower, -part.upper))
        self._domain_floors = np.concatenate((part.domain_lower, -part.domain_upper))
        # For each round, the entries whose sides raised the floors of their opposites.
        self._history: list[Ints] = []

    def _sums(self, per_entry: Floats | Bools) -> Floats:
        return sums_by(self._sides, per_entry, len(self._limits))

    def _least(self) -> tuple[Floats, Bools]:
        """The least that each entry adds, with 0 where that is endless, and where it is."""
        least = self._weights * self._floors[self._literals]
        endless = np.isinf(least)
        return np.where(endless, 0.0, least), endless

    def broken_side(self) -> int | None:
        """Of the sides that cannot hold, the one that rests on the fewest bounds."""
        least, endless = self._least()
        noise = ROW_TOLERANCE * (self._sums(np.abs(least)) + np.abs(self._limits))
        broken = np.flatnonzero((self._sums(least) > self._limits + noise) & (self._sums(endless) == 0))
        if not len(broken):
            return None
        counts = self._sums((self._floors > self._domain_floors)[self._literals])
        return int(broken[counts[broken].argmin()])

    def tighten(self) -> bool:
        """One round. Returns whether any floor rose."""
        least, endless = self._least()
        room = (self._limits - self._sums(least))[self._sides] + least
        floors = -room / self._weights
        floors = np.where(self._is_whole, np.ceil(floors - WHOLE_TOLERANCE), floors)
        gains = floors - self._floors[self._opposites]
        others_are_finite = self._sums(endless)[self._sides] == endless
        is_gain = gains > np.where(self._is_whole, 0.0, PARAMS.least_gain * np.abs(floors))
        entries = np.flatnonzero(others_are_finite & is_gain)
        entries = entries[np.argsort(-floors[entries], kind="stable")]
        raised, best = np.unique(self._opposites[entries], return_index=True)
        self._floors[raised] = floors[entries[best]]
        self._history.append(entries[best])
        return len(raised) > 0

    def reasons_for(self, broken: int) -> Ints:
        """The members from which it follows that this side cannot hold."""
        rows = np.zeros(len(self._part.row_members), bool)
        rows[self._rows[broken]] = True
        needed = np.zeros(2 * self._size, bool)
        needed[self._literals[self._sides == broken]] = True
        for entries in reversed(self._history):
            entries = entries[needed[self._opposites[entries]]]
            needed[self._opposites[entries]] = False
            rows[self._rows[self._sides[entries]]] = True
            # A floor follows from the other entries of its side.
            uses = np.bincount(self._sides[entries], minlength=len(self._limits))[self._sides]
            uses[entries] -= 1
            needed[self._literals[uses > 0]] = True
        return self._part.members(rows, needed[: self._size], needed[self._size :])
