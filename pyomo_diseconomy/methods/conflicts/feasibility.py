"""Whether a `Problem` without a cost has a solution, by the solver's own tolerances."""

from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np
from scipy.sparse import csr_array, eye, hstack, vstack

from pyomo_diseconomy.core.problem import ROW_TOLERANCE, Names, Problem
from pyomo_diseconomy.core.settings import Settings
from pyomo_diseconomy.methods import pipeline
from pyomo_diseconomy.methods.conflicts.equations import unsolvable_equations
from pyomo_diseconomy.methods.conflicts.findings import INFEASIBLE, OPEN, Effort, Finding
from pyomo_diseconomy.methods.outcome import Status
from pyomo_diseconomy.relaxation.start.rays import has_no_point
from pyomo_diseconomy.support.arrays import Floats
from pyomo_diseconomy.support.clock import Clock
from pyomo_diseconomy.support.highs import Answer, Solver, Verdict
from pyomo_diseconomy.support.program import Program


class FeasibilityParams(NamedTuple):
    """The work on one question.

    Attributes
    ----------
    quick_nodes, quick_part
        A quick attempt gets so many nodes of a MILP, and this part of the time that is left.
    endless_nodes
        The most for a MILP with integers that nothing bounds, on which branching may never end.
    reach
        Such a MILP is also searched with its integers this near to 0 or to their one bound.
    checking_nodes, most_checked_entries
        A MILP of up to so many entries that HiGHS calls infeasible is searched again without presolve.
    """

    quick_nodes: int = 500
    quick_part: float = 0.5
    endless_nodes: int = 20_000
    reach: float = 1e3
    checking_nodes: int = 20
    most_checked_entries: int = 20_000


PARAMS = FeasibilityParams()

# The feasibility jump has a fixed cost that is most of the time of a small MILP.
_SMALL_MILP = {"mip_heuristic_run_feasibility_jump": False}
_STRICT = {"mip_feasibility_tolerance": ROW_TOLERANCE, "primal_feasibility_tolerance": ROW_TOLERANCE}


def feasibility_of(problem: Problem, effort: Effort, clock: Clock, may_compile: bool) -> Finding:
    """HiGHS settles linear rows. The rest takes the pipeline, whose kernels may have to be compiled."""
    if effort is Effort.QUICK and clock.limited:
        clock = Clock(PARAMS.quick_part * clock.remaining())
    finding = OPEN
    if not (problem.is_mixed or problem.matroids or problem.schedule):
        question = _LinearQuestion(problem, clock)
        finding = question.finding(effort)
        if not question.has_misled:
            return finding
    if finding.is_open and may_compile and not clock.expired():
        return _by_pipeline(problem, effort, clock)
    return finding


