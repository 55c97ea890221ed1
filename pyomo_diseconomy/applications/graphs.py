"""Numbers on the nodes and edges of a user's graph."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import networkx as nx

from pyomo_diseconomy.errors import DataError
from pyomo_diseconomy.inputs.graph_attributes import Kind, attribute_names, attribute_values
from pyomo_diseconomy.inputs.tables.cells import as_number, is_missing
from pyomo_diseconomy.inputs.tables.summaries import is_total
from pyomo_diseconomy.inputs.values.labels import Labels
from pyomo_diseconomy.inputs.values.quantities import Quantity
from pyomo_diseconomy.modelling.trees import require_graph, reverse


class GraphParts(Labels):
    """The nodes or the edges of a graph, with their attributes."""

    kind: Kind

    def __init__(self, kind: Kind, graph: nx.Graph) -> None:
        if kind == "node":
            super().__init__(kind, graph.nodes)
        else:
            super().__init__(kind, graph.edges, _edge_aliases(graph))
        self.graph = graph

    def read(self, given: Any, quantity: Quantity, attribute: str | None = None) -> list[float]:
        """Like `numbers`, but `given` may name an attribute, and a single number yields to `attribute`."""
        number = as_number(given) if isinstance(given, str) or not isinstance(given, Iterable) else None
        if number is not None:
            default = Quantity(quantity.name, quantity.least).read(given)
            values = attribute_values(self.graph, self.kind, attribute) if attribute else {}
            return self.numbers([values.get(label, default) for label in self.labels], quantity)
        if not isinstance(given, str):
            return self.numbers(given, quantity)
        values = attribute_values(self.graph, self.kind, given)
        for position, label in enumerate(self.labels):
            if label not in values:
                advice = (
                    f"Give it one, or set a default: graph.graph['{self.kind}_default'] = {{{given!r}: 1}}."
                    if values
                    else f"The {self.kind}s have {attribute_names(self.graph, self.kind) or 'none'}."
                )
                raise DataError(
                    f"The {self.name(position)} has no attribute {given!r} for its {quantity.name}. {advice}"
                )
        return self.numbers([values[label] for label in self.labels], quantity)


def read_graph(graph: Any) -> nx.Graph:
    """The graph without the nodes that the blank rows and the total of an edge list leave in it."""
    require_graph(graph)
    blanks = _blank_nodes(graph)
    if blanks:
        graph = _without_blank_rows(graph, blanks)
        require_graph(graph)
    _refuse_padded_twins(graph)
    return graph


def _blank_nodes(graph: nx.Graph) -> list[Any]:
    blanks = [node for node in graph if is_missing(node)]
    if "" in graph:
        neighbours = nx.all_neighbors(graph, "")
        if any(not is_missing(node) and not is_total(node) for node in neighbours):
            blanks.remove("")  # a label like any other, as of the root among paths
    return blanks


def _without_blank_rows(graph: nx.Graph, blanks: list[Any]) -> nx.Graph:
    """A copy without the blank nodes and their neighbours, which must be totals with no other edge."""
    beside = {end for node in blanks for end in nx.all_neighbors(graph, node)}.difference(blanks)
    graph = graph.copy()
    graph.remove_nodes_from(blanks)
    for node in beside:
        if graph.degree(node) or not is_total(node):
            raise DataError(
                f"An edge of node {node!r} has a blank for its other end. Fill in that row of the edge "
                "list, or drop it if it is a note. A node called NA needs keep_default_na=False."
            )
    graph.remove_nodes_from(beside)
    return graph


def _refuse_padded_twins(graph: nx.Graph) -> None:
    unpadded: dict[str, str] = {}
    for node in graph:
        if isinstance(node, str) and unpadded.setdefault(node.strip(), node) != node:
            raise DataError(
                f"The nodes {unpadded[node.strip()]!r} and {node!r} differ only in their padding. Join them "
                "with nx.relabel_nodes(graph, str.strip), or rename one."
            )


def nodes_of(graph: nx.Graph) -> GraphParts:
    return GraphParts("node", graph)


def edges_of(graph: nx.Graph) -> GraphParts:
    return GraphParts("edge", graph)


def with_edges(graph: nx.Graph, kept: Iterable[tuple[Any, ...]]) -> nx.Graph:
    """A copy with all the nodes but only these edges, which are spelt as `graph.edges` spells them."""
    copy = graph.copy()
    copy.remove_edges_from(set(graph.edges).difference(kept))
    return copy


def _edge_aliases(graph: nx.Graph) -> dict[Any, int]:
    """An undirected edge may be named from either end, and one with no parallel needs no key."""
    aliases = {edge: position for position, edge in enumerate(graph.edges)}
    if not graph.is_directed():
        aliases |= {reverse(edge): position for edge, position in aliases.items()}
    parallels = Counter(edge[:2] for edge in aliases)
    return aliases | {edge[:2]: position for edge, position in aliases.items() if parallels[edge[:2]] == 1}
