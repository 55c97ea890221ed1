"""Models with amounts and counts in their loads, or with a convex row. All are generated from seeds."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pyomo.environ as pyo
from ingredients import Instance, choices, routes, weighted


def unit_commitment(units: int, hours: int) -> Instance:
    """Generators with quadratic fuel costs, start-up costs, least running times, ramps and a reserve."""
    rng = np.random.default_rng(31)
    most, running = rng.integers(50, 400, units).tolist(), rng.integers(2, 7, units).tolist()
    demands = sum(most) * (0.55 + 0.25 * np.sin(2 * np.pi * np.arange(hours) / 24))
    m = pyo.ConcreteModel()
    m.on = pyo.Var(range(units), range(hours), domain=pyo.Binary)
    m.start = pyo.Var(m.on.index_set(), domain=pyo.Binary)
    m.output = pyo.Var(m.on.index_set(), domain=pyo.NonNegativeReals)
    m.rows = pyo.ConstraintList()
    for hour, demand in enumerate(demands.round().tolist()):
        m.rows.add(sum(m.output[:, hour]) == demand)
        m.rows.add(weighted(most, m.on[:, hour]) >= 1.1 * demand)
    for (unit, hour), on in m.on.items():
        output = m.output[unit, hour]
        m.rows.add(output <= most[unit] * on)
        m.rows.add(output >= 0.3 * most[unit] * on)
        m.rows.add(sum(m.start[unit, t] for t in range(hour + 1)[-running[unit] :]) <= on)
        if hour:
            m.rows.add(m.start[unit, hour] >= on - m.on[unit, hour - 1])
            m.rows.add((-most[unit] / 2, output - m.output[unit, hour - 1], most[unit] / 2))
    ranges = (300, 900), (300, 3000), (15, 28), (0.002, 0.02)
    idling, starting, price, curvature = (rng.uniform(*ends, units).repeat(hours) for ends in ranges)
    outputs = list(m.output.values())
    linear = weighted(idling, m.on.values()) + weighted(starting, m.start.values()) + weighted(price, outputs)
    return Instance(m, outputs, 2, linear, curvature.tolist())


def shared_facilities(customers: int, sites: int) -> Instance:
    """Open sites share each customer, and a share costs its square times the distance."""
    rng = np.random.default_rng(32)
    homes, places = rng.uniform(0, 100, (customers, 1, 2)), rng.uniform(0, 100, (sites, 2))
    m, _ = choices(customers, sites)
    m.put.domain = pyo.UnitInterval
    m.open = pyo.Var(range(sites), domain=pyo.Binary)
    m.only_open = pyo.Constraint(m.put.index_set(), rule=lambda m, k, site: m.put[k, site] <= m.open[site])
    charges = weighted(rng.integers(100, 400, sites), m.open.values())
    distances = np.linalg.norm(homes - places, axis=2)
    return Instance(m, list(m.put.values()), 2, charges, distances.ravel().tolist())


def split_routing(name: str, largest: int) -> Instance:
    """Demands split over paths, and a link that carries anything pays a fixed charge."""
    m, graph, demands, loads = routes(name, largest)
    m.uses.domain = pyo.UnitInterval
    m.lit = pyo.Var(list(graph.edges), domain=pyo.Binary)
    m.only_lit = pyo.Constraint(
        range(len(demands)),
        list(graph.edges),
        rule=lambda m, k, u, v: m.uses[k, u, v] + m.uses[k, v, u] <= m.lit[u, v],
    )
    charge = round(sum(amount for amount, _, _ in demands) / 10) ** 2
    return Instance(m, loads, 2, charge * sum(m.lit.values()))


def portfolio(assets: int, most_held: int) -> Instance:
    """The least variance at a given return. We get the dense covariance, and SCIP gets its factors."""
    rng = np.random.default_rng(33)
    exposures = np.vstack([rng.normal(0, 1, (5, assets)), np.diag(rng.uniform(1, 2.2, assets))])
    m = pyo.ConcreteModel()
    m.percent = pyo.Var(range(assets), domain=pyo.NonNegativeReals)
    m.held = pyo.Var(range(assets), domain=pyo.Binary)
    m.at_least = pyo.Constraint(range(assets), rule=lambda m, k: m.percent[k] >= 3 * m.held[k])
    m.at_most = pyo.Constraint(range(assets), rule=lambda m, k: m.percent[k] <= 40 * m.held[k])
    m.invested = pyo.Constraint(expr=sum(m.percent.values()) == 100)
    m.few = pyo.Constraint(expr=sum(m.held.values()) <= most_held)
    m.earns = pyo.Constraint(expr=weighted(rng.uniform(0.02, 0.12, assets), m.percent.values()) >= 8)
    instance = Instance(m, [weighted(row, m.percent.values()) for row in exposures], 2)
    products = [first * second for first in m.percent.values() for second in m.percent.values()]
    m.cost.set_value(weighted((exposures.T @ exposures).ravel(), products))
    return instance


def batches(products: int, lines: int) -> Instance:
    """Each product needs so many whole batches. The counts have no upper bound of their own."""
    rng = np.random.default_rng(34)
    needed = rng.integers(2, 10, products).tolist()
    minutes = rng.integers(10, 100, products) + rng.integers(0, 20, (lines, products))
    m = pyo.ConcreteModel()
    m.made = pyo.Var(range(products), range(lines), domain=pyo.NonNegativeIntegers)
    m.enough = pyo.Constraint(range(products), rule=lambda m, k: sum(m.made[k, :]) >= needed[k])
    return Instance(m, [weighted(minutes[line], m.made[:, line]) for line in range(lines)], 2)


def energy_budget(jobs: int, count: int) -> Instance:
    """The cheapest assignment whose squared loads keep within a budget."""
    rng = np.random.default_rng(35)
    times = (rng.integers(10, 100, jobs) * rng.uniform(0.8, 1.2, (count, jobs))).round()
    m, by_machine = choices(jobs, count)
    fees = sum(map(weighted, rng.integers(10, 50, times.shape), by_machine))
    budget = float(round(times.mean(axis=0).sum() ** 2 / count * 0.9))
    return Instance(m, list(map(weighted, times, by_machine)), 2, fees, budget=budget)


MIXED_CASES: dict[str, Callable[[], Instance]] = {
    "commitment-40x24": partial(unit_commitment, 40, 24),
    "shared-facilities-100x25": partial(shared_facilities, 100, 25),
    "split-nobel-eu-40": partial(split_routing, "nobel-eu", 40),
    "portfolio-100x10": partial(portfolio, 100, 10),
    "batches-40x30": partial(batches, 40, 30),
    "energy-budget-90x30": partial(energy_budget, 90, 30),
}
