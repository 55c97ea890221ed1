"""From fractional integers, or a draw of the binaries, to a first solution."""

import math
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.mixed.relaxation.points import Box, around
from pyomo_diseconomy.mixed.tactics.branch_and_cut import BranchAndCut
from pyomo_diseconomy.mixed.tactics.milp import Milp
from pyomo_diseconomy.mixed.tactics.state import MixedState
from pyomo_diseconomy.support.arrays import Floats, Ints


class RoundingParams(NamedTuple):
    """What our own dive gets before HiGHS takes over, and how often it looks for a solution meanwhile."""

    dive_effort: float = 0.3
    dive_step: float = 0.01


PARAMS = RoundingParams()


def round_nearest(state: MixedState, values: Floats, insist: bool) -> None:
    """Try the nearest whole numbers. To `insist`, go on to their neighbours, and then to all."""
    progress, everything = state.progress, state.whole_box
    state.complete(values.round().clip(*everything), state.clock.overtime())
    if insist and progress.x is None:
        _seek(state, around(values, everything))
    if insist and progress.x is None and _seek(state, everything) == math.inf:
        progress.prove(math.inf)


def mend(state: MixedState, start: Floats, values: Floats) -> None:
    """Try a warm start's whole numbers. Failing that, dive between them and the LP's `values`."""
    progress = state.progress
    start = start.clip(*state.whole_box)
    if not np.isnan(start).any():
        state.complete(start, state.clock)
    if progress.x is None:
        near = around(values, state.whole_box)
        search = BranchAndCut.on(state, Box(np.fmin(near.lower, start), np.fmax(near.upper, start)))
        while progress.x is None and search.lp.effort < PARAMS.dive_effort:
            if search.frontier.is_done or state.clock.expired():
                return
            search.work(PARAMS.dive_step, state.clock)


def seek_with(state: MixedState, x: Floats, variables: Ints) -> float:
    """`_seek` among the solutions that agree with x on these variables."""
    integers = state.lifting.integers
    return _seek(state, Box(*np.where(np.isin(integers, variables), x[integers], state.whole_box)))


def _seek(state: MixedState, box: Box) -> float:
    """Search the box until it yields a better solution, or is shown to have none. Returns a bound on it."""
    progress, clock = state.progress, state.clock.overtime()
    cost = progress.cost
    search = BranchAndCut.on(state, box)
    milp: Milp | None = Milp(state)
    while not (search.frontier.is_done or progress.cost < cost or progress.finished or clock.expired()):
        if milp is None or search.lp.effort < PARAMS.dive_effort:
            search.work(PARAMS.dive_step, clock)
            continue
        attempt = milp.solve(box, clock, lambda _: progress.cost < cost)
        if attempt.bound >= progress.cutoff:
            return attempt.bound
        milp = milp if attempt.has_learnt else None
    return search.frontier.bound
