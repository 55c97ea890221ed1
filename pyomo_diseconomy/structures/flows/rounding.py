"""Path rounding: decompose each unit flow into simple paths, drop its cycles, and draw one path."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from pyomo_diseconomy.errors import InfeasibleError
from pyomo_diseconomy.structures.flows.graphs import Flows
from pyomo_diseconomy.structures.flows.limits import Limits
from pyomo_diseconomy.structures.interface import Vertices
from pyomo_diseconomy.structures.lottery import Lottery
from pyomo_diseconomy.structures.rounder import Draws, Rounder
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, joined, owners_of, spans, starts_of

# What subtracting paths may leave on an arc that is really empty.
RESIDUE = 1e-9


class PathRounder(Rounder):
    """Draws one path of each flow, independently."""

    def __init__(self, flows: Flows, x: Floats, upper: Floats) -> None:
        self._lottery = _path_lottery(flows, x[flows.variables], upper[flows.variables] > 0)

    def keep_to(self, limits: Limits, substitutes: Callable[[], Vertices]) -> None:
        """Wherever a path that breaks a limit would be drawn, draw its flow's substitute."""
        start, probabilities, sizes, variables = self._lottery
        flow = owners_of(start)
        broken = limits.are_broken(flow, sizes, variables)
        if broken.any():
            others = substitutes()
            at = np.where(broken, len(variables) + others.at[flow], starts_of(sizes)[:-1])
            sizes = np.where(broken, others.size[flow], sizes)
            variables = joined([variables, others.variables])[spans(at, sizes)]
            self._lottery = Lottery(start, probabilities, sizes, variables)

    def draw(self, rng: np.random.Generator) -> Ints:
        return self._lottery.draw(rng)

    def lottery(self) -> Draws:
        return Draws(np.empty(0, np.int64), self._lottery)


def _path_lottery(flows: Flows, values: Floats, allowed: Bools) -> Lottery:
    """One block per flow. No arc is drawn more often than its value says, up to the solver's noise."""
    support = _Support(flows, values)
    counts = []
    probabilities = []
    paths = []
    for flow, (source, sink) in enumerate(zip(flows.source.tolist(), flows.sink.tolist(), strict=True)):
        found = support.take_paths(source, sink)
        found = found or [(1.0, _any_path(flows, flow, allowed))]
        total = sum(amount for amount, _ in found)
        counts.append(len(found))
        probabilities += [amount / total for amount, _ in found]
        paths += [path for _, path in found]
    sizes = np.array([len(path) for path in paths], np.int64)
    return Lottery(starts_of(counts), np.array(probabilities, float), sizes, flows.variables[joined(paths)])


class _Support:
    """The arcs that still carry flow. Each node lists its own with the fullest last."""

    def __init__(self, flows: Flows, values: np.ndarray) -> None:
        arcs = np.flatnonzero(values)
        arcs = arcs[np.argsort(values[arcs], kind="stable")]
        self.left = dict(zip(arcs.tolist(), values[arcs].tolist(), strict=True))
        self.head = dict(zip(arcs.tolist(), flows.head[arcs].tolist(), strict=True))
        self.leaving: dict[int, list[int]] = defaultdict(list)
        for arc, tail in zip(arcs.tolist(), flows.tail[arcs].tolist(), strict=True):
            self.leaving[tail].append(arc)

    def take_paths(self, source: int, sink: int) -> list[tuple[float, list[int]]]:
        """(amount, arcs) pairs. Every pass empties an arc: of a path, of a cycle, or into a dead end."""
        if source == sink:
            return [(1.0, [])]
        paths = []
        while self._next_arc(source) is not None:
            node = source
            trail: list[int] = []
            left_at: dict[int, int] = {}
            while node != sink and node not in left_at and (arc := self._next_arc(node)) is not None:
                left_at[node] = len(trail)
                trail.append(arc)
                node = self.head[arc]
            if node == sink:
                paths.append((self._drain(trail), trail))
            elif node in left_at:
                self._drain(trail[left_at[node] :])
            else:
                self._drain(trail[-1:])
        return paths

    def _next_arc(self, node: int) -> int | None:
        arcs = self.leaving[node]
        while arcs and self.left[arcs[-1]] <= RESIDUE:
            arcs.pop()
        return arcs[-1] if arcs else None

    def _drain(self, arcs: list[int]) -> float:
        amount = min(self.left[arc] for arc in arcs)
        for arc in arcs:
            self.left[arc] -= amount
        return amount


def _any_path(flows: Flows, flow: int, allowed: Bools) -> list[int]:
    """A path of fewest arcs, for values that carry nothing from the source to the sink."""
    arcs = flows.arcs_of(flow)
    arcs = arcs[allowed[arcs]]
    nodes = flows.node_start[-1]
    graph = csr_array((np.ones(len(arcs)), (flows.tail[arcs], flows.head[arcs])), (nodes, nodes))
    previous = breadth_first_order(graph, flows.source[flow])[1]
    path = []
    node = flows.sink[flow]
    while node != flows.source[flow]:
        if previous[node] < 0:
            raise InfeasibleError("A unit flow has no path from its source to its sink.")
        path.append(int(arcs[(flows.tail[arcs] == previous[node]) & (flows.head[arcs] == node)][0]))
        node = previous[node]
    return path
