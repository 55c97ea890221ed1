"""Annealing on the machines' sequences: a job moves, and may push another on to a third place.

Invariant: `cost` and `lateness` are those of each machine's sequence, run with no needless waits, and `level`
is each side row's activity.
"""

import math
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.support.arrays import Floats, Ints, Record
from pyomo_diseconomy.support.jit.decorators import inner, kernel, outlined
from pyomo_diseconomy.support.random_numbers import allowance, uniform

# The shares of moves that push a second job, of pushes that are swaps, and of insertions at a random place.
PUSHING = 0.6
SWAPPING = 0.3
SCATTERED = 0.05
# A violation this small is rounding noise.
FEASIBLE = 1e-9
# A job on a machine. The k-th `option` in a job's row is a machine that it tries, for k under its `options`.
PAIR = np.dtype(
    [(name, float) for name in ("time", "earliest", "latest", "fee")]
    + [("option", np.int32), ("options", np.int32)]
)
# A job costs the sum along its row of `slope * t + weight * max(scale * t + shift, 0)**power`.
HINGE = np.dtype([(name, float) for name in ("slope", "weight", "scale", "shift", "power")])
# A machine, or a draft of the one that it is `of`. It runs the first `length` jobs in its row of `order`.
LINE = np.dtype([("length", np.int64), ("of", np.int64), ("cost", float), ("lateness", float)])
DRAFTS = 3
SIDE_ROW = np.dtype([(name, float) for name in ("lower", "upper", "level")])
ENTRY = np.dtype([("row", np.int64), ("value", float)])


class SideRows(NamedTuple):
    """Pair p has `entries[start[p]:start[p + 1]]`."""

    start: Ints
    entries: np.ndarray
    rows: np.ndarray


class State(NamedTuple):
    """The last `DRAFTS` lines are scratch.

    `best` holds the machine and the place of each job in the best feasible state so far. `totals` holds the
    present cost, the present violation, and that best cost.
    """

    lines: np.ndarray
    order: Ints
    machine: Ints
    best: Ints
    totals: Floats


@outlined
def _cost(hinges: np.ndarray, job: int, end: float) -> float:
    total = 0.0
    for k in range(hinges.shape[1]):
        hinge = hinges[job, k]
        past = hinge.scale * end + hinge.shift
        total += hinge.slope * end
        if past > 0:
            total += hinge.weight * (past * past if hinge.power == 2 else past**hinge.power)
    return total


@inner
def _end(pair: Record, free: float) -> float:
    return free + pair.time if free + pair.time > pair.earliest else pair.earliest


@outlined
def _draft(lines: np.ndarray, order: Ints, machine: int, without: int) -> int:
    """The line that holds a machine's draft, made if need be, after taking a job out of it."""
    draft = len(lines) - DRAFTS
    while lines[draft].of >= 0 and lines[draft].of != machine:
        draft += 1
    source = machine if lines[draft].of < 0 else draft
    kept = 0
    for place in range(lines[source].length):
        order[draft, kept] = order[source, place]
        kept += order[draft, kept] != without
    lines[draft].of = machine
    lines[draft].length = kept
    return draft


@outlined
def _insert(
    pairs: np.ndarray, hinges: np.ndarray, line: Record, order: Ints, draft: int, job: int, luck: float
) -> None:
    """Mostly ahead of the first job that it should precede, as Smith's rule does for linear costs."""
    place = 0
    free = 0.0
    own = pairs[job, line.of]
    if luck < SCATTERED:
        place = int(luck / SCATTERED * (line.length + 0.999))
    while luck >= SCATTERED and place < line.length:
        other = order[draft, place]
        theirs = pairs[other, line.of]
        first = _end(own, free)
        rival = _end(theirs, free)
        second = _end(own, rival)
        pushed = _end(theirs, first)
        gain = _cost(hinges, job, second) - _cost(hinges, job, first)
        loss = _cost(hinges, other, pushed) - _cost(hinges, other, rival)
        if second > own.latest or (pushed <= theirs.latest and gain > loss):
            break
        place = place + 1
        free = rival
    for later in range(line.length - place):
        order[draft, line.length - later] = order[draft, line.length - later - 1]
    order[draft, place] = job
    line.length += 1


