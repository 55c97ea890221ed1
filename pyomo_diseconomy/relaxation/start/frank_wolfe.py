"""Frank-Wolfe steps on the smooth relaxation."""

from collections.abc import Callable

import numpy as np

from pyomo_diseconomy.relaxation.start.prices import SmoothRelaxation, Start, variable_costs
from pyomo_diseconomy.support.arrays import Floats

# The relative duality gap at which the steps end. Column generation does the rest.
SETTLED = 1e-5


def frank_wolfe(
    smooth: SmoothRelaxation,
    x: Floats,
    cheapest: Callable[[Floats], Floats],
    steps: int,
    late: Callable[[], bool],
) -> Start:
    """The last point and the best prices met, with multipliers of 0."""
    instance = smooth.instance
    best_prices = None
    best = -np.inf
    for step in range(steps):
        prices, intercepts = smooth.minorant(x)
        intercept = intercepts.sum()
        costs = variable_costs(instance, prices)
        vertex = cheapest(costs)
        value = (costs * vertex).sum()
        if value + intercept > best:
            best_prices = prices
            best = value + intercept
        is_settled = step > 0 and (costs * x).sum() - value <= SETTLED * abs(best)
        x = x + (vertex - x) * (2 / (step + 2))
        if is_settled or late():
            break
    if best_prices is None:
        best_prices = smooth.minorant(x).prices
    return Start(x, best_prices, np.zeros(instance.problem.rows.shape[0]))
