"""The convex relaxation as an LP that gains cuts, and the rows that it breaks, round by round."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.relaxation.convex.minorants import Minorants
from pyomo_diseconomy.relaxation.master.curvature import typical_move_cost
from pyomo_diseconomy.support.arrays import Floats, Ints, joined
from pyomo_diseconomy.support.clock import Clock
from pyomo_diseconomy.support.growing_lp import GrowingLp
from pyomo_diseconomy.support.highs import Answer, Verdict
from pyomo_diseconomy.support.linear_rows import LinearRows
from pyomo_diseconomy.support.program import Program

# Stands among the problem's row numbers for any other row of the LP.
NO_ROW = -1
# The solver counts costs in this part of a typical move's.
UNIT_PART = 0.01
# A big-M price need only be high enough to keep its item out, so a binary costs at most so many moves.
MOST_MOVES = 1e8
# A move counts for at least this part of what an average term costs.
LEAST_MOVE_PART = 1e-4


class CuttingParams(NamedTuple):
    """Which rows wait, and what the LP's work counts for.

    Attributes
    ----------
    eager_rows
        If there are more rows, those that pricing enforces are added only once they are broken.
    least_tolerance
        The part of the cost that the cuts may always understate.
    idle_rounds
        With its cuts tight, it ends after so many rounds whose new rows have gained nothing.
    round_effort, item_effort, iteration_effort, entry_effort
        The effort of a round and of each item in it, and of a simplex iteration and of each entry in that.
    """

    eager_rows: int = 3_000
    least_tolerance: float = 1e-5
    idle_rounds: int = 2
    round_effort: float = 1e-3
    item_effort: float = 4e-8
    iteration_effort: float = 3e-5
    entry_effort: float = 6e-10


PARAMS = CuttingParams()


def move_cost_for_lp(instance: Instance, x: Floats) -> float:
    """What an item typically does to the cost near x. On steep curves most do nothing, so terms count too."""
    terms = np.arange(instance.term_count)
    excess = (instance.curves.costs(terms, instance.problem.loads(x)) - instance.least_costs).sum()
    return float(max(typical_move_cost(instance, x), LEAST_MOVE_PART * excess / max(len(terms), 1)))


class ConvexLp(ABC):
    """Its first columns are the problem's variables. Of an implicit structure it knows only the rank.

    Attributes
    ----------
    x, value
        The point and the cost of the last LP that was solved. No proof rests on them.
    effort
        The about-seconds that it has used.
    """

    def __init__(self, minorants: Minorants, x: Floats, move_cost: float, clock: Clock) -> None:
        """The first cuts lie around x. `move_cost` is what one item typically does to the cost."""
        self.instance = instance = minorants.instance
        problem = instance.problem
        self._minorants = minorants
        self._move_cost = move_cost
        self._clock = clock
        self.x = x
        self.value = -math.inf
        self.effort = 0.0
        self._duals: Floats | None = None

        self._waiting = np.zeros(len(problem.row_lower), bool)
        if len(self._waiting) > PARAMS.eager_rows:
            self._waiting[instance.enforced.rows] = True
            self._waiting &= np.isinf(instance.row_lower) | np.isinf(instance.row_upper)
        rows = np.flatnonzero(
            ~self._waiting & (np.isfinite(instance.row_lower) | np.isfinite(instance.row_upper))
        )

        program = Program(problem.constant)
        most = np.where(problem.binary, MOST_MOVES * move_cost, np.inf)
        columns = program.add_columns(np.clip(problem.linear, -most, most), problem.lower, problem.upper)
        program.add_matrix(problem.rows[rows], columns, instance.row_lower[rows], instance.row_upper[rows])
        for implicit in instance.decomposition.implicit:
            program.add_count_row(implicit.variables, implicit.rank, implicit.rank)
        self._add_terms(program)
        self._sources = joined([rows, np.full(program.row_count - len(rows), NO_ROW)])
        self._width = len(program.cost)
        self._entries = problem.rows.nnz + len(instance.items.term)
        self._lp = GrowingLp(program, UNIT_PART * move_cost)
        self._add_first_cuts()

    def solve(self, tolerance: float, rounds: int, effort: float, until: float = math.inf) -> Verdict:
        """Until the cuts leave less than the tolerance, or the rounds, the effort or the time are spent."""
        most_effort = self.effort + effort
        idle_rounds = 0
        for _ in range(rounds):
            before = self.value
            answer = self._solve_once(most_effort, until)
            if answer.verdict is not Verdict.OPTIMAL or answer.x is None:
                return answer.verdict
            tolerance = max(tolerance, PARAMS.least_tolerance * abs(self.value))
            is_tight = self._add_cuts(answer.x, tolerance)
            has_new_rows = self._add_broken_rows()
            idle_rounds += is_tight and self.value <= before + tolerance
            if is_tight and (not has_new_rows or idle_rounds >= PARAMS.idle_rounds):
                return Verdict.OPTIMAL
        return Verdict.UNFINISHED

    @property
    def has_duals(self) -> bool:
        return self._duals is not None

    def multipliers(self) -> Floats:
        """For each of the problem's rows, from the last LP that was solved."""
        duals = self._padded_duals()
        multipliers = np.zeros(len(self._waiting))
        multipliers[self._sources[self._sources != NO_ROW]] = -duals[self._sources != NO_ROW]
        return multipliers

    @abstractmethod
    def prices(self) -> Floats:
        """For each item, from the last LP that was solved."""

    @abstractmethod
    def _add_terms(self, program: Program) -> None:
        """Add the columns that stand for the terms' costs, with the rows that define them."""

    @abstractmethod
    def _add_first_cuts(self) -> None:
        """Those around `x`."""

    @abstractmethod
    def _add_cuts(self, values: Floats, tolerance: float) -> bool:
        """Cut off these values of the columns, or return True if they are right to the tolerance."""

    def _solve_once(self, most_effort: float, until: float) -> Answer:
        iteration_effort = PARAMS.iteration_effort + PARAMS.entry_effort * self._entries
        affordable = min((most_effort - self.effort) / iteration_effort, 1e9)
        if affordable < 1:
            return Answer(Verdict.UNFINISHED)
        self._lp.set_options(simplex_iteration_limit=int(affordable))
        answer = self._lp.solve_anyhow(self._clock, until)
        self.effort += PARAMS.round_effort + PARAMS.item_effort * len(self.instance.items.term)
        self.effort += iteration_effort * answer.iterations
        if answer.verdict is Verdict.OPTIMAL and answer.x is not None:
            problem = self.instance.problem
            self.x = np.clip(answer.x[: problem.size], problem.lower, problem.upper)
            self.value = answer.bound
            self._duals = answer.duals
        return answer

    def _add_broken_rows(self) -> bool:
        instance = self.instance
        if not self._waiting.any():
            return False
        broken = np.flatnonzero(self._waiting & instance.problem.breaches(self.x))
        if len(broken):
            self._waiting[broken] = False
            matrix = instance.problem.rows[broken]
            wide = csr_array((matrix.data, matrix.indices, matrix.indptr), (len(broken), self._width))
            self._add_rows(LinearRows(wide, instance.row_lower[broken], instance.row_upper[broken]), broken)
        return len(broken) > 0

    def _add_rows(self, rows: LinearRows, sources: Ints | int = NO_ROW) -> Ints:
        """Returns their places in the LP."""
        first = len(self._sources)
        self._lp.add_rows(rows)
        self._sources = joined([self._sources, np.broadcast_to(sources, len(rows.lower))])
        return np.arange(first, len(self._sources))

    def _padded_duals(self) -> Floats:
        """With 0 for the rows that came later."""
        assert self._duals is not None
        return np.pad(self._duals, (0, len(self._sources) - len(self._duals)))
