"""The models in `stored/`. Those pickles name the functions of this module, so keep its name and theirs."""

import math
from typing import NamedTuple

import networkx as nx
import numpy as np
import pandas as pd
import pyomo.environ as pyo

import pyomo_diseconomy as dis

STAGES = ("built", "solved", "transformed", "rounded")
BUILDERS = ("balancing", "speeds", "schedule", "routing", "balanced_tree")
TIMES = [[9, 6, 9], [2, 7, 2], [6, 4, 5], [6, 6, 5], [3, 3, 2]]


def cube(load):
    return load**3


def one_of_each_parity(chosen):
    return len({element % 2 for element in chosen}) == len(chosen)


def likeliest(point, rng):
    best = {}
    for position in np.argsort(point.values):
        best[point.variables[position].index()[0]] = position
    return np.isin(np.arange(len(point.values)), list(best.values()))


def table():
    frame = pd.DataFrame(TIMES, ["cut", "drill", "sand", "paint", "007"], ["old", "new", "spare"], float)
    frame.loc["paint", "old"] = math.nan
    return frame.rename_axis(index="job", columns="machine")


def balancing():
    return dis.applications.load_balancing(table(), q=3)


def speeds():
    return dis.applications.speed_scaling(TIMES, q=[2, 3, 2], deadline=4)


def schedule():
    return dis.applications.completion_time_scheduling([[3, 5], [2, 1], [4, 4], [2, None]], [1, 2, 1, 3], q=2)


def routing():
    ring = nx.cycle_graph(["Bonn", "Kiel", "Jena", "Ulm"])
    ring.edges["Bonn", "Kiel"]["coefficient"] = 3
    demands = {"source": ["Bonn", "Kiel", "Ulm"], "target": ["Jena", "Ulm", "Ulm"], "amount": [5, 2, 1]}
    return dis.applications.energy_routing(ring, pd.DataFrame(demands, ["a", "b", "c"]), q=2)


def balanced_tree():
    graph = nx.complete_graph(4)
    nx.set_edge_attributes(graph, {(u, v): 1 + u * v + v for u, v in graph.edges}, "weight")
    return dis.applications.balanced_spanning_tree(graph, 2)


def tree_of_broken_lines():
    graph = nx.wheel_graph(5)
    m = pyo.ConcreteModel()
    m.edge = pyo.Var(list(graph.edges), domain=pyo.Binary)
    m.tree = dis.spanning_tree(graph, m.edge)
    degrees = [sum(m.edge[edge] for edge in graph.edges if node in edge) for node in graph]
    m.cost = pyo.Objective(expr=sum(dis.piecewise_linear(d, [(0, 0), (1, 1), (3, 7)]) for d in degrees))
    return m


def matroid(size):
    m = pyo.ConcreteModel()
    m.pick = pyo.Var(range(size), domain=pyo.Binary)
    m.base = dis.matroid_base(m.pick, one_of_each_parity)
    loads = [sum((2 + e) * m.pick[e] for e in range(part, size, 3)) for part in range(3)]
    m.cost = pyo.Objective(expr=sum(dis.curve(cube, load) for load in loads))
    return m


def jobs(block=None):
    m = pyo.ConcreteModel() if block is None else block
    m.x = pyo.Var(range(5), range(3), domain=pyo.Binary)
    m.price = pyo.Param(initialize=1, mutable=True)
    m.once = pyo.Constraint(range(5), rule={j: sum(m.x[j, :]) == 1 for j in range(5)})
    work = {i: sum(TIMES[j][i] * m.x[j, i] for j in range(5)) for i in range(3)}
    m.work = pyo.Expression(range(3), initialize=work)
    m.cost = pyo.Objective(expr=m.price * m.work[0] ** 2 + m.work[1] ** 2 + m.work[2] ** 2)
    return m


