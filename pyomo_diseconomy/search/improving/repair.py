"""A first solution where side rows stand in the way: the `mip` rounding, and repair of samples."""

import math
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.core.progress import Progress
from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.search.annealing.cooling import AnnealingRun, can_anneal, draw_seed
from pyomo_diseconomy.search.annealing.simulated_annealing import anneal_and_offer
from pyomo_diseconomy.search.assignments import is_tangled
from pyomo_diseconomy.search.completion import completed
from pyomo_diseconomy.search.guide import blind_guide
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
    early_items
        Beyond so many items, those runs grow with the problem, and even a plain one takes its start as a
        first solution.
    overtime_breadth, overtime_effort
        The run that goes before those once the time is up.
    """

    nodes: int = 20
    insistent_nodes: int = 20_000
    temperature: float = 0.1
    breadth: float = 20.0
    efforts: tuple[float, ...] = (0.01, 0.1)
    early_efforts: tuple[float, ...] = (0.02, 0.1, 0.3)
    early_items: int = 20_000
    early_time_part: float = 0.2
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

    if has_enough(-math.inf):
        return progress.x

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


def seek_early(instance: Instance, progress: Progress, x: Floats) -> None:
    """Look for any solution from the LP's starting point, so that none has to wait for the LP."""
    is_large = len(instance.items.term) > PARAMS.early_items
    if is_tiny(instance) or progress.x is not None or not (is_large or is_tangled(instance)):
        return
    start = Point(instance.problem, instance.decomposition, x).nearest_vertex()
    if not (is_tangled(instance) and can_anneal(instance)):
        if instance.is_feasible(start):
            progress.offer(start)
        return
    guide = blind_guide(instance, x)
    state = SearchState(instance, guide, progress, start, progress.settings.seed)
    if not is_large:
        # It is brief, and must not be lost to the seconds in which a process first loads its kernels.
        state.clock = Clock()
        _anneal_start(state, math.inf, PARAMS.early_efforts[0], draw_seed(state.rng()))
    state.clock = (
        Clock(PARAMS.early_time_part * progress.clock.remaining())
        if progress.clock.limited
        else progress.clock
    )
    with state.clock.excusing_compilation():
        scale = max(len(instance.items.term) / PARAMS.early_items, 1)
        for effort in scale * np.array(PARAMS.early_efforts if is_large else PARAMS.early_efforts[1:]):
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