class _LinearQuestion:
    """`has_misled` says that an answer of HiGHS did not hold in our own arithmetic."""

    def __init__(self, problem: Problem, clock: Clock) -> None:
        self._problem = problem
        self._clock = clock
        self.has_misled = False

    def finding(self, effort: Effort) -> Finding:
        problem = self._problem
        if (problem.lower > problem.upper).any():
            return INFEASIBLE
        if (found := self._checked(np.zeros(problem.size))).is_feasible:
            return found
        program = self._program(problem.lower, problem.upper, is_whole=False)
        answer = Solver(program, 1.0).solve(self._clock)
        if answer.x is not None and (found := self._checked(answer.x)).is_feasible:
            return found
        if answer.verdict is Verdict.UNFINISHED:
            return OPEN
        if answer.x is None and has_no_point(program, self._clock):
            return INFEASIBLE
        if answer.x is None or not problem.integer.any():
            self.has_misled = True
            return OPEN
        return self._whole_finding(effort)

    def _whole_finding(self, effort: Effort) -> Finding:
        problem = self._problem
        if unsolvable_equations(problem.linear_rows, problem.integer) is not None:
            return INFEASIBLE
        options: dict[str, Any] = {}
        if _has_endless_integers(problem):
            options["mip_max_nodes"] = PARAMS.endless_nodes
        if effort is Effort.QUICK:
            options["mip_max_nodes"] = PARAMS.quick_nodes
        if _has_endless_integers(problem):
            nearest = np.clip(0.0, problem.lower, problem.upper)
            reach = np.where(problem.integer, PARAMS.reach, np.inf)
            lower = np.maximum(problem.lower, nearest - reach)
            upper = np.minimum(problem.upper, nearest + reach)
            if (found := self._completed(self._milp(lower, upper, **options).x)).is_feasible:
                return found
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

    def _second_opinion(self) -> Finding:
        """HiGHS's presolve has been known to lose all solutions."""
        problem = self._problem
        if problem.rows.nnz > PARAMS.most_checked_entries:
            return INFEASIBLE
        answer = self._milp(problem.lower, problem.upper, presolve="off", mip_max_nodes=PARAMS.checking_nodes)
        found = self._completed(answer.x)
        return found if found.is_feasible else INFEASIBLE

    def _milp(self, lower: Floats, upper: Floats, **options: Any) -> Answer:
        if self._problem.rows.nnz <= PARAMS.most_checked_entries:
            options |= _SMALL_MILP
        return Solver(self._program(lower, upper, is_whole=True), 1.0, **options).solve(self._clock)

    def _program(self, lower: Floats, upper: Floats, is_whole: bool) -> Program:
        problem = self._problem
        program = Program()
        columns = program.add_columns(np.zeros(problem.size), lower, upper, problem.integer & is_whole)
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
        x = Solver(self._program(lower, upper, is_whole=False), 1.0).solve(self._clock).x
        return OPEN if x is None else self._checked(x)

    def _checked(self, x: Floats) -> Finding:
        """Feasible if the point, rounded and within its bounds, keeps the rows."""
        problem = self._problem
        x = np.where(problem.integer, np.rint(x), x).clip(problem.lower, problem.upper)
        return OPEN if len(problem.violated_rows(x)) else Finding(is_feasible=True, point=x)


def _has_endless_integers(problem: Problem) -> bool:
    lower, upper = problem.linear_rows.finite_bounds(problem.lower, problem.upper)
    return bool((problem.integer & np.isinf(upper - lower)).any())


class _Numbers:
    """The part of `Names` that a run without callbacks uses, for messages that nobody reads."""

    def row_name(self, row: int) -> str:
        return f"row {row}"

    def variable_name(self, variable: int) -> str:
        return f"variable {variable}"

    def term_name(self, term: int) -> str:
        return f"term {term}"


def _by_pipeline(problem: Problem, effort: Effort, clock: Clock) -> Finding:
    # Without a gap or a time limit, the pipeline's work is bounded.
    is_bounded = effort is Effort.QUICK or _has_endless_integers(problem)
    settings = Settings(samples=1, threads=1, rel_gap=None if is_bounded else 1.0)
    # A run stops its clock when it is done.
    own_clock = Clock(clock.remaining() if clock.limited else None)
    outcome = pipeline.solve(_with_optional_jobs(problem), cast(Names, _Numbers()), settings, own_clock)
    if outcome.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    if outcome.x is not None:
        return Finding(is_feasible=True, point=outcome.x[: problem.size])
    return INFEASIBLE if outcome.status is Status.INFEASIBLE else OPEN


def _with_optional_jobs(problem: Problem) -> Problem:
    """With one more machine, which takes no time, for the jobs that the remaining rows put on none."""
    schedule = problem.schedule
    if schedule is None:
        return problem
    count = len(schedule.completions)
    jobs, machines = np.nonzero(schedule.variables >= 0)
    places = jobs, schedule.variables[jobs, machines]
    options = csr_array((np.ones(len(jobs)), places), (count, problem.size))
    old_rows = hstack((problem.rows, csr_array((len(problem.row_lower), count))))
    zeros = np.zeros(count)
    ones = np.ones(count)
    return replace(
        problem,
        lower=np.append(problem.lower, zeros),
        upper=np.append(problem.upper, ones),
        integer=np.append(problem.integer, np.ones(count, bool)),
        linear=np.append(problem.linear, zeros),
        rows=csr_array(vstack((old_rows, hstack((options, eye(count)))), "csr")).sorted_indices(),
        row_lower=np.append(problem.row_lower, ones),
        row_upper=np.append(problem.row_upper, ones),
        schedule=replace(
            schedule,
            variables=np.column_stack((schedule.variables, problem.size + np.arange(count))),
            times=np.column_stack((schedule.times, zeros)),
        ),
    )
