"""Boxes of integers, and what an LP has found in one."""

import math
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.mixed.relaxation.certificate import Certificate
from pyomo_diseconomy.mixed.relaxation.epigraphs import Cuts
from pyomo_diseconomy.mixed.relaxation.lifting import Lifting
from pyomo_diseconomy.mixed.relaxation.scales import Scales
from pyomo_diseconomy.support.arrays import Floats

# A value this near a whole number counts as that number.
WHOLE = 1e-7
# The rounding error in a count of steps that a reduced cost allows, relative to it.
STEP_NOISE = 1e-8


class Box(NamedTuple):
    """Bounds on the integers."""

    lower: Floats
    upper: Floats

    @property
    def free_count(self) -> int:
        return int(np.count_nonzero(self.lower < self.upper))

    def holds(self, other: "Box") -> bool:
        return bool((self.lower <= other.lower).all() and (self.upper >= other.upper).all())

    def within(self, other: "Box") -> "Box":
        return Box(np.maximum(self.lower, other.lower), np.minimum(self.upper, other.upper))


class LpPoint(NamedTuple):
    """A solution of the LP, and how far it is from one of the problem's relaxation.

    Attributes
    ----------
    bound
        Proven for the box. It is infinite if the box has no point.
    values
        Of all columns. None if the box has no point, or HiGHS found none in time.
    deficit
        How far its cost, with the heights on their curves, lies above the bound.
    excess, magnitude
        As in `Shortage`.
    duals
        Of the rows.
    """

    bound: float
    values: Floats | None = None
    certificate: Certificate = Certificate(-math.inf, np.empty(0))
    deficit: float = math.inf
    excess: float = math.inf
    magnitude: float = 0.0
    duals: Floats = np.empty(0)

    def is_within(self, tolerance: float) -> bool:
        """Whether it is a solution of the relaxation, and the best, to this relative tolerance."""
        return self.deficit <= tolerance * self.magnitude and self.excess <= tolerance


class Root(NamedTuple):
    """The LP over the whole box: its point, and the scales and the cuts with which it got there."""

    point: LpPoint
    scales: Scales
    cuts: Cuts
    cut_duals: Floats
    effort: float

    @property
    def binding(self) -> Cuts:
        """The cuts that the point rests on."""
        return self.cuts.only(self.cut_duals != 0)


def whole_box(lifting: Lifting) -> Box:
    """All that the bounds and the rows allow."""
    lower, upper = (ends[lifting.integers] for ends in lifting.reach)
    return Box(np.ceil(lower - WHOLE), np.floor(upper + WHOLE))


def tightened(box: Box, point: LpPoint, lifting: Lifting, cutoff: float) -> Box:
    """The box in which the LP gave this point, without what its reduced costs put at the cutoff or above."""
    bound, reduced_costs = point.certificate
    if not 0 <= cutoff - bound < math.inf:
        return box
    costs = reduced_costs[lifting.integers]
    steps = np.floor((cutoff - bound) / np.abs(costs) * (1 + STEP_NOISE))
    lower = np.where(costs < 0, np.fmax(box.lower, box.upper - steps), box.lower)
    return Box(lower, np.where(costs > 0, np.fmin(box.upper, box.lower + steps), box.upper))


def around(values: Floats, box: Box) -> Box:
    """The whole numbers next to these values."""
    return Box(np.floor(values + WHOLE).clip(*box), np.ceil(values - WHOLE).clip(*box))
