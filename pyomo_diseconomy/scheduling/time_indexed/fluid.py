"""A bound that needs no grid, for shops with more jobs on a machine than a grid has moments.

Give each job its shortest time, and pool the machines into one fast one. For linear costs Smith's order is
best there, which is the bound of Eastman, Even and Isaacs. Convex costs lie above any of their tangents.
"""

import math
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.scheduling.shop.jobs import Shop
from pyomo_diseconomy.scheduling.shop.precision import sum_noise
from pyomo_diseconomy.support.arrays import Floats

# Roundings allowed for in the bound, beyond two for each job.
ROUNDINGS = 16


class FluidParams(NamedTuple):
    """How long the tangents are moved.

    Attributes
    ----------
    steps
        The number of Frank-Wolfe steps.
    """

    steps: int = 30


PARAMS = FluidParams()


@np.errstate(over="ignore", invalid="ignore")
def fluid_bound(shop: Shop, ends: Floats) -> float:
    """At most the jobs' rising costs. The tangents start at these ends, and move by Frank-Wolfe steps."""
    costs = shop.costs.rising
    best = 0.0
    lengths = shop.times.min(axis=1, where=shop.allowed, initial=np.inf)
    for step in range(PARAMS.steps):
        ends = np.maximum(ends, shop.soonest)
        if not costs.is_finite(ends).all():
            break
        slopes = costs.slopes(ends)
        heights = costs.at(ends)
        order = np.argsort(-np.divide(slopes, lengths, np.full(len(ends), np.inf), where=lengths > 0))
        pooled = shop.first_release + lengths / 2
        pooled[order] += (np.cumsum(lengths[order]) - lengths[order] / 2) / shop.machine_count
        magnitude = (np.abs(heights) + costs.base + np.abs(slopes) * (pooled + ends)).sum()
        if math.isfinite(magnitude):
            margin = sum_noise(magnitude, 2 * shop.job_count + ROUNDINGS)
            best = max(best, float(heights.sum() + slopes @ (pooled - ends) - margin))
        ends = ends + 2 / (step + 2) * (pooled - ends)
    return best
