"""A term's cost in a MILP: as a choice among its listed configurations, or as a column above cuts."""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.core.tabulation.evaluation import NOISE
from pyomo_diseconomy.core.tabulation.tables import onto_lattice
from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.support.arrays import Floats, Ints, sums_by
from pyomo_diseconomy.support.program import Program

# Costs and slopes of more units than this would upset HiGHS, and a relaxation can understate them.
STEEPEST = 1e8
# HiGHS would drop an entry of fewer units, so its whole effect comes off the row's side instead.
SLIGHTEST = 1e-8
# A cut is not lifted by fewer units than this, which HiGHS could not tell from its tolerance.
LEAST_LIFT = 1e-6
# With a load row of wider span, HiGHS has been seen to cut off the optimum, and to crash.
WIDEST_SPAN = 1e6
# A load's range is widened by these parts of its largest weight and of its fixed load, so that no tolerance,
# of HiGHS's or of the rows', can shut out a load at either end.
WEIGHT_MARGIN = 1e-6
FIXED_LOAD_MARGIN = 1e-14
# The rounding error per unit of magnitude in a sum of prices, and in an interpolation between such sums.
SUM_NOISE = 10 * NOISE
INTERPOLATION_NOISE = 1e-12
# A chord spans this part of its load at least, so that its slope stands out from the error in its ends.
SHORTEST_CHORD = 1e-5


class CutParams(NamedTuple):
    """Where a term's cuts touch its curve.

    Attributes
    ----------
    every_step
        A range of at most so many steps gets a cut at each.
    spread_cuts, near_cuts
        A wider one gets so many evenly, and so many to either side of the centre at growing distances.
    nearest_divisor
        The least of those distances is a typical weight divided by this.
    narrowings, grid_points
        The range is first narrowed so many times, on a grid of so many loads.
    """

    every_step: int = 120
    spread_cuts: int = 24
    near_cuts: int = 16
    nearest_divisor: float = 50.0
    narrowings: int = 4
    grid_points: int = 33


PARAMS = CutParams()


class TermPart(NamedTuple):
    """A term within a region.

    Attributes
    ----------
    items, columns
        Its free items, and their columns in the program.
    load, price
        The sums over its items that are fixed at 1.
    least, slack
        In every solution of interest, its cost less its items' prices lies from `least` to `least + slack`.
    switch
        The column of its switch, or -1.
    """

    term: int
    items: Ints
    columns: Ints
    load: float
    price: float
    least: float
    slack: float
    switch: int


class _LoadAxis(NamedTuple):
    """A load lies from `low` to `high`. Its column counts from the `centre`, in typical `weight`s."""

    low: float
    high: float
    centre: float
    weight: float


class _Lines(NamedTuple):
    """Their `heights` are those at the centre."""

    slopes: Floats
    heights: Floats


class _CostColumn(NamedTuple):
    """The column that holds a term's cost over `base`, in `unit`s."""

    column: Ints
    base: float
    unit: float


def is_lopsided(instance: Instance, part: TermPart) -> bool:
    """Whether the weights differ too widely for HiGHS to be trusted with their sum."""
    sizes = np.abs(instance.items.weight[part.items])
    return bool(sizes.max() > WIDEST_SPAN * sizes[sizes > 0].min())


def add_listed(program: Program, instance: Instance, part: TermPart, listing: Ints, unit: float) -> None:
    """Add a binary for each configuration. `listing` holds their items, each configuration closed by -1."""
    ends = listing < 0
    count = int(ends.sum())
    configuration = np.cumsum(ends.astype(np.int64))[~ends]
    items = listing[~ends]
    loads = sums_by(configuration, instance.items.weight[items], count)
    costs = instance.curves.costs(np.full(count, part.term), loads)
    least = costs.min() if count else 0.0
    program.add_constant(least)
    choices = program.add_columns(np.minimum(costs - least, STEEPEST * unit), 0, 1, integer=True)
    program.add_entries(program.add_rows(1, 1), choices, 1)
    links = program.add_rows(np.zeros(len(part.items)), 0)
    program.add_entries(links, part.columns, -1)
    is_free = np.isin(items, part.items)
    link_of_entry = links[np.searchsorted(part.items, items[is_free])]
    program.add_entries(link_of_entry, choices[configuration[is_free]], 1)


