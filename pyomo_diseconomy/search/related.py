"""Terms that could gain by trading with each other, for the tactics that improve a part of a solution."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pyomo_diseconomy.support.arrays import Floats


class RelationParams(NamedTuple):
    """How strictly the draw follows the terms' reduced costs and their wishes.

    Attributes
    ----------
    base_reduced_cost
        The part of the mean reduced cost that every term counts for besides its own.
    base_pull
        The pull on a term that has nothing to do with those chosen.
    """

    base_reduced_cost: float = 0.5
    base_pull: float = 0.01


PARAMS = RelationParams()


def related_terms(
    reduced_costs: Floats, wants: csr_array, holds: csr_array, rng: np.random.Generator
) -> Iterator[int]:
    """All terms, in a random order. Each tends to have a high reduced cost, and to trade with those before.

    The matrices say how much each term wants, and holds, each job or other unit.
    """
    count = len(reduced_costs)
    urge = (reduced_costs + PARAMS.base_reduced_cost * reduced_costs.mean()) / (
        reduced_costs.max() or 1
    ) + 1e-9
    chosen = np.zeros(count, bool)
    pull = np.ones(count)
    for _ in range(count):
        term = int(np.argmax(np.where(chosen, -1, pull * urge * rng.exponential(size=count))))
        yield term
        chosen[term] = True
        pull = wants @ (holds.T @ chosen > 0) + holds @ (wants.T @ chosen) + PARAMS.base_pull
