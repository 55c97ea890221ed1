"""Where the general route must look: the times and values that the rows and the costs leave open."""

import math
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.core.problem import ROW_TOLERANCE
from pyomo_diseconomy.scheduling.shop.inequalities import WHOLE_TOLERANCE, Box, Inequalities
from pyomo_diseconomy.scheduling.shop.jobs import Shop
from pyomo_diseconomy.scheduling.shop.precision import EPSILON
from pyomo_diseconomy.support.arrays import Floats


class WindowParams(NamedTuple):
    """How hard a box is narrowed.

    Attributes
    ----------
    turns
        Narrowing by cost and by rows take turns this often.
    """

    turns: int = 2


PARAMS = WindowParams()


class Window(NamedTuple):
    """A box, its `cheapest` point if the rows are ignored, and a `floor` under the costs in it."""

    box: Box
    cheapest: Floats
    floor: float


def window_under(shop: Shop, rows: Inequalities, box: Box, cutoff: float) -> Window | None:
    """Around the box's solutions that cost at most the cutoff; None if there are none."""
    for turn in range(PARAMS.turns + 1):
        narrowed = rows.narrowed(box, shop.problem.integer)
        if narrowed is None:
            return None
        window = _window_of(shop, narrowed)
        if window.floor > cutoff:
            return None
        if turn == PARAMS.turns or cutoff - window.floor == math.inf:
            break
        box = _affordable(shop, window, (cutoff - window.floor) * (1 + ROW_TOLERANCE))
    return window


def _window_of(shop: Shop, box: Box) -> Window:
    wanted = np.where(shop.costs.linear < 0, np.inf, -np.inf)
    wanted[shop.completions] = shop.costs.ideal_ends
    cheapest = wanted.clip(*box)
    unbounded = np.isinf(cheapest)
    cheapest[unbounded] = np.clip(0, *box)[unbounded]
    if (unbounded & ((shop.costs.linear != 0) | (shop.job_of >= 0))).any():
        return Window(box, cheapest, -math.inf)
    return Window(box, cheapest, shop.costs.total_below(cheapest))


@np.errstate(over="ignore")
def _affordable(shop: Shop, window: Window, room: float) -> Box:
    """No variable can move so far from its cheapest value that this alone costs more than the room."""
    cheapest = window.cheapest
    ends = shop.completions
    reach = np.divide(
        room, np.abs(shop.costs.linear), np.full(len(cheapest), np.inf), where=shop.costs.linear != 0
    )
    down = reach.copy()
    up = reach.copy()
    up[ends] = shop.costs.hinges.reach(cheapest[ends], room, 1)
    if not shop.regular:
        down[ends] = shop.costs.hinges.reach(cheapest[ends], room, -1)
    noise = EPSILON * np.abs(cheapest)
    lower = cheapest - down - noise
    upper = cheapest + up + noise
    integer = shop.problem.integer
    lower[integer] = np.ceil(lower[integer] - WHOLE_TOLERANCE)
    upper[integer] = np.floor(upper[integer] + WHOLE_TOLERANCE)
    return Box(np.maximum(lower, window.box.lower), np.minimum(upper, window.box.upper))
