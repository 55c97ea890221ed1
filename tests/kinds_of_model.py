"""One small model of each kind, with the objectives of all its solutions by enumeration."""

from itertools import combinations, permutations, product

import networkx as nx
import numpy as np
import pyomo.environ as pyo
from plugin_tools import holds, jobs

import pyomo_diseconomy as dis


def _by_enumeration(m, variables, ranges):
    objectives = []
    for values in product(*ranges):
        for variable, value in zip(variables, values, strict=True):
            variable.value = value
        if all(map(holds, m.component_data_objects(pyo.Constraint))):
            objectives.append(pyo.value(m.cost))
    for variable in variables:
        variable.value = None
    return m, sorted(objectives, reverse=m.cost.sense == pyo.maximize)


def assignment(rng):
    m = jobs(rng.integers(1, 30, (2, 4)))
    m.few = pyo.Constraint(expr=sum(m.x[0, :]) <= 3)
    return _by_enumeration(m, list(m.x.values()), [(0, 1)] * 8)


def selection(rng):
    """No row fixes how many are chosen, and the objective is maximised."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(6), domain=pyo.Binary)
    gain, weight = (sum(int(rng.integers(1, 9)) * x for x in m.x.values()) for _ in range(2))
    m.cost = pyo.Objective(expr=9 * gain - weight**2, sense=pyo.maximize)
    return _by_enumeration(m, list(m.x.values()), [(0, 1)] * 6)


def counts(rng):
    """Integers that are read in digits, which spell one value in several ways."""
    m = pyo.ConcreteModel()
    m.n = pyo.Var(range(3), domain=pyo.Integers, bounds=(0, 5))
    m.total = pyo.Constraint(expr=sum(m.n.values()) == 7)
    m.cost = pyo.Objective(expr=sum(float(rng.uniform(1, 3)) * n**2 for n in m.n.values()))
    return _by_enumeration(m, list(m.n.values()), [range(6)] * 3)


def wide_counts(rng):
    """Integers without bounds, which make the model a mixed one."""
    m = pyo.ConcreteModel()
    m.n = pyo.Var(range(2), domain=pyo.Integers)
    a, b = rng.uniform(-3, 3, 2).tolist()
    m.cost = pyo.Objective(expr=(m.n[0] - a) ** 2 + 2 * (m.n[0] + m.n[1] - b) ** 2 + 1)
    return _by_enumeration(m, list(m.n.values()), [range(-12, 13)] * 2)


def generators(rng):
    """Those that are on share a demand of 10 in inverse proportion to their prices."""
    prices, fees = rng.uniform(1, 3, (2, 4)).tolist()
    m = pyo.ConcreteModel()
    m.on = pyo.Var(range(4), domain=pyo.Binary)
    m.output = pyo.Var(range(4), bounds=(0, 10))
    m.needs = pyo.Constraint(range(4), rule={i: m.output[i] <= 10 * m.on[i] for i in range(4)})
    m.demand = pyo.Constraint(expr=sum(m.output.values()) == 10)
    m.cost = pyo.Objective(expr=sum(prices[i] * m.output[i] ** 2 + 9 * fees[i] * m.on[i] for i in range(4)))
    subsets = (chosen for size in range(1, 5) for chosen in combinations(range(4), size))
    return m, sorted(100 / sum(1 / prices[i] for i in on) + 9 * sum(fees[i] for i in on) for on in subsets)


def routing(rng):
    graph = nx.complete_graph(4)
    demands = [(0, 3, int(rng.integers(2, 9))), (1, 3, int(rng.integers(2, 9)))]
    objectives = []
    for paths in product(*(nx.all_simple_paths(graph, source, target) for source, target, _ in demands)):
        loads = np.zeros((4, 4))
        for path, (*_, amount) in zip(paths, demands, strict=True):
            loads[path[:-1], path[1:]] += amount
        objectives.append(((loads + loads.T) ** 2).sum() / 2)
    return dis.applications.energy_routing(graph, demands, q=2), sorted(objectives)


def tree(rng):
    graph = nx.complete_graph(4)
    nx.set_edge_attributes(graph, {edge: int(rng.integers(1, 9)) for edge in graph.edges}, "weight")
    trees = nx.SpanningTreeIterator(graph)
    objectives = [sum(load**2 for _, load in each.degree(weight="weight")) for each in trees]
    return dis.applications.balanced_spanning_tree(graph, q=2), sorted(objectives)


def one_machine(rng):
    """Its solutions differ in the order of the jobs alone."""
    times, weights = rng.integers(1, 9, (2, 4))
    orders = map(list, permutations(range(4)))
    objectives = sorted(weights[order] @ times[order].cumsum() ** 2 for order in orders)
    return dis.applications.completion_time_scheduling(times[:, None], weights.tolist(), q=2), objectives


KINDS = (assignment, selection, counts, wide_counts, generators, routing, tree, one_machine)


def objective_of(m):
    """The model's own, also while it is transformed."""
    return next(m.component_data_objects(pyo.Objective, descend_into=False))
