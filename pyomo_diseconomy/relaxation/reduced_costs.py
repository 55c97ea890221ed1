"""How much a column's being 1 adds to a certificate's bound: what fixes variables and guides the search."""

from functools import partial

import numpy as np

from pyomo_diseconomy.pricing.dispatch import Pricer, tangent_bounds
from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.relaxation.bound import Certificate
from pyomo_diseconomy.structures.flows.graphs import Flows
from pyomo_diseconomy.structures.flows.shortest_paths import Labels, shortest_paths
from pyomo_diseconomy.support.arrays import Floats, owners_of, spans, starts_of, sums_by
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
    structure = instance.structure
    items = instance.items
    pricer = Pricer(instance)
    until = clock.share(0.05)
    pricer.late = partial(clock.passed, clock.share(0.15))
    lagrangian_costs = certificate.lagrangian_costs
    answers = certificate.priced.answers
    extra = np.where(
        problem.binary & ~instance.in_block & (problem.lower == 0), np.maximum(lagrangian_costs, 0), 0
    )
    if structure.flows.number:
        extra[structure.flows.variables] = _detours(structure.flows, lagrangian_costs)
    by_item = _rise(_forced_in_roughly(pricer, certificate), answers["bound"][items.term])
    total = extra + sums_by(items.variable, by_item, problem.size)
    for block, matroid in enumerate(structure.matroids, structure.flows.number):
        at = certificate.vertices.at[block]
        size = certificate.vertices.size[block]
        in_base = np.isin(matroid.variables, certificate.vertices.variables[at : at + size])
        base = np.flatnonzero(in_base)
        costs = lagrangian_costs[matroid.variables]
        for element in np.flatnonzero(~in_base & (total[matroid.variables] < limit)).tolist():
            if clock.passed(until):
                break
            exchange = max(costs[element] - costs[matroid.circuit(base, element)].max(initial=-np.inf), 0)
            extra[matroid.variables[element]] = exchange
            total[matroid.variables[element]] += exchange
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
        forced = pricer.forced_in(certificate.prices, batch, accuracy, least + limit)
        pricer.audit(certificate.prices, forced, certificate.priced.sets(items.start, items.term[batch]))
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
        instance.costs(items.term, loads)
        - certificate.prices
        - (answers["cost"] - answers["value"] + answers["bound"])[items.term]
    )
    added[inside] = 0
    return added if not len(instance.enforced.rows) else np.full(len(added), np.inf)


def _forced_in_roughly(pricer: Pricer, certificate: Certificate) -> Floats:
    """A bound on pricing with each item in, from the tangent at its term's rate and the tolls of its rows."""
    instance = pricer.instance
    items = pricer.instance.items
    priced = certificate.priced
    for _ in range(3 if len(pricer.own.rows) else 0):
        if pricer.late():
            break
        priced = pricer(certificate.prices, 1e-4 * np.abs(priced.answers["cost"]).mean())
    tolls, credits = pricer.tolls()
    prices = certificate.prices - tolls + SUMMING_NOISE * np.abs(tolls)
    bounds, losses = tangent_bounds(instance, prices, priced.answers["rate"])
    return (bounds - credits - SUMMING_NOISE * np.abs(credits))[items.term] + losses


def _detours(flows: Flows, costs: Floats) -> Floats:
    """For each arc, how much longer than the shortest path the shortest one through it is."""
    order = np.argsort(flows.head, kind="stable")
    arc_start = starts_of(np.bincount(flows.head, minlength=flows.node_start[-1]))
    backward = Flows(
        flows.node_start,
        arc_start,
        flows.head[order],
        flows.tail[order],
        flows.variables[order],
        flows.sink,
        flows.source,
    )
    distances = []
    for graph in (flows, backward):
        labels = Labels.sized(graph)
        paths = np.empty(flows.node_start[-1], np.int64)
        shortest_paths(graph, 0, graph.number, costs, True, labels, paths, np.empty(graph.number, np.int64))
        distances.append(labels.distance)
    through = distances[0][flows.tail] + costs[flows.variables] + distances[1][flows.head]
    return np.maximum(through * (1 - 1e-12) - distances[0][flows.sink][owners_of(flows.first_arc)], 0)
