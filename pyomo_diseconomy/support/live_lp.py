"""An LP that is solved thousands of times a second, with a few rows or bounds changed in between."""

import math

import numpy as np
from scipy.sparse import csc_array

from pyomo_diseconomy.support.arrays import Floats, Ints
from pyomo_diseconomy.support.clock import Clock
from pyomo_diseconomy.support.growing_lp import GrowingLp
from pyomo_diseconomy.support.highs import Answer, Verdict, succeeded
from pyomo_diseconomy.support.highs_pool import claim_pool
from pyomo_diseconomy.support.moderation import LARGEST_SIDE

# Steps times rows that take some milliseconds. A longer solve moves to a thread, so that it can be stopped.
INLINE_WORK = 2_000_000
ANY_STEPS = 2**31 - 1
# Beside the largest multiplier in a ray, a smaller one is rounding error.
RAY_NOISE = 1e-11


class LiveLp(GrowingLp):
    """Its answers are no proofs. The caller works out a bound from their duals."""

    _has_basis = False

    def add_floors(self, start: Ints, columns: Ints, values: Floats, lower: Floats, scales: Floats) -> None:
        """Add rows with lower sides, stored flat. HiGHS gets each times its scale."""
        self._outwards = True
        self._given = self._given._replace(row_scales=np.concatenate((self._given.row_scales, scales)))
        values = values * self._given.column_scales[columns] * scales.repeat(start[1:] - start[:-1])
        lower = np.minimum(lower * scales, LARGEST_SIDE)
        if self._is_usable:
            upper = np.full(len(lower), np.inf)
            places = start[:-1].astype(np.int32), columns.astype(np.int32)
            status = self._highs.addRows(len(lower), lower, upper, len(values), *places, values)
            self._refused = not succeeded(status, "more rows")

    def add_columns(self, cost: Floats, entries: csc_array) -> None:
        """Add nonnegative columns with these entries in the first so many rows."""
        count = len(cost)
        self._outwards = True
        self._size += count
        self._given = self._given._replace(column_scales=np.append(self._given.column_scales, np.ones(count)))
        if self._is_usable:
            ends = np.zeros(count), np.full(count, np.inf)
            places = entries.indptr[:-1].astype(np.int32), entries.indices.astype(np.int32)
            values = entries.data * self._given.row_scales[entries.indices]
            status = self._highs.addCols(count, cost / self._unit, *ends, entries.nnz, *places, values)
            self._refused = not succeeded(status, "more columns")

    def set_integer_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        """Of columns whose size is 1."""
        if self._is_usable and len(columns):
            status = self._highs.changeColsBounds(len(columns), columns.astype(np.int32), lower, upper)
            self._refused = not succeeded(status, "the bounds")

    def start_from(self, earlier: "LiveLp", place: int) -> None:
        """Take the basis of an LP that was the same, but for more rows at that place."""
        import highspy

        count = len(self._given.row_scales) - len(earlier._given.row_scales)
        if earlier._has_basis and earlier._is_usable and self._is_usable and self._size == earlier._size:
            basis = earlier._highs.getBasis()
            rows = basis.row_status
            basis.row_status = [*rows[:place], *[highspy.HighsBasisStatus.kBasic] * count, *rows[place:]]
            succeeded(self._highs.setBasis(basis), "a basis")

    def resolve(self, clock: Clock, until: float = math.inf) -> Answer:
        """As `solve_anyhow`, but in this thread while that is quick. Its answer has no bound."""
        steps = 0
        if self._has_basis and self._is_usable and not clock.passed(until):
            answer = self._solve_inline()
            if answer.verdict in (Verdict.OPTIMAL, Verdict.INFEASIBLE):
                return answer
            steps = answer.iterations
            self.set_options(simplex_iteration_limit=ANY_STEPS)
        answer = self.solve_anyhow(clock, until)
        answer.iterations += steps
        self._has_basis = answer.verdict is not Verdict.FAILED
        if self._has_basis and self._is_usable:
            most_steps = 1 + INLINE_WORK // (1 + len(self._given.row_scales))
            self.set_options(time_limit=math.inf, simplex_iteration_limit=most_steps)
        return answer

    def _solve_inline(self) -> Answer:
        highs = self._highs
        claim_pool()
        highs.run()
        status = highs.getModelStatus().name
        steps = max(highs.getInfoValue("simplex_iteration_count")[1], 0)
        if status != "kOptimal":
            verdict = Verdict.INFEASIBLE if status == "kInfeasible" else Verdict.UNFINISHED
            return Answer(verdict, iterations=steps)
        solution = highs.getSolution()
        duals = np.array(solution.row_dual) * self._given.row_scales * self._unit
        return Answer(Verdict.OPTIMAL, self._values(solution.col_value), duals=duals, iterations=steps)

    def ray(self) -> Floats | None:
        """After an infeasible solve: multipliers of the rows that should add up to a contradiction."""
        if not self._is_usable:
            return None
        claim_pool()
        status, has_ray, ray = self._highs.getDualRay()
        if not (has_ray and succeeded(status, "a ray")):
            return None
        sizes = np.abs(ray)
        return np.where(sizes > RAY_NOISE * sizes.max(initial=0), ray, 0.0) * self._given.row_scales
