"""Annealing on the machines' sequences: a job moves, and may push another on to a third place.

Invariant: `cost` and `lateness` are those of each machine's sequence, run with no needless waits, and `level`
is each side row's activity.
"""

import math
from typing import Any, NamedTuple

from pyomo_diseconomy.arrays import Floats, Ints
from pyomo_diseconomy.kernels.chance import allowance, between, uniform
from pyomo_diseconomy.kernels.jit import inner, kernel, outlined

# Of the moves, the share that push a second job, and the share of insertions that go to a random place.
PUSHING, SCATTERED = 0.6, 0.1


class Jobs(NamedTuple):
    """Tables over jobs by machines. Job j tries the machines `options[j, :option_count[j]]`."""

    time: Floats
    earliest: Floats
    latest: Floats
    fee: Floats
    options: Ints
    option_count: Ints


class SideRows(NamedTuple):
    """Pair p has the entries `start[p]:start[p + 1]`."""

    start: Ints
    row: Ints
    value: Floats
    lower: Floats
    upper: Floats
    level: Floats


class Floor(NamedTuple):
    """Machine i runs `order[i, :size[i]]`. The three rows after the machines' are drafts of the machines `drafted`.

    `best` holds the machine and the place of each job in the best feasible state so far. `totals` holds the
    present cost, the present violation, and that best cost.
    """

    order: Ints
    size: Ints
    cost: Floats
    lateness: Floats
    machine: Ints
    drafted: Ints
    best: Ints
    totals: Floats


@inner
def _cost(hinges: Any, job: int, end: float) -> float:
    total = hinges.slope[job] * end
    for k in range(hinges.weight.shape[1]):
        past, power = hinges.scale[job, k] * end + hinges.shift[job, k], hinges.power[job, k]
        if past > 0:
            total += hinges.weight[job, k] * (past * past if power == 2 else past**power)
    return total


@inner
def _end(jobs: Jobs, job: int, machine: int, free: float) -> float:
    end = free + jobs.time[job, machine]
    return end if end > jobs.earliest[job, machine] else jobs.earliest[job, machine]


@outlined
def _draft(floor: Floor, machine: int) -> int:
    """The row that holds a machine's draft, made if need be."""
    slot = 0
    while floor.drafted[slot] >= 0 and floor.drafted[slot] != machine:
        slot += 1
    row = len(floor.size) - 3 + slot
    if floor.drafted[slot] < 0:
        floor.drafted[slot], floor.size[row] = machine, floor.size[machine]
        for place in range(floor.size[row]):
            floor.order[row, place] = floor.order[machine, place]
    return row


@outlined
def _remove(floor: Floor, job: int) -> None:
    row, kept = _draft(floor, floor.machine[job]), 0
    for place in range(floor.size[row]):
        floor.order[row, kept] = floor.order[row, place]
        kept += floor.order[row, place] != job
    floor.size[row] = kept


@outlined
def _insert(jobs: Jobs, hinges: Any, floor: Floor, job: int, machine: int, chance: Ints) -> None:
    """Mostly ahead of the first job that it should precede, as Smith's rule does for linear costs."""
    row, place, free = _draft(floor, machine), 0, 0.0
    if uniform(chance) < SCATTERED:
        place = between(chance, place, floor.size[row] + 1)
    else:
        while place < floor.size[row]:
            other = floor.order[row, place]
            first, rival = _end(jobs, job, machine, free), _end(jobs, other, machine, free)
            second, pushed = _end(jobs, job, machine, rival), _end(jobs, other, machine, first)
            gain = _cost(hinges, job, second) - _cost(hinges, job, first)
            if second > jobs.latest[job, machine] or (
                pushed <= jobs.latest[other, machine] and gain > _cost(hinges, other, pushed) - _cost(hinges, other, rival)
            ):
                break
            place, free = place + 1, rival
    for later in range(floor.size[row], place, -1):
        floor.order[row, later] = floor.order[row, later - 1]
    floor.order[row, place] = job
    floor.size[row] += 1


@outlined
def _shift_rows(rows: SideRows, leaving: int, joining: int) -> float:
    """Move a job from one pair to another, and return the rise in the rows' violation."""
    rise = 0.0
    for pair, sign in ((leaving, -1.0), (joining, 1.0)):
        for entry in range(rows.start[pair], rows.start[pair + 1]):
            row = rows.row[entry]
            rise -= max(rows.level[row] - rows.upper[row], rows.lower[row] - rows.level[row], 0.0)
            rows.level[row] += sign * rows.value[entry]
            rise += max(rows.level[row] - rows.upper[row], rows.lower[row] - rows.level[row], 0.0)
    return rise


@kernel
def anneal_sequences(
    jobs: Jobs, hinges: Any, rows: SideRows, floor: Floor, steps: int, heat: float, fine: float, unit: float, chance: Ints
) -> None:
    """A unit of violation costs `fine`. Being late by the time `unit` counts as one."""
    count, machines = jobs.time.shape
    for _ in range(steps):
        floor.drafted[0] = floor.drafted[1] = floor.drafted[2] = -1
        job = between(chance, 0, count)
        source, target = floor.machine[job], jobs.options[job, between(chance, 0, jobs.option_count[job])]
        other, refuge = job, target
        if floor.size[target] and uniform(chance) < PUSHING:
            other = floor.order[target, between(chance, 0, floor.size[target])]
        _remove(floor, job)
        violation = _shift_rows(rows, job * machines + source, job * machines + target)
        if other != job:
            refuge = jobs.options[other, between(chance, 0, jobs.option_count[other])]
            if jobs.fee[other, source] < math.inf and uniform(chance) < 0.3:
                refuge = source
            _remove(floor, other)
            _insert(jobs, hinges, floor, other, refuge, chance)
            violation += _shift_rows(rows, other * machines + target, other * machines + refuge)
        _insert(jobs, hinges, floor, job, target, chance)
        rise = 0.0
        for slot in range(3):
            machine, row = floor.drafted[slot], machines + slot
            if machine >= 0:
                end, cost, lateness = 0.0, 0.0, 0.0
                for place in range(floor.size[row]):
                    member = floor.order[row, place]
                    end = _end(jobs, member, machine, end)
                    cost += _cost(hinges, member, end) + jobs.fee[member, machine]
                    lateness += max(end - jobs.latest[member, machine], 0.0) / unit
                floor.cost[row], floor.lateness[row] = cost, lateness
                rise += cost - floor.cost[machine]
                violation += lateness - floor.lateness[machine]
        if not rise + fine * violation <= allowance(chance, heat):
            _shift_rows(rows, job * machines + target, job * machines + source)
            if other != job:
                _shift_rows(rows, other * machines + refuge, other * machines + target)
            continue
        for slot in range(3):
            machine, row = floor.drafted[slot], machines + slot
            if machine >= 0:
                floor.size[machine], floor.cost[machine] = floor.size[row], floor.cost[row]
                floor.lateness[machine] = floor.lateness[row]
                for place in range(floor.size[row]):
                    floor.order[machine, place] = floor.order[row, place]
        floor.machine[job], floor.machine[other] = target, refuge
        floor.totals[0] += rise
        floor.totals[1] += violation
        if floor.totals[1] < 1e-9 and floor.totals[0] < floor.totals[2]:
            floor.totals[2] = floor.totals[0]
            for machine in range(machines):
                for place in range(floor.size[machine]):
                    member = floor.order[machine, place]
                    floor.best[0, member], floor.best[1, member] = machine, place
