"""The cuts that a MILP starts with, spread evenly over the loads that a better solution can have."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.mixed.relaxation.epigraphs import FURTHEST, Cuts, between
from pyomo_diseconomy.mixed.tactics.state import MixedState
from pyomo_diseconomy.support.arrays import Floats


class GridParams(NamedTuple):
    """How many there are.

    Attributes
    ----------
    cuts, least, most
        So many in all, but within these numbers for each curve.
    accuracy
        No more than make the cost right to this part of the gap that is asked for.
    halvings
        Of the search for the ends of those loads.
    """

    cuts: int = 1000
    least: int = 2
    most: int = 24
    accuracy: float = 0.5
    halvings: int = 20


PARAMS = GridParams()


def grid_cuts(state: MixedState) -> Cuts:
    lifting, root, progress = state.lifting, state.root, state.progress
    curves = lifting.curves
    weights = np.ones(len(curves)) if root.point.values is None else lifting.weights(root.point.duals)
    low, high = _plausible_loads(state, weights)
    # With n even pieces, a quadratic is missed by its rise over the tangent at one end, over 4*n*n.
    rises = (curves.tangents(high).slopes - curves.tangents(low).slopes) * (high - low) / 2
    allowed = PARAMS.accuracy * progress.settings.gaps.relative * root.point.magnitude / len(low)
    most = np.clip(PARAMS.cuts // len(low), PARAMS.least, PARAMS.most)
    counts = np.ceil(np.sqrt(rises * weights / (4 * allowed)))
    counts = np.where(counts > 0, counts, most).clip(1, most)
    layers = []
    for k in range(int(counts.max())):
        cuts = state.tame_cuts(low + (high - low) * (k + 0.5) / counts)
        layers.append(cuts.only(k < counts[cuts.owner]))
    return reduce(Cuts.plus, layers)


def _plausible_loads(state: MixedState, weights: Floats) -> tuple[Floats, Floats]:
    """Further out, a curve alone would add more than the gap to the LP's bound, or break its row."""
    lifting, root = state.lifting, state.root.point
    curves, scales = lifting.curves, state.root.scales
    centre = scales.origins if root.values is None else lifting.epigraphs.points(root.values)
    slopes, intercepts = curves.tangents(centre)
    gap = state.progress.cutoff - root.bound
    room = (gap if gap < np.inf else root.magnitude) / weights
    ceilings = lifting.reach[1][lifting.epigraphs.heights]
    far = np.where(np.isfinite(room), FURTHEST, 2 * np.maximum(np.abs(centre), scales.spreads))
    ends = []
    for sign in (-1, 1):
        inside, outside = np.zeros(len(centre)), np.abs(curves.within(centre + sign * far) - centre)
        for _ in range(PARAMS.halvings):
            middle = between(inside, outside)
            loads = centre + sign * middle
            values = curves.values(loads)
            is_inside = (values - intercepts - slopes * loads <= room) & (values <= ceilings)
            inside, outside = np.where(is_inside, middle, inside), np.where(is_inside, outside, middle)
        ends.append(centre + sign * inside)
    return ends[0], ends[1]
