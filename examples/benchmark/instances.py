"""The benchmark's models: plain Pyomo, from seeded generators and the SNDlib networks in `topohub`."""

import math
from collections.abc import Callable
from functools import partial
from itertools import combinations

import networkx as nx
import numpy as np
import pyomo.environ as pyo
from ingredients import Instance, choices, routes, weighted
from mixed import MIXED_CASES
from planning import PLANNING_CASES

import pyomo_diseconomy as dis


def machines(kind: str, jobs: int, count: int, q: float) -> Instance:
    rng = np.random.default_rng(1)
    sizes = rng.integers(10, 100, jobs)
    times = {
        "unrelated": rng.integers(1, 100, (count, jobs)),
        "correlated": sizes + rng.integers(0, 20, (count, jobs)),
        "identical": np.tile(sizes, (count, 1)),
    }[kind]
    m, by_machine = choices(jobs, count)
    return Instance(m, list(map(weighted, times, by_machine)), q)


def capacitated(jobs: int, count: int) -> Instance:
    """A job needs more memory where it runs faster, and memory is short."""
    rng = np.random.default_rng(2)
    memory = rng.integers(5, 60, (count, jobs))
    times = 70 - memory + rng.integers(-8, 9, memory.shape)
    room = int(0.85 * memory.mean() * jobs / count)
    m, by_machine = choices(jobs, count)
    m.fits = pyo.Constraint(range(count), rule=lambda m, i: weighted(memory[i], by_machine[i]) <= room)
    return Instance(m, list(map(weighted, times, by_machine)), 2)


def sndlib(name: str, q: float, largest: int | None = None) -> Instance:
    network = routes(name, largest)
    return Instance(network.model, network.loads, q)


def tree(points: int, q: float) -> Instance:
    """A node's load is the length of its edges. The peers solve the block's flow formulation."""
    places = np.random.default_rng(3).uniform(0, 100, (points, 2))
    lengths = {(u, v): round(math.dist(places[u], places[v])) for u, v in combinations(range(points), 2)}
    m = pyo.ConcreteModel()
    m.edge = pyo.Var(list(lengths), domain=pyo.Binary)
    m.tree = dis.spanning_tree(nx.complete_graph(points), m.edge)
    loads = [sum(size * m.edge[e] for e, size in lengths.items() if node in e) for node in range(points)]
    return Instance(m, loads, q)


def facilities(customers: int, sites: int) -> Instance:
    """Fixed charges, distances and congestion, with a row for each pair of customer and site."""
    rng = np.random.default_rng(4)
    homes, places = rng.uniform(0, 100, (customers, 2)), rng.uniform(0, 100, (sites, 2))
    orders, charges = rng.integers(1, 12, customers), rng.integers(2000, 5000, sites)
    m, by_site = choices(customers, sites)
    m.open = pyo.Var(range(sites), domain=pyo.Binary)
    m.only_open = pyo.Constraint(m.put.index_set(), rule=lambda m, k, site: m.put[k, site] <= m.open[site])
    carriage = [(3 * orders * np.linalg.norm(homes - place, axis=1)).round() for place in places]
    linear = weighted(charges, m.open.values()) + sum(map(weighted, carriage, by_site))
    return Instance(m, [weighted(orders, served) for served in by_site], 2, linear)


def modularity(nodes: int, clusters: int) -> Instance:
    """Cluster a graph. The objective is (1 - modularity) * (2 * edges)**2, with a continuous `cut`."""
    graph = nx.planted_partition_graph(clusters, nodes // clusters, 0.45, 0.06, seed=5)
    edges = list(graph.edges)
    m, by_cluster = choices(nodes, clusters)
    m.cut = pyo.Var(edges, bounds=(0, 1))
    m.parted = pyo.Constraint(
        edges, range(clusters), rule=lambda m, u, v, c: m.cut[u, v] >= m.put[u, c] - m.put[v, c]
    )
    degrees = [graph.degree[node] for node in range(nodes)]
    loads = [weighted(degrees, members) for members in by_cluster]
    return Instance(m, loads, 2, 4 * len(edges) * sum(m.cut.values()))


def least_powers(binaries: int, observations: int, q: int) -> Instance:
    """Recover binaries from noisy sums with weights of both signs."""
    rng = np.random.default_rng(6)
    weights = rng.integers(-9, 10, (observations, binaries))
    observed = weights @ rng.integers(0, 2, binaries) + rng.integers(-20, 21, observations)
    m = pyo.ConcreteModel()
    m.on = pyo.Var(range(binaries), domain=pyo.Binary)
    misses = [weighted(row, m.on.values()) - int(seen) for row, seen in zip(weights, observed, strict=True)]
    return Instance(m, misses, q)


BASIC_CASES: dict[str, Callable[[], Instance]] = {
    "tiny": partial(machines, "unrelated", 8, 3, 2),
    "unrelated-120x40-q3": partial(machines, "unrelated", 120, 40, 3),
    "unrelated-400x20": partial(machines, "unrelated", 400, 20, 2),
    "correlated-75x25": partial(machines, "correlated", 75, 25, 2),
    "correlated-120x50-q2.5": partial(machines, "correlated", 120, 50, 2.5),
    "correlated-600x120": partial(machines, "correlated", 600, 120, 2),
    "identical-50x20-q3": partial(machines, "identical", 50, 20, 3),
    "capacitated-80x16": partial(capacitated, 80, 16),
    "capacitated-400x40": partial(capacitated, 400, 40),
    "polska": partial(sndlib, "polska", 2),
    "nobel-eu-40-q3": partial(sndlib, "nobel-eu", 3, 40),
    "germany50": partial(sndlib, "germany50", 2),
    "tree-60-q3": partial(tree, 60, 3),
    "facilities-80x15": partial(facilities, 80, 15),
    "modularity-40x4": partial(modularity, 40, 4),
    "signed-30x45": partial(least_powers, 30, 45, 2),
    "signed-30x45-q4": partial(least_powers, 30, 45, 4),
}
CASES = BASIC_CASES | PLANNING_CASES | MIXED_CASES
SUITES = {"basic": list(BASIC_CASES), "planning": list(PLANNING_CASES), "mixed": list(MIXED_CASES)}
