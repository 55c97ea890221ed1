"""Planners' models, in which the curves stand among many side rows. All are generated from seeds."""

from collections.abc import Callable
from functools import partial
from itertools import product

import networkx as nx
import numpy as np
import pyomo.environ as pyo
from ingredients import Instance, choices, routes, weighted

EARLY, LATE, NIGHT = SHIFTS = range(3)
# Light in a fibre.
KM_PER_MS = 200


def changeovers(orders: int, presses: int, dies: int) -> Instance:
    """A press spends time and money on mounting each die that its orders need. One big-M row says so."""
    rng = np.random.default_rng(11)
    die_of = rng.permutation(orders) % dies
    minutes = (rng.integers(15, 90, orders) * rng.uniform(0.8, 1.3, (presses, orders))).round()
    mounting = rng.integers(25, 70, (presses, dies))
    m, by_press = choices(orders, presses)
    m.mounted = pyo.Var(range(presses), range(dies), domain=pyo.Binary)
    m.has_die = pyo.ConstraintList()
    for press, die in m.mounted:
        family = np.flatnonzero(die_of == die).tolist()
        m.has_die.add(sum(m.put[k, press] for k in family) <= len(family) * m.mounted[press, die])
    loads = [
        weighted(minutes[press], by_press[press]) + weighted(mounting[press], m.mounted[press, :])
        for press in range(presses)
    ]
    return Instance(m, loads, 2, 1500 * sum(m.mounted.values()))


def standby_servers(tasks: int, servers: int) -> Instance:
    """A server that is awake has an idle cost and a capacity. Those that idle dearly run cheaply."""
    rng = np.random.default_rng(12)
    cycles = (rng.integers(8, 60, tasks) * rng.uniform(0.85, 1.2, (servers, tasks))).round()
    capacities = rng.integers(180, 320, servers).tolist()
    factors = rng.integers(2, 6, servers)
    idling = (rng.uniform(3e5, 4e5, servers) / factors).round()
    m, by_server = choices(tasks, servers)
    m.awake = pyo.Var(range(servers), domain=pyo.Binary)
    loads = list(map(weighted, cycles, by_server))
    m.only_awake = pyo.Constraint(range(servers), rule=lambda m, i: loads[i] <= capacities[i] * m.awake[i])
    return Instance(m, loads, 2, weighted(idling, m.awake.values()), factors.tolist())


def dark_links(name: str, largest: int) -> Instance:
    """Lighting a link costs the more the longer it is. A dark one carries nothing, by one big-M row."""
    m, graph, demands, loads = routes(name, largest)
    traffic = sum(amount for amount, _, _ in demands)
    lengths = np.array([km for _, _, km in graph.edges(data="km")])
    lighting = ((traffic / 10) ** 2 * (1 + lengths / lengths.mean()) / 2).round()
    m.lit = pyo.Var(range(len(loads)), domain=pyo.Binary)
    m.only_lit = pyo.Constraint(range(len(loads)), rule=lambda m, link: loads[link] <= traffic * m.lit[link])
    return Instance(m, loads, 2, weighted(lighting, m.lit.values()))


def bounded_delay(name: str, largest: int) -> Instance:
    """No demand is more than 40% slower than on its quickest path. Delays are in ms, to one decimal."""
    m, graph, demands, loads = routes(name, largest)
    for _, _, link in graph.edges(data=True):
        link["ms"] = round(0.5 + link["km"] / KM_PER_MS, 1)
    arcs = list(graph.to_directed().edges(data="ms"))
    m.in_time = pyo.ConstraintList()
    for k, (_, source, target) in enumerate(demands):
        quickest = nx.shortest_path_length(graph, source, target, weight="ms")
        m.in_time.add(sum(ms * m.uses[k, u, v] for u, v, ms in arcs) <= round(1.4 * quickest, 1))
    return Instance(m, loads, 2)


