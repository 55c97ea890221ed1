"""Annealing on the machines' sequences: a job moves, and may push another on to a third place.

Invariant: `cost` and `lateness` are those of each machine's sequence, run with no needless waits, and `level`
is each side row's activity.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from pyomo_diseconomy.support.arrays import Ints, Record
from pyomo_diseconomy.support.jit.decorators import inner, kernel, outlined
from pyomo_diseconomy.support.random_numbers import allowance, between, uniform


class MoveParams(NamedTuple):
    """The mix of moves.

    Attributes
    ----------
    pushing
        The part of the moves that push a second job off the first one's new machine.
    swapping
        The part of those in which the second job takes the machine that the first has left.
    scattered
        The part of the insertions that are at a random place.
    """

    pushing: float = 0.6
    swapping: float = 0.3
    scattered: float = 0.05


PARAMS = MoveParams()

# A violation this small is rounding noise.
FEASIBLE = 1e-9
# Just under 1, so that a random place is never past a sequence's end.
ALMOST_ONE = 0.999
# A job on a machine. The k-th `option` in a job's row is a machine that it tries, for k under its `options`.
PAIR = np.dtype(
    [(name, float) for name in ("time", "earliest", "latest", "fee")]
    + [("option", np.int32), ("options", np.int32)]
)
# A job costs the sum along its row of `slope * t + weight * max(scale * t + shift, 0)**power`.
HINGE = np.dtype([(name, float) for name in ("slope", "weight", "scale", "shift", "power")])
# A machine, or a draft of the one that it is `of`. It runs the first `length` jobs in its row of `order`.
LINE = np.dtype([("length", np.int64), ("of", np.int64), ("cost", float), ("lateness", float)])
# A move touches at most this many machines.
DRAFTS = 3
SIDE_ROW = np.dtype([(name, float) for name in ("lower", "upper", "level")])
ENTRY = np.dtype([("row", np.int64), ("value", float)])
# The present cost and violation, and the cost of the best feasible plan so far.
TOTALS = np.dtype([(name, float) for name in ("cost", "violation", "best_cost")])


class SideRows(NamedTuple):
    """Pair p has `entries[start[p]:start[p + 1]]`."""

    start: Ints
    entries: Annotated[np.ndarray, ENTRY]
    rows: Annotated[np.ndarray, SIDE_ROW]


class Sequences(NamedTuple):
    """The plan that annealing is at, and the best feasible one so far. The last `DRAFTS` lines are scratch.

    `machine`, `best_machine` and `best_place` run over the jobs. `totals` has one record.
    """

    lines: Annotated[np.ndarray, LINE]
    order: Annotated[Ints, 2]
    machine: Ints
    best_machine: Ints
    best_place: Ints
    totals: Annotated[np.ndarray, TOTALS]


class _Move(NamedTuple):
    """`job` goes from `source` to `target`, and pushes `other` from there to `other_target`.

    Where nothing is pushed, `other` is `job` and `other_target` is `target`.
    """

    job: int
    source: int
    target: int
    other: int
    other_target: int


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
    pairs: np.ndarray, hinges: np.ndarray, line: Record, order: Ints, draft: int, job: int, draw: float
) -> None:
    """Mostly ahead of the first job that it should precede, as Smith's rule does for linear costs."""
    place = 0
    free = 0.0
    own = pairs[job, line.of]
    if draw < PARAMS.scattered:
        place = int(draw / PARAMS.scattered * (line.length + ALMOST_ONE))
    while draw >= PARAMS.scattered and place < line.length:
        other = order[draft, place]
        theirs = pairs[other, line.of]
        end_ahead = _end(own, free)
        other_end_ahead = _end(theirs, free)
        end_behind = _end(own, other_end_ahead)
        other_end_behind = _end(theirs, end_ahead)
        gain = _cost(hinges, job, end_behind) - _cost(hinges, job, end_ahead)
        loss = _cost(hinges, other, other_end_behind) - _cost(hinges, other, other_end_ahead)
        if end_behind > own.latest or (other_end_behind <= theirs.latest and gain > loss):
            break
        place += 1
        free = other_end_ahead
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
    if row.level > row.upper:
        return row.level - row.upper
    return row.lower - row.level if row.level < row.lower else 0.0


@inner
def _random_option(pairs: np.ndarray, job: int, random_state: Ints) -> int:
    k = between(random_state, 0, pairs[job, 0].options)
    return np.int64(pairs[job, k].option)  # type: ignore[return-value]