def add_cuts(
    program: Program, instance: Instance, part: TermPart, prices: Floats, known: list[float], unit: float
) -> None:
    """Add columns for the load and the cost, and cuts between them.

    The cuts are exact, or all but, at the `known` loads, and closest around the first of them.
    """
    weights = instance.items.weight[part.items]
    prices = prices[part.items]
    low, high = _load_range(instance, part, weights, prices)
    floor = instance.least_costs[part.term]
    centre = np.clip(known[0], low, high)
    base = _cost_at(instance, part.term, centre)
    if base - floor > STEEPEST * unit:
        # A fraction of a big-M item put the centre where the curve's size drowns all else.
        cheapest_loads = instance.tangents(np.zeros(instance.term_count))[0]
        centre = np.clip(cheapest_loads[part.term], low, high)
        base = _cost_at(instance, part.term, centre)
    axis = _LoadAxis(low, high, centre, np.median(np.abs(weights[weights != 0])))
    program.add_constant(base)
    load = _add_load(program, part, weights, axis)
    cost = _CostColumn(program.add_columns(unit, (floor - base) / unit, np.inf), base, unit)
    points = _cut_points(axis, instance.curves.heads["step"][part.term], known)
    lines = _lines_under(instance, part.term, points, axis)
    _add_lines(program, lines, axis, load, cost, part.switch, idle_cost=_cost_at(instance, part.term, 0.0))
    _add_pricing_cut(program, part, prices, cost)


def add_floor(program: Program, instance: Instance, part: TermPart, prices: Floats, unit: float) -> None:
    """Add a weak stand-in for a lopsided term, without its load: its least cost, and pricing's cut."""
    floor = instance.least_costs[part.term]
    program.add_constant(floor)
    cost = _CostColumn(program.add_columns(unit, 0, np.inf), floor, unit)
    _add_pricing_cut(program, part, prices[part.items], cost)


def _cost_at(instance: Instance, term: int, load: float) -> float:
    return instance.curves.costs(np.array([term]), np.array([load]))[0]


def _add_load(program: Program, part: TermPart, weights: Floats, axis: _LoadAxis) -> Ints:
    """Add the load's column and the row that defines it, and return the column."""
    margin = WEIGHT_MARGIN * np.abs(weights).max() + FIXED_LOAD_MARGIN * abs(part.load)
    lowest = (axis.low - margin - axis.centre) / axis.weight
    highest = (axis.high + margin - axis.centre) / axis.weight
    load = program.add_columns(0, lowest, highest)
    side = (axis.centre - part.load) / axis.weight
    row = program.add_rows(side, side)
    program.add_entries(row, part.columns, weights / axis.weight)
    program.add_entries(row, load, -1)
    return load


def _add_lines(
    program: Program,
    lines: _Lines,
    axis: _LoadAxis,
    load: Ints,
    cost: _CostColumn,
    switch: int,
    idle_cost: float,
) -> None:
    """Keep the cost above each line that is not too steep. `idle_cost` is that of no load."""
    slopes = lines.slopes
    unit = cost.unit
    gentle = np.abs(slopes) * axis.weight < STEEPEST * unit
    flat = np.abs(slopes) * axis.weight < SLIGHTEST * unit
    heights = lines.heights - flat * np.abs(slopes) * (axis.high - axis.low)
    # With the switch off, a cut may rise until it meets the cost of no load: the perspective of the curve.
    at_no_load = heights - slopes * axis.centre
    lifts = np.clip(idle_cost - at_no_load, 0, STEEPEST * unit) * ((switch >= 0) & ~flat)
    lifts[lifts < LEAST_LIFT * unit] = 0
    rows = program.add_rows((heights + lifts - cost.base)[gentle] / unit, np.inf)
    program.add_entries(rows, max(switch, 0), lifts[gentle] / unit)
    program.add_entries(rows, cost.column, 1)
    program.add_entries(rows, load, np.where(flat, 0, -slopes * axis.weight / unit)[gentle])


