"""Which start a problem gets: first one for its structures alone, and then for all rows if it must."""

from functools import partial
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.relaxation.bound import Lagrangian
from pyomo_diseconomy.relaxation.start.frank_wolfe import frank_wolfe
from pyomo_diseconomy.relaxation.start.greedy import greedy_start, suits_greedy
from pyomo_diseconomy.relaxation.start.polytope import Polytope
from pyomo_diseconomy.relaxation.start.prices import SmoothRelaxation, Start, variable_costs
from pyomo_diseconomy.structures.groups.counting import marginal_member_costs
from pyomo_diseconomy.support.arrays import Floats
from pyomo_diseconomy.support.clock import Clock


class StartParams(NamedTuple):
    """The effort that a start is worth.

    Attributes
    ----------
    steps_on_structures, time_on_structures
        The most Frank-Wolfe steps over the structures alone, and their share of the time left.
    steps_on_all_rows, time_on_all_rows
        The same over all rows, where each step is an LP.
    entries_on_all_rows
        The most matrix entries in all those LPs together.
    accuracy
        Starts are compared by bounds that are priced to this part of the cost.
    """

    steps_on_structures: int = 100
    time_on_structures: float = 0.1
    steps_on_all_rows: int = 20
    time_on_all_rows: float = 0.2
    entries_on_all_rows: float = 4e4
    accuracy: float = 1e-4


PARAMS = StartParams()


def starting_point(lagrangian: Lagrangian, polytope: Polytope, clock: Clock) -> Start:
    """Raises InfeasibleError or UnboundedError if the rows alone prove either."""
    instance = lagrangian.instance
    smooth = SmoothRelaxation(instance)
    start = _on_structures(smooth, lagrangian.threads, clock)
    is_greedy = start.whole is not None
    breaks_side_rows = len(instance.decomposition.side_rows) and len(instance.problem.violated_rows(start.x))
    if len(lagrangian.unbounded) or breaks_side_rows:
        until = clock.share(PARAMS.time_on_all_rows)
        start = _on_all_rows(smooth, start.x, polytope, until)._replace(whole=start.whole)
        multipliers = polytope.multipliers(variable_costs(instance, start.prices), until)
        if multipliers is not None:
            return Start(start.x, start.prices, multipliers)
    costs = variable_costs(instance, start.prices)
    marginal = marginal_member_costs(instance.groups, costs)
    if is_greedy:
        return _best_job_multipliers(lagrangian, start, costs, marginal)
    return _with_group_multipliers(instance, start, marginal)


def _on_structures(smooth: SmoothRelaxation, threads: int, clock: Clock) -> Start:
    instance = smooth.instance
    late = partial(clock.passed, clock.share(PARAMS.time_on_structures))
    if suits_greedy(instance):
        return greedy_start(smooth, late)
    cheapest = partial(instance.decomposition.cheapest_point, instance.problem, threads=threads)
    return frank_wolfe(smooth, np.zeros(instance.problem.size), cheapest, PARAMS.steps_on_structures, late)


def _on_all_rows(smooth: SmoothRelaxation, x: Floats, polytope: Polytope, until: float) -> Start:
    affordable = PARAMS.entries_on_all_rows / (smooth.instance.problem.rows.nnz + 1)
    steps = int(np.clip(affordable, 1, PARAMS.steps_on_all_rows))
    return frank_wolfe(smooth, x, partial(polytope.cheapest_point, until=until), steps, lambda: False)


def _with_group_multipliers(instance: Instance, start: Start, paid: Floats) -> Start:
    """With the multipliers at which a member of each group earns that much, and none on other rows."""
    rows = instance.problem.rows
    groups = instance.groups
    multipliers = np.zeros(rows.shape[0])
    multipliers[groups.rows] = -paid / rows.data[rows.indptr[groups.rows]]
    return start._replace(multipliers=multipliers)


def _best_job_multipliers(lagrangian: Lagrangian, start: Start, costs: Floats, marginal: Floats) -> Start:
    """One idle machine can set every job's cheapest offer too low; a job's average errs the other way."""
    instance = lagrangian.instance
    groups = instance.groups
    average = np.add.reduceat((costs * start.x)[groups.variables], groups.start[:-1])
    trials = [
        _costs_into_prices(lagrangian, _with_group_multipliers(instance, start, paid))
        for paid in (marginal, (marginal + average) / 2, average)
    ]
    accuracy = PARAMS.accuracy * abs(average.sum()) / instance.term_count
    return max(trials, key=lambda trial: _bound_of(lagrangian, trial, accuracy))


def _costs_into_prices(lagrangian: Lagrangian, start: Start) -> Start:
    """With each variable's Lagrangian cost moved into the prices of its items, in equal parts."""
    instance = lagrangian.instance
    variable = instance.items.variable
    costs = lagrangian.costs_at(start.multipliers[lagrangian.rows], variable, start.prices)
    return start._replace(prices=start.prices - costs[variable] / instance.term_counts[variable])


def _bound_of(lagrangian: Lagrangian, start: Start, accuracy: float) -> float:
    return lagrangian.at(start.prices, start.multipliers[lagrangian.rows], accuracy).bound
