"""The LP over the generated machine schedules alone: small, and feasible for any LP solver."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.scheduling.shop.jobs import Shop
from pyomo_diseconomy.scheduling.time_indexed.master import dualised
from pyomo_diseconomy.scheduling.time_indexed.network import Network
from pyomo_diseconomy.support.arrays import Floats, Ints, joined, owners_of, starts_of, sums_by
from pyomo_diseconomy.support.highs import Program


class Slots(NamedTuple):
    """A solution of the time-indexed LP: `pair[k]` ends at `end[k]` with this chance. Sorted by job."""

    pair: Ints
    end: Floats
    probability: Floats


class Reader(NamedTuple):
    """What the LP's variables stand for. The first copy the problem's `variables`, led by those of `pairs`.

    Slot k, which is `slot_pair[k]` ending at `slot_end[k]`, belongs to the variable `slot_variable[k]`.
    """

    pairs: Ints
    variables: Ints
    slot_pair: Ints
    slot_end: Floats
    slot_variable: Ints

    def slots(self, shop: Shop, values: Floats) -> Slots:
        levels = np.zeros(shop.times.size)
        levels[self.pairs] = values[: len(self.pairs)].clip(0, 1)
        # The trace of weight gives every pair a slot, whatever noise the solver left.
        weights = values[self.slot_variable].clip(0) + 1e-300
        pair = self.slot_pair
        jobs = self.slot_pair // shop.machine_count
        probabilities = (levels[pair] + 1e-300) * (weights / sums_by(pair, weights, len(levels))[pair])
        probabilities /= sums_by(jobs, probabilities, shop.job_count)[jobs]
        kept = np.flatnonzero(probabilities > 1e-12)
        kept = kept[np.argsort(jobs[kept], kind="stable")]
        return Slots(pair[kept], self.slot_end[kept], probabilities[kept])


def restricted_lp(
    shop: Shop, network: Network, schedules: Iterable[tuple[int, Ints, float]], wanted: Ints, offset: float
) -> tuple[Program, Reader]:
    """A pair's binary is its share of the schedules, plus what goes loose, less what is struck from them.

    Striking a job saves at least its cheapest cost, so the LP's value is never below that of the full one.
    With the `wanted` pairs, which must be able to keep the rows, it is feasible whatever the schedules are.
    """
    problem = shop.problem
    program = Program(offset)
    (rows, extras) = dualised(shop)
    listed = list(schedules)
    members = joined([pairs for _, pairs, _ in listed])
    pairs = np.union1d(members, wanted)
    variables = joined([shop.variables.flat[pairs], extras])
    costs = joined([np.zeros(len(pairs)), problem.linear[extras]], float)
    copies = program.add_columns(costs, problem.lower[variables], problem.upper[variables])
    jobs = pairs // shop.machine_count
    program.add_entries(program.add_rows(np.ones(shop.job_count), 1)[jobs], copies[: len(pairs)], 1)
    shop.add_side_rows(program, rows, variables, copies)
    shares = program.add_columns([cost for *_, cost in listed], 0, np.inf)
    used, machine = np.unique(joined([[machine for machine, *_ in listed]]), return_inverse=True)
    program.add_entries(program.add_rows(np.full(len(used), -np.inf), 1)[machine], shares, 1)
    loose = program.add_columns(network.loose_cost.flat[pairs], 0, 1)
    least = network.least_cost.flat[pairs]
    # Without a finite bound, HiGHS can return values that break the links where costs are far apart.
    struck = program.add_columns(-least, 0, max((len(pairs) for _, pairs, _ in listed), default=0))
    links = program.add_rows(np.zeros(len(pairs)), 0)
    for columns, sign in ((copies[: len(pairs)], -1), (loose, 1), (struck, -1)):
        program.add_entries(links, columns, sign)
    holders = shares[owners_of(starts_of([len(pairs) for _, pairs, _ in listed]))]
    program.add_entries(links[np.searchsorted(pairs, members)], holders, 1)
    goes_last = shop.aside.flat[pairs] & (shop.times.flat[pairs] > 0)
    loose_ends = np.where(goes_last, np.inf, network.loose_end.flat[pairs]).clip(max=2 * shop.longest)
    ends = joined([*(shop.run(pairs) for _, pairs, _ in listed), loose_ends], float)
    return program, Reader(pairs, variables, joined([members, pairs]), ends, joined([holders, loose]))