def _add_pricing_cut(program: Program, part: TermPart, prices: Floats, cost: _CostColumn) -> None:
    """The cost less the items' prices is `least` or more. That lifts the root bound to the LP's."""
    largest = np.abs(prices).max()
    slight = np.abs(prices) < SLIGHTEST * max(cost.unit, largest)
    if largest < STEEPEST * cost.unit and np.isfinite(part.least):
        noise = (
            SUM_NOISE * (abs(part.least) + abs(part.price) + abs(cost.base)) + np.abs(prices[slight]).sum()
        )
        row = program.add_rows((part.least + part.price - cost.base - noise) / cost.unit, np.inf)
        program.add_entries(row, cost.column, 1)
        program.add_entries(row, part.columns[~slight], -prices[~slight] / cost.unit)


def _load_range(instance: Instance, part: TermPart, weights: Floats, prices: Floats) -> tuple[float, float]:
    """Loads outside it leave more than the slack even if fractions of items may make them up."""
    knapsack = instance.knapsacks.terms[part.term]
    head = instance.curves.heads[part.term]
    # The corners of the fractional knapsack: the most price that each load can earn.
    sure_price = part.price + prices[weights == 0].clip(0).sum()
    prices = prices[weights != 0]
    weights = weights[weights != 0]
    order = np.argsort(-prices / weights)
    negative = weights < 0
    loads = part.load + weights[negative].sum() + np.append(0, np.cumsum(np.abs(weights[order])))
    gains = sure_price + prices[negative].sum() + np.append(0, np.cumsum((prices * np.sign(weights))[order]))
    # Beyond its own range a curve is flat, and a chord across that part would be no cut.
    low = min(max(loads[0], knapsack["low"], head["lowest"]), head["highest"])
    high = min(loads[-1], knapsack["high"], head["highest"])
    if np.isfinite(part.slack) and low < high:
        for _ in range(PARAMS.narrowings):
            grid = np.linspace(low, high, PARAMS.grid_points)
            costs, noise = instance.curves.costs_and_noise(np.full(len(grid), part.term), grid)
            earned = np.interp(grid, loads, gains)
            value = costs - earned
            noise += INTERPOLATION_NOISE * np.abs(earned) + SUM_NOISE * np.abs(gains).max()
            within = np.flatnonzero(value <= max(part.least + part.slack, value.min()) + noise)
            low = grid[max(within[0] - 1, 0)]
            high = grid[min(within[-1] + 1, len(grid) - 1)]
    low, high = onto_lattice(low, high, head["step"])
    return low, max(low, high)


def _cut_points(axis: _LoadAxis, step: float, known: list[float]) -> Floats:
    low, high, centre, weight = axis
    if high <= low:
        return np.array([low])
    if step and high - low <= PARAMS.every_step * step:
        return np.arange(low, high + step / 2, step)
    nearest = max(step, min(weight, high - low) / PARAMS.nearest_divisor)
    distances = np.geomspace(nearest, max(high - low, step), PARAMS.near_cuts)
    spread = np.linspace(low, high, PARAMS.spread_cuts)
    points = np.concatenate((spread, centre + distances, centre - distances, known))
    if step:
        points = (points / step).round() * step
    return np.unique(np.clip(points, low, high))


def _lines_under(instance: Instance, term: int, points: Floats, axis: _LoadAxis) -> _Lines:
    """Chords at these points, lowered until no load in the range costs less than they say."""
    step = instance.curves.heads["step"][term]
    low, high, centre, _ = axis
    terms = np.full(len(points), term)
    if high <= low:
        return _Lines(np.zeros(1), instance.curves.costs(terms[:1], np.array([low])))
    width = SHORTEST_CHORD * np.maximum(np.abs(points), instance.lightest[term])
    width = np.minimum(np.ceil(width / step) * step if step else width, high - low)
    left = np.minimum(points, high - width)
    here, here_noise = instance.curves.costs_and_noise(terms, left)
    there, there_noise = instance.curves.costs_and_noise(terms, left + width)
    slopes = (there - here) / width
    noise = here_noise + there_noise + NOISE * np.abs(slopes * left)
    # A convex curve dips under a chord by at most twice what it does at the chord's middle.
    dips = 2 * np.maximum((here + there) / 2 - instance.curves.costs(terms, left + width / 2), 0)
    spans_a_load = width > 1.5 * step  # more than one step, whatever the rounding error
    here = here - dips * spans_a_load - noise * (high - low) / width
    usable = np.isfinite(here + slopes)
    return _Lines(slopes[usable], (here + slopes * (centre - left))[usable])
