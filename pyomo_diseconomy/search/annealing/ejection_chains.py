"""Annealing of an assignment by ejection chains: a job takes another's place, and that one a third's.

Chains are steered by the LP's price of each job, which makes the steps of an open chain comparable.
"""

from typing import Annotated, NamedTuple

import numpy as np

from pyomo_diseconomy.core.tabulation.evaluation import Curves, cost
from pyomo_diseconomy.support.arrays import Ints, Record
from pyomo_diseconomy.support.jit.decorators import inner, kernel
from pyomo_diseconomy.support.random_numbers import allowance, between, uniform

# Beside its load, a machine has two amounts `use` and `other`, from its own rows. All three have limits.
OPTION = np.dtype(
    [("job", np.int64), ("machine", np.int64)]
    + [(name, float) for name in ("load", "use", "other", "cost", "price")]
)
# Its options in use are `placed[first:first + count]`. `value` is its cost plus `penalty * excess`.
# `reduced_cost` is that of its configuration, penalty included.
MACHINE = np.dtype(
    [("first", np.int64), ("count", np.int64), ("limited", np.int64)]
    + [(name, float) for name in ("load", "use", "other", "value", "reduced_cost", "penalty", "excess")]
    + [(f"{amount}_{end}", float) for amount in ("load", "use", "other") for end in ("low", "high")]
)
# Its options are those from `first` to `end`. The one in use is `placed[slot]`. `moved` marks the last chain
# that moved it, and `best` is its option in the best solution.
JOB = np.dtype([(name, np.int64) for name in ("first", "end", "option", "slot", "moved", "best")])
# The running total gathers rounding error, so a gain of less than this part of it is none.
LEAST_GAIN = 1e-12


class ChainParams(NamedTuple):
    """How a chain is built.

    Attributes
    ----------
    longest
        The most jobs that it ejects.
    noise
        The noise on the choice of its next step, in temperatures.
    """

    longest: int = 10
    noise: float = 4.0


PARAMS = ChainParams()


class Assignment(NamedTuple):
    """What the chains work on.

    Attributes
    ----------
    placed
        The options in use, machine by machine.
    option_at
        By job and machine, an option or -1. Where that would be too large, it is one row of -1.
    log
        The shifts of the present chain: an option that left as itself, one that entered as its complement.
    """

    options: Annotated[np.ndarray, OPTION]
    machines: Annotated[np.ndarray, MACHINE]
    jobs: Annotated[np.ndarray, JOB]
    placed: Ints
    option_at: Annotated[Ints, np.int32, 2]
    log: Ints


def empty_log() -> Ints:
    """Space for the shifts of the longest chain."""
    return np.empty(2 * PARAMS.longest + 4, np.int64)


class Step(NamedTuple):
    """The option that a job takes, and the one that it ejects; each may be -1. `cost` is net of prices."""

    entering: int
    leaving: int
    cost: float


class Chain(NamedTuple):
    """It is `closed` if every job has a place again. It made so many `shifts`, for this `change` in value."""

    closed: bool
    shifts: int
    change: float


@inner
def _excess(machine: Record, load: float, use: float, other: float) -> float:
    total = max(load - machine.load_high, 0.0) + max(machine.load_low - load, 0.0)
    total += max(use - machine.use_high, 0.0) + max(machine.use_low - use, 0.0)
    return total + max(other - machine.other_high, 0.0) + max(machine.other_low - other, 0.0)


@inner
def _added_value(curves: Curves, machine: Record, option: Record, gone: Record, swap: float) -> float:
    """What the option adds to its machine's value, in place of `gone` if `swap` is 1 and beside it if 0."""
    load = machine.load + option.load - swap * gone.load
    value = cost(curves, option.machine, load) + option.cost - swap * gone.cost
    if machine.limited:
        use = machine.use + option.use - swap * gone.use
        other = machine.other + option.other - swap * gone.other
        value += machine.penalty * _excess(machine, load, use, other)
    return value - machine.value


@inner
def _shift(curves: Curves, state: Assignment, index: int, sign: int) -> float:
    """Put an option in use (+1) or out of it (-1), and return the change in the total value."""
    option = state.options[index]
    machine = state.machines[option.machine]
    job = state.jobs[option.job]
    if sign > 0:
        job.option = index
        job.slot = machine.first + machine.count
        state.placed[job.slot] = index
    else:
        last = state.placed[machine.first + machine.count - 1]
        state.placed[job.slot] = last
        state.jobs[state.options[last].job].slot = job.slot
    machine.count += sign
    machine.load += sign * option.load
    machine.use += sign * option.use
    machine.other += sign * option.other
    machine.excess = _excess(machine, machine.load, machine.use, machine.other) if machine.limited else 0.0
    value = cost(curves, option.machine, machine.load) + machine.penalty * machine.excess
    change = value - machine.value + sign * option.cost
    machine.value = value
    machine.reduced_cost += change - sign * option.price
    return change


