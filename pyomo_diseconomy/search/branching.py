"""Branch and price on the original binaries, best bound first, which raises the bound where a MILP is too large."""

import dataclasses
import heapq
import itertools
import math
import os
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.arrays import Bools, Floats, Ints, joined, sums_by
from pyomo_diseconomy.clock import Clock
from pyomo_diseconomy.errors import InfeasibleError
from pyomo_diseconomy.prepared.instance import Instance
from pyomo_diseconomy.relaxation.master import Snapshot
from pyomo_diseconomy.relaxation.pricing import Pricer
from pyomo_diseconomy.relaxation.solve import Relaxation
from pyomo_diseconomy.search.guide import Guide, units_of

P = lambda k, d: float(os.environ.get(k, d))

FRACTIONAL = 0.02


class Decision(NamedTuple):
    banned: Ints
    forced: Ints


class Node(NamedTuple):
    """A solved part of the search space, with the unit to split it on and the two ways."""

    bound: float
    number: int
    decisions: tuple[Decision, ...]
    snapshot: Snapshot
    unit: int
    ways: tuple[Decision, Decision]


class Tree:
    """Covers the solutions that cost less than the ceiling it was made with."""

    def __init__(self, instance: Instance, guide: Guide, ceiling: float, clock: Clock) -> None:
        certificate = guide.certificate
        self._instance, items = _without(instance, guide.surcharge >= ceiling - certificate.bound)
        self._clock, self._ceiling, self._root = clock, ceiling, certificate.bound
        multipliers = np.zeros(len(instance.row_lower))
        multipliers[certificate.rows] = certificate.multipliers
        start = guide.fractional, certificate.prices[items], multipliers
        self.relaxation = Relaxation(self._instance, Pricer(self._instance), clock, lambda _: None, start)
        self._unit, self._numbers = units_of(instance), itertools.count()
        self._gains: dict[int, list[float]] = {}
        self._open: list[Node] = []
        self._settled, self._rounds = ceiling, 0
        self._solve((), None, certificate.bound)

    @property
    def bound(self) -> float:
        return min(self._settled, self._open[0].bound if self._open else math.inf)

    @property
    def exhausted(self) -> bool:
        return not self._open or self._open[0].bound >= self._settled

    def grow(self, ceiling: float) -> int:
        """Split the node of least bound, and return the rounds that this took."""
        self._ceiling = min(self._ceiling, ceiling)
        self._settled = min(self._settled, self._ceiling)
        node, self._rounds = self._open[0], 0
        gains = [
            self._solve((*node.decisions, way), node.snapshot, node.bound) - node.bound for way in node.ways
        ]
        heapq.heappop(self._open)
        floor = 1e-3 * (self._ceiling - self._root)
        self._gains.setdefault(node.unit, []).append(math.sqrt(max(gains[0], floor) * max(gains[1], floor)))
        return self._rounds + 1

    def _solve(self, decisions: tuple[Decision, ...], snapshot: Snapshot | None, known: float) -> float:
        relaxation, problem = self.relaxation, self._instance.problem
        lower, upper = problem.lower.copy(), problem.upper.copy()
        upper[joined([decision.banned for decision in decisions])] = 0
        lower[joined([decision.forced for decision in decisions])] = 1
        tolerance = P("TOL", 0.03) * (self._ceiling - self._root) / relaxation.scale
        try:
            if snapshot is not None:
                relaxation.restart(snapshot, lower, upper, tolerance)
            stop = lambda: relaxation.best.bound >= self._ceiling or self._clock.expired()  # noqa: E731
            relaxation.advance(tolerance, P("RD", 64) if decisions else 200, stop, prove=False)
        except InfeasibleError:
            return self._ceiling
        self._rounds += relaxation.rounds + 8
        bound = min(max(relaxation.best.bound, known), self._ceiling)
        if bound < self._ceiling:
            split = self._split(relaxation.rough_point().x, lower < upper)
            if split is None:
                self._settled = min(self._settled, bound)
            else:
                heapq.heappush(
                    self._open, Node(bound, next(self._numbers), decisions, relaxation.snapshot(), *split)
                )
        return bound

    def _split(self, x: Floats, free: Bools) -> tuple[int, tuple[Decision, Decision]] | None:
        """Take the unit whose fractions bend the costs most, corrected by what splitting it has gained so far."""
        structure, problem = self._instance.structure, self._instance.problem
        doubt = np.where(free & problem.binary & (x > FRACTIONAL) & (x < 1 - FRACTIONAL), x * (1 - x), 0)
        bends = self.relaxation.column_bends
        scores = sums_by(self._unit, doubt * np.where(bends > 0, bends, bends.max(initial=0) or 1.0), 0)
        if not scores.any():
            return None
        if self._gains and P("PC", 1):
            means = {unit: np.mean(gains) for unit, gains in self._gains.items()}
            typical = np.mean(list(means.values()))
            for unit, mean in means.items():
                scores[unit] *= (mean / typical) ** P("PC", 1)
        unit, none = int(scores.argmax()), np.empty(0, np.int64)
        members = np.flatnonzero((self._unit == unit) & free)
        flow = unit - structure.groups.number
        if 0 <= flow < structure.flows.number:
            members = _parting_arcs(self._instance, flow, x, free, bends)
        elif flow >= 0 or structure.groups.most[unit] > 1:
            column = members[doubt[members].argmax(keepdims=True)]
            return unit, (Decision(column, none), Decision(none, column))
        # At most one of the members is 1, so one of two halves is all 0.
        members = members[np.argsort(-x[members], kind="stable")]
        if len(members) < 2:
            return unit, (Decision(members, none), Decision(none, members))
        return unit, (Decision(members[:1], none), Decision(members[1:], none))


def _parting_arcs(instance: Instance, flow: int, x: Floats, free: Bools, bends: Floats) -> Ints:
    """The arcs out of, or into, the node where the flow parts or joins most evenly. A simple path has one at most."""
    flows = instance.structure.flows
    arcs = np.arange(*flows.first_arc[flow : flow + 2])
    arcs = arcs[free[flows.columns[arcs]]]
    columns, best, most = flows.columns[arcs], arcs[:0], -1.0
    for ends in (flows.tail[arcs], flows.head[arcs]):
        node = ends - flows.node_start[flow]
        through, largest = sums_by(node, x[columns], 0), np.zeros(node.max() + 1)
        np.maximum.at(largest, node, x[columns])
        evenness = (
            (through - largest)
            * largest
            * through ** P("TH", 2)
            * sums_by(node, x[columns] * bends[columns], 0) ** P("BE", 1)
        )
        if evenness.max() > most:
            best, most = columns[node == evenness.argmax()], evenness.max()
    return best


def _without(instance: Instance, dropped: Bools) -> tuple[Instance, Bools]:
    """The instance with these binaries held at 0 and taken out of its rows and terms, and the items that stay."""
    problem, items = instance.problem, instance.items
    dropped = dropped & problem.binary & (problem.lower == 0)
    stays = ~dropped[items.column]
    stays[items.start[:-1][sums_by(items.term, stays, instance.term_count) == 0]] = True
    terms = tuple(
        dataclasses.replace(term, columns=term.columns[kept], weights=term.weights[kept])
        for term, kept in zip(problem.terms, np.split(stays, items.start[1:-1]), strict=False)
    )
    rows = problem.rows.copy()
    rows.data[dropped[rows.indices]] = 0
    rows.eliminate_zeros()
    smaller = dataclasses.replace(
        problem, upper=np.where(dropped, 0.0, problem.upper), rows=rows, terms=terms
    )
    return Instance(smaller, instance.structure), stays
