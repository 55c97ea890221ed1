"""How much a column's being 1 adds to a certificate's bound: what fixes variables and guides the search."""

from functools import partial

import numpy as np

from pyomo_diseconomy.pricing.audit import tangent_bounds
from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.pricing.subproblems import Subproblems
from pyomo_diseconomy.relaxation.bound import Certificate
from pyomo_diseconomy.structures.interface import Vertices
from pyomo_diseconomy.support.arrays import Floats, spans, sums_by
from pyomo_diseconomy.support.clock import Clock
from pyomo_diseconomy.support.linear_rows import SUMMING_NOISE

# Items are priced again, each forced in, up to this many item visits in all.
REPRICING_BUDGET = 1e7
BATCH = 200


def reduced_costs(instance: Instance, certificate: Certificate, limit: float, clock: Clock) -> Floats:
    """Every solution with a binary at 1 costs at least the bound plus its surcharge; other columns get 0.

    Solutions with cycles in their flows are left aside. Surcharges beyond `limit` may be understated.
    """
    problem = instance.problem
    decomposition = instance.decomposition
    items = instance.items
    until = clock.share(0.05)
    subproblems = Subproblems(instance, partial(clock.passed, clock.share(0.15)))
    lagrangian_costs = certificate.lagrangian_costs
    answers = certificate.priced.answers
    extra = np.where(
        problem.binary & ~instance.decomposition.in_block & (problem.lower == 0),
        np.maximum(lagrangian_costs, 0),
        0,
    )
    by_item = _rise(_forced_in_roughly(subproblems, certificate), answers["bound"][items.term])
    total = extra + sums_by(items.variable, by_item, problem.size)
    for each, blocks in decomposition.blocks():
        vertices = certificate.vertices
        cheapest = Vertices(vertices.variables, vertices.at[blocks], vertices.size[blocks])
        wanted = total[each.variables] < limit
        added = each.reduced_costs(lagrangian_costs, cheapest, wanted, partial(clock.passed, until))
        extra[each.variables] = added
        total[each.variables] += added
    accuracy = 1e-3 * limit if limit < np.inf else 0.0
    is_open = (total[items.variable] < limit) & (instance.knapsacks.fixed < 0)
    doubtful = np.flatnonzero(is_open & (_added_to_best(instance, certificate) > by_item + accuracy))
    doubtful = doubtful[np.argsort(total[items.variable[doubtful]], kind="stable")]
    visits = (np.diff(items.start) * np.where(np.diff(instance.enforced.own.row_start), 30, 1) + 200)[
        items.term
    ]
    budget = REPRICING_BUDGET
    until = clock.share(0.05)
    size = int(np.clip(0.3 * budget / visits.max(initial=1), 1, BATCH))
    for first in range(0, len(doubtful), size):
        if budget < 0 or clock.passed(until):
            break
        batch = doubtful[first : first + size]
        least = answers["bound"][items.term[batch]]
        forced = subproblems.forced_in(certificate.prices, batch, accuracy, least + limit)
        subproblems.audit(certificate.prices, forced, certificate.priced.sets(items.start, items.term[batch]))
        by_item[batch] = np.maximum(by_item[batch], _rise(forced["bound"], least))
        budget -= (visits[batch] * (1 + 15 * forced["crowded"])).sum()
    total = extra + sums_by(items.variable, by_item, problem.size)
    return np.where(problem.upper == 0, np.inf, np.where(np.isnan(total), 0, total * (1 - SUMMING_NOISE)))


def _rise(forced: Floats, least: Floats) -> Floats:
    """How far the bounds with an item forced in lie above those without, where these say anything."""
    return np.where((forced > least) & (least > -np.inf), forced - least, 0)


def _added_to_best(instance: Instance, certificate: Certificate) -> Floats:
    """What each item would add to its term's best set: without rows, the most that forcing it in can."""
    items = instance.items
    (answers, members) = certificate.priced
    count = instance.term_count
    inside = members[spans(items.start[:-1], np.maximum(answers["size"], 0))]
    loads = sums_by(items.term[inside], items.weight[inside], count)[items.term] + items.weight
    added = (
        instance.curves.costs(items.term, loads)
        - certificate.prices
        - (answers["cost"] - answers["value"] + answers["bound"])[items.term]
    )
    added[inside] = 0
    return added if not len(instance.enforced.rows) else np.full(len(added), np.inf)


def _forced_in_roughly(subproblems: Subproblems, certificate: Certificate) -> Floats:
    """A bound on pricing with each item in, from its term's tangent and the multipliers of its own rows."""
    instance = subproblems.instance
    items = subproblems.instance.items
    priced = certificate.priced
    for _ in range(3 if len(subproblems.workspace.own.rows) else 0):
        if subproblems.workspace.late():
            break
        priced = subproblems.solve(certificate.prices, 1e-4 * np.abs(priced.answers["cost"]).mean())
    charges, credits = subproblems.own_row_charges()
    prices = certificate.prices - charges + SUMMING_NOISE * np.abs(charges)
    bounds, losses = tangent_bounds(instance, prices, priced.answers["rate"])
    return (bounds - credits - SUMMING_NOISE * np.abs(credits))[items.term] + losses
