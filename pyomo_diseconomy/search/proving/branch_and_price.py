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


class TreeParams(NamedTuple):
    """How nodes are solved, stored and split.

    Attributes
    ----------
    rounds
        The most rounds of a node's LP. Its children go on from there, so splitting early loses little.
    snapshot_bytes
        The memory for the open nodes' masters.
    fractional
        A binary is branched on only if it lies this far from whole.
    least_gain
        What a branch counts as having gained at least, as a part of the gap.
    """

    rounds: int = 16
    snapshot_bytes: float = 4e8
    fractional: float = 0.02
    least_gain: float = 1e-3


PARAMS = TreeParams()


class Decision(NamedTuple):
    """The variables that a branch sets to 0, and to 1."""

    banned: Ints
    forced: Ints


class Split(NamedTuple):
    """The unit to branch on, and the two ways."""

    unit: int
    ways: tuple[Decision, Decision]


class Node(NamedTuple):
    """A solved part of the search space. Its `number` breaks ties in the heap."""

    bound: float
    number: int
    decisions: tuple[Decision, ...]
    snapshot: Snapshot
    split: Split


class Tree:
    """Covers the solutions that cost less than the cutoff that it was made with."""

    def __init__(self, space: Subspace, cutoff: float, offer: Callable[[Floats], object]) -> None:
        """`offer` is given the LP's point, rounded, wherever that is all but whole."""
        self.space = space
        self._offer = offer
        self._unit = space.instance.decomposition.units.of
        self._numbers = itertools.count()
        self._gains: dict[int, list[float]] = {}
        self._open: list[Node] = []
        self._cutoff = cutoff
        self._settled = cutoff  # a bound on all that lies in no open node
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
        for way in node.split.ways:
            decisions = (*node.decisions, way)
            lower = problem.lower.copy()
            upper = problem.upper.copy()
            upper[joined([decision.banned for decision in decisions])] = 0
            lower[joined([decision.forced for decision in decisions])] = 1
            bound = self.space.solve(node.snapshot, lower, upper, node.bound, self._cutoff, PARAMS.rounds)
            self._keep(decisions, node.snapshot, max(bound, node.bound), lower < upper)
            gain *= math.sqrt(max((bound - node.bound) / self.space.cutoff_gap, PARAMS.least_gain))
        heapq.heappop(self._open)
        self._gains.setdefault(node.split.unit, []).append(gain)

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
        snapshot_bytes = sum(np.asarray(part).nbytes for part in snapshot)
        if len(self._open) * snapshot_bytes < PARAMS.snapshot_bytes:
            snapshot = relaxation.master.snapshot()
        heapq.heappush(self._open, Node(bound, next(self._numbers), decisions, snapshot, split))

    def _split(self, x: Floats, free: Bools) -> Split | None:
        """Take the unit whose fractions hide the most cost, weighted by what splitting it has gained."""
        is_fractional = (x > PARAMS.fractional) & (x < 1 - PARAMS.fractional)
        fractionality = np.where(free & self.space.instance.problem.binary & is_fractional, x * (1 - x), 0)
        curvatures = self.space.relaxation.variable_curvatures
        weights = np.where(curvatures > 0, curvatures, curvatures.max(initial=0) or 1.0)
        scores = sums_by(self._unit, fractionality * weights, 0)
        if not scores.any():
            return None
        if self._gains:
            means = {unit: np.mean(gains) for unit, gains in self._gains.items()}
            typical = np.mean(list(means.values()))
            for unit, mean in means.items():
                scores[unit] *= mean / typical
        unit = int(scores.argmax())
        return Split(unit, self._ways(unit, x, free, fractionality))

    def _ways(self, unit: int, x: Floats, free: Bools, fractionality: Floats) -> tuple[Decision, Decision]:
        none = np.empty(0, np.int64)
        curvatures = self.space.relaxation.variable_curvatures
        rivals = self.space.instance.decomposition.units.rivals(unit, x, free, curvatures)
        if rivals is None:
            members = np.flatnonzero((self._unit == unit) & free)
            variable = members[[fractionality[members].argmax()]]
            return Decision(variable, none), Decision(none, variable)
        if len(rivals) < 2:
            return Decision(rivals, none), Decision(none, rivals)
        # At most one of the rivals is 1, so either the largest is 0 or all the others are.
        rivals = rivals[np.argsort(-x[rivals], kind="stable")]
        return Decision(rivals[:1], none), Decision(rivals[1:], none)
