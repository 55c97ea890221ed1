"""Answers the search's questions about sets of a model's conditions."""

from contextlib import suppress
from functools import partial

import numpy as np

from pyomo_diseconomy.errors import InfeasibleError, UnsupportedModelError
from pyomo_diseconomy.methods.conflicts.feasibility import feasibility_of
from pyomo_diseconomy.methods.conflicts.findings import FEASIBLE, INFEASIBLE, OPEN, Effort, Finding
from pyomo_diseconomy.methods.conflicts.linear_part import LinearPart
from pyomo_diseconomy.plugins.conflicts.cases import Cases, Pins
from pyomo_diseconomy.reading import ReadingTimeError
from pyomo_diseconomy.reading.conditions.members import Members
from pyomo_diseconomy.reading.conditions.subsets import Subset
from pyomo_diseconomy.support.arrays import Bools, Ints
from pyomo_diseconomy.support.clock import Clock
from pyomo_diseconomy.support.linear_rows import LinearRows
from pyomo_diseconomy.support.moderation import MILP_SPAN

# Each round drops the rows that a variable of their own can always satisfy. Any that are left do no harm.
TRIMMING_ROUNDS = 12


class ModelJudge:
    """The `Judge` of methods/conflicts/deletion.py. Unless it `may_compile`, it asks HiGHS alone."""

    def __init__(self, members: Members, clock: Clock, may_compile: bool) -> None:
        self._members = members
        self._clock = clock
        self._may_compile = may_compile

        source = members.source
        self._is_curved = np.zeros(members.size, bool)
        self._is_curved[members.row_members[source.rows.count(source.symbols.defined) > 0]] = True
        self._is_curved[members.first_block : members.first_variable] = True
        self._has_gaps = np.zeros(len(members.variables), bool)
        self._has_gaps[list(members.domains)] = True

    def refuse_unsupported(self) -> None:
        """Raise the reader's error if the model's conditions lie outside the class."""
        with suppress(InfeasibleError):
            Subset(self._members, self.trimmed(self._members.all()))

    def finding(self, kept: Bools, effort: Effort) -> Finding:
        ask = partial(self._ask, kept, effort)
        with suppress(ReadingTimeError):
            with suppress(UnsupportedModelError):
                return ask({}, False)
            return Cases(self._members, kept, ask).finding()
        return OPEN

    def _ask(self, kept: Bools, effort: Effort, pins: Pins, relaxed: bool) -> Finding:
        try:
            subset = Subset(self._members, kept, pins, relaxed)
            finding = feasibility_of(subset.problem, effort, self._clock, self._may_compile)
        except InfeasibleError:
            return INFEASIBLE
        if finding.point is None:
            return finding
        if pins or relaxed or not self.is_linear(kept):
            return FEASIBLE
        point = np.full(self._members.size, np.nan)
        values = subset.values(finding.point)
        point[self._members.first_variable :][: len(values)] = values
        return finding._replace(point=point)

    def _linear_members(self, kept: Bools) -> Bools:
        """The kept members that are linear in the first copy, and whose fixings there are kept too."""
        members = self._members
        linear = kept & ~self._is_curved
        linear[: members.first_variable] &= members.folded @ ~kept[members.first_variable :] == 0
        return linear

    def is_linear(self, kept: Bools) -> bool:
        return np.array_equal(self._linear_members(kept), kept)

    def linear_part(self, kept: Bools) -> LinearPart:
        members = self._members
        is_linear = self._linear_members(kept)[members.row_members]
        copied = members.source.rows.only(is_linear)
        columns = np.flatnonzero(copied.present(copied.matrix.shape[1]))
        rows = LinearRows(copied.matrix[:, columns], copied.lower, copied.upper)
        lower, upper = members.bounds_in(kept)
        frozen = (self._has_gaps | members.held_by(kept, members.folded))[columns]
        # Beside a big-M, the sums of the bare copy are not exact enough to vouch for a point.
        least, greatest = rows.extremes()
        frozen[rows.matrix[greatest > MILP_SPAN * least].indices] = True
        return LinearPart(
            rows,
            members.row_members[is_linear],
            members.first_variable + columns,
            lower[columns],
            upper[columns],
            members.bare.lower[columns],
            members.bare.upper[columns],
            members.bare.integer[columns],
            frozen,
        )

    def completed(self, members: Ints, kept: Bools) -> Bools:
        chosen = np.zeros(len(kept), bool)
        chosen[members] = True
        chosen[self._members.first_variable :] |= self._members.held_by(chosen, self._members.folded)
        return chosen & kept

    def trimmed(self, kept: Bools) -> Bools:
        members = self._members
        kept = kept.copy()
        # Helpers that served only the objective would make a linear question a nonlinear one.
        for _ in range(TRIMMING_ROUNDS if (kept & self._is_curved).any() else 0):
            if not len(idle := self._idle_rows(kept)):
                break
            kept[idle] = False
        kept[members.first_variable :] &= members.held_by(kept, members.holds)
        return kept

    def _idle_rows(self, kept: Bools) -> Ints:
        """Those with a variable that is in no other row and can go as far as they need, as t in t >= x**2."""
        members = self._members
        rows = members.source.rows
        lower, upper = members.bounds_in(kept)
        is_own = members.holds.T @ kept[: members.first_variable] == 1
        is_own &= ~(members.held_by(kept, members.operands) | self._has_gaps | members.bare.integer)
        symbols = rows.matrix.indices
        is_usable = is_own[symbols] & ~members.source.symbols.defined[symbols]
        can_rise = is_usable & np.isposinf(upper[symbols])
        can_fall = is_usable & np.isneginf(lower[symbols])
        is_positive = rows.matrix.data > 0
        meets_lower = np.isneginf(rows.lower) | (rows.sums(np.where(is_positive, can_rise, can_fall)) > 0)
        meets_upper = np.isposinf(rows.upper) | (rows.sums(np.where(is_positive, can_fall, can_rise)) > 0)
        is_alone = np.bincount(members.row_members)[members.row_members] == 1
        is_idle = meets_lower & meets_upper & is_alone & (rows.lower <= rows.upper)
        return members.row_members[is_idle & kept[members.row_members]]
