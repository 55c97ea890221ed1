"""The deletion filter: drop members for as long as the rest stays infeasible."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from pyomo_diseconomy.errors import NoSolutionError
from pyomo_diseconomy.methods.conflicts.equations import unsolvable_equations
from pyomo_diseconomy.methods.conflicts.farkas import ray_conflict
from pyomo_diseconomy.methods.conflicts.findings import Effort, Finding
from pyomo_diseconomy.methods.conflicts.linear_part import LinearPart
from pyomo_diseconomy.methods.conflicts.propagation import propagated_conflict
from pyomo_diseconomy.methods.conflicts.rotation import mark_needed
from pyomo_diseconomy.support.arrays import Bools, Ints
from pyomo_diseconomy.support.clock import Clock


class Judge(Protocol):
    """What the search asks about sets of members."""

    def finding(self, kept: Bools, effort: Effort) -> Finding:
        """Whether they can all hold. A point has a value at the number of each variable's member."""

    def linear_part(self, kept: Bools) -> LinearPart: ...

    def is_linear(self, kept: Bools) -> bool:
        """Whether the linear part says all that they say."""

    def trimmed(self, kept: Bools) -> Bools:
        """Without the members that plainly take no part, such as the bounds of a variable in no row."""

    def completed(self, members: Ints, kept: Bools) -> Bools:
        """These members of a linear part, with the fixings that make their rows linear."""


class Conflict(NamedTuple):
    """Members that cannot all hold, and those of them that are not proven to be needed."""

    members: Ints
    doubtful: Ints


def find_conflict(judge: Judge, members: Bools, clock: Clock) -> Conflict | None:
    """A conflict among the members, or None if they can all hold.

    Raises
    ------
    NoSolutionError
        If neither is proven.
    """
    search = _Filter(judge, members, clock)
    if not (search.narrow() or search.is_infeasible()):
        return None
    search.reduce()
    return Conflict(np.flatnonzero(search.kept), np.flatnonzero(search.kept & ~search.needed))


class _Filter:
    """Once `kept` is proven infeasible, it changes only to sets that are proven so too.

    Without any one of the `needed` members, the others are proven feasible.
    """

    def __init__(self, judge: Judge, members: Bools, clock: Clock) -> None:
        self._judge = judge
        self._clock = clock
        self.kept = judge.trimmed(members)
        self.needed = np.zeros(len(members), bool)
        self._is_narrowed = False

    def narrow(self) -> bool:
        """Go on with the first guess that proves infeasible. Returns whether there was one."""
        for members in self._guesses():
            if members is not None:
                guess = self._judge.completed(members, self.kept)
                if self._judge.finding(guess, Effort.QUICK).is_infeasible:
                    self.kept = guess
                    self._is_narrowed = True
                    return True
        return False

    def _guesses(self) -> Iterator[Ints | None]:
        part = self._judge.linear_part(self.kept)
        yield propagated_conflict(part, self._clock)
        yield ray_conflict(part, self._clock)
        if not self._clock.expired():
            rows = unsolvable_equations(part.rows, part.integer)
            yield None if rows is None else part.row_members[rows]
        if not self._judge.is_linear(self.kept):
            yield np.concatenate((part.row_members, part.column_members))

    def is_infeasible(self) -> bool:
        """Settle it for all the members."""
        finding = self._judge.finding(self.kept, Effort.FULL)
        if finding.is_open:
            raise NoSolutionError
        return finding.is_infeasible

    def reduce(self) -> None:
        """Drop what can be dropped. A question that was left open is asked again of a smaller set."""
        self._sweep(Effort.QUICK, 1 if self._is_narrowed else max(1, int(self.kept.sum()) // 2))
        while self._sweep(Effort.FULL, 1):
            pass

    def _sweep(self, effort: Effort, size: int) -> bool:
        """Try each member, in batches that double after a success and halve after a failure.

        Rows come first, and one that goes takes bounds along. Returns whether any member was dropped.
        """
        count = self.kept.sum()
        waiting = np.flatnonzero(self.kept)
        while len(waiting := waiting[(self.kept & ~self.needed)[waiting]]) and not self._clock.expired():
            batch = waiting[:size]
            if self._drop(batch, effort):
                size = 2 * len(batch)
            elif len(batch) > 1:
                size = len(batch) // 2
            else:
                waiting = waiting[1:]
        return bool(self.kept.sum() < count)

    def _drop(self, batch: Ints, effort: Effort) -> bool:
        """Drop the batch if the rest is proven infeasible, and otherwise learn what its solution shows."""
        judge = self._judge
        rest = self.kept.copy()
        rest[batch] = False
        rest = judge.trimmed(rest)
        finding = judge.finding(rest, effort)
        if finding.is_infeasible:
            self.kept = rest
        elif finding.is_feasible and len(batch) == 1:
            self.needed[batch] = True
        if finding.point is not None and judge.is_linear(self.kept):
            part = judge.linear_part(self.kept)
            # Where the part does not tell everything, only a single member is known to be the broken one.
            if len(batch) == 1 or not part.frozen.any():
                mark_needed(part, finding.point[part.column_members], self.needed, self._clock)
        return finding.is_infeasible
