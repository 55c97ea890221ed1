"""Solving again after 2% of the data have changed: from scratch, and with `warmstart=True`."""

import time
from functools import partial
from statistics import median

import networkx as nx
import numpy as np
import pyomo.environ as pyo
import topohub
from printing import print_head, print_row

import pyomo_diseconomy as dis

EDITS = 3
SECONDS = 30


def assignment(jobs: int, machines: int, correlated: bool = False, capacity: float = 0) -> pyo.ConcreteModel:
    """`size[j]` scales all of a job's times. A capacity is a part of the mean use that chance would give."""
    rng = np.random.default_rng(0)
    times = rng.integers(1, 100, (machines, jobs))
    if correlated:
        times = rng.integers(10, 100, jobs) + times // 5
    m = pyo.ConcreteModel()
    m.size = pyo.Param(range(jobs), mutable=True, initialize=10)
    m.y = pyo.Var(range(machines), range(jobs), domain=pyo.Binary)
    m.once = pyo.Constraint(range(jobs), rule=lambda m, j: sum(m.y[i, j] for i in range(machines)) == 1)
    loads = [
        sum(t * m.size[j] * m.y[i, j] for j, t in enumerate(row)) for i, row in enumerate(times.tolist())
    ]
    m.cost = pyo.Objective(expr=sum(load**2 for load in loads))
    if capacity:
        m.fits = pyo.ConstraintList()
        for i, uses in enumerate(rng.integers(5, 25, (machines, jobs)).tolist()):
            m.fits.add(sum(use * m.y[i, j] for j, use in enumerate(uses)) <= capacity * sum(uses) // machines)
    return m


def routing(network: str) -> pyo.ConcreteModel:
    """`size[k]` is the amount of a demand."""
    data = topohub.get(f"sndlib/{network}")
    graph = nx.Graph((edge["source"], edge["target"]) for edge in data["edges"])
    table = data["graph"]["demands"]
    demands = [(s, t, amount) for s in table for t, amount in table[s].items() if amount > 0]
    m = pyo.ConcreteModel()
    m.size = pyo.Param(range(len(demands)), mutable=True, initialize=lambda m, k: demands[k][2])
    m.y = pyo.Var(list(m.size), list(graph.to_directed().edges), domain=pyo.Binary)
    m.flow = pyo.ConstraintList()
    for k, (source, target, _) in enumerate(demands):
        for node in graph:
            leaving = sum(m.y[k, node, other] - m.y[k, other, node] for other in graph[node])
            m.flow.add(leaving == (node == source) - (node == target))
    loads = [sum(m.size[k] * (m.y[k, u, v] + m.y[k, v, u]) for k in m.size) for u, v in graph.edges]
    m.cost = pyo.Objective(expr=sum(load**2 for load in loads))
    return m


# Each model, and the gap to reach.
CASES = {
    "germany50": (partial(routing, "germany50"), 5e-4),
    "janos-us": (partial(routing, "janos-us"), 1e-4),
    "unrelated-2000x100": (partial(assignment, 2000, 100), 1e-3),
    "correlated-1000x100": (partial(assignment, 1000, 100, correlated=True), 1e-3),
    "correlated-600x200": (partial(assignment, 600, 200, correlated=True), 1e-3),
    "capacitated-1000x40": (partial(assignment, 1000, 40, capacity=0.7), 1.5e-2),
}


def seconds_to(gap: float, m: pyo.ConcreteModel, warmstart: bool) -> float:
    began = time.perf_counter()
    pyo.SolverFactory("diseconomy").solve(m, rel_gap=gap, time_limit=SECONDS, warmstart=warmstart)
    seconds = time.perf_counter() - began
    return seconds if dis.report(m).status == "optimal" else np.inf


def print_resolving() -> None:
    print_head("case", "gap", "reading s", "from scratch s", "warm s", "warm over scratch")
    rng = np.random.default_rng(1)
    for name, (build, gap) in CASES.items():
        m = build()
        seconds_to(gap, m, warmstart=False)
        runs = []
        for _ in range(EDITS):
            for k in rng.choice(len(m.size), len(m.size) // 50, replace=False).tolist():
                m.size[k] = max(round(m.size[k].value * rng.uniform(0.7, 1.3)), 1)
            warm = seconds_to(gap, m, warmstart=True)
            runs.append((seconds_to(gap, m, warmstart=False), warm, dis.report(m).progress.time[0]))
        cold, warm, reading = map(median, zip(*runs, strict=True))
        print_row(name, f"{gap:.2%}", f"{reading:.2f}", f"{cold:.2f}", f"{warm:.2f}", f"{warm / cold:.2f}")
