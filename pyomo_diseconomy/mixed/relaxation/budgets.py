"""All curves of a mixed problem in one list, and the sums that they are in."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array, vstack

from pyomo_diseconomy.core.curve import Curve, Piece, Shape
from pyomo_diseconomy.core.curve_set import CurveSet
from pyomo_diseconomy.core.lattice import common_step
from pyomo_diseconomy.core.problem import Problem
from pyomo_diseconomy.mixed.relaxation.epigraphs import CUT_NOISE, FURTHEST, loads_at_slopes
from pyomo_diseconomy.support.arrays import Bools, Floats, extremes_of, joined, owners_of, starts_of, sums_by
from pyomo_diseconomy.support.linear_rows import matrix_by_rows

# A row whose parts all vanish, as at the tip of a cone, counts as this part of its least entry.
LEAST_MAGNITUDE = 1e-3
# A curve that has levelled off is at its limit here.
ENDLESS = 1e300


class Budgets:
    """A *budget* is a linear part plus the heights of some curves. Budget 0 is the cost, and the others rows.

    The curves are those of the terms, then those of the convex rows, and then the *entries* of the norms.
    The p-norm of u is at most r if the heights `r * abs(u[k]/r)**p` add up to r at most.

    Attributes
    ----------
    loads, offsets
        Each curve's load is `loads @ x + offsets`.
    owners
        Each curve's budget.
    linear, limits
        Each budget's linear part, and what its row allows.
    """

    def __init__(self, problem: Problem) -> None:
        rows, norms = problem.convex_rows, problem.norm_rows
        self._integer = problem.integer
        costly = np.flatnonzero(problem.linear)
        variables = [costly, *(row.variables for row in rows), *([norm.variable] for norm in norms)]
        weights = [problem.linear[costly], *(row.weights for row in rows), *([-1.0] for _ in norms)]
        self.linear = matrix_by_rows(variables, weights, problem.size)
        self.limits = np.array([0.0, *(row.upper for row in rows), *(0.0 for _ in norms)])

        groups = [problem.terms, *(row.terms for row in rows)]
        terms = [term for group in groups for term in group]
        self.owners = owners_of(starts_of([*map(len, groups), *(len(norm.offsets) for norm in norms)]))
        self.is_entry = self.owners >= len(groups)
        own = matrix_by_rows(
            [term.variables for term in terms], [term.weights for term in terms], problem.size
        )
        self.loads = csr_array(vstack([own, *(norm.matrix for norm in norms)], "csr"))
        self.offsets = joined([np.zeros(len(terms)), *(norm.offsets for norm in norms)], float)

        curves = [term.curve for term in terms]
        for norm in norms:
            curves += [Curve((Piece(Shape.ABS, 1.0, exponent=norm.power),))] * len(norm.offsets)
        ones = np.ones(len(curves) - len(terms))
        lowest = np.append([term.lowest for term in terms], -ones)
        highest = np.append([term.highest for term in terms], ones)
        self.curves = CurveSet(curves, lowest, highest)

    def __len__(self) -> int:
        return len(self.limits)

    def sums(self, per_curve: Any) -> Floats:
        """Each budget's sum of a number that is given for every curve."""
        return sums_by(self.owners, per_curve, len(self))

    @cached_property
    def curve_counts(self) -> Floats:
        """Of each budget, but at least 1."""
        return np.maximum(self.sums(np.ones(len(self.owners))), 1)

    def linear_magnitudes(self, x: Floats) -> Floats:
        """The magnitudes in each budget's linear part and limit."""
        return self._sizes @ np.abs(x) + np.abs(self.limits)

    @cached_property
    def _sizes(self) -> csr_array:
        return abs(self.linear)

    @cached_property
    def least_magnitudes(self) -> Floats:
        return LEAST_MAGNITUDE * np.minimum(extremes_of(self._sizes.indptr, self._sizes.data, 1.0).least, 1)

    @cached_property
    def _lowest_bracket(self) -> tuple[Floats, Floats]:
        return loads_at_slopes(self.curves, np.zeros(len(self.curves)))

    @property
    def lowest_points(self) -> Floats:
        """Where each curve is least; at `FURTHEST` if it falls for ever."""
        return self._lowest_bracket[0]

    @property
    def is_least_inside(self) -> Bools:
        """Whether that is at no end of its range."""
        least = self.lowest_points
        return (self.curves.lowest < least) & (least < self.curves.highest) & (np.abs(least) < FURTHEST)

    def floors(self) -> Floats:
        """What no curve falls below."""
        low, high = self._lowest_bracket
        floors = np.full(len(low), -np.inf)
        for slopes, intercepts in map(self.curves.tangents, (low, high)):
            least = intercepts + np.minimum(slopes * low, slopes * high)
            least -= CUT_NOISE * (np.abs(intercepts) + np.abs(slopes * low))
            floors = np.where(least > floors, least, floors)
        # A curve that falls for ever may still level off.
        limits = self.curves.values(np.copysign(ENDLESS, low))
        far, near = self.curves.values(low), self.curves.values(low / math.sqrt(FURTHEST))
        is_level = far - limits <= (near - far) / 10 + CUT_NOISE * np.abs(far)
        limits = np.where(is_level & np.isfinite(limits), limits - CUT_NOISE * np.abs(limits), -np.inf)
        return np.where(np.abs(low) >= FURTHEST, limits, floors)

    def steps(self) -> Floats:
        """What each load is a multiple of in every solution, or else 0."""
        loads = self.loads
        steps = np.zeros(len(self.curves))
        for k in np.flatnonzero((abs(loads) @ ~self._integer == 0) & ~self.is_entry).tolist():
            steps[k] = common_step(loads.data[loads.indptr[k] : loads.indptr[k + 1]])
        return steps
