"""Which start a problem gets: first one for its structures alone, and then for all rows if it must."""

from functools import partial
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.relaxation.bound import Lagrangian
from pyomo_diseconomy.relaxation.convex.cutting_planes import move_cost_for_lp
from pyomo_diseconomy.relaxation.convex.load_cuts import LoadCuts
from pyomo_diseconomy.relaxation.convex.minorants import Minorants
from pyomo_diseconomy.relaxation.convex.price_cuts import PriceCuts, suits_price_cuts
from pyomo_diseconomy.relaxation.start.frank_wolfe import frank_wolfe
from pyomo_diseconomy.relaxation.start.greedy import greedy_start, suits_greedy
from pyomo_diseconomy.relaxation.start.polytope import Polytope
from pyomo_diseconomy.relaxation.start.prices import (
    SmoothRelaxation,
    Start,
    group_multipliers,
    variable_costs,
)
from pyomo_diseconomy.structures.groups.counting import marginal_member_costs
from pyomo_diseconomy.support.arrays import Floats
from pyomo_diseconomy.support.clock import Clock
from pyomo_diseconomy.support.highs import Verdict


class StartParams(NamedTuple):
    """The effort that a start is worth.

    Attributes
    ----------
    steps_on_structures, time_on_structures
        The most Frank-Wolfe steps over the structures alone, and their share of the time left.
    steps_before_cuts
        The same where its steps gain little, as the relaxation has many kinks.
    convex_rounds, convex_effort, convex_time
        The limits on the convex LP over all rows. The last is a share of the time left.
    optional_convex_time
        That share where no row needs a multiplier to start with.
    convex_tolerance
        The part of a move's cost that its cuts may understate.
    accuracy
        Starts are compared by bounds that are priced to this part of the cost.
    """

    steps_on_structures: int = 100
    steps_before_cuts: int = 10
    time_on_structures: float = 0.1
    convex_rounds: int = 40
    convex_effort: float = 1.0
    convex_time: float = 0.15
    optional_convex_time: float = 0.06
    convex_tolerance: float = 1e-2
    accuracy: float = 1e-4


PARAMS = StartParams()


def rough_start(instance: Instance, threads: int, clock: Clock) -> Start:
    """A start that keeps the structures, with multipliers of 0."""
    smooth = SmoothRelaxation(instance)
    late = partial(clock.passed, clock.share(PARAMS.time_on_structures))
    if suits_greedy(instance):
        start = greedy_start(smooth, late)
    else:
        cheapest = partial(instance.decomposition.cheapest_point, instance.problem, threads=threads)
        has_price_cuts = suits_price_cuts(instance) and not instance.decomposition.with_blocks
        steps = PARAMS.steps_before_cuts if has_price_cuts else PARAMS.steps_on_structures
        start = frank_wolfe(smooth, np.zeros(instance.problem.size), cheapest, steps, late)
    whole = None if start.whole is None else smooth.with_switches(start.whole)
    return start._replace(x=smooth.with_switches(start.x), whole=whole)


def starting_point(lagrangian: Lagrangian, start: Start, polytope: Polytope, clock: Clock) -> Start:
    """From a rough start. Raises InfeasibleError or UnboundedError if the rows alone prove either."""
    instance = lagrangian.instance
    side_rows = instance.decomposition.side_rows
    broken = (
        np.intersect1d(instance.problem.violated_rows(start.x), side_rows) if len(side_rows) else side_rows
    )
    is_far = len(lagrangian.unbounded) > 0 or bool(np.isin(broken, lagrangian.rows).any())
    # The master is slow to agree on the prices of a binary that is in several terms.
    is_slow = instance.has_copies and start.whole is None
    gains_by_lp = is_far or (not instance.decomposition.with_blocks and (len(broken) > 0 or is_slow))
    if gains_by_lp and (found := _on_all_rows(instance, start, polytope, is_far, clock)) is not None:
        return _costs_into_prices(lagrangian, found)

    costs = variable_costs(instance, start.prices)
    marginal = marginal_member_costs(instance.groups, costs)
    if start.whole is not None:
        return _best_job_multipliers(lagrangian, start, costs, marginal)
    return start._replace(multipliers=group_multipliers(instance, marginal))


def best_start(lagrangian: Lagrangian, starts: list[Start]) -> Start:
    """The one with the best bound at the prices that the master will make of it."""
    instance = lagrangian.instance
    accuracy = PARAMS.accuracy * abs(instance.cost(starts[0].x)) / max(instance.term_count, 1)
    trials = [_costs_into_prices(lagrangian, start) for start in starts]
    return max(trials, key=lambda trial: _bound_of(lagrangian, trial, accuracy))


def _on_all_rows(
    instance: Instance, start: Start, polytope: Polytope, is_far: bool, clock: Clock
) -> Start | None:
    """The convex relaxation's point and duals; None if they were not found in time."""
    until = clock.share(PARAMS.convex_time if is_far else PARAMS.optional_convex_time)
    costs = variable_costs(instance, start.prices)
    move_cost = move_cost_for_lp(instance, start.x)
    vertex = polytope.cheapest_point(costs, until) if is_far else None
    if vertex is not None and not instance.knapsacks.terms["rising"].any():
        # Beyond the rows, falling curves may have gone flat.
        move_cost = max(move_cost, move_cost_for_lp(instance, vertex))

    if instance.term_count and not clock.passed(until):
        kind = PriceCuts if suits_price_cuts(instance) else LoadCuts
        lp = kind(Minorants(instance), start.x, move_cost, clock)
        tolerance = PARAMS.convex_tolerance * move_cost
        verdict = lp.solve(tolerance, PARAMS.convex_rounds, PARAMS.convex_effort, until)
        if verdict is Verdict.INFEASIBLE and not is_far:
            polytope.cheapest_point(costs, until)
        if lp.has_duals:
            return Start(lp.x, lp.prices(), lp.multipliers())
    if vertex is None or (multipliers := polytope.multipliers(costs, until)) is None:
        return None
    return Start(vertex, start.prices, multipliers)


def _best_job_multipliers(lagrangian: Lagrangian, start: Start, costs: Floats, marginal: Floats) -> Start:
    """One idle machine can set every job's cheapest offer too low; a job's average errs the other way."""
    instance = lagrangian.instance
    groups = instance.groups
    average = np.add.reduceat((costs * start.x)[groups.variables], groups.start[:-1])
    average /= np.maximum(np.add.reduceat(start.x[groups.variables], groups.start[:-1]), 1)
    trials = [
        _costs_into_prices(lagrangian, start._replace(multipliers=group_multipliers(instance, paid)))
        for paid in (marginal, (marginal + average) / 2, average)
    ]
    accuracy = PARAMS.accuracy * abs(average.sum()) / instance.term_count
    return max(trials, key=lambda trial: _bound_of(lagrangian, trial, accuracy))


def _costs_into_prices(lagrangian: Lagrangian, start: Start) -> Start:
    """Outside the blocks, each variable's Lagrangian cost moves into its items' prices, in equal parts."""
    instance = lagrangian.instance
    variable = instance.items.variable
    costs = lagrangian.costs_at(start.multipliers[lagrangian.rows], variable, start.prices)
    costs[instance.decomposition.in_block] = 0
    return start._replace(prices=start.prices - costs[variable] / instance.term_counts[variable])


def _bound_of(lagrangian: Lagrangian, start: Start, accuracy: float) -> float:
    return lagrangian.at(start.prices, start.multipliers[lagrangian.rows], accuracy).bound
