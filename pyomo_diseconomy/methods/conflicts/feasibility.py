"""Whether a `Problem` without a cost has a solution, by the solver's own tolerances."""

from dataclasses import replace
from typing import cast

import numpy as np
from scipy.sparse import csr_array, eye, hstack, vstack

from pyomo_diseconomy.core.problem import Names, Problem
from pyomo_diseconomy.core.settings import Settings
from pyomo_diseconomy.methods import pipeline
from pyomo_diseconomy.methods.conflicts.findings import INFEASIBLE, OPEN, Effort, Finding
from pyomo_diseconomy.methods.conflicts.linear_question import LinearQuestion, has_endless_integers
from pyomo_diseconomy.methods.outcome import Status
from pyomo_diseconomy.support.clock import Clock

# A quick attempt gets this part of the time that is left.
QUICK_PART = 0.5


def feasibility_of(problem: Problem, effort: Effort, clock: Clock, may_compile: bool) -> Finding:
    """HiGHS settles linear rows. The rest takes the pipeline, whose kernels may have to be compiled."""
    if effort is Effort.QUICK and clock.limited:
        clock = Clock(QUICK_PART * clock.remaining())
    if not (problem.is_mixed or problem.matroids or problem.schedule):
        question = LinearQuestion(problem, clock)
        finding = question.finding(effort)
        if not question.has_misled:
            return finding
    return _by_pipeline(problem, effort, clock) if may_compile and not clock.expired() else OPEN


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
    is_bounded = effort is Effort.QUICK or has_endless_integers(problem)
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
