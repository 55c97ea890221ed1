"""Terms that could gain by trading with each other, for the tactics that improve a part of a solution."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pyomo_diseconomy.support.arrays import Floats


class RelationParams(NamedTuple):
    """How strictly the draw follows the terms' reduced costs, and the jobs that they want.

    Attributes
    ----------
    base_reduced_cost
        The part of the mean reduced cost that every term counts for besides its own.
    least_priority
        What keeps the draw random where all reduced costs are 0.
    base_affinity
        The affinity of a term that has nothing to do with those chosen.
    """

    base_reduced_cost: float = 0.5
    least_priority: float = 1e-9
    base_affinity: float = 0.01


PARAMS = RelationParams()


def related_terms(
    reduced_costs: Floats, wants: csr_array, holds: csr_array, rng: np.random.Generator
) -> Iterator[int]:
    """All terms, in a random order. Each tends to have a high reduced cost, and to trade with those before.

    The matrices say how much each term wants, and holds, each job or other unit.
    """
    count = len(reduced_costs)
    base = PARAMS.base_reduced_cost * reduced_costs.mean()
    priority = (reduced_costs + base) / (reduced_costs.max() or 1) + PARAMS.least_priority
    chosen = np.zeros(count, bool)
    affinity = np.ones(count)
    for _ in range(count):
        scores = affinity * priority * rng.exponential(size=count)
        term = int(np.argmax(np.where(chosen, -1, scores)))
        yield term
        chosen[term] = True
        held_by_chosen = holds.T @ chosen > 0
        wanted_by_chosen = wants.T @ chosen
        affinity = wants @ held_by_chosen + holds @ wanted_by_chosen + PARAMS.base_affinity