def ward_roster(carers: int, weeks: int) -> Instance:
    """Shifts are covered at the square of each carer's strain, and a price on each wish that is refused.

    Nobody works an earlier shift than the day before, a lone day, or more than five days of a calendar week.
    """
    rng = np.random.default_rng(13)
    days = range(7 * weeks)
    needed = np.maximum(carers * rng.uniform(0.9, 1.1, (len(days), 1)) * [0.25, 0.2, 0.12], 1).round()
    strain = np.array([15, 17, 24]) + rng.integers(0, 6, (carers, len(days), len(SHIFTS)))
    unwanted = rng.integers(100, 900, strain.shape) * (rng.random(strain.shape) < 0.25)
    m = pyo.ConcreteModel()
    m.on = pyo.Var(range(carers), days, SHIFTS, domain=pyo.Binary)
    m.works = pyo.Expression(range(carers), days, rule=lambda m, c, d: sum(m.on[c, d, s] for s in SHIFTS))
    m.covered = pyo.Constraint(days, SHIFTS, rule=lambda m, d, s: sum(m.on[:, d, s]) >= int(needed[d, s]))
    m.rest = pyo.ConstraintList()
    for c, day in m.works:
        m.rest.add(m.works[c, day] <= 1)
        if day > 0:
            for before, after in (LATE, EARLY), (NIGHT, EARLY), (NIGHT, LATE):
                m.rest.add(m.on[c, day, after] <= 1 - m.on[c, day - 1, before])
        if 0 < day < days[-1]:
            m.rest.add(m.works[c, day] <= m.works[c, day - 1] + m.works[c, day + 1])
        if day % 7 == 0:
            m.rest.add(sum(m.works[c, d] for d in range(day, day + 7)) <= 5)
    loads = [weighted(strain[c].ravel(), m.on[c, :, :]) for c in range(carers)]
    return Instance(m, loads, 2, weighted(unwanted.ravel(), m.on.values()))


def building_site(activities: int, trades: int) -> Instance:
    """Level each trade's crew. By each week, an activity has begun only if those before it have ended."""
    rng = np.random.default_rng(14)
    duration = rng.integers(2, 7, activities).tolist()
    crews = rng.integers(0, 9, (trades, activities))
    order = nx.empty_graph(activities, nx.DiGraph)
    order.add_edges_from((a, b) for a in order for b in range(a + 1, activities) if rng.random() < 0.09)
    order = nx.transitive_reduction(order)
    head, tail = [0] * activities, duration[:]
    for a, b in sorted(order.edges):
        head[b] = max(head[b], head[a] + duration[a])
    for a, b in sorted(order.edges, reverse=True):
        tail[a] = max(tail[a], duration[a] + tail[b])
    horizon = round(1.4 * max(tail))
    window = [range(head[a], horizon - tail[a] + 1) for a in range(activities)]
    m = pyo.ConcreteModel()
    m.begins = pyo.Var([(a, week) for a in range(activities) for week in window[a]], domain=pyo.Binary)

    def begun(a: int, since: int, until: int) -> pyo.Expression:
        return sum(m.begins[a, week] for week in window[a] if since <= week <= until)

    m.done = pyo.Constraint(range(activities), rule=lambda m, a: begun(a, 0, horizon) == 1)
    m.in_order = pyo.ConstraintList()
    for a, b in order.edges:
        for week in range(head[b], window[a][-1] + duration[a]):
            m.in_order.add(begun(b, 0, week) <= begun(a, 0, week - duration[a]))
    under_way = [[begun(a, week - duration[a] + 1, week) for a in order] for week in range(horizon)]
    loads = [weighted(crew, busy) for crew, busy in product(crews, under_way)]
    return Instance(m, [load for load in loads if not pyo.is_constant(load)], 2)


def racks(applications: int, count: int, hosts_per_rack: int) -> Instance:
    """Hosts have limited cores and memory, and pay for both. An application's pods are in different racks."""
    rng = np.random.default_rng(15)
    application_of = np.repeat(range(applications), rng.integers(2, 4, applications))
    cores = rng.integers(2, 25, applications)
    needs = np.array([cores, 30 - cores + rng.integers(-4, 12, applications)])[:, application_of]
    hosts = count * hosts_per_rack
    room = (needs.sum(axis=1, keepdims=True) / hosts * rng.uniform(1.05, 1.45, (2, hosts))).round()
    m, by_host = choices(len(application_of), hosts)
    loads = [weighted(need, pods) for need, pods in product(needs, by_host)]
    m.fits = pyo.Constraint(range(len(loads)), rule=lambda m, k: loads[k] <= int(room.flat[k]))
    m.spread = pyo.ConstraintList()
    for application, rack in product(range(applications), np.arange(hosts).reshape(count, -1).tolist()):
        pods = np.flatnonzero(application_of == application).tolist()
        m.spread.add(sum(m.put[pod, host] for pod in pods for host in rack) <= 1)
    return Instance(m, loads, 2, factors=rng.integers(2, 6, len(loads)).tolist())


