"""A finished run as Pyomo's `SolverResults`. What we do not know, such as node counts, stays undefined."""

import math
import os
import time
from typing import TYPE_CHECKING, Any

from pyomo.core import maximize, minimize
from pyomo.opt import SolverResults, SolverStatus, TerminationCondition

from pyomo_diseconomy.plugins.solver.statuses import CONDITIONS

if TYPE_CHECKING:
    from pyomo_diseconomy.core.problem import Problem
    from pyomo_diseconomy.plugins.solver.run import RunResult
    from pyomo_diseconomy.reporting.report import Report


class Stopwatch:
    """The times of a call. Those of the processor are the whole process's, with all its threads."""

    def __init__(self) -> None:
        self._began = time.perf_counter()
        self._spent = os.times()

    def enter_in(self, results: Any) -> None:
        seconds = time.perf_counter() - self._began
        spent = os.times()
        results.solver.user_time = spent.user - self._spent.user
        results.solver.system_time = spent.system - self._spent.system
        # Each family of Pyomo's interfaces has its own place for the same figure.
        results.solver.wallclock_time = seconds
        results.solver.time = seconds
        results.timing_info = {"wall_time": seconds}


def results_of(run: "RunResult", solver_name: str) -> Any:
    """All but the times and the solutions."""
    results = SolverResults()
    results.solver.name = solver_name
    results.problem.name = run.block.name
    _enter_status(results.solver, run.report)
    _enter_bounds(results, run.report)
    if run.reading is not None:
        _enter_sizes(results.problem, run.reading.problem)
    results.problem.number_of_solutions = len(run.report.solutions)
    results._smap = None
    results._smap_id = None
    return results


def _enter_status(solver: Any, report: "Report") -> None:
    solver.termination_condition = CONDITIONS[report.status].legacy
    solver.termination_message = report.message
    solver.message = report.message
    # A run that fails raises, so one that has results ended normally.
    solver.return_code = 0
    solver.error_rc = 0
    if report.objective is not None:
        # Under any other status `load_from` would warn, or refuse the solution.
        solver.status = SolverStatus.ok
    elif report.status in ("infeasible", "unbounded"):
        solver.status = SolverStatus.warning
    else:
        solver.status = SolverStatus.aborted
        if report.status == "work_limit":
            solver.termination_condition = TerminationCondition.noSolution


def _enter_bounds(results: Any, report: "Report") -> None:
    sense = maximize if report.maximizing else minimize
    objective = float(sense * math.inf if report.objective is None else report.objective)
    bound = float(report.bound)
    results.problem.sense = sense
    results.problem.number_of_objectives = 1
    results.problem.lower_bound = objective if report.maximizing else bound
    results.problem.upper_bound = bound if report.maximizing else objective
    # Where SCIP's results have them.
    results.solver.primal_bound = objective
    results.solver.dual_bound = bound


def _enter_sizes(entries: Any, problem: "Problem") -> None:
    """Of the problem as read. As with Gurobi and CBC, the integers include the binaries."""
    integers = int(problem.integer.sum())
    entries.number_of_constraints = len(problem.row_lower) + len(problem.convex_rows)
    entries.number_of_variables = problem.size
    entries.number_of_binary_variables = int(problem.binary.sum())
    entries.number_of_integer_variables = integers
    entries.number_of_continuous_variables = problem.size - integers
    entries.number_of_nonzeros = int(problem.rows.nnz)