def helpers():
    """Maximises, with variables that the reader substitutes or writes in binaries, and a dormant row."""
    m = jobs()
    m.busy = pyo.Var(bounds=(0, 12))
    m.over = pyo.Var(domain=pyo.NonNegativeReals)
    m.extra = pyo.Var(domain=pyo.Integers, bounds=(0, 3))
    m.busy_is = pyo.Constraint(expr=m.busy == m.work[0])
    m.over_is = pyo.Constraint(expr=m.over >= m.work[1] - 5)
    m.dormant = pyo.Constraint(expr=m.work[2] <= 0)
    m.dormant.deactivate()
    m.x[1, 1].fix(0)
    m.cost.set_value(20 * m.extra - m.price * m.busy**2 - 3 * m.over**2 - (m.work[2] + m.extra) ** 2)
    m.cost.sense = pyo.maximize
    return m


def products():
    m = jobs()
    pairs = [(j, k, i) for j in range(5) for k in range(5) for i in range(3)]
    m.cost.set_value(sum(TIMES[j][i] * TIMES[k][i] * m.x[j, i] * m.x[k, i] for j, k, i in pairs))
    return m


def market_share():
    """Its weights span twenty powers of ten. The bound that 790c60b stored for it is false."""
    pulls = 10.0 ** (2 - np.random.default_rng(10).integers(0, 20, (8, 16)))
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(16), domain=pyo.Binary)
    m.opened = pyo.Constraint(expr=sum(m.x.values()) == 3)
    loads = [sum(pull * m.x[site] for site, pull in enumerate(zone)) for zone in pulls.tolist()]
    m.cost = pyo.Objective(expr=sum(load / (1 + load) for load in loads), sense=pyo.maximize)
    return m


def sites():
    m = pyo.ConcreteModel()
    m.site = pyo.Block(["north", "south"])
    for site in m.site.values():
        jobs(site)
    m.site["south"].price = 3
    return m


def targets(m):
    """The blocks that have an objective."""
    return list(m.site.values()) if hasattr(m, "site") else [m]


class Case(NamedTuple):
    build: object
    options: dict = {}


CASES = {
    "balancing": Case(balancing),
    "speeds": Case(speeds),
    "schedule": Case(schedule),
    "routing": Case(routing),
    "balanced_tree": Case(balanced_tree),
    "tree_of_broken_lines": Case(tree_of_broken_lines),
    "listed_matroid": Case(lambda: matroid(5)),
    "asked_matroid": Case(lambda: matroid(13)),
    "jobs": Case(jobs),
    "helpers": Case(helpers),
    "products": Case(products),
    "sites": Case(sites),
    "own_rounding": Case(jobs, {"rounding": likeliest, "samples": 2, "seed": 3, "time_limit": 60}),
}

REPORT_FIELDS = (
    *("status", "message", "maximizing", "objective", "bound", "gap", "lp_bound", "lp_converged"),
    *("rounding", "guarantee", "guarantee_reason", "structure", "terms", "progress"),
)
EXPLANATION_FIELDS = (
    *("maximizing", "power", "binaries", "other_variables", "rows", "terms", "structure", "roundings"),
    *("rounding", "guarantee", "guarantee_reason"),
)


def plain(value):
    """As JSON would give it back."""
    if isinstance(value, pd.DataFrame):
        return {"names": plain([value.index.name, *value.columns]), "rows": plain(list(value.itertuples()))}
    if isinstance(value, nx.Graph):
        return plain([list(value.nodes(data=True)), list(value.edges(data=True))])
    if isinstance(value, dict):
        return {key: plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    return value.item() if isinstance(value, np.generic) else value


def fields(thing, names):
    return {name: plain(getattr(thing, name)) for name in names}


def facts(name, stage, m):
    """What a user can see of a model without solving it."""
    seen = {
        "values": {variable.name: variable.value for variable in m.component_data_objects(pyo.Var)},
        "rows": {row.name: bool(row.active) for row in m.component_data_objects(pyo.Constraint)},
    }
    if stage != "built":
        seen["reports"] = [fields(dis.report(block), REPORT_FIELDS) for block in targets(m)]
    if stage in ("solved", "rounded") and name in BUILDERS:
        seen["solution"] = dis.applications.solution(m)
        seen["paths"] = dis.applications.paths(m) if name == "routing" else None
    return plain(seen)
