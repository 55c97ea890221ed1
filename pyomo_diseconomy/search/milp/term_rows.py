"""A term's cost in a MILP: as a choice among its listed columns, or as a variable above cuts."""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.core.curves.evaluation import NOISE
from pyomo_diseconomy.core.curves.tables import onto_lattice
from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.support.arrays import Floats, Ints, sums_by
from pyomo_diseconomy.support.highs import Program

# A range of more steps than this gets cuts only here and there, closest around the loads that matter.
EVERY_STEP = 120
SPREAD_CUTS = 24
NEAR_CUTS = 16
# Costs and slopes of more units than this would upset HiGHS, and a relaxation can understate them.
STEEPEST = 1e8
# With a load row of wider span, HiGHS has been seen to cut off the optimum, and to crash.
WIDEST_SPAN = 1e6


class TermPart(NamedTuple):
    """A term's free `items`, which stand at `places` in the program, and the sums over its fixed ones.

    In every solution of interest, cost - price of the term lies between `least` and `least + slack`.
    `switch` is the place of a binary that must be 1 for any item to be, or -1.
    """

    term: int
    items: Ints
    places: Ints
    load: float
    price: float
    least: float
    slack: float
    switch: int


def add_listed(program: Program, instance: Instance, part: TermPart, listing: Ints, unit: float) -> None:
    """`listing` holds the columns' items, each column closed by -1."""
    ends = listing < 0
    count = int(ends.sum())
    configuration = np.cumsum(ends.astype(np.int64))[~ends]
    items = listing[~ends]
    loads = sums_by(configuration, instance.items.weight[items], count)
    costs = instance.curves.costs(np.full(count, part.term), loads)
    least = costs.min() if count else 0.0
    program.add_constant(least)
    shares = program.add_columns(np.minimum(costs - least, STEEPEST * unit), 0, 1, integer=True)
    program.add_entries(program.add_rows(1, 1), shares, 1)
    links = program.add_rows(np.zeros(len(part.items)), 0)
    program.add_entries(links, part.places, -1)
    if part.switch >= 0:
        opened = program.add_rows(-np.inf, 0)
        program.add_entries(opened, shares[np.unique(configuration)], 1)
        program.add_entries(opened, part.switch, -1)
    is_free = np.isin(items, part.items)
    program.add_entries(links[np.searchsorted(part.items, items[is_free])], shares[configuration[is_free]], 1)


def add_cuts(
    program: Program, instance: Instance, part: TermPart, prices: Floats, known: list[float], unit: float
) -> None:
    """The cuts are exact, or all but, at the `known` loads, and closest around the first of them."""
    weights = instance.items.weight[part.items]
    prices = prices[part.items]
    step = instance.curves.heads["step"][part.term]
    low, high = _load_range(instance, part, weights, prices)
    centre = np.clip(known[0], low, high)
    size = np.median(np.abs(weights))
    floor = instance.least_costs[part.term]
    base = instance.curves.costs(np.array([part.term]), np.array([centre]))[0]
    if base - floor > STEEPEST * unit:
        # A fraction of a big-M item put the centre where the curve's size drowns all else.
        centre = np.clip(instance.tangents(np.zeros(instance.term_count))[0][part.term], low, high)
        base = instance.curves.costs(np.array([part.term]), np.array([centre]))[0]
    program.add_constant(base)
    # Both are counted from the centre: the load in typical weights, and the cost in units.
    # So that no tolerance, of HiGHS's or of the rows', can shut out a load at either end.
    play = 1e-6 * np.abs(weights).max() + 1e-14 * abs(part.load)
    load = program.add_columns(0, (low - play - centre) / size, (high + play - centre) / size)
    paid = program.add_columns(unit, (floor - base) / unit, np.inf)
    row = program.add_rows((centre - part.load) / size, (centre - part.load) / size)
    program.add_entries(row, part.places, weights / size)
    program.add_entries(row, load, -1)
    slopes, heights = _cuts(
        instance, part.term, _cut_points(low, high, step, centre, size, known), (low, high), centre
    )
    gentle = np.abs(slopes) * size < STEEPEST * unit
    # HiGHS would drop a slope this slight, so its whole effect comes off the height instead.
    flat = np.abs(slopes) * size < 1e-8 * unit
    heights = heights - flat * np.abs(slopes) * (high - low)
    # Behind a shut gate a cut may rise until it meets the cost of no load: the perspective of the curve.
    idle = instance.curves.costs(np.array([part.term]), np.zeros(1))[0]
    lifts = np.clip(idle - (heights - slopes * centre), 0, STEEPEST * unit) * ((part.switch >= 0) & ~flat)
    lifts[lifts < 1e-6 * unit] = 0
    rows = program.add_rows((heights + lifts - base)[gentle] / unit, np.inf)
    program.add_entries(rows, max(part.switch, 0), lifts[gentle] / unit)
    program.add_entries(rows, paid, 1)
    program.add_entries(rows, load, np.where(flat, 0, -slopes * size / unit)[gentle])
    _add_pricing_cut(program, part, prices, paid, base, unit)


