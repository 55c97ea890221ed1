"""A part of a shop as a program for HiGHS: a binary for each open order, and tangents under the costs.

Variables count from an origin, in units near their ranges. So HiGHS's tolerances are relative to what is
still undecided, however late the clock reads. What is too fine or too large for them is relaxed.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from pyomo_diseconomy.scheduling.ordering.parts import Part
from pyomo_diseconomy.scheduling.shop.inequalities import Inequalities
from pyomo_diseconomy.scheduling.shop.jobs import Shop
from pyomo_diseconomy.scheduling.shop.windows import Window
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, joined, owners_of, sums_by
from pyomo_diseconomy.support.program import Program

# Bounds and sides beyond this many units are moved in or dropped, whichever relaxes.
FARTHEST = 1e13
# A row is dropped if its entries span this many times more than the resolution.
TOLERATED_SPREAD = 10
# The least range of a start, as a part of the job's duration.
NARROWEST_START = 1e-5


class Formulation:
    """The problem's variables come first, and then the `orders`: the open pairs, and the same reversed.

    Parameters
    ----------
    origin, units
        By variable of the problem.
    room
        No solution of interest costs more than this above the window's floor. It may be infinite.

    Attributes
    ----------
    scale
        About how much the cost can vary.
    """

    def __init__(
        self,
        shop: Shop,
        part: Part,
        rows: Inequalities,
        window: Window,
        origin: Floats,
        units: Floats,
        room: float,
    ) -> None:
        self._shop = shop
        self._window = window
        self._origin = origin
        self._room = room
        self._units = [units]
        self._usable = shop.table(window.box.upper) > 0
        self._costs = shop.costs.hinges.counted_from(origin[shop.completions])

        linear = shop.costs.linear.copy()
        linear[shop.completions] = np.where(shop.costs.hinges.curved, 0, shop.costs.hinges.slope)
        linear[window.box.lower == window.box.upper] = 0
        steps = (origin + units).clip(*window.box), (origin - units).clip(*window.box)
        variation = sum(np.abs(self._costs.at(x[shop.completions])).sum() for x in steps)
        self.scale = (room if room < math.inf else float(variation + np.abs(linear) @ units)) or 1.0

        self._program = program = Program(shop.costs.total_below(origin))
        lower = window.box.lower - origin
        upper = window.box.upper - origin
        variables = program.add_columns(linear, lower, upper, shop.problem.integer & (lower < upper))
        rows = rows.without_big_ms(window.box, shop.problem.integer)
        shortfalls, noise = rows.shortfalls(origin)
        program.add_matrix(rows.matrix, variables, shortfalls - noise, np.full(len(noise), np.inf))
        self.orders = self._add_orders(part.open) if part.open.size else np.empty(0, np.int64)

    def point(self, values: Floats) -> Floats:
        """The problem's variables at these values of the `program`."""
        x = self._origin + values[: len(self._origin)] * self._units[0]
        return np.where(self._shop.problem.integer, x.round(), x).clip(*self._window.box) + 0.0

    def exclude(self, binaries: Ints, orders: Ints) -> None:
        """These variables of the problem and these places in `orders` are not all 1."""
        row = self._program.add_rows(-np.inf, len(binaries) + len(orders) - 1 - self._origin[binaries].sum())
        self._program.add_entries(row, np.append(binaries, self.orders[orders]), 1)

    @np.errstate(over="ignore", invalid="ignore")
    def add_tangents(self, tangents: Sequence[Floats]) -> None:
        """Give each curved cost a variable above its tangents at these ends. Call it once."""
        shop = self._shop
        program = self._program
        costs = self._costs
        window = self._window
        curved = np.flatnonzero(costs.curved)
        ends = shop.completions
        least = costs.at(window.cheapest[ends])[curved] if window.floor > -math.inf else -np.inf
        most = least + self._room if self._room < math.inf else np.inf
        heights = program.add_columns(np.ones(len(curved)), least, most)
        self._units.append(np.full(len(curved), self.scale / shop.job_count))
        for tangent in tangents:
            points = tangent.clip(window.box.lower[ends], window.box.upper[ends])
            slopes = costs.slopes(points)
            sides = costs.at(points) - slopes * (points - self._origin[ends])
            kept = (costs.is_finite(points) & np.isfinite(sides))[curved]
            rows = program.add_rows(sides[curved[kept]], np.inf)
            program.add_entries(rows, heights[kept], 1)
            program.add_entries(rows, ends[curved[kept]], -slopes[curved[kept]])

    @np.errstate(over="ignore", invalid="ignore", divide="ignore")
    def program(self, resolution: float) -> Program:
        """In units, and without the entries that move their row by less than `resolution` of its largest."""
        raw = self._program
        units = joined(self._units, float)
        lower = raw.lower / units
        upper = raw.upper / units
        matrix = raw.matrix()
        row_lower, row_upper = raw.sides()
        variables = matrix.indices
        owner = owners_of(matrix.indptr)
        count = raw.row_count
        weights = matrix.data * units[variables]
        widths = (upper - lower)[variables]

        largest = np.zeros(count)
        np.maximum.at(largest, owner, np.abs(weights) * (widths > 0))
        negligible = (widths == 0) | (np.abs(weights) * np.maximum(widths, 1) < resolution * largest[owner])
        extremes = np.where(negligible, [weights * lower[variables], weights * upper[variables]], 0)
        # A row of constants stays, since it may be broken.
        np.maximum.at(largest, owner, np.abs(weights) * (largest == 0)[owner])
        largest[largest == 0] = 1

        # A negligible entry goes into the sides, at whichever of its extremes relaxes them.
        row_lower = np.fmax((row_lower - sums_by(owner, extremes.max(axis=0), count)) / largest, -np.inf)
        row_upper = np.fmin((row_upper - sums_by(owner, extremes.min(axis=0), count)) / largest, np.inf)
        weights = np.where(negligible, 0, weights / largest[owner])
        too_fine = ~negligible & ~(np.abs(weights) * TOLERATED_SPREAD >= resolution)
        kept = np.flatnonzero((sums_by(owner, too_fine, count) == 0) & (largest < np.inf))

        program = Program(raw.offset)
        scaled = program.add_columns(raw.cost * units, *_within_reach(lower, upper), raw.integer)
        matrix = csr_array((weights, variables, matrix.indptr), matrix.shape)[kept]
        program.add_matrix(matrix, scaled, *_within_reach(row_lower[kept], row_upper[kept]))
        return program

    def rays(self) -> Program:
        """The directions in which the program's points can go on for ever, cut off at one unit."""
        raw = self._program
        units = joined(self._units, float)
        program = Program()
        variables = program.add_columns(raw.cost * units, -1.0 * np.isinf(raw.lower), np.isinf(raw.upper))
        sides = np.array(raw.sides())
        row_lower, row_upper = np.where(np.isinf(sides), sides, 0)
        program.add_matrix(raw.matrix().multiply(units).tocsr(), variables, row_lower, row_upper)
        return program

    def _add_orders(self, pairs: Ints) -> Ints:
        """Two jobs on one machine take an order, in which the first ends before the second starts."""
        first = np.concatenate(pairs)
        second = np.concatenate(pairs[::-1])
        orders = self._program.add_columns(np.zeros(len(first)), 0, 1, True)
        self._units.append(np.ones(len(orders)))
        starts = self._add_starts()
        common = self._usable[pairs[0]] & self._usable[pairs[1]]
        self._add_big_m_rows(orders, first, second, starts)
        self._add_choice_rows(orders, pairs, common)
        self._add_queue_rows(orders, first, second, starts, common)
        return orders

    def _add_big_m_rows(self, orders: Ints, first: Ints, second: Ints, starts: Ints) -> None:
        shop = self._shop
        program = self._program
        origin = self._origin[shop.completions]
        ends = shop.completions[first]
        gap = origin[second] - origin[first]
        least = program.lower[ends] - program.upper[starts[second]]
        most = program.upper[ends] - program.lower[starts[second]]
        impossible = least - gap > shop.tolerance(origin[first] + origin[second])
        program.upper[orders[impossible]] = 0
        # Without a finite big M an order has no row, and the plans that break it are excluded one by one.
        linked = np.flatnonzero(~impossible & (gap < most) & (most < np.inf))
        rows = program.add_rows(-np.inf, most[linked])
        program.add_entries(rows, [ends[linked], starts[second[linked]]], [[1], [-1]])
        program.add_entries(rows, orders[linked], (most - gap)[linked])

    def _add_choice_rows(self, orders: Ints, pairs: Ints, common: Bools) -> None:
        """Two jobs take at most one order, and one if both choose a machine that they have in `common`."""
        variables = self._shop.variables
        program = self._program
        both = orders.reshape(2, -1)
        program.add_entries(program.add_rows(-np.inf, np.ones(pairs.shape[1])), both, 1)
        pair, machine = np.nonzero(common)
        binaries = variables[pairs[:, pair], machine]
        rows = program.add_rows(-np.inf, 1 - self._origin[binaries].sum(axis=0))
        program.add_entries(rows, binaries, 1)
        program.add_entries(rows, both[:, pair], -1)
        program.upper[both[:, ~common.any(axis=1)]] = 0

    def _add_queue_rows(self, orders: Ints, first: Ints, second: Ints, starts: Ints, common: Bools) -> None:
        """A job starts no sooner than those ahead of it can be done."""
        shop = self._shop
        program = self._program
        origin = self._origin[shop.completions]
        possible = np.flatnonzero(program.upper[orders])
        shortest = shop.times[first].min(axis=1, where=np.tile(common, (2, 1)), initial=np.inf)
        rows = program.add_rows(shop.first_release - origin - shop.tolerance(origin), np.inf)
        program.add_entries(rows, starts, 1)
        program.add_entries(rows[second[possible]], orders[possible], -shortest[possible])

    def _add_starts(self) -> Ints:
        """A job's start counts from the origin of its completion."""
        shop = self._shop
        program = self._program
        usable = self._usable
        ends = shop.completions
        longest = shop.times.max(axis=1, where=usable, initial=0)
        shortest = shop.times.min(axis=1, where=usable, initial=np.inf)
        lower = np.maximum(program.lower[ends] - longest, -self._origin[ends])
        # A range far under the duration would be lost in HiGHS's tolerance, so it is widened.
        upper = np.maximum(program.upper[ends] - shortest, lower) + NARROWEST_START * longest
        starts = program.add_columns(np.zeros(shop.job_count), lower, upper)
        widths = np.where(upper < np.inf, upper - lower, 0)
        self._units.append(np.where(widths > 0, widths, self._units[0][ends]))
        job, machine = np.nonzero(usable)
        durations = (shop.times * shop.table(self._origin)).sum(axis=1)
        spans = program.add_rows(durations, durations)
        program.add_entries(spans, [ends, starts], [[1], [-1]])
        program.add_entries(spans[job], shop.variables[job, machine], -shop.times[job, machine])
        return starts


def _within_reach(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    return (
        np.where(lower < -FARTHEST, -np.inf, np.minimum(lower, FARTHEST)),
        np.where(upper > FARTHEST, np.inf, np.maximum(upper, -FARTHEST)),
    )


def units_for(shop: Shop, sizes: Floats) -> Floats:
    """Powers of two near the sizes, which scale without error, and 1 for the integer variables."""
    return np.where(shop.problem.integer | (sizes == 0), 1.0, np.ldexp(1.0, np.frexp(sizes)[1]))
