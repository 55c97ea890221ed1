"""A first fractional assignment: jobs are poured onto their cheapest machines, a share at a time.

Each job sees the loads that the one before it left, so that even identical machines fill evenly.
"""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.core.curves.evaluation import Curves, cost_between_steps
from pyomo_diseconomy.support.arrays import Floats, Ints
from pyomo_diseconomy.support.jit.decorators import kernel, outlined

# `poured` sums the weights poured so far. `slope` and `curvature` describe the curve at its load, over
# `reach`.
VESSEL = np.dtype([(name, float) for name in ("poured", "reach", "slope", "curvature")])


class Choices(NamedTuple):
    """Job g has the options `start[g]:start[g + 1]`. Option k has `linear[k]` and items at `first[k]`."""

    start: Ints
    linear: Floats
    first: Ints
    term: Ints
    weight: Floats


@outlined
def _survey(curves: Curves, vessels: np.ndarray, term: int, share: float) -> None:
    vessel = vessels[term]
    load = vessel.poured * share
    reach = vessel.reach * share
    here = cost_between_steps(curves, term, load)
    near = cost_between_steps(curves, term, load + reach)
    far = cost_between_steps(curves, term, load + 2 * reach)
    vessel.curvature = max(far - 2 * near + here, 0.0) / (2 * reach * reach)
    vessel.slope = (near - here) / reach - vessel.curvature * reach


@kernel
def pour(
    curves: Curves, choices: Choices, order: Ints, vessels: np.ndarray, share: float, picks: Ints
) -> None:
    """Pour one more equal share of every job, in this order, and note the option that each picks."""
    for term in range(len(vessels)):
        _survey(curves, vessels, term, share)
    for job in order:
        pick = choices.start[job]
        least = np.inf
        for option in range(choices.start[job], choices.start[job + 1]):
            price = choices.linear[option]
            for item in range(choices.first[option], choices.first[option + 1]):
                vessel = vessels[choices.term[item]]
                weight = choices.weight[item]
                price += weight * (vessel.slope + vessel.curvature * weight * share)
            if price < least:
                pick = option
                least = price
        picks[job] = pick
        for item in range(choices.first[pick], choices.first[pick + 1]):
            vessels[choices.term[item]].poured += choices.weight[item]
            _survey(curves, vessels, choices.term[item], share)
