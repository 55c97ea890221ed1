"""Independent rounding of the time-indexed LP, and when its ratio is proven."""

import numpy as np

from pyomo_diseconomy.guarantees.conditions import Guarantee
from pyomo_diseconomy.guarantees.ratios import fractional_bell
from pyomo_diseconomy.scheduling.shop.jobs import Shop
from pyomo_diseconomy.scheduling.shop.plans import Plan
from pyomo_diseconomy.scheduling.time_indexed.restricted import Slots
from pyomo_diseconomy.structures.lottery import Lottery
from pyomo_diseconomy.support.arrays import Floats, sums_by


def draw_plan(shop: Shop, slots: Slots, rng: np.random.Generator) -> Plan:
    """Each job draws a machine and an end, and each machine runs its jobs in the order of those ends."""
    start = np.searchsorted(slots.pair // shop.machine_count, np.arange(shop.job_count + 1))
    count = len(slots.pair)
    drawn = Lottery(start, slots.probability, np.ones(count, np.int64), np.arange(count)).draw(rng)
    return Plan(slots.pair[drawn] % shop.machine_count, slots.end[drawn])


def marginals(shop: Shop, slots: Slots) -> Floats:
    """The LP's solution in the problem's variables: each binary's level, and each job's mean end."""
    x = sums_by(shop.variables.flat[slots.pair], slots.probability, shop.problem.size)
    jobs = slots.pair // shop.machine_count
    x[shop.completions] = sums_by(jobs, slots.probability * slots.end, shop.job_count)
    return x


def proven_ratio(shop: Shop, exact_grid: bool) -> Guarantee:
    """The ratio of `draw_plan` to the LP, or why none is proven."""
    costs = shop.costs.hinges
    outer = shop.problem.outer
    has_dates = shop.released.any() or (shop.latest[shop.allowed] < np.inf).any()
    if has_dates or len(shop.side_rows) or not shop.plain:
        return Guarantee(None, "The proof covers no side rows, release dates, deadlines or costs that fall.")
    if not exact_grid:
        return Guarantee(None, "The times are too long or too fine for an exact grid, which the proof needs.")
    has_negative_part = min(shop.costs.constant, outer.offset, outer.factor, 1 - outer.power) < 0
    if costs.shift.any() or costs.falls.any() or has_negative_part:
        return Guarantee(None, "The proof needs costs w*C**q, with no negative part beside them.")
    q = float(costs.power.max(initial=1.0))
    return Guarantee(
        float((2**q * fractional_bell(q)) ** outer.power),
        "Each job draws its machine and end independently from the time-indexed LP, which costs at most "
        "2**q * A_q times as much in expectation.",
    )
