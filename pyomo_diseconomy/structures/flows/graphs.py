"""The graphs of unit flows, as kernels read them. This file does not load numba."""

from typing import NamedTuple

from pyomo_diseconomy.support.arrays import Ints


class Flows(NamedTuple):
    """Unit flows, each on its own copy of a graph. Nodes are numbered through all the copies.

    Flow k has the nodes `node_start[k]:node_start[k + 1]`. Arcs are sorted by tail, so node u's outgoing
    arcs are `arc_start[u]:arc_start[u + 1]`, and arc a is the binary `variables[a]`. The source may be the
    sink, and the path is then empty. A flow's last node stands for the row that models may leave out.
    """

    node_start: Ints
    arc_start: Ints
    tail: Ints
    head: Ints
    variables: Ints
    source: Ints
    sink: Ints

    @property
    def number(self) -> int:
        return len(self.source)

    @property
    def first_arc(self) -> Ints:
        """Flow k has the arcs `first_arc[k]:first_arc[k + 1]`."""
        return self.arc_start[self.node_start]
