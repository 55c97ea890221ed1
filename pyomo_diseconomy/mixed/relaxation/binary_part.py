"""What is left of a mixed problem once all but its binaries have prices: a problem for the configuration LP.

Tangents let a large item be split finely. Pricing that problem gives rows that know that it cannot be.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pyomo_diseconomy.core.curve import Curve
from pyomo_diseconomy.core.problem import SUM_ERROR, Problem, Term
from pyomo_diseconomy.mixed.relaxation.certificate import Prover
from pyomo_diseconomy.mixed.relaxation.epigraphs import loads_at_slopes
from pyomo_diseconomy.mixed.relaxation.lifting import Lifting
from pyomo_diseconomy.mixed.relaxation.points import Root
from pyomo_diseconomy.pricing.resources import resource_instance
from pyomo_diseconomy.pricing.subproblems import Subproblems
from pyomo_diseconomy.relaxation.column_generation import Relaxation
from pyomo_diseconomy.structures.detection import detect
from pyomo_diseconomy.support.arrays import Bools, Floats, owners_of
from pyomo_diseconomy.support.clock import Clock
from pyomo_diseconomy.support.linear_rows import LinearRows


class BinaryPartParams(NamedTuple):
    """When it is of use, and how finely its curves are drawn.

    Attributes
    ----------
    fewest_items, fewest_in_all
        A curve is kept if its load has so many binaries, all of one sign. There must be so many in all.
    near_lines, far_lines
        A curve that has no closed form gets so many tangents within half of its load, and so many elsewhere.
    """

    fewest_items: int = 3
    fewest_in_all: int = 150
    near_lines: int = 160
    far_lines: int = 60


PARAMS = BinaryPartParams()

# Lines whose slopes differ by less than this part cross at no knot that can be trusted.
PARALLEL = 1e-7


def curves_of_items(lifting: Lifting) -> Bools:
    """The curves that the binary part keeps; none if it would be of no use."""
    budgets, binary = lifting.budgets, lifting.problem.binary
    rising, falling = ((sign * budgets.loads > 0) @ binary.astype(float) for sign in (1, -1))
    is_kept = (rising + falling >= PARAMS.fewest_items) & (rising * falling == 0) & ~budgets.is_entry
    return is_kept & ((rising + falling)[is_kept].sum() >= PARAMS.fewest_in_all)


class BinaryPart:
    """At the root's duals. A bound on its `problem`, whose variables are the `binaries`, bounds the whole.

    A kept curve f with the weight w and the price p on the rest C of its load becomes the least of
    `w*f(B + C) - p*C`, as a curve of the binaries' load B.
    """

    def __init__(self, lifting: Lifting, root: Root) -> None:
        assert root.point.values is not None
        self._lifting = lifting
        whole, epigraphs = lifting.problem, lifting.epigraphs
        self.binaries = binaries = np.flatnonzero(whole.binary)
        self._weights = lifting.weights(root.point.duals)
        self._items = csr_array(lifting.budgets.loads[:, binaries])
        self._rest = csr_array(lifting.budgets.loads * ~whole.binary)
        self._rest.eliminate_zeros()
        is_own = abs(whole.rows) @ ~whole.binary == 0

        is_kept = curves_of_items(lifting) & (self._weights > 0)
        self._prices = np.where(is_kept, -root.point.duals[lifting.load_rows], 0.0)
        curves = self._curves(is_kept, epigraphs.loads(root.point.values))
        self._kept = np.array(list(curves), np.int64)
        is_kept = np.isin(np.arange(len(is_kept)), self._kept)
        constant, costs = self._priced_rest(root, is_kept, is_own)
        terms = (
            Term.over(self._items[[k]].indices.astype(np.int64), self._items[[k]].data, curve)
            for k, curve in curves.items()
        )
        rows = whole.linear_rows.subset(np.flatnonzero(is_own))
        self.problem = Problem(
            whole.lower[binaries], whole.upper[binaries], whole.integer[binaries], costs,
            csr_array(rows.matrix[:, binaries]).sorted_indices(), rows.lower, rows.upper,
            tuple(terms), constant, outer=whole.outer,
        )  # fmt: skip

    @property
    def is_of_use(self) -> bool:
        return bool(self.problem.terms) and bool(np.isfinite(self.problem.constant))

    def _priced_rest(self, root: Root, is_kept: Bools, is_own: Bools) -> tuple[float, Floats]:
        """The least cost of all that is dualised, and what that puts on each binary."""
        lifting, epigraphs = self._lifting, self._lifting.epigraphs
        assert root.point.values is not None
        duals = root.point.duals.copy()
        duals[: len(is_own)][is_own] = 0
        # The added rows that hold a kept curve's height came from pricing, which now takes their place.
        duals[self._is_from_pricing(is_kept)] = 0
        is_used = ~is_kept[root.cuts.owner]
        lower, upper = (ends.copy() for ends in lifting.reach)
        apart = np.concatenate((self.binaries, epigraphs.columns[is_kept, :2].ravel()))
        lower[apart] = upper[apart] = 0
        duals = np.append(duals, root.cut_duals[is_used])
        bound, reduced = Prover(lifting).certificate(
            duals,
            root.cuts.only(is_used),
            (lower, upper),
            root.point.values,
            root.scales.sizes,
            root.scales.unit,
        )
        return bound, reduced[self.binaries] - self._items.T @ (self._prices * is_kept)

    def _is_from_pricing(self, is_kept: Bools) -> Bools:
        lifting = self._lifting
        matrix = lifting.rows.matrix
        holds_height = np.diff(matrix[:, lifting.epigraphs.heights[is_kept]].indptr) > 0
        holds_height[lifting.budget_rows] = False
        return holds_height

    def _curves(self, is_kept: Bools, loads: Floats) -> dict[int, Curve]:
        """By the number of the curve that each comes from."""
        lifting = self._lifting
        problem, curves = lifting.problem, lifting.curves
        written = [*problem.terms, *(term for row in problem.convex_rows for term in row.terms)]
        least, most = self._items.minimum(0).sum(axis=1), self._items.maximum(0).sum(axis=1)
        is_plain = (np.diff(self._rest.indptr) == 0) & (curves.lowest <= least) & (curves.highest >= most)
        is_plain[: len(written)] &= np.array([term.curve.truth is None for term in written], bool)
        found = {
            k: _scaled(written[k].curve, self._weights[k])
            for k in np.flatnonzero(is_kept & is_plain).tolist()
        }
        if (is_kept & ~is_plain).any():
            lines = self._lines(loads, least, most)
            for k in np.flatnonzero(is_kept & ~is_plain).tolist():
                if (curve := _envelope(lines[:, 0, k], lines[:, 1, k], least[k], most[k])) is not None:
                    found[k] = curve
        return dict(sorted(found.items()))

    def _lines(self, loads: Floats, least: Floats, most: Floats) -> Floats:
        """By tangent: the slopes and the intercepts of lines under the new curves."""
        lifting, weights, prices = self._lifting, self._weights, self._prices
        curves, rest = lifting.curves, self._rest
        ends = np.sort([rest.data * each[rest.indices] for each in lifting.reach], axis=0)
        low, high = (np.bincount(owners_of(rest.indptr), each, len(loads)) for each in ends)
        near = np.linspace(0.5, 1.5, PARAMS.near_lines)[:, None] * loads
        parts = np.append(0, np.geomspace(1e-3, 1, PARAMS.far_lines))[:, None]
        far = np.where(most > 0, most, least) * parts + np.clip(0.0, low, high)
        lines = []
        for points in (*loads_at_slopes(curves, prices / weights), *near, *far):
            slopes, intercepts = np.multiply(curves.tangents(points), weights)
            rates = slopes - prices
            on_rest = np.where(rates > 0, rates * low, np.where(rates < 0, rates * high, 0.0))
            noise = SUM_ERROR * (np.abs(intercepts) + np.abs(on_rest) + np.abs(slopes * points))
            lines.append((slopes, intercepts + on_rest - noise))
        return np.array(lines)

    def relaxation(self, clock: Clock, on_bound: Callable[[float], object]) -> Relaxation:
        instance = resource_instance(self.problem, detect(self.problem))
        return Relaxation(instance, Subproblems(instance, clock.expired), clock, on_bound)

    def rows(self, lp: Relaxation) -> LinearRows:
        """For each kept curve, what pricing has proven about it, over the lifted problem's columns."""
        lifting, kept, items = self._lifting, self._kept, lp.instance.items
        shape = len(kept), len(lifting.program.cost)
        heights = csr_array(
            (self._weights[kept], (np.arange(len(kept)), lifting.epigraphs.heights[kept])), shape
        )
        prices = csr_array((lp.best.prices, (items.term, self.binaries[items.variable])), shape)
        # The rest of a load is its column less its binaries.
        rates = self._prices[kept] * (np.diff(self._rest.indptr)[kept] > 0)
        loads = csr_array((rates, (np.arange(len(kept)), lifting.epigraphs.columns[kept, 1])), shape)
        own = csr_array(
            (rates[items.term] * items.weight, (items.term, self.binaries[items.variable])), shape
        )
        matrix = csr_array(heights - prices - loads + own)
        matrix.eliminate_zeros()
        floors = lp.best.priced.answers["bound"]
        return LinearRows(matrix, floors, np.full(len(kept), np.inf)).subset(
            np.flatnonzero(np.isfinite(floors))
        )


