"""Branch and price on the original binaries, best bound first."""

import heapq
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.relaxation.master.augmented import Snapshot
from pyomo_diseconomy.search.proving.subspace import Subspace
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, joined, sums_by

ROUNDS = 64
SNAPSHOT_BYTES = 4e8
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

    def __init__(self, space: Subspace, cutoff: float, offer: Callable[[Floats], object]) -> None:
        """`offer` is given the LP's point, rounded, wherever that is all but whole."""
        self.space = space
        self._offer = offer
        self._unit = space.instance.decomposition.units.of
        self._numbers = itertools.count()
        self._gains: dict[int, list[float]] = {}
        self._open: list[Node] = []
        self._settled = self._cutoff = cutoff
        problem = space.instance.problem
        self._keep((), space.root, space.root_bound, problem.lower < problem.upper)

    @property
    def bound(self) -> float:
        return min(self._settled, self._open[0].bound if self._open else math.inf)

    @property
    def exhausted(self) -> bool:
        return not self._open or self._open[0].bound >= self._settled

    def grow(self, cutoff: float) -> None:
        """Split the node of least bound."""
        self._cutoff = min(self._cutoff, cutoff)
        self._settled = min(self._settled, cutoff)
        node = self._open[0]
        problem = self.space.instance.problem
        gain = 1.0
        for way in node.ways:
            decisions = (*node.decisions, way)
            lower = problem.lower.copy()
            upper = problem.upper.copy()
            upper[joined([decision.banned for decision in decisions])] = 0
            lower[joined([decision.forced for decision in decisions])] = 1
            bound = self.space.solve(node.snapshot, lower, upper, node.bound, self._cutoff, ROUNDS)
            self._keep(decisions, node.snapshot, max(bound, node.bound), lower < upper)
            gain *= math.sqrt(max((bound - node.bound) / self.space.room, 1e-3))
        heapq.heappop(self._open)
        self._gains.setdefault(node.unit, []).append(gain)

    def _keep(self, decisions: tuple[Decision, ...], snapshot: Snapshot, bound: float, free: Bools) -> None:
        """File the node just solved. Once memory is short, it goes on from its parent's snapshot."""
        if bound >= self._cutoff:
            return
        relaxation = self.space.relaxation
        x = relaxation.rough_point().x
        if (split := self._split(x, free)) is None:
            self._settled = min(self._settled, bound)
            self._offer(np.where(self.space.instance.problem.binary, x.round(), x))
            return
        if len(self._open) * sum(np.asarray(part).nbytes for part in snapshot) < SNAPSHOT_BYTES:
            snapshot = relaxation.master.snapshot()
        heapq.heappush(self._open, Node(bound, next(self._numbers), decisions, snapshot, *split))

    def _split(self, x: Floats, free: Bools) -> tuple[int, tuple[Decision, Decision]] | None:
        """Take the unit whose fractions bend the costs most, weighted by what splitting it has gained."""
        decomposition = self.space.instance.decomposition
        problem = self.space.instance.problem
        fractionality = np.where(
            free & problem.binary & (x > FRACTIONAL) & (x < 1 - FRACTIONAL), x * (1 - x), 0
        )
        curvatures = self.space.relaxation.variable_curvatures
        scores = sums_by(
            self._unit,
            fractionality * np.where(curvatures > 0, curvatures, curvatures.max(initial=0) or 1.0),
            0,
        )
        if not scores.any():
            return None
        if self._gains:
            means = {unit: np.mean(gains) for unit, gains in self._gains.items()}
            typical = np.mean(list(means.values()))
            for unit, mean in means.items():
                scores[unit] *= mean / typical
        unit = int(scores.argmax())
        none = np.empty(0, np.int64)
        members = np.flatnonzero((self._unit == unit) & free)
        rivals = decomposition.units.rivals(unit, x, free, curvatures)
        if rivals is None:
            variable = members[[fractionality[members].argmax()]]
            return unit, (Decision(variable, none), Decision(none, variable))
        # At most one of the rivals is 1, so one of two halves is all 0.
        members = rivals
        members = members[np.argsort(-x[members], kind="stable")]
        if len(members) < 2:
            return unit, (Decision(members, none), Decision(none, members))
        return unit, (Decision(members[:1], none), Decision(members[1:], none))
