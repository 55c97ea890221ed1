"""A first solution where side rows stand in the way: the `mip` rounding, and repair of samples."""

import math

import numpy as np

from pyomo_diseconomy.search.annealing.cooling import Plan, can_anneal
from pyomo_diseconomy.search.annealing.tactic import anneal_and_offer
from pyomo_diseconomy.search.completion import completed
from pyomo_diseconomy.search.milp.outer_approximation import Milp
from pyomo_diseconomy.search.proving.exact import is_tiny
from pyomo_diseconomy.search.proving.exhaustion import FEW_POINTS, exhaust
from pyomo_diseconomy.search.state import SearchState
from pyomo_diseconomy.support.arrays import Floats
from pyomo_diseconomy.support.clock import Clock

WHOLE = 1e-6
NODES = 20
INSISTENT_NODES = 20_000


def by_mip(state: SearchState, clock: Clock, share: float = 1.0, insist: bool = True) -> Floats | None:
    """Let HiGHS settle the LP's fractional binaries; failing that those in use, and if we `insist`, all.

    It may take this share of the time that is left on the clock.
    """
    instance = state.instance
    progress = state.progress
    x = state.guide.fractional
    other = ~instance.problem.binary
    nearest = np.where(instance.problem.binary, x.round() + 0.0, 0)
    fractional = np.abs(x - nearest) > WHOLE
    until = clock.share(share)
    solution = None if fractional[~other].any() else completed(instance, nearest, clock)
    if solution is not None:
        state.offer(solution)
        return solution
    # Terms that share binaries would all list the same subsets, which HiGHS is slow to presolve.
    lists = not is_tiny(instance) and instance.term_counts.max(initial=0) == 1
    for free in (fractional, x > WHOLE):
        part = Milp(instance, state.guide, clock, free | other, nearest, math.inf, lists=lists)
        part.solve(state.offer, until, NODES, lambda _: progress.x is not None and not insist)
        if progress.x is not None:
            return progress.x
    if insist:
        exhaust(state, clock, FEW_POINTS)
    if insist and progress.x is None and not progress.finished:
        whole = Milp(instance, state.guide, clock, np.ones(len(x), bool), nearest, math.inf, lists=False)
        nodes = INSISTENT_NODES
        progress.prove(
            whole.solve(
                state.offer, until, None if clock.limited else nodes, lambda _: progress.x is not None
            )[0]
        )
    return progress.x


def repaired(state: SearchState, x: Floats, insist: bool) -> None:
    """Bring a sample within the side rows. Unless we `insist`, the search will go on trying."""
    state.start = x
    for effort in (0.01, 0.1) if can_anneal(state.instance) else ():
        if state.progress.x is None:
            state.start = anneal_and_offer(
                state,
                state.start,
                Plan(0.1 * state.guide.typical_move_cost, 20, effort, int(state.rng().integers(2**62))),
            )
    if state.progress.x is None and insist:
        by_mip(state, state.clock.overtime())


def any_solution(state: SearchState, seed: int) -> Floats | None:
    """A solution, however long that takes past the time limit."""
    state.clock = Clock()
    if can_anneal(state.instance):
        state.start = anneal_and_offer(
            state, state.start, Plan(0.1 * state.guide.typical_move_cost, 8, 0.1, seed)
        )
    repaired(state, state.start, insist=True)
    return state.progress.x