@inner
def _propose(pairs: np.ndarray, hinges: np.ndarray, state: Sequences, random_state: Ints) -> _Move:
    """Draw a move, and write the sequences that it gives into the drafts."""
    job_count, machines = pairs.shape
    lines = state.lines
    order = state.order
    for draft in range(machines, len(lines)):
        lines[draft].of = -1
    job = other = between(random_state, 0, job_count)
    source = state.machine[job]
    target = other_target = _random_option(pairs, job, random_state)
    if lines[target].length and uniform(random_state) < PARAMS.pushing:
        other = order[target, between(random_state, 0, lines[target].length)]
    _draft(lines, order, source, job)
    target_draft = _draft(lines, order, target, other)
    if other != job:
        other_target = _random_option(pairs, other, random_state)
        if pairs[other, source].fee < math.inf and uniform(random_state) < PARAMS.swapping:
            other_target = source
        draft = _draft(lines, order, other_target, other)
        _insert(pairs, hinges, lines[draft], order, draft, other, uniform(random_state))
    _insert(pairs, hinges, lines[target_draft], order, target_draft, job, uniform(random_state))
    return _Move(job, source, target, other, other_target)


@inner
def _shift_rows(side: SideRows, move: _Move, machines: int, sign: float) -> float:
    """Enter the move in the side rows, or with a sign of -1 undo it. Returns the rise in their violation."""
    if not len(side.rows):
        return 0.0
    rise = _shift(side, move.job * machines + move.source, -sign)
    rise += _shift(side, move.job * machines + move.target, sign)
    rise += _shift(side, move.other * machines + move.target, -sign)
    return rise + _shift(side, move.other * machines + move.other_target, sign)


@inner
def _evaluate_draft(pairs: np.ndarray, hinges: np.ndarray, state: Sequences, draft: int, unit: float) -> None:
    line = state.lines[draft]
    line.cost = 0.0
    line.lateness = 0.0
    end = 0.0
    for place in range(line.length):
        job = state.order[draft, place]
        pair = pairs[job, line.of]
        end = _end(pair, end)
        line.cost += _cost(hinges, job, end) + pair.fee
        line.lateness += (end - pair.latest) / unit if end > pair.latest else 0.0


@inner
def _adopt_drafts(state: Sequences, move: _Move, machines: int) -> None:
    for draft in range(machines, len(state.lines)):
        line = state.lines[draft]
        if line.of >= 0:
            real = state.lines[line.of]
            real.length = line.length
            real.cost = line.cost
            real.lateness = line.lateness
            for place in range(line.length):
                state.order[line.of, place] = state.order[draft, place]
    state.machine[move.job] = move.target
    state.machine[move.other] = move.other_target


@inner
def _keep_as_best(state: Sequences, machines: int) -> None:
    for machine in range(machines):
        for place in range(state.lines[machine].length):
            job = state.order[machine, place]
            state.best_machine[job] = machine
            state.best_place[job] = place


@kernel
def anneal_sequences(
    pairs: Annotated[np.ndarray, PAIR, 2],
    hinges: Annotated[np.ndarray, HINGE, 2],
    side: SideRows,
    state: Sequences,
    steps: int,
    temperature: float,
    penalty: float,
    unit: float,
    random_state: Ints,
) -> None:
    """Try so many moves, and keep the module's invariant.

    A unit of violation costs `penalty`. Being late by the time `unit` counts as one.
    """
    machines = pairs.shape[1]
    lines = state.lines
    totals = state.totals[0]
    for _ in range(steps):
        move = _propose(pairs, hinges, state, random_state)
        rise = 0.0
        violation = _shift_rows(side, move, machines, 1.0)
        for draft in range(machines, len(lines)):
            line = lines[draft]
            if line.of >= 0:
                _evaluate_draft(pairs, hinges, state, draft, unit)
                rise += line.cost - lines[line.of].cost
                violation += line.lateness - lines[line.of].lateness
        if not rise + penalty * violation <= allowance(random_state, temperature):
            _shift_rows(side, move, machines, -1.0)
            continue
        _adopt_drafts(state, move, machines)
        totals.cost += rise
        totals.violation += violation
        if totals.violation < FEASIBLE and totals.cost < totals.best_cost:
            totals.best_cost = totals.cost
            _keep_as_best(state, machines)