def districts(visits: int, engineers: int, count: int) -> Instance:
    """Each engineer serves one district, and makes at most six visits. Travel from home is paid for."""
    rng = np.random.default_rng(16)
    district_of = rng.permutation(visits) % count
    minutes = rng.integers(30, 150, visits)
    travel = 100 * rng.integers(5, 60, (engineers, count))
    m, by_engineer = choices(visits, engineers)
    m.serves = pyo.Var(range(engineers), range(count), domain=pyo.Binary)
    m.one_district = pyo.Constraint(range(engineers), rule=lambda m, e: sum(m.serves[e, :]) <= 1)
    m.only_there = pyo.ConstraintList()
    for engineer, district in m.serves:
        made = sum(m.put[k, engineer] for k in np.flatnonzero(district_of == district).tolist())
        m.only_there.add(made <= 6 * m.serves[engineer, district])
    loads = [weighted(minutes, made) for made in by_engineer]
    return Instance(m, loads, 2, weighted(travel.ravel(), m.serves.values()))


def market_share(towns: int, plots: int) -> Instance:
    """Build shops within a budget, to minimise the custom that stays with a rival's.

    A shop's pull falls exponentially with its distance, over some fifteen powers of ten. The rival's is 1.
    """
    rng = np.random.default_rng(17)
    homes, places, rivals = (rng.uniform(0, 50, (count, 2)) for count in (towns, plots, 6))
    distances, to_rivals = (np.linalg.norm(homes[:, None] - ends, axis=2) for ends in (places, rivals))
    pulls = np.exp(0.5 * (to_rivals.min(axis=1, keepdims=True) - distances))
    prices = rng.integers(60, 140, plots)
    m = pyo.ConcreteModel()
    m.built = pyo.Var(range(plots), domain=pyo.Binary)
    m.budget = pyo.Constraint(expr=weighted(prices, m.built.values()) <= int(prices.sum() / 6))
    loads = [1 + weighted(pull, m.built.values()) for pull in pulls]
    return Instance(m, loads, -1, factors=rng.integers(500, 9000, towns).tolist())


def plants(count: int, batches: int, lines: int) -> Instance:
    """Plants that share nothing, each a block that puts its batches on lines with little storage."""
    rng = np.random.default_rng(18)
    m = pyo.ConcreteModel()
    loads = []
    for number in range(count):
        pallets = rng.integers(4, 40, (lines, batches))
        hours = 55 - pallets + rng.integers(-6, 7, pallets.shape)
        storage = int(0.9 * pallets.mean() * batches / lines)
        plant, by_line = choices(batches, lines)
        plant.stored = pyo.ConstraintList()
        for sizes, made in zip(pallets, by_line, strict=True):
            plant.stored.add(weighted(sizes, made) <= storage)
        m.add_component(f"plant{number}", plant)
        loads += map(weighted, hours, by_line)
    return Instance(m, loads, 2)


PLANNING_CASES: dict[str, Callable[[], Instance]] = {
    "changeovers-90x15": partial(changeovers, 90, 15, 10),
    "standby-servers-90x30": partial(standby_servers, 90, 30),
    "dark-links-cost266-50": partial(dark_links, "cost266", 50),
    "delay-janos-us-150": partial(bounded_delay, "janos-us", 150),
    "ward-24x21": partial(ward_roster, 24, 3),
    "building-site-40x2": partial(building_site, 40, 2),
    "racks-45x24": partial(racks, 45, 6, 4),
    "districts-110x26": partial(districts, 110, 26, 7),
    "market-share-150x48": partial(market_share, 150, 48),
    "plants-10x40x8": partial(plants, 10, 40, 8),
}
