"""A first fractional assignment: jobs are placed on their cheapest machines, a share at a time.

Each job sees the loads that the one before it left, so that even identical machines fill evenly.
"""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.core.tabulation.evaluation import Curves, cost_between_steps
from pyomo_diseconomy.support.arrays import Floats, Ints
from pyomo_diseconomy.support.jit.decorators import kernel, outlined

# `placed` sums the weights of all passes. `slope` and `curvature` fit the curve at its load, over `reach`.
MACHINE = np.dtype([(name, float) for name in ("placed", "reach", "slope", "curvature")])


class Options(NamedTuple):
    """Job g has the options `start[g]:start[g + 1]`. Option k has `linear[k]` and items at `first[k]`."""

    start: Ints
    linear: Floats
    first: Ints
    term: Ints
    weight: Floats


@outlined
def _fit_parabola(curves: Curves, machines: np.ndarray, term: int, share: float) -> None:
    """Each job placed so far counts with that share of its weight."""
    machine = machines[term]
    load = machine.placed * share
    reach = machine.reach * share
    here = cost_between_steps(curves, term, load)
    near = cost_between_steps(curves, term, load + reach)
    far = cost_between_steps(curves, term, load + 2 * reach)
    machine.curvature = max(far - 2 * near + here, 0.0) / (2 * reach * reach)
    machine.slope = (near - here) / reach - machine.curvature * reach


@kernel
def place_jobs(
    curves: Curves, options: Options, order: Ints, machines: np.ndarray, share: float, picks: Ints
) -> None:
    """Place one more equal share of every job, in this order, and note the option that each picks."""
    for term in range(len(machines)):
        _fit_parabola(curves, machines, term, share)
    for job in order:
        pick = options.start[job]
        least = np.inf
        for option in range(options.start[job], options.start[job + 1]):
            price = options.linear[option]
            for item in range(options.first[option], options.first[option + 1]):
                machine = machines[options.term[item]]
                weight = options.weight[item]
                price += weight * (machine.slope + machine.curvature * weight * share)
            if price < least:
                pick = option
                least = price
        picks[job] = pick
        for item in range(options.first[pick], options.first[pick + 1]):
            machines[options.term[item]].placed += options.weight[item]
            _fit_parabola(curves, machines, options.term[item], share)
