"""What the tactics on a mixed problem share, and the way from whole values to a solution."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.core.progress import Progress
from pyomo_diseconomy.mixed.relaxation.epigraphs import Cuts
from pyomo_diseconomy.mixed.relaxation.lifting import Lifting
from pyomo_diseconomy.mixed.relaxation.newton import polished
from pyomo_diseconomy.mixed.relaxation.outer_lp import OuterLp
from pyomo_diseconomy.mixed.relaxation.points import Box, LpPoint, Root, tightened, whole_box
from pyomo_diseconomy.mixed.relaxation.separation import tame_cuts
from pyomo_diseconomy.search.sharing.interface import SharedState
from pyomo_diseconomy.support.arrays import Floats
from pyomo_diseconomy.support.clock import Clock

# A gap this small beside the magnitudes in the cost counts as none: an LP's tolerances cannot tell more.
RESOLUTION = 1e-8
# The continuous variables are solved for until their cost is known to this part of it.
SETTLED = 1e-9


class StateParams(NamedTuple):
    """When a slow LP is left before its cost is settled, and how many threads may branch.

    Attributes
    ----------
    gap_part, effort
        Once it is known to this part of the gap that is asked for, and has had this effort.
    least_shared_size, most_branching
        On an LP with so many rows and columns, so many threads.
    """

    gap_part: float = 0.02
    effort: float = 0.1
    least_shared_size: int = 2000
    most_branching: int = 4


PARAMS = StateParams()


class MixedState(SharedState):
    """Each tactic has LPs of its own.

    Attributes
    ----------
    root_lp
        The LP that found the root, if it is at hand. The tree takes it over.
    tree_bound
        What branch and cut has proven by itself.
    priced
        The lifting and the root with the rows from pricing the binary part, if it gave any. They are dense,
        and would slow down every node.
    """

    def __init__(self, lifting: Lifting, root: Root, progress: Progress, seed: int) -> None:
        super().__init__(progress, seed)
        self.lifting = lifting
        self.root = root
        self.root_lp: OuterLp | None = None
        self._branching: list[None] = []
        self.priced: tuple[Lifting, Root] | None = None
        self.tree_bound = -math.inf
        self.whole_box = whole_box(lifting)
        progress.small_cost = root.scales.least_magnitude

    @property
    def may_branch(self) -> bool:
        """Whether another thread can branch now. On a small LP, two would only fight for the interpreter."""
        program = self.lifting.program
        is_large = len(program.cost) + program.row_count >= PARAMS.least_shared_size
        return len(self._branching) < (PARAMS.most_branching if is_large else 1)

    @contextmanager
    def branching(self) -> Iterator[None]:
        self._branching.append(None)
        try:
            yield
        finally:
            self._branching.pop()

    @property
    def strongest(self) -> tuple[Lifting, Root]:
        return self.priced or (self.lifting, self.root)

    def new_lp(self, box: Box) -> OuterLp:
        return OuterLp(self.lifting, box, self.root.scales, self.root.cuts, self.root.point.bound > -math.inf)

    def tame_cuts(self, points: Floats) -> Cuts:
        return tame_cuts(self.lifting, self.root.scales, points)

    def box(self, cutoff: float) -> Box:
        """What the roots' reduced costs leave open for solutions under this cutoff."""
        plain, priced = (
            tightened(self.whole_box, root.point, self.lifting, cutoff)
            for root in (self.root, self.strongest[1])
        )
        both = plain.within(priced)
        return plain if (both.lower > both.upper).any() else both

    def offer(self, x: Floats) -> float:
        """Take the point if it is a solution once its integers are rounded. Returns its cost, or infinity."""
        problem, progress = self.lifting.problem, self.progress
        x = x[: problem.size]
        v = self.lifting.lifted(
            np.where(problem.integer, x.round(), x).clip(problem.lower, problem.upper) + 0.0
        )
        cost, magnitude = self.lifting.cost_and_magnitude(v)
        with self._lock:
            if cost < progress.cost:
                progress.noise = RESOLUTION * max(magnitude, progress.small_cost)
            if progress.wants(cost):
                progress.offer(v[: problem.size])
        return cost

    def offer_polished(self, lp: OuterLp, point: LpPoint) -> bool:
        """Offer the LP's latest point, whose integers are whole. Says whether it led to a solution."""
        assert point.values is not None
        better = polished(self.lifting, lp.scales, point, lp.binding_cuts())
        cost = math.inf if better is None else self.offer(better)
        # The LP's own point may be a hair cheaper only by using the rows' tolerance.
        if cost > point.bound + max(point.deficit, 0) + RESOLUTION * point.magnitude / 2:
            cost = min(cost, self.offer(point.values))
        return cost < math.inf

    def complete(self, whole: Floats, clock: Clock, lp: OuterLp | None = None) -> OuterLp:
        """Offer the best solution with these values of the integers. Returns the LP that it took."""
        lp = lp or self.new_lp(Box(whole, whole))
        lp.restrict(whole, whole)
        began = lp.effort

        def enough(point: LpPoint) -> bool:
            return point.bound >= self.progress.cost or self.is_settled(point, lp.effort - began)

        point = lp.solve(clock, enough)
        if point.values is not None and point.bound < self.progress.cost:
            self.offer_polished(lp, point)
        return lp

    def is_settled(self, point: LpPoint, effort: float) -> bool:
        """Whether the point is accurate enough to become a solution, after this effort on it."""
        gaps = self.progress.settings.gaps
        allowed = (
            PARAMS.gap_part * gaps.relative * abs(point.bound) * (self.lifting.problem.outer.offset == 0)
        )
        is_fair = effort > PARAMS.effort and point.deficit <= allowed < math.inf and point.excess <= SETTLED
        return is_fair or point.is_within(SETTLED)
