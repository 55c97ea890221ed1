"""The graphs of unit flows, as kernels read them. This file does not load numba."""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.support.arrays import Bools, Ints, starts_of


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

    @classmethod
    def of_arcs(
        cls, node_start: Ints, tail: Ints, head: Ints, variables: Ints, source: Ints, sink: Ints
    ) -> "Flows":
        """From arcs in any order."""
        order = np.argsort(tail, kind="stable")
        arc_start = starts_of(np.bincount(tail, minlength=node_start[-1]))
        return cls(node_start, arc_start, tail[order], head[order], variables[order], source, sink)

    @property
    def number(self) -> int:
        return len(self.source)

    @property
    def first_arc(self) -> Ints:
        """Flow k has the arcs `first_arc[k]:first_arc[k + 1]`."""
        return self.arc_start[self.node_start]

    def arcs_of(self, flow: int) -> Ints:
        return np.arange(*self.first_arc[flow : flow + 2])

    def among(self, arcs: Bools) -> "Flows":
        """The same flows with only these arcs, in the same order."""
        ends = self.tail[arcs], self.head[arcs]
        return Flows.of_arcs(self.node_start, *ends, self.variables[arcs], self.source, self.sink)

    def backward(self) -> "Flows":
        """The same flows with every arc turned round, from their sinks to their sources."""
        return Flows.of_arcs(self.node_start, self.head, self.tail, self.variables, self.sink, self.source)
