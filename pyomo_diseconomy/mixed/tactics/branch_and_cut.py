"""Branch and bound on the integers of a box, with cuts wherever a node's LP needs them."""

import math
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.mixed.relaxation.outer_lp import OuterLp
from pyomo_diseconomy.mixed.relaxation.points import WHOLE, Box, LpPoint, tightened
from pyomo_diseconomy.mixed.tactics.branching import Branch, Pseudocosts
from pyomo_diseconomy.mixed.tactics.frontier import Frontier, Node
from pyomo_diseconomy.mixed.tactics.state import MixedState
from pyomo_diseconomy.support.arrays import Floats
from pyomo_diseconomy.support.clock import Clock


class NodeParams(NamedTuple):
    """How a node is solved, and which comes next.

    Attributes
    ----------
    least_gain, least_excess
        A fractional node gets more cuts while they could close this part of its gap, or a convex row is
        broken by this much.
    sure_rounds, least_pace, most_rounds
        After so many rounds, the last must also have closed this part of the gap.
    first_gap
        The gap while there is no solution, relative to the magnitude of the cost.
    trial_effort
        What trying out branchings may take at one node.
    round_up_from
        Without a solution, a dive goes upwards from this fraction on.
    """

    least_gain: float = 0.1
    least_excess: float = 1e-3
    sure_rounds: int = 2
    least_pace: float = 0.03
    most_rounds: int = 12
    first_gap: float = 0.03
    trial_effort: float = 0.1
    round_up_from: float = 0.3


PARAMS = NodeParams()


class BranchAndCut:
    """One worker on a frontier. Without integers there is one node, and it simply solves the problem."""

    def __init__(self, state: MixedState, lp: OuterLp, frontier: Frontier, pseudocosts: Pseudocosts) -> None:
        self.lp = lp
        self.frontier = frontier
        self._state = state
        self._clock = state.clock
        self._integers = state.lifting.integers
        self._pseudocosts = pseudocosts

    @classmethod
    def on(cls, state: MixedState, box: Box, pseudocosts: Pseudocosts | None = None) -> "BranchAndCut":
        """With an LP and a frontier of its own."""
        frontier = Frontier(box, state.root.point.bound)
        return cls(state, state.new_lp(box), frontier, pseudocosts or Pseudocosts(len(box.lower)))

    def work(self, effort: float, clock: Clock) -> None:
        """Expand nodes for about this effort."""
        self._clock = clock
        most_effort = self.lp.effort + effort
        with self._state.branching():
            while not (self.lp.effort >= most_effort or clock.expired() or self._state.progress.finished):
                with self.frontier.taking(self) as taken:
                    if taken is None:
                        return
                    self._expand(*taken)

    def _queue(self, bound: float, box: Box, branch: Branch | None = None) -> None:
        self.frontier.add(self, bound, box, branch, self._state.progress.cutoff)

    def _expand(self, node: Node, box: Box) -> None:
        progress = self._state.progress
        if (box.lower > box.upper).any():
            return
        if node.bound >= progress.cutoff:
            self.frontier.close(node.bound)
            return
        point = self._solved(box, node.bound)
        if node.branch is not None:
            self._pseudocosts.note(node.branch, min(point.bound, progress.cost))
        if point.values is not None and point.bound < progress.cost and self._is_whole(point):
            self._offer(point, box)
        if point.bound >= progress.cutoff or self._clock.expired():
            self._queue(point.bound, box)
        elif not box.free_count:
            self._close_leaf(point, box)
        else:
            self._branch(point, box)

    def _solved(self, box: Box, known: float) -> LpPoint:
        """A point whose integers are all whole is worked out to the end."""
        state = self._state
        began = self.lp.effort
        bounds = [known]

        def enough(point: LpPoint) -> bool:
            bounds.append(point.bound)
            room = state.progress.cutoff - point.bound
            if room <= 0 or state.is_settled(point, self.lp.effort - began):
                return True
            if self._is_whole(point):
                return False
            if room == math.inf:
                room = PARAMS.first_gap * max(point.magnitude, point.deficit)
            is_close = point.deficit <= PARAMS.least_gain * room and point.excess <= PARAMS.least_excess
            is_slow = (
                len(bounds) > PARAMS.sure_rounds and not bounds[-1] - bounds[-2] > PARAMS.least_pace * room
            )
            return is_close or is_slow or len(bounds) > PARAMS.most_rounds

        self.lp.restrict(*box)
        point = self.lp.solve(self._clock, enough)
        return point._replace(bound=max(point.bound, known))

    def _is_whole(self, point: LpPoint) -> bool:
        assert point.values is not None
        values = point.values[self._integers]
        return bool((np.abs(values - values.round()) <= WHOLE).all())

    def _offer(self, point: LpPoint, box: Box) -> None:
        assert point.values is not None
        state = self._state
        if point.bound >= state.progress.cutoff and not point.is_within(WHOLE):
            return
        # A big M can make much of what is left of a fraction.
        if not state.offer_polished(self.lp, point) and box.free_count:
            state.complete(point.values[self._integers].round().clip(*box), self._clock, self.lp)

    def _close_leaf(self, point: LpPoint, box: Box) -> None:
        """The LP could not settle it. If no continuous variable is left, the point speaks for itself."""
        lifting = self._state.lifting
        if not (lifting.problem.integer | lifting.is_norm).all():
            self.frontier.close(point.bound)
            return
        x = np.zeros(lifting.problem.size)
        x[self._integers] = box.lower
        self.frontier.close(self._state.offer(x))

    def _branch(self, point: LpPoint, box: Box) -> None:
        progress = self._state.progress
        cutoff = progress.cutoff
        narrower = tightened(box, point, self._state.lifting, cutoff)
        if not narrower.holds(box):
            self.frontier.close(cutoff)
            box = narrower
        values = (np.zeros(len(box.lower)) if point.values is None else point.values[self._integers]).clip(
            *box
        )
        distances = np.abs(values - values.round())
        places = np.flatnonzero(distances > (WHOLE if distances.max() > WHOLE else 0))
        if not len(places):
            self._split_blindly(point.bound, box, values)
            return
        deadline = self.lp.effort + PARAMS.trial_effort

        def attempt(branch: Branch) -> float | None:
            if self.lp.effort > deadline and not branch.is_up:
                return None
            self.lp.restrict(*branch.applied(box))
            return max(self.lp.first_bound(self._clock), point.bound)

        place, bounds, gains = self._pseudocosts.choice(places, values, point.bound, cutoff, attempt)
        is_up_first = gains[1] <= gains[0] if cutoff < math.inf else values[place] % 1 > PARAMS.round_up_from
        for is_up in (bool(is_up_first), not is_up_first):
            branch = Branch(place, is_up, values[place], point.bound)
            self._queue(bounds[is_up], branch.applied(box), branch)

    def _split_blindly(self, bound: float, box: Box, values: Floats) -> None:
        """The LP gives no hint, so the first integer that is not fixed is split beside its value."""
        if not box.free_count:
            self._queue(bound, box)
            return
        place = int((box.lower < box.upper).argmax())
        value = min(values[place], box.upper[place] - 1)
        for is_up in (value < values[place], value >= values[place]):
            self._queue(bound, Branch(place, is_up, value, bound).applied(box))
