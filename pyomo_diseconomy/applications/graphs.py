"""Numbers on the nodes and edges of a user's graph."""

from collections.abc import Iterable
from typing import Any

import networkx as nx

from pyomo_diseconomy.applications.labels import Labels
from pyomo_diseconomy.applications.quantities import Quantity, as_number
from pyomo_diseconomy.errors import DataError
from pyomo_diseconomy.modelling.trees import reverse


class GraphParts(Labels):
    """The nodes or the edges of a graph, with their attributes."""

    def __init__(self, kind: str, view: Any, undirected_edges: bool = False) -> None:
        aliases = {reverse(edge): k for k, edge in enumerate(view)} if undirected_edges else None
        super().__init__(kind, view, aliases)
        self.attributes = [view[label] for label in self.labels]

    def read(self, given: Any, quantity: Quantity, attribute: str | None = None) -> list[float]:
        """Like `numbers`, but `given` may name an attribute, and a single number yields to `attribute`."""
        number = as_number(given) if isinstance(given, str) or not isinstance(given, Iterable) else None
        if number is not None:
            default = Quantity(quantity.name, quantity.least).read(given)
            return self.numbers([data.get(attribute, default) for data in self.attributes], quantity)
        if not isinstance(given, str):
            return self.numbers(given, quantity)
        for position, data in enumerate(self.attributes):
            if given not in data:
                raise DataError(
                    f"The {self.name(position)} has no attribute {given!r} for its {quantity.name}."
                )
        return self.numbers([data[given] for data in self.attributes], quantity)


def nodes_of(graph: nx.Graph) -> GraphParts:
    return GraphParts("node", graph.nodes)


def edges_of(graph: nx.Graph) -> GraphParts:
    return GraphParts("edge", graph.edges, undirected_edges=not graph.is_directed())


def with_edges(graph: nx.Graph, kept: Iterable[tuple[Any, ...]]) -> nx.Graph:
    """A copy with all the nodes but only these edges, which are spelt as `graph.edges` spells them."""
    copy = graph.copy()
    copy.remove_edges_from(set(graph.edges).difference(kept))
    return copy
