"""Answers the search's questions about sets of a model's conditions."""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.errors import InfeasibleError, UnsupportedModelError
from pyomo_diseconomy.methods.conflicts.feasibility import feasibility_of
from pyomo_diseconomy.methods.conflicts.findings import FEASIBLE, INFEASIBLE, OPEN, Effort, Finding
from pyomo_diseconomy.methods.conflicts.linear_part import LinearPart
from pyomo_diseconomy.reading import ReadingTimeError
from pyomo_diseconomy.reading.conditions.members import Members
from pyomo_diseconomy.reading.conditions.subsets import Subset
from pyomo_diseconomy.reading.source.variables import members_of
from pyomo_diseconomy.support.arrays import Bools, Ints
from pyomo_diseconomy.support.clock import Clock
from pyomo_diseconomy.support.linear_rows import LinearRows
from pyomo_diseconomy.support.moderation import MILP_SPAN


class JudgeParams(NamedTuple):
    """The work on sets that the reader refuses, and on trimming.

    Attributes
    ----------
    most_cases
        The readings that go into one such set, with variables pinned at values.
    most_values
        A variable with up to so many values is tried at each, which can prove the set infeasible.
    trial_steps
        Any other is tried so far to either side of its bounds in the model, in units of their size.
    trimming_rounds
        Each drops the rows that a variable of their own can always satisfy.
    """

    most_cases: int = 200
    most_values: int = 16
    trial_steps: tuple[float, ...] = (0.5, 1.0, 2.0, 10.0, 1e3)
    trimming_rounds: int = 12


PARAMS = JudgeParams()


class ModelJudge:
    """The `Judge` of methods/conflicts/deletion.py. Unless it `may_compile`, it asks HiGHS alone."""

    def __init__(self, members: Members, clock: Clock, may_compile: bool) -> None:
        self._members = members
        self._clock = clock
        self._may_compile = may_compile
        self._cases_left = 0

        source = members.source
        self._is_curved = np.zeros(members.size, bool)
        self._is_curved[members.row_members[source.rows.count(source.symbols.defined) > 0]] = True
        self._is_curved[members.first_block : members.first_variable] = True
        self._has_gaps = np.zeros(len(members.variables), bool)
        self._has_gaps[list(members.domains)] = True

    def refuse_unsupported(self) -> None:
        """Raise the reader's error if the model's conditions lie outside the class."""
        members = self._members
        kept = self.trimmed(members.all())
        try:
            Subset(members, kept, {})
        except InfeasibleError:
            return

    def finding(self, kept: Bools, effort: Effort) -> Finding:
        self._cases_left = PARAMS.most_cases
        try:
            return self._finding(kept, {}, effort)
        except ReadingTimeError:
            return OPEN

    def _finding(self, kept: Bools, pinned: dict[int, float], effort: Effort) -> Finding:
        try:
            subset = Subset(self._members, kept, pinned)
            finding = feasibility_of(subset.problem, effort, self._clock, self._may_compile)
        except InfeasibleError:
            return INFEASIBLE
        except UnsupportedModelError:
            return self._by_cases(kept, pinned, effort)
        if finding.point is None:
            return finding
        if pinned or not self.is_linear(kept):
            return FEASIBLE
        point = np.full(self._members.size, np.nan)
        values = subset.values(finding.point)
        point[self._members.first_variable :][: len(values)] = values
        return finding._replace(point=point)

    def _by_cases(self, kept: Bools, pinned: dict[int, float], effort: Effort) -> Finding:
        """Without a fixing or a bound, a row may not be convex. Pin its variables until it is."""
        members = self._members
        lower, upper = self._bounds(kept)
        is_candidate = members.held_by(kept, members.operands) & (lower < upper)
        is_candidate[list(pinned)] = False
        if not is_candidate.any():
            return OPEN
        has_lost_bounds = members.all()[members.first_variable :] & ~kept[members.first_variable :]
        symbol = int((is_candidate * (1 + has_lost_bounds + members.is_fixed.astype(int))).argmax())
        values, is_proof = self._values_to_try(symbol, lower[symbol], upper[symbol])
        for value in values:
            self._cases_left -= 1
            if self._cases_left < 0 or self._clock.expired():
                return OPEN
            finding = self._finding(kept, pinned | {symbol: value}, effort)
            if finding.is_feasible:
                return finding
            is_proof &= finding.is_infeasible
        return INFEASIBLE if is_proof else OPEN

    def _values_to_try(self, symbol: int, lower: float, upper: float) -> tuple[list[float], bool]:
        """Values of a variable within these bounds, and whether they are all that it has."""
        members = self._members
        if (domain := members.domains.get(symbol)) is not None:
            is_listed = domain.isfinite()
            return members_of(domain if is_listed else (), lower, upper).tolist(), is_listed
        is_whole = members.bare.integer[symbol]
        if is_whole and upper - lower < PARAMS.most_values:
            return np.arange(lower, upper + 1).tolist(), True
        ends = np.array([members.bounded.lower[symbol], members.bounded.upper[symbol]])
        ends = np.nan_to_num(ends, posinf=0.0, neginf=0.0)
        steps = np.outer(PARAMS.trial_steps, (-1, 1)) * (np.abs(ends).max() or 1.0)
        values = np.concatenate(((ends + steps).ravel(), (0.0, 1.0), ends))
        values = (np.rint(values) if is_whole else values).clip(lower, upper)
        return list(dict.fromkeys(values.tolist())), False

    def _bounds(self, kept: Bools) -> tuple[np.ndarray, np.ndarray]:
        members = self._members
        is_bounded = kept[members.first_variable :]
        lower = np.where(is_bounded, members.bounded.lower, members.bare.lower)
        upper = np.where(is_bounded, members.bounded.upper, members.bare.upper)
        return lower, upper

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
        lower, upper = self._bounds(kept)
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
        for _ in range(PARAMS.trimming_rounds if (kept & self._is_curved).any() else 0):
            if not len(idle := self._idle_rows(kept)):
                break
            kept[idle] = False
        kept[members.first_variable :] &= members.held_by(kept, members.holds)
        return kept

    def _idle_rows(self, kept: Bools) -> Ints:
        """Those with a variable that is in no other row and can go as far as they need, as t in t >= x**2."""
        members = self._members
        rows = members.source.rows
        lower, upper = self._bounds(kept)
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
