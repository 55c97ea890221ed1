"""A first solution where side rows stand in the way: the `mip` rounding, and repair of samples."""

import math
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.core.progress import Progress
from pyomo_diseconomy.relaxation.column_generation import Relaxation
from pyomo_diseconomy.relaxation.master.curvature import typical_move_cost
from pyomo_diseconomy.search.annealing.cooling import AnnealingRun, can_anneal, draw_seed
from pyomo_diseconomy.search.annealing.simulated_annealing import anneal_and_offer
from pyomo_diseconomy.search.assignments import is_assignment
from pyomo_diseconomy.search.completion import completed
from pyomo_diseconomy.search.guide import Guide
from pyomo_diseconomy.search.milp.formulation import Formulation, Region
from pyomo_diseconomy.search.milp.outer_approximation import solve_milp
from pyomo_diseconomy.search.proving.exhaustion import FEW_POINTS, exhaust
from pyomo_diseconomy.search.proving.tiny import is_tiny
from pyomo_diseconomy.search.state import SearchState
from pyomo_diseconomy.structures.point import Point
from pyomo_diseconomy.support.arrays import Floats
from pyomo_diseconomy.support.clock import Clock

# A value this near a whole number is off only by the LP's tolerance.
WHOLE = 1e-6


class RepairParams(NamedTuple):
    """How hard a first solution is looked for.

    Attributes
    ----------
    nodes
        The most in a MILP around the LP's point.
    insistent_nodes
        The most in the MILP of the whole problem, if there is no time limit.
    temperature
        Where annealing starts, in typical costs of a move.
    breadth, efforts
        The runs that repair a sample.
    early_efforts, early_time_part
        The runs that look for any solution ahead of the LP, and the part of the time left that they may take.
    overtime_breadth, overtime_effort
        The run that goes before those once the time is up.
    """

    nodes: int = 20
    insistent_nodes: int = 20_000
    temperature: float = 0.1
    breadth: float = 20.0
    efforts: tuple[float, ...] = (0.01, 0.1)
    early_efforts: tuple[float, ...] = (0.02, 0.1, 0.3)
    early_time_part: float = 0.1
    overtime_breadth: float = 8.0
    overtime_effort: float = 0.1


PARAMS = RepairParams()


def by_mip(state: SearchState, clock: Clock, share: float = 1.0, insist: bool = True) -> Floats | None:
    """Let HiGHS settle the LP's fractional binaries; failing that those in use, and if we `insist`, all.

    It may take this share of the time that is left on the clock.
    """
    instance = state.instance
    progress = state.progress
    binary = instance.problem.binary
    x = state.guide.fractional
    nearest = np.where(binary, x.round() + 0.0, 0)
    fractional = np.abs(x - nearest) > WHOLE
    until = clock.share(share)
    if not fractional[binary].any() and (solution := completed(instance, nearest, clock)) is not None:
        state.offer(solution)
        return solution

    def has_enough(_: float) -> bool:
        return progress.x is not None and not insist

    # Terms that share binaries would all list the same subsets, which HiGHS is slow to presolve.
    lists = not is_tiny(instance) and instance.term_counts.max(initial=0) == 1
    for free in (fractional, x > WHOLE):
        region = Region(free | ~binary, nearest, math.inf)
        formulation = Formulation(instance, state.guide, clock, region, lists=lists)
        solve_milp(formulation, state.offer, until=until, nodes=PARAMS.nodes, give_up=has_enough)
        if progress.x is not None:
            return progress.x
    if insist:
        _search_everywhere(state, clock, until, nearest)
    return progress.x


def repaired(state: SearchState, x: Floats, insist: bool) -> None:
    """Bring a sample within the side rows. Unless we `insist`, the search will go on trying."""
    state.start = x
    if can_anneal(state.instance):
        for effort in PARAMS.efforts:
            _anneal_start(state, PARAMS.breadth, effort, draw_seed(state.rng()))
            if state.progress.x is not None:
                break
    if state.progress.x is None and insist:
        by_mip(state, state.clock.overtime())


def seek_early(lp: Relaxation, progress: Progress) -> None:
    """Look for any solution from the LP's starting point, so that none has to wait for the LP."""
    instance = lp.instance
    is_simple = is_tiny(instance) or is_assignment(instance) or not len(instance.decomposition.side_rows)
    if is_simple or progress.x is not None or not can_anneal(instance):
        return
    x = lp.first_point
    guide = Guide(lp.best, np.zeros(len(x)), x, lp.scale, typical_move_cost(instance, x))
    start = Point(instance.problem, instance.decomposition, x).nearest_vertex()
    state = SearchState(instance, guide, progress, start, progress.settings.seed)
    if progress.clock.limited:
        state.clock = Clock(PARAMS.early_time_part * progress.clock.remaining())
    with state.clock.excusing_compilation():
        for effort in PARAMS.early_efforts:
            if progress.x is None and not state.clock.expired():
                _anneal_start(state, math.inf, min(effort, state.clock.remaining()), draw_seed(state.rng()))


def any_solution(state: SearchState, seed: int) -> Floats | None:
    """A solution, however long that takes past the time limit."""
    state.clock = Clock()
    if can_anneal(state.instance):
        _anneal_start(state, PARAMS.overtime_breadth, PARAMS.overtime_effort, seed)
    repaired(state, state.start, insist=True)
    return state.progress.x


def _anneal_start(state: SearchState, breadth: float, effort: float, seed: int) -> None:
    temperature = PARAMS.temperature * state.guide.typical_move_cost
    state.start = anneal_and_offer(state, state.start, AnnealingRun(temperature, breadth, effort, seed))


def _search_everywhere(state: SearchState, clock: Clock, until: float, x: Floats) -> None:
    """Free all of x, and go on until a solution turns up or there is proven to be none."""
    progress = state.progress
    exhaust(state, clock, FEW_POINTS)
    if progress.x is not None or progress.finished:
        return
    region = Region(np.ones(len(x), bool), x, math.inf)
    result = solve_milp(
        Formulation(state.instance, state.guide, clock, region, lists=False),
        state.offer,
        until=until,
        nodes=None if clock.limited else PARAMS.insistent_nodes,
        give_up=lambda _: progress.x is not None,
    )
    progress.prove(result.bound)