def is_lopsided(instance: Instance, part: TermPart) -> bool:
    """Whether the weights differ too widely for HiGHS to be trusted with their sum."""
    sizes = np.abs(instance.items.weight[part.items])
    return bool(sizes.max() > WIDEST_SPAN * sizes.min())


def add_floor(program: Program, instance: Instance, part: TermPart, prices: Floats, unit: float) -> None:
    """A weak stand-in for a lopsided term, without its load: its least cost, and pricing's cut."""
    floor = instance.least_costs[part.term]
    program.add_constant(floor)
    _add_pricing_cut(program, part, prices[part.items], program.add_columns(unit, 0, np.inf), floor, unit)


def _add_pricing_cut(
    program: Program, part: TermPart, prices: Floats, paid: Ints, base: float, unit: float
) -> None:
    """It lifts the root bound to the configuration LP's. `paid` is the cost over `base`, in units."""
    largest = np.abs(prices).max()
    slight = np.abs(prices) < 1e-8 * max(unit, largest)
    if largest < STEEPEST * unit and np.isfinite(part.least):
        noise = 10 * NOISE * (abs(part.least) + abs(part.price) + abs(base)) + np.abs(prices[slight]).sum()
        row = program.add_rows((part.least + part.price - base - noise) / unit, np.inf)
        program.add_entries(row, paid, 1)
        program.add_entries(row, part.places[~slight], -prices[~slight] / unit)


def _load_range(instance: Instance, part: TermPart, weights: Floats, prices: Floats) -> tuple[float, float]:
    """Loads outside it leave more than the slack even if fractions of items may make them up."""
    knapsack = instance.knapsacks.terms[part.term]
    order = np.argsort(-prices / weights)
    negative = weights < 0
    loads = part.load + weights[negative].sum() + np.append(0, np.cumsum(np.abs(weights[order])))
    gains = part.price + prices[negative].sum() + np.append(0, np.cumsum((prices * np.sign(weights))[order]))
    head = instance.curves.heads[part.term]
    # Beyond its own range a curve is flat, and a chord across that part would be no cut.
    low = min(max(loads[0], knapsack["low"], head["lowest"]), head["highest"])
    high = min(loads[-1], knapsack["high"], head["highest"])
    for _ in range(4 if np.isfinite(part.slack) and low < high else 0):
        grid = np.linspace(low, high, 33)
        costs, noise = instance.curves.costs_and_noise(np.full(len(grid), part.term), grid)
        value = costs - np.interp(grid, loads, gains)
        noise += 1e-12 * np.abs(np.interp(grid, loads, gains)) + 10 * NOISE * np.abs(gains).max()
        within = np.flatnonzero(value <= max(part.least + part.slack, value.min()) + noise)
        low, high = grid[max(within[0] - 1, 0)], grid[min(within[-1] + 1, len(grid) - 1)]
    low, high = onto_lattice(low, high, instance.curves.heads["step"][part.term])
    return low, max(low, high)


def _cut_points(
    low: float, high: float, step: float, centre: float, size: float, known: list[float]
) -> Floats:
    if high <= low:
        return np.array([low])
    if step and high - low <= EVERY_STEP * step:
        return np.arange(low, high + step / 2, step)
    reach = np.geomspace(max(step, min(size, high - low) / 50), max(high - low, step), NEAR_CUTS)
    points = np.concatenate((np.linspace(low, high, SPREAD_CUTS), centre + reach, centre - reach, known))
    return np.unique(np.clip((points / step).round() * step if step else points, low, high))


def _cuts(
    instance: Instance, term: int, points: Floats, ends: tuple[float, float], centre: float
) -> tuple[Floats, Floats]:
    """Slopes, and heights at the centre, of lines that no load in the range lies under."""
    step = instance.curves.heads["step"][term]
    (low, high) = ends
    terms = np.full(len(points), term)
    if high <= low:
        return np.zeros(1), instance.curves.costs(terms[:1], np.array([low]))
    # A chord must be long enough for its slope to stand out from the rounding error in its ends.
    width = 1e-5 * np.maximum(np.abs(points), instance.lightest[term])
    width = np.minimum(np.ceil(width / step) * step if step else width, high - low)
    left = np.minimum(points, high - width)
    here, here_noise = instance.curves.costs_and_noise(terms, left)
    there, there_noise = instance.curves.costs_and_noise(terms, left + width)
    slopes = (there - here) / width
    noise = here_noise + there_noise + NOISE * np.abs(slopes * left)
    # A convex curve dips under a chord by at most twice what it does at the chord's middle.
    dips = 2 * np.maximum((here + there) / 2 - instance.curves.costs(terms, left + width / 2), 0)
    here = here - dips * (width > 1.5 * step) - noise * (high - low) / width
    usable = np.isfinite(here + slopes)
    return slopes[usable], (here + slopes * (centre - left))[usable]
