"""A warm start that no longer fits, or is no longer good: bring it within the rows, and improve on it."""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.relaxation.start.prices import variable_costs
from pyomo_diseconomy.search.annealing.cooling import AnnealingRun, can_anneal, draw_seed
from pyomo_diseconomy.search.annealing.simulated_annealing import anneal_and_offer
from pyomo_diseconomy.search.improving.repair import by_mip, repaired
from pyomo_diseconomy.search.state import SearchState
from pyomo_diseconomy.structures.point import BLOCK_THRESHOLD, THRESHOLD
from pyomo_diseconomy.support.arrays import Floats


class MendingParams(NamedTuple):
    """How a warm start is mended.

    Attributes
    ----------
    price_part
        The most that a variable's cost counts for, where a change of its value counts for 1.
    mip_time_part
        The part of the time left that HiGHS gets, where there is no annealing.
    temperature, breadth, effort_per_choice, mending_effort_per_choice, most_effort
        Of the cool run of annealing. The temperature is in typical costs of a move.
    """

    price_part: float = 0.2
    mip_time_part: float = 0.1
    temperature: float = 0.05
    breadth: float = 4.0
    effort_per_choice: float = 2e-5
    mending_effort_per_choice: float = 5e-4
    most_effort: float = 0.3


PARAMS = MendingParams()


def nearest_point(instance: Instance, x: Floats, prices: Floats) -> Floats:
    """The point of the structures with most in common with x, and otherwise the cheapest at these prices."""
    costs = np.nan_to_num(variable_costs(instance, prices), posinf=0, neginf=0)
    ranks = costs - costs.min(initial=0)
    ranks /= ranks.max(initial=0) or 1
    decomposition = instance.decomposition
    thresholds = np.where(decomposition.in_block, BLOCK_THRESHOLD, THRESHOLD)
    is_set = x > THRESHOLD
    return decomposition.cheapest_point(
        instance.problem, thresholds + np.where(is_set, -1, PARAMS.price_part * ranks)
    )


def mend_and_polish(state: SearchState) -> None:
    """Offer a solution near `state.start`, if one turns up soon, and let it follow the edit."""
    instance = state.instance
    progress = state.progress
    if not can_anneal(instance):
        if progress.x is None:
            # HiGHS settles the binaries on which the start and the LP's point disagree.
            state.guide = state.guide._replace(fractional=(state.guide.fractional + state.start) / 2)
            by_mip(state, state.clock, PARAMS.mip_time_part, insist=False)
        return
    per_choice = PARAMS.mending_effort_per_choice if progress.x is None else PARAMS.effort_per_choice
    effort = min(per_choice * np.count_nonzero(state.best()), PARAMS.most_effort)
    temperature = PARAMS.temperature * state.guide.typical_move_cost
    run = AnnealingRun(temperature, PARAMS.breadth, effort, draw_seed(state.rng()))
    x = anneal_and_offer(state, state.best(), run)
    if progress.x is None:
        repaired(state, x, insist=False)
