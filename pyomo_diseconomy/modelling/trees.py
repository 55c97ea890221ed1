"""A spanning-tree constraint on a user's edge variables."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from pyomo.core.base import Block, Constraint, Set, Var
from pyomo.core.base.indexed_component import normalize_index

from pyomo_diseconomy.errors import DataError, DiseconomyError
from pyomo_diseconomy.modelling.bases import BaseDeclaration, require_distinct_binaries, variables_by_index
from pyomo_diseconomy.modelling.components import add_rows, linear
from pyomo_diseconomy.modelling.declaration import ATTRIBUTE

if TYPE_CHECKING:
    from pyomo_diseconomy.core.problem import MatroidBase
    from pyomo_diseconomy.support.arrays import Ints

Ends = Sequence[tuple[int, int]]


def spanning_tree(graph: Any, variables: Any) -> Block:
    """A block which requires that the edges whose variable is 1 form a spanning tree of the graph.

    The block holds a single-commodity flow formulation, so any MIP solver can solve the model. Our solver
    reads the block as a matroid, and refuses it if its inside was edited.

    Parameters
    ----------
    graph : networkx.Graph
        A connected graph with any labels. It may be a multigraph and have self-loops. Directions are
        ignored: each arc of a directed graph is an edge of its own.
    variables : indexed Var or mapping
        One binary per edge, at `(u, v)` or at `(v, u)`, followed by the edge's key in a multigraph.
        Variables at other indices are left alone.

    Returns
    -------
    Block
        To be assigned to the model or to one of its blocks, or returned from a Block rule.

    Raises
    ------
    DataError
        If the graph is empty or disconnected, or an edge does not have exactly one binary of its own.

    Examples
    --------
    >>> m.edge = pyo.Var(list(graph.edges), domain=pyo.Binary)
    >>> m.tree = spanning_tree(graph, m.edge)
    """
    require_graph(graph)
    _require_connected(graph)
    by_edge = _edge_variables(graph, variables_by_index(variables))
    require_distinct_binaries(by_edge)
    number = {node: position for position, node in enumerate(graph)}
    ends = [(number[edge[0]], number[edge[1]]) for edge in by_edge]
    chosen = list(by_edge.values())
    block = _flow_formulation(len(number), ends, chosen)
    setattr(block, ATTRIBUTE, TreeDeclaration(block, chosen, len(number), ends))
    return block


def require_graph(graph: Any) -> None:
    """Raise a `DataError` unless it is a networkx graph with a node."""
    import networkx as nx

    if not isinstance(graph, nx.Graph):
        raise DataError(f"The graph must be a networkx graph, not {type(graph).__name__}.")
    if not len(graph):
        raise DataError("The graph is empty: it has no nodes.")


def reverse(edge: tuple[Any, ...]) -> tuple[Any, ...]:
    """The edge from its other end, with its key if it has one."""
    return edge[1], edge[0], *edge[2:]


def _require_connected(graph: Any) -> None:
    import networkx as nx

    root = next(iter(graph))
    reached = nx.node_connected_component(graph.to_undirected(as_view=True), root)
    for node in graph:
        if node not in reached:
            raise DataError(
                f"The graph is disconnected, so it has no spanning tree: no usable edges lead from "
                f"node {root!r} to node {node!r}."
            )


def _edge_variables(graph: Any, by_index: dict[Any, Any]) -> dict[Any, Any]:
    by_edge = {}
    for edge in graph.edges:
        spellings = [edge]
        if not (graph.is_directed() and graph.has_edge(*reverse(edge))):
            spellings.append(reverse(edge))
        # A mapping has the labels as they are, and a Var has them flattened.
        indices = [index for index in spellings if index in by_index]
        indices = indices or [index for index in map(normalize_index, spellings) if index in by_index]
        if not indices:
            raise DataError(f"The edge {edge!r} has no variable, in either orientation.")
        if by_index[indices[0]] is not by_index[indices[-1]]:
            raise DataError(
                f"The edge {edge!r} has a variable in each orientation. Give one variable per edge."
            )
        by_edge[edge] = by_index[indices[0]]
    return by_edge


def _flow_formulation(nodes: int, ends: Ends, chosen: Sequence[Any]) -> Block:
    """Node 0 sends a unit to every other node along the chosen edges, of which there are `nodes - 1`.

    `flow[e, side]` leaves edge e's end number `side`.
    """
    block = Block(concrete=True)
    block.elements = Set(initialize=range(len(ends)), dimen=1)
    block.flow = Var(block.elements, (0, 1), bounds=(0, nodes - 1))
    capacity = {}
    inflow: list[list[tuple[float, Any]]] = [[] for _ in range(nodes)]
    for edge, (tail, head) in enumerate(ends):
        forward = block.flow[edge, 0]
        backward = block.flow[edge, 1]
        capacity[edge] = linear([(1, forward), (1, backward), (1 - nodes, chosen[edge])]) <= 0
        if tail != head:
            inflow[head] += (1, forward), (-1, backward)
            inflow[tail] += (-1, forward), (1, backward)
    if ends:
        block.size = Constraint(expr=linear((1, variable) for variable in chosen) == nodes - 1)
    add_rows(block, "capacity", capacity)
    add_rows(block, "reached", {node: linear(inflow[node]) == 1 for node in range(1, nodes)})
    return block


class TreeDeclaration(BaseDeclaration):
    """What the block of `spanning_tree` stands for. Nodes and edges go by their numbers."""

    def __init__(self, block: Block, variables: Sequence[Any], nodes: int, ends: Ends) -> None:
        super().__init__(block, variables)
        self._flow = block.flow
        self._nodes = nodes
        self._ends = ends

    def _matroid(self, problem_variables: "Ints") -> "MatroidBase":
        import numpy as np

        from pyomo_diseconomy.core.problem import MatroidBase

        return MatroidBase(problem_variables, ends=np.array(self._ends, np.int64))

    def complete(self, value_of: Callable[[Any], float]) -> list[tuple[Any, float]]:
        import networkx as nx

        chosen = self._chosen(value_of)
        tree = nx.empty_graph(self._nodes)
        tree.add_edges_from((*self._ends[edge], {"edge": edge}) for edge in chosen)
        downwards = list(nx.bfs_edges(tree, 0))
        if not len(chosen) == len(downwards) == self._nodes - 1:
            raise DiseconomyError(f"The chosen edges are not the spanning tree that {self._name} requires.")
        flow = dict.fromkeys(self._flow, 0.0)
        subtree_size = [1.0] * self._nodes
        for parent, child in reversed(downwards):
            edge = tree[parent][child]["edge"]
            flow[edge, self._ends[edge].index(parent)] = subtree_size[child]
            subtree_size[parent] += subtree_size[child]
        return [(self._flow[index], value) for index, value in flow.items()]
