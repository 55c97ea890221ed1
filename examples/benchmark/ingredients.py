"""What the benchmark's models are made of."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pyomo.environ as pyo
import topohub


@dataclass
class Instance:
    """Gives the model the objective `cost`: the sum of `factor * load**q`, plus the linear part.

    The factors are 1 unless given. For CP-SAT, continuous variables must be whole at some optimum.
    With a `budget`, the sum may not exceed it, and the objective is the linear part alone.
    """

    model: pyo.ConcreteModel
    loads: list[Any]
    q: float
    linear: Any = 0
    factors: list[float] = field(default_factory=list)
    budget: float | None = None

    def __post_init__(self) -> None:
        self.factors = self.factors or [1] * len(self.loads)
        terms = (factor * load**self.q for factor, load in zip(self.factors, self.loads, strict=True))
        if self.budget is None:
            self.model.cost = pyo.Objective(expr=sum(terms) + self.linear)
        else:
            self.model.budget = pyo.Constraint(expr=sum(terms) <= self.budget)
            self.model.cost = pyo.Objective(expr=self.linear)


def weighted(weights: Any, variables: Any) -> Any:
    return pyo.quicksum(w * x for w, x in zip(np.asarray(weights).tolist(), variables, strict=True))


def choices(items: int, places: int) -> tuple[pyo.ConcreteModel, list[list[Any]]]:
    """A model that puts each item in one place, and its binaries by place."""
    m = pyo.ConcreteModel()
    m.put = pyo.Var(range(items), range(places), domain=pyo.Binary)
    m.somewhere = pyo.Constraint(range(items), rule=lambda m, k: sum(m.put[k, p] for p in range(places)) == 1)
    return m, [[m.put[k, p] for k in range(items)] for p in range(places)]


class Network(NamedTuple):
    """Links have a length in `km`, and a demand is (amount, source, target). `loads` go by link."""

    model: pyo.ConcreteModel
    graph: nx.Graph
    demands: list[tuple[float, int, int]]
    loads: list[Any]


def routes(name: str, largest: int | None = None) -> Network:
    """Each demand of an SNDlib network, or each of the `largest` ones, takes one path.

    A link's directions share its load.
    """
    data = topohub.get(f"sndlib/{name}")
    graph = nx.Graph([(edge["source"], edge["target"], {"km": edge["dist"]}) for edge in data["edges"]])
    table = data["graph"]["demands"]
    demands = sorted(((table[s][t], s, t) for s in table for t in table[s]), reverse=True)[:largest]
    numbers, amounts = range(len(demands)), [amount for amount, _, _ in demands]
    m = pyo.ConcreteModel()
    m.uses = pyo.Var(numbers, list(graph.to_directed().edges), domain=pyo.Binary)
    m.net_flow = pyo.ConstraintList()
    for k, (_, source, target) in enumerate(demands):
        for node, neighbours in graph.adjacency():
            leaving = sum(m.uses[k, node, other] - m.uses[k, other, node] for other in neighbours)
            m.net_flow.add(leaving == {source: 1, target: -1}.get(node, 0))
    loads = [weighted(amounts, [m.uses[k, u, v] + m.uses[k, v, u] for k in numbers]) for u, v in graph.edges]
    return Network(m, graph, demands, loads)
