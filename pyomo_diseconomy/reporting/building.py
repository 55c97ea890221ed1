"""Reports from what the pipeline returns. They are built within the time limit, so without pandas."""

import dataclasses
import math

from pyomo_diseconomy.core.problem import Names, Problem
from pyomo_diseconomy.core.progress import relative_gap
from pyomo_diseconomy.core.settings import Settings
from pyomo_diseconomy.methods.interface import Relaxed
from pyomo_diseconomy.methods.outcome import Outcome, Status
from pyomo_diseconomy.reporting.curves import slope
from pyomo_diseconomy.reporting.explanation import cost_factor, planned
from pyomo_diseconomy.reporting.labels import Labels
from pyomo_diseconomy.reporting.report import Report, TermRow
from pyomo_diseconomy.support.arrays import Floats


def outcome_report(outcome: Outcome, names: Names) -> Report:
    """The outcome of a run, in the units and sense of the user's objective."""
    problem = outcome.problem
    outer = problem.outer
    x = None if outcome.status is Status.UNBOUNDED else outcome.x
    proven = {Status.INFEASIBLE: math.inf, Status.UNBOUNDED: -math.inf}.get(outcome.status, outcome.bound)
    objective = None if x is None else outer(outcome.cost)
    bound = outer(proven)
    return Report(
        status=outcome.status.name.lower(),
        message=outcome.message,
        maximizing=bool(outer.factor < 0),
        objective=objective,
        bound=bound,
        gap=math.inf if objective is None else relative_gap(objective, bound),
        lp_bound=outer(outcome.lp_bound),
        lp_converged=bool(outcome.lp_converged),
        rounding=outcome.rounding,
        guarantee=outcome.guarantee.ratio,
        guarantee_reason=outcome.guarantee.reason,
        _labels=Labels.of(problem, names),
        _terms=() if x is None else _term_rows(problem, x),
        _history=outcome.history,
        _runners_up=() if x is None else tuple(outer(each.cost) for each in outcome.runners_up),
    )


def relaxation_report(problem: Problem, names: Names, settings: Settings, relaxed: Relaxed) -> Report:
    """Between the transformation and the solve: the bounds, and the rounding to come."""
    method = planned(problem, names, settings)
    method.lp_converged = relaxed.lp_converged
    method.note_lp_bound(relaxed.lp_bound)
    bound = relaxed.lp_bound
    outcome = Outcome(
        problem, Status.WORK_LIMIT, "", None, math.inf, bound, relaxed.history, *method.summary()
    )
    return dataclasses.replace(
        outcome_report(outcome, names),
        status="relaxed",
        message="The configuration LP is on the model. Solve it with an LP solver.",
        # The last moment has the bound rounded up to a cost that a solution can have.
        bound=relaxed.history[-1].bound if relaxed.history else problem.outer(bound),
    )


def infeasible_report(reason: str, maximizing: bool) -> Report:
    """For a model that reading alone showed to be infeasible."""
    message = f"{Status.INFEASIBLE.value}: {reason}"
    return _empty_report(Status.INFEASIBLE, message, maximizing, math.inf)


def unread_report(message: str, maximizing: bool) -> Report:
    """For a run whose time ended during reading."""
    return _empty_report(Status.TIME_LIMIT, message, maximizing, -math.inf)


def _empty_report(status: Status, message: str, maximizing: bool, least_cost: float) -> Report:
    sense = -1 if maximizing else 1
    return Report(
        status=status.name.lower(),
        message=message,
        maximizing=maximizing,
        objective=None,
        bound=sense * least_cost,
        gap=math.inf,
        lp_bound=-sense * math.inf,
        lp_converged=False,
        rounding="none",
        guarantee=None,
        guarantee_reason="There was nothing to round.",
    )


def _term_rows(problem: Problem, x: Floats) -> tuple[TermRow, ...]:
    factor = cost_factor(problem)
    rows = []
    loads = problem.loads(x).tolist()
    costs = problem.term_costs(x).tolist()
    for term, load, cost in zip(problem.terms, loads, costs, strict=True):
        rise = slope(term, min(max(load, term.lowest), term.highest))
        # Adding zero turns -0.0 into 0.0.
        rows.append(TermRow(load, factor * cost + 0.0, factor * rise + 0.0))
    return tuple(rows)
