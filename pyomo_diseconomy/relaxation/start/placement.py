"""A first fractional assignment: jobs are placed on their cheapest machines, a share at a time.

Each job sees the loads that the one before it left, so that even identical machines fill evenly.
"""

from typing import Annotated, NamedTuple

import numpy as np

from pyomo_diseconomy.core.tabulation.evaluation import Curves, cost_between_steps
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints
from pyomo_diseconomy.support.jit.decorators import inner, kernel, outlined

# `placed` sums the weights of all passes. `cost`, `slope` and `curvature` fit the curve at its load, over
# `reach`.
MACHINE = np.dtype([(name, float) for name in ("placed", "reach", "cost", "slope", "curvature")])


class Options(NamedTuple):
    """Job g has the options `start[g]:start[g + 1]`. Option k has `linear[k]` and items at `first[k]`.

    The job takes from `least[g]` to `most[g]` of them. Curves that fall `are_steep`: no parabola fits them.
    """

    start: Ints
    least: Ints
    most: Ints
    are_steep: bool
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
    machine.cost = here
    machine.curvature = max(far - 2 * near + here, 0.0) / (2 * reach * reach)
    machine.slope = (near - here) / reach - machine.curvature * reach


@inner
def _price(curves: Curves, options: Options, machines: np.ndarray, option: int, share: float) -> float:
    """What a share of the option adds to the cost, per whole option."""
    price = options.linear[option]
    for item in range(options.first[option], options.first[option + 1]):
        machine = machines[options.term[item]]
        weight = options.weight[item]
        if options.are_steep:
            price += (
                cost_between_steps(curves, options.term[item], (machine.placed + weight) * share)
                - machine.cost
            ) / share
        else:
            price += weight * (machine.slope + machine.curvature * weight * share)
    return price


@kernel
def place_jobs(
    curves: Curves,
    options: Options,
    order: Ints,
    machines: Annotated[np.ndarray, MACHINE],
    share: float,
    is_picked: Bools,
) -> None:
    """Place one more equal share of every job, in this order, and mark the options that each picks."""
    for term in range(len(machines)):
        _fit_parabola(curves, machines, term, share)
    for job in order:
        for count in range(options.most[job]):
            pick = -1
            least = np.inf
            for option in range(options.start[job], options.start[job + 1]):
                price = _price(curves, options, machines, option, share)
                if not is_picked[option] and (price < least or pick < 0):
                    pick = option
                    least = price
            if pick < 0 or (count >= options.least[job] and not least < 0):
                break
            is_picked[pick] = True
            for item in range(options.first[pick], options.first[pick + 1]):
                machines[options.term[item]].placed += options.weight[item]
                _fit_parabola(curves, machines, options.term[item], share)
