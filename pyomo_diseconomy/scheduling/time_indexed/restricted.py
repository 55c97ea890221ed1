"""The LP over the generated machine schedules alone: small, and feasible for any LP solver."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.scheduling.shop.jobs import Shop
from pyomo_diseconomy.scheduling.shop.plans import ends_in_order
from pyomo_diseconomy.scheduling.time_indexed.master import Configuration, dualised
from pyomo_diseconomy.scheduling.time_indexed.network import Network
from pyomo_diseconomy.support.arrays import Floats, Ints, joined, owners_of, starts_of, sums_by
from pyomo_diseconomy.support.program import Program

# This trace of weight gives every pair a slot, whatever noise the solver left.
TRACE = 1e-300
# A probability this small is that noise.
NEGLIGIBLE = 1e-12


class Slots(NamedTuple):
    """A solution of the time-indexed LP: `pair[k]` ends at `end[k]` with this probability. Sorted by job."""

    pair: Ints
    end: Floats
    probability: Floats


class SlotReader(NamedTuple):
    """What the LP's variables stand for. The first copy the problem's `variables`, led by those of `pairs`.

    Slot k, which is `slot_pair[k]` ending at `slot_end[k]`, belongs to the variable `slot_variable[k]`.
    """

    pairs: Ints
    variables: Ints
    slot_pair: Ints
    slot_end: Floats
    slot_variable: Ints

    def slots(self, shop: Shop, values: Floats) -> Slots:
        """The solution that these values of the LP stand for."""
        levels = np.zeros(shop.times.size)
        levels[self.pairs] = values[: len(self.pairs)].clip(0, 1)
        weights = values[self.slot_variable].clip(0) + TRACE
        pair = self.slot_pair
        jobs = pair // shop.machine_count
        probabilities = (levels[pair] + TRACE) * (weights / sums_by(pair, weights, len(levels))[pair])
        probabilities /= sums_by(jobs, probabilities, shop.job_count)[jobs]
        kept = np.flatnonzero(probabilities > NEGLIGIBLE)
        kept = kept[np.argsort(jobs[kept], kind="stable")]
        return Slots(pair[kept], self.slot_end[kept], probabilities[kept])


def restricted_lp(
    shop: Shop, network: Network, schedules: Sequence[Configuration], wanted: Ints, offset: float
) -> tuple[Program, SlotReader]:
    """A pair's binary is its share of the schedules, plus what goes loose, less what is struck from them.

    Striking a job saves at least its cheapest cost, so the LP's value is never below that of the full one.
    With the `wanted` pairs, which must be able to keep the rows, it is feasible whatever the schedules are.
    """
    problem = shop.problem
    program = Program(offset)
    rows, extras = dualised(shop)
    members = joined([schedule.pairs for schedule in schedules])
    lengths = [len(schedule.pairs) for schedule in schedules]
    pairs = np.union1d(members, wanted)

    # The problem's own variables and rows.
    variables = joined([shop.variables.flat[pairs], extras])
    costs = joined([np.zeros(len(pairs)), problem.linear[extras]], float)
    copies = program.add_columns(costs, problem.lower[variables], problem.upper[variables])
    binaries = copies[: len(pairs)]
    once = program.add_rows(np.ones(shop.job_count), 1)
    program.add_entries(once[pairs // shop.machine_count], binaries, 1)
    shop.add_side_rows(program, rows, variables, copies)

    # A mixture of schedules for each machine.
    weights = program.add_columns([schedule.cost for schedule in schedules], 0, np.inf)
    used, machine = np.unique(joined([[schedule.machine for schedule in schedules]]), return_inverse=True)
    program.add_entries(program.add_rows(np.full(len(used), -np.inf), 1)[machine], weights, 1)

    loose = program.add_columns(network.loose_cost.flat[pairs], 0, 1)
    # Without a finite bound, HiGHS can return values that break the links where costs are far apart.
    struck = program.add_columns(-network.least_cost.flat[pairs], 0, max(lengths, default=0))
    links = program.add_rows(np.zeros(len(pairs)), 0)
    program.add_entries(links, binaries, -1)
    program.add_entries(links, loose, 1)
    program.add_entries(links, struck, -1)
    holders = weights[owners_of(starts_of(lengths))]
    program.add_entries(links[np.searchsorted(pairs, members)], holders, 1)

    goes_last = shop.aside.flat[pairs] & (shop.times.flat[pairs] > 0)
    after_all = 2 * shop.longest
    loose_ends = np.where(goes_last, np.inf, network.loose_end.flat[pairs]).clip(max=after_all)
    ends = joined([*(ends_in_order(shop, schedule.pairs) for schedule in schedules), loose_ends], float)
    return program, SlotReader(pairs, variables, joined([members, pairs]), ends, joined([holders, loose]))
