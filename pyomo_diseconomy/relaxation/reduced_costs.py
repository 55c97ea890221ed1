"""How much a variable's being 1 adds to a certificate's bound: what fixes variables and guides the search."""

from functools import partial
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.pricing.audit import tangent_bounds
from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.pricing.requests import FREE
from pyomo_diseconomy.pricing.subproblems import Subproblems
from pyomo_diseconomy.pricing.terms.switches import NO_SWITCH
from pyomo_diseconomy.relaxation.bound import Certificate
from pyomo_diseconomy.structures.interface import Vertices
from pyomo_diseconomy.support.arrays import Floats, Ints, spans, sums_by
from pyomo_diseconomy.support.clock import Clock
from pyomo_diseconomy.support.linear_rows import SUMMING_NOISE


class ReducedCostParams(NamedTuple):
    """The effort on reduced costs. A tangent gives rough ones, and then items are priced again, forced in.

    Attributes
    ----------
    time_in_all, time_on_blocks, time_on_repricing
        Shares of the time left.
    tuning_rounds, tuning_tolerance
        How often, and to what part of a term's mean cost, pricing is run to tune own rows' multipliers.
    accuracy
        The part of the limit that repricing may leave unproven.
    most_visits
        The visits to items that repricing may make in all.
    visits_per_request, own_rows_factor, crowded_factor
        A request counts for so many visits beyond its term's items. Each item counts several times in a
        term with own rows, and a crowded search counts so many times more.
    largest_batch, batch_part
        The most requests between looks at the clock, and the part of all visits that they may take.
    """

    time_in_all: float = 0.15
    time_on_blocks: float = 0.05
    time_on_repricing: float = 0.05
    tuning_rounds: int = 3
    tuning_tolerance: float = 1e-4
    accuracy: float = 1e-3
    most_visits: float = 1e7
    visits_per_request: int = 200
    own_rows_factor: int = 30
    crowded_factor: int = 15
    largest_batch: int = 200
    batch_part: float = 0.3


PARAMS = ReducedCostParams()


def reduced_costs(instance: Instance, certificate: Certificate, limit: float, clock: Clock) -> Floats:
    """Every solution with a binary at 1 costs at least the bound plus its reduced cost.

    Other variables get 0. Solutions with cycles in their flows are left aside. Reduced costs beyond `limit`
    may be understated.
    """
    problem = instance.problem
    items = instance.items
    blocks_late = partial(clock.passed, clock.share(PARAMS.time_on_blocks))
    subproblems = Subproblems(instance, partial(clock.passed, clock.share(PARAMS.time_in_all)))

    # A reduced cost has a part from the variable itself or its block, and a part from each of its items.
    is_alone = problem.binary & ~instance.decomposition.in_block & (problem.lower == 0)
    by_variable = np.where(is_alone, np.maximum(certificate.lagrangian_costs, 0), 0)
    term_bounds = certificate.priced.answers["bound"][items.term]
    by_item = _rise(_forced_in_roughly(subproblems, certificate), term_bounds)
    total = by_variable + sums_by(items.variable, by_item, problem.size)
    vertices = certificate.vertices
    for each, blocks in instance.decomposition.blocks():
        cheapest = Vertices(vertices.variables, vertices.at[blocks], vertices.size[blocks])
        wanted = total[each.variables] < limit
        added = each.reduced_costs(certificate.lagrangian_costs, cheapest, wanted, blocks_late)
        by_variable[each.variables] = added
        total[each.variables] += added

    accuracy = PARAMS.accuracy * limit if limit < np.inf else 0.0
    is_open = (total[items.variable] < limit) & (instance.knapsacks.fixed == FREE)
    may_rise = np.flatnonzero(is_open & (_added_to_best(instance, certificate) > by_item + accuracy))
    may_rise = may_rise[np.argsort(total[items.variable[may_rise]], kind="stable")]
    np.maximum(by_item, _repriced(subproblems, certificate, may_rise, accuracy, limit, clock), out=by_item)

    total = by_variable + sums_by(items.variable, by_item, problem.size)
    total = np.where(np.isnan(total), 0, total * (1 - SUMMING_NOISE))
    return np.where(problem.upper == 0, np.inf, total)


def _repriced(
    subproblems: Subproblems,
    certificate: Certificate,
    chosen: Ints,
    accuracy: float,
    limit: float,
    clock: Clock,
) -> Floats:
    """What forcing each chosen item in adds to its term's bound, while the effort lasts; else 0."""
    instance = subproblems.instance
    items = instance.items
    per_item = np.where(instance.has_own_rows, PARAMS.own_rows_factor, 1)
    visits = (np.diff(items.start) * per_item + PARAMS.visits_per_request)[items.term]
    visits_left = PARAMS.most_visits
    until = clock.share(PARAMS.time_on_repricing)
    size = int(np.clip(PARAMS.batch_part * visits_left / visits.max(initial=1), 1, PARAMS.largest_batch))
    rises = np.zeros(len(items.term))
    for first in range(0, len(chosen), size):
        if visits_left < 0 or clock.passed(until):
            break
        batch = chosen[first : first + size]
        least = certificate.priced.answers["bound"][items.term[batch]]
        forced = subproblems.forced_in(certificate.prices, batch, accuracy, least + limit)
        subproblems.audit(certificate.prices, forced, certificate.priced.sets(items.start, items.term[batch]))
        rises[batch] = _rise(forced["bound"], least)
        visits_left -= (visits[batch] * (1 + PARAMS.crowded_factor * forced["crowded"])).sum()
    return rises


def _rise(forced: Floats, least: Floats) -> Floats:
    """How far the bounds with an item forced in lie above those without, where these say anything."""
    return np.where((forced > least) & (least > -np.inf), forced - least, 0)


def _added_to_best(instance: Instance, certificate: Certificate) -> Floats:
    """What each item would add to its term's best set: without rows, the most that forcing it in can."""
    items = instance.items
    if len(instance.enforced.rows):
        return np.full(len(items.term), np.inf)
    answers, members = certificate.priced
    count = instance.term_count
    inside = members[spans(items.start[:-1], np.maximum(answers["size"], 0))]
    loads = sums_by(items.term[inside], items.weight[inside], count)[items.term] + items.weight
    price_and_bound = answers["cost"] - answers["value"] + answers["bound"]
    added = instance.curves.costs(items.term, loads) - certificate.prices - price_and_bound[items.term]
    added[inside] = 0
    return added


def _forced_in_roughly(subproblems: Subproblems, certificate: Certificate) -> Floats:
    """A bound on pricing with each item in, from its term's tangent and the multipliers of its own rows."""
    instance = subproblems.instance
    items = instance.items
    priced = certificate.priced
    for _ in range(PARAMS.tuning_rounds if len(subproblems.workspace.own.rows) else 0):
        if subproblems.workspace.late():
            break
        tolerance = PARAMS.tuning_tolerance * np.abs(priced.answers["cost"]).mean()
        priced = subproblems.solve(certificate.prices, tolerance)
    charges, credits = subproblems.own_row_charges()
    prices = certificate.prices - charges + SUMMING_NOISE * np.abs(charges)
    bounds, losses = tangent_bounds(instance, prices, priced.answers["rate"])
    switch = instance.enforced.switch[items.term]
    brings_switch = (
        (switch != NO_SWITCH)
        & (switch != np.arange(len(switch)))
        & (instance.problem.upper[items.variable] > 0)
    )
    losses += np.where(brings_switch, losses[switch], 0)
    return (bounds - credits - SUMMING_NOISE * np.abs(credits))[items.term] + losses