def _scaled(curve: Curve, factor: float) -> Curve:
    return replace(
        curve,
        pieces=tuple(piece._replace(coefficient=factor * piece.coefficient) for piece in curve.pieces),
        slope=factor * curve.slope,
        constant=factor * curve.constant,
        heights=tuple(factor * height for height in curve.heights),
    )


def _envelope(slopes: Floats, intercepts: Floats, least: float, most: float) -> Curve | None:
    """A broken line from `least` to `most` that follows the highest of these lines, if any is finite."""
    hull: list[tuple[float, float]] = []
    starts: list[float] = []
    is_finite = np.isfinite(slopes + intercepts)
    for slope, intercept in sorted(
        zip(slopes[is_finite].tolist(), intercepts[is_finite].tolist(), strict=True)
    ):
        start = least
        while hull:
            before, height = hull[-1]
            is_parallel = slope - before <= PARALLEL * abs(slope)
            start = most if is_parallel else (height - intercept) / (slope - before)
            if is_parallel and intercept > height:
                start = least
            if start > starts[-1]:
                break
            hull.pop()
            starts.pop()
            start = least
        if start < most:
            hull.append((slope, intercept))
            starts.append(start)
    if not hull:
        return None
    knots = np.array([*starts, most])
    slopes, intercepts = np.array([*hull, hull[-1]]).T
    heights = intercepts + slopes * knots - SUM_ERROR * (np.abs(intercepts) + np.abs(slopes * knots))
    return Curve(knots=tuple(knots.tolist()), heights=tuple(heights.tolist()))
