"""Whether linear rows have a solution, asked of HiGHS. Its points and rays are checked here."""

from typing import Any, NamedTuple

import numpy as np

from pyomo_diseconomy.core.big_m import with_tight_big_ms
from pyomo_diseconomy.core.problem import ROW_TOLERANCE, Problem
from pyomo_diseconomy.methods.conflicts.equations import unsolvable_equations
from pyomo_diseconomy.methods.conflicts.farkas import solve_lp, steering_costs
from pyomo_diseconomy.methods.conflicts.findings import INFEASIBLE, OPEN, Effort, Finding
from pyomo_diseconomy.relaxation.start.rays import has_no_point
from pyomo_diseconomy.support.arrays import Floats
from pyomo_diseconomy.support.clock import Clock
from pyomo_diseconomy.support.highs import Answer, Solver, Verdict
from pyomo_diseconomy.support.moderation import WHOLE_TOLERANCE
from pyomo_diseconomy.support.program import Program


class QuestionParams(NamedTuple):
    """The work on one MILP.

    Attributes
    ----------
    quick_nodes
        For a quick attempt, and for a search within a box.
    endless_nodes
        The most where nothing bounds some integer, so that branching may never end.
    reach
        Such integers are first tried this near to 0, or to their one bound.
    checking_nodes
        For a second search of a small MILP, without presolve, once HiGHS has called it infeasible.
    small_entries
        A MILP with more entries is first searched around its LP's point, and gets steering costs.
    """

    quick_nodes: int = 500
    endless_nodes: int = 20_000
    reach: float = 1e3
    checking_nodes: int = 20
    small_entries: int = 20_000


PARAMS = QuestionParams()

_STRICT = {"mip_feasibility_tolerance": ROW_TOLERANCE, "primal_feasibility_tolerance": ROW_TOLERANCE}


def has_endless_integers(problem: Problem) -> bool:
    """Whether an integer has no bound on some side, and the rows imply none."""
    lower, upper = problem.linear_rows.finite_bounds(problem.lower, problem.upper)
    return bool((problem.integer & np.isinf(upper - lower)).any())


class LinearQuestion:
    """`has_misled` says that it stays open because an answer of HiGHS did not hold in our arithmetic."""

    def __init__(self, problem: Problem, clock: Clock) -> None:
        # HiGHS is not shown the entries beside a huge M, so its points would break their rows.
        self._problem = with_tight_big_ms(problem)
        self._clock = clock
        self._is_small = problem.rows.nnz <= PARAMS.small_entries
        self.has_misled = False

    def finding(self, effort: Effort) -> Finding:
        problem = self._problem
        if (problem.lower > problem.upper).any():
            return INFEASIBLE
        if (found := self._checked(np.zeros(problem.size))).is_feasible:
            return found
        answer, certificate = solve_lp(problem.linear_rows, problem.lower, problem.upper, self._clock)
        if certificate is not None:
            return INFEASIBLE
        if answer.x is not None and (found := self._checked(answer.x)).is_feasible:
            return found
        if answer.verdict is Verdict.UNFINISHED:
            return OPEN
        if answer.x is not None and problem.integer.any():
            return self._whole_finding(effort, answer.x)
        if has_no_point(self._program(problem.lower, problem.upper), self._clock):
            return INFEASIBLE
        self.has_misled = True
        return OPEN

    def _whole_finding(self, effort: Effort, fractional: Floats) -> Finding:
        problem = self._problem
        if not self._is_small:
            floors = np.floor(fractional + WHOLE_TOLERANCE)
            if (found := self._within(floors, np.ceil(fractional - WHOLE_TOLERANCE))).is_feasible:
                return found
        if unsolvable_equations(problem.linear_rows, problem.integer) is not None:
            return INFEASIBLE
        options: dict[str, Any] = {}
        if has_endless_integers(problem):
            options["mip_max_nodes"] = PARAMS.endless_nodes
            nearest = np.clip(0.0, problem.lower, problem.upper)
            if (found := self._within(nearest - PARAMS.reach, nearest + PARAMS.reach)).is_feasible:
                return found
        if effort is Effort.QUICK:
            options["mip_max_nodes"] = PARAMS.quick_nodes
        # A big-M can turn HiGHS's tolerance on a binary into a whole unit of a row.
        for tolerances in ({}, _STRICT):
            answer = self._milp(problem.lower, problem.upper, **options, **tolerances)
            if answer.verdict is Verdict.INFEASIBLE:
                return self._second_opinion()
            if (found := self._completed(answer.x)).is_feasible:
                return found
            if answer.verdict is Verdict.UNFINISHED and answer.x is None:
                return OPEN
        self.has_misled = True
        return OPEN

    def _within(self, least: Floats, most: Floats) -> Finding:
        """A quick search with the integers in a box, which proves nothing if it fails."""
        problem = self._problem
        lower = np.where(problem.integer, least.clip(problem.lower, problem.upper), problem.lower)
        upper = np.where(problem.integer, most.clip(problem.lower, problem.upper), problem.upper)
        return self._completed(self._milp(lower, upper, mip_max_nodes=PARAMS.quick_nodes).x)

    def _second_opinion(self) -> Finding:
        """HiGHS's presolve has been known to lose all solutions."""
        problem = self._problem
        if not self._is_small:
            return INFEASIBLE
        answer = self._milp(problem.lower, problem.upper, presolve="off", mip_max_nodes=PARAMS.checking_nodes)
        found = self._completed(answer.x)
        return found if found.is_feasible else INFEASIBLE

    def _milp(self, lower: Floats, upper: Floats, **options: Any) -> Answer:
        program = self._program(lower, upper)
        program.integer = self._problem.integer
        if self._is_small:
            # The feasibility jump has a fixed cost that would be most of the time.
            options["mip_heuristic_run_feasibility_jump"] = False
        else:
            program.cost = steering_costs(self._problem.linear_rows, lower, upper)
            options["mip_max_improving_sols"] = 1
        return Solver(program, 1.0, **options).solve(self._clock)

    def _program(self, lower: Floats, upper: Floats) -> Program:
        problem = self._problem
        program = Program()
        columns = program.add_columns(np.zeros(problem.size), lower, upper)
        program.add_matrix(problem.rows, columns, problem.row_lower, problem.row_upper)
        return program

    def _completed(self, x: Floats | None) -> Finding:
        """The MILP's point, if need be with other values for its continuous variables."""
        problem = self._problem
        if x is None:
            return OPEN
        if (found := self._checked(x)).is_feasible or problem.integer.all():
            return found
        lower = np.where(problem.integer, np.rint(x), problem.lower)
        upper = np.where(problem.integer, np.rint(x), problem.upper)
        x = Solver(self._program(lower, upper), 1.0).solve(self._clock).x
        return OPEN if x is None else self._checked(x)

    def _checked(self, x: Floats) -> Finding:
        """Feasible if the point, rounded and within its bounds, keeps the rows."""
        problem = self._problem
        x = np.where(problem.integer, np.rint(x), x).clip(problem.lower, problem.upper)
        return OPEN if len(problem.violated_rows(x)) else Finding(is_feasible=True, point=x)
