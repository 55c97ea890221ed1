"""The degree-balanced spanning tree."""

import math
from dataclasses import dataclass
from typing import Any

import networkx as nx
from pyomo.core.base import Binary, ConcreteModel, Objective, Var

from pyomo_diseconomy.applications.components import add_loads, forbid, power_sum
from pyomo_diseconomy.applications.graphs import GraphParts, edges_of, nodes_of, read_graph, with_edges
from pyomo_diseconomy.applications.solutions import Application, is_chosen
from pyomo_diseconomy.errors import DiseconomyError
from pyomo_diseconomy.inputs.graph_attributes import attribute_names, attribute_values
from pyomo_diseconomy.inputs.tables.headers import words
from pyomo_diseconomy.inputs.tables.suspect_data import warn
from pyomo_diseconomy.inputs.values.quantities import COEFFICIENT, EXPONENT, Quantity
from pyomo_diseconomy.modelling.components import label_set
from pyomo_diseconomy.modelling.trees import spanning_tree

WEIGHT = Quantity("weight", can_forbid=True, may_be_duration=True)


def balanced_spanning_tree(
    graph: nx.Graph, q: Any = 2, *, weight: Any = "weight", coefficient: Any = 1
) -> ConcreteModel:
    """Choose a spanning tree, minimising the sum over the nodes of `coefficient * load**q`.

    A node's load is the weight of its edges in the tree.

    Parameters
    ----------
    graph : networkx.Graph
        A connected graph with any labels. It may be a multigraph and have self-loops. Directions are
        ignored: each arc of a directed graph is an edge of its own.
    q : float, str, mapping, Series or list
        The exponents, at least 1. A number holds for each node that has no attribute `exponent`. A string
        names a node attribute to use, a mapping or Series goes by node, and a list follows `graph.nodes`.
    weight : str, float, mapping, Series or list
        The edge attribute that holds the weights, or the weights themselves. NaN, inf or None forbids an
        edge. If no edge has the default attribute, all weigh 1, so that loads are degrees. Durations
        count in seconds.
    coefficient : float, str, mapping, Series or list
        Like `q`, with the node attribute `coefficient`.

    Returns
    -------
    ConcreteModel
        With the sets `nodes` and `edges`, the binaries `edge[u, v]` over `graph.edges`, the block `tree`, the
        expressions `loads[node]` and the objective `cost`. In a multigraph the edge's key follows `u, v`.
        Self-loops and forbidden edges are fixed at 0.

    Raises
    ------
    DataError
        Naming the datum that is unusable, or two nodes that no tree can join.
    """
    graph = read_graph(graph)
    nodes = nodes_of(graph)
    edges = edges_of(graph)
    weights = zip(edges.labels, _weights(graph, edges, weight), strict=True)
    usable = {edge: size for edge, size in weights if size < math.inf and edge[0] != edge[1]}
    coefficients = nodes.read(coefficient, COEFFICIENT, "coefficient")
    exponents = nodes.read(q, EXPONENT, "exponent")
    tree = BalancedTree(with_edges(graph, usable), usable, coefficients, exponents)
    model = _tree_model(tree, edges.labels)
    tree.leave_on(model)
    return model


def _tree_model(tree: "BalancedTree", edges: list[Any]) -> ConcreteModel:
    """Every one of the user's edges gets a binary, also those that the tree cannot use."""
    model = ConcreteModel("balanced_spanning_tree")
    model.nodes = label_set(list(tree.graph))
    model.edges = label_set(edges)
    model.edge = Var(model.edges, domain=Binary)
    binaries = dict(zip(edges, model.edge.values(), strict=True))
    items: dict[Any, list[tuple[float, Any]]] = {node: [] for node in tree.graph}
    for edge, binary in binaries.items():
        if edge in tree.weights:
            for end in edge[:2]:
                items[end].append((tree.weights[edge], binary))
        else:
            forbid(binary)
    model.tree = spanning_tree(tree.graph, binaries)
    add_loads(model, model.nodes, list(items.values()))
    model.cost = Objective(expr=power_sum(model.loads.values(), tree.coefficients, tree.exponents))
    return model


def _weights(graph: nx.Graph, edges: GraphParts, weight: Any) -> list[float]:
    if isinstance(weight, str) and weight == "weight" and not attribute_values(graph, "edge", weight):
        alike = [name for name in attribute_names(graph, "edge") if {"weight", "weights"} & set(words(name))]
        if alike:
            warn(f"No edge has the attribute 'weight', so all weigh 1. Pass weight={alike[0]!r} or weight=1.")
        weight = 1
    return edges.read(weight, WEIGHT)


@dataclass(frozen=True)
class BalancedTree(Application):
    """The data of `balanced_spanning_tree`. `graph` and `weights` have only the usable edges."""

    graph: nx.Graph
    weights: dict[tuple[Any, ...], float]
    coefficients: list[float]
    exponents: list[float]

    def solution(self, model: Any) -> nx.Graph:
        chosen = [edge for edge in self.weights if is_chosen(model.edge[edge])]
        tree = with_edges(self.graph, chosen)
        if not nx.is_tree(tree):
            raise DiseconomyError("The model holds no solution: the chosen edges are not a spanning tree.")
        for edge in chosen:
            tree.edges[edge]["weight"] = self.weights[edge]
        loads = tree.degree(weight="weight")
        for (node, load), coefficient, q in zip(loads, self.coefficients, self.exponents, strict=True):
            tree.nodes[node].update(load=float(load), cost=coefficient * load**q)
        return tree