@inner
def _next_step(
    curves: Curves,
    state: Assignment,
    left: int,
    origin: int,
    closing: float,
    budget: float,
    temperature: float,
    random_state: Ints,
) -> Step:
    """A new place for the job that has `left` an option, in a chain that began at the machine `origin`.

    Best is a step that closes the chain for less than `closing`: at once, or by sending the job that it
    ejects to the origin. Failing that, it is about the cheapest within the `budget`.
    """
    options = state.options
    job = state.jobs[options[left].job]
    entering = -1
    leaving = -1
    step_cost = 0.0
    best_score = np.inf
    for index in range(job.first, job.end):
        if index == left:
            continue
        option = options[index]
        machine = state.machines[option.machine]
        added = _added_value(curves, machine, option, option, 0.0)
        if added < closing:
            closing = added
            best_score = -np.inf
            entering = index
            leaving = -1
        for slot in range(machine.first, machine.first + machine.count):
            gone = options[state.placed[slot]]
            added = _added_value(curves, machine, option, gone, 1.0)
            net_of_prices = added - option.price + gone.price
            if net_of_prices > budget or state.jobs[gone.job].moved == job.moved:
                continue
            back = state.option_at[gone.job if len(state.option_at) > 1 else 0, origin]
            if back >= 0 and option.machine != origin:
                added += _added_value(curves, state.machines[origin], options[back], gone, 0.0)
                if added < closing:
                    closing = added
                    best_score = -np.inf
                    entering = index
                    leaving = state.placed[slot]
            score = net_of_prices + PARAMS.noise * temperature * uniform(random_state)
            if score < best_score:
                best_score = score
                step_cost = net_of_prices
                entering = index
                leaving = state.placed[slot]
    return Step(entering, leaving, step_cost)


@inner
def _try_chain(curves: Curves, state: Assignment, temperature: float, random_state: Ints) -> Chain:
    """Take a random job off its machine, and go on placing and ejecting until the chain closes or fails."""
    stamp = random_state[0]
    allowed = allowance(random_state, temperature)
    first = state.jobs[between(random_state, np.int64(0), len(state.jobs))]
    if first.end - first.first == 1:
        return Chain(False, 0, 0.0)
    left = first.option
    origin = state.options[left].machine
    budget = allowed + state.machines[origin].reduced_cost
    change = _shift(curves, state, left, -1)
    state.log[0] = left
    shifts = 1
    while shifts <= 2 * PARAMS.longest:
        state.jobs[state.options[left].job].moved = stamp
        step = _next_step(curves, state, left, origin, allowed - change, budget, temperature, random_state)
        if step.entering < 0:
            break
        budget -= step.cost
        left = step.leaving
        if left >= 0:
            change += _shift(curves, state, left, -1)
            state.log[shifts] = left
            shifts += 1
        change += _shift(curves, state, step.entering, 1)
        state.log[shifts] = ~step.entering
        shifts += 1
        if left < 0:
            return Chain(True, shifts, change)
    return Chain(False, shifts, change)


@inner
def _undo(curves: Curves, state: Assignment, shifts: int) -> None:
    for k in range(shifts - 1, -1, -1):
        logged = state.log[k]
        has_left = logged >= 0
        _shift(curves, state, logged if has_left else ~logged, 1 if has_left else -1)


@inner
def _keeps_limits(state: Assignment) -> bool:
    kept = True
    for machine in state.machines:
        kept = kept and machine.excess == 0
    return kept


@kernel
def anneal_assignment(
    curves: Curves,
    state: Assignment,
    steps: int,
    temperature: float,
    total: float,
    best: float,
    random_state: Ints,
) -> tuple[float, float]:
    """Try chains from the total value given, and return it with the best cost met without a broken limit.

    That solution is kept in the jobs' `best`. Invariant: between chains every job has one option in use.
    """
    for _ in range(steps):
        chain = _try_chain(curves, state, temperature, random_state)
        if not chain.closed:
            _undo(curves, state, chain.shifts)
            continue
        total += chain.change
        if total < best - LEAST_GAIN * abs(total) and _keeps_limits(state):
            best = total
            for job in state.jobs:
                job.best = job.option
    return total, best