@outlined
def _shift(side: SideRows, pair: int, amount: float) -> float:
    """Add this much of a pair to the rows, and return the rise in their violation."""
    rise = 0.0
    for at in range(side.start[pair], side.start[pair + 1]):
        row = side.rows[side.entries[at].row]
        rise -= _excess(row)
        row.level += amount * side.entries[at].value
        rise += _excess(row)
    return rise


@inner
def _excess(row: Record) -> float:
    return (
        row.level - row.upper
        if row.level > row.upper
        else row.lower - row.level
        if row.level < row.lower
        else 0.0
    )


@kernel
def anneal_sequences(
    pairs: np.ndarray,
    hinges: np.ndarray,
    side: SideRows,
    state: State,
    steps: int,
    temperature: float,
    penalty: float,
    unit: float,
    random_state: Ints,
) -> None:
    """A unit of violation costs `penalty`. Being late by the time `unit` counts as one."""
    (count, machines) = pairs.shape
    lines = state.lines
    order = state.order
    totals = state.totals
    for _ in range(steps):
        for draft in range(machines, len(lines)):
            lines[draft].of = -1
        job = other = int(uniform(random_state) * count)
        source = state.machine[job]
        target = refuge = np.int64(pairs[job, int(uniform(random_state) * pairs[job, 0].options)].option)
        if lines[target].length and uniform(random_state) < PUSHING:
            other = order[target, int(uniform(random_state) * lines[target].length)]
        _draft(lines, order, source, job)
        home = _draft(lines, order, target, other)
        if other != job:
            refuge = np.int64(pairs[other, int(uniform(random_state) * pairs[other, 0].options)].option)
            if pairs[other, source].fee < math.inf and uniform(random_state) < SWAPPING:
                refuge = source
            draft = _draft(lines, order, refuge, other)
            _insert(pairs, hinges, lines[draft], order, draft, other, uniform(random_state))
        _insert(pairs, hinges, lines[home], order, home, job, uniform(random_state))
        touched = (
            job * machines + source,
            job * machines + target,
            other * machines + target,
            other * machines + refuge,
        )
        rise = 0.0
        violation = 0.0
        for k in range(4 if len(side.rows) else 0):
            violation += _shift(side, touched[k], 2.0 * (k % 2) - 1.0)
        for draft in range(machines, len(lines)):
            line = lines[draft]
            end = 0.0
            if line.of >= 0:
                line.cost = line.lateness = 0.0
                for place in range(line.length):
                    pair = pairs[order[draft, place], line.of]
                    end = _end(pair, end)
                    line.cost += _cost(hinges, order[draft, place], end) + pair.fee
                    line.lateness += (end - pair.latest) / unit if end > pair.latest else 0.0
                rise += line.cost - lines[line.of].cost
                violation += line.lateness - lines[line.of].lateness
        if not rise + penalty * violation <= allowance(random_state, temperature):
            for k in range(4 if len(side.rows) else 0):
                _shift(side, touched[k], 1.0 - 2.0 * (k % 2))
            continue
        for draft in range(machines, len(lines)):
            line = lines[draft]
            if line.of >= 0:
                real = lines[line.of]
                real.length = line.length
                real.cost = line.cost
                real.lateness = line.lateness
                for place in range(line.length):
                    order[line.of, place] = order[draft, place]
        state.machine[job] = target
        state.machine[other] = refuge
        totals[0] += rise
        totals[1] += violation
        if totals[1] < FEASIBLE and totals[0] < totals[2]:
            totals[2] = totals[0]
            for machine in range(machines):
                for place in range(lines[machine].length):
                    state.best[0, order[machine, place]] = machine
                    state.best[1, order[machine, place]] = place
