"""Annealing of an assignment by ejection chains: a job takes another's place, and that one a third's.

Chains are steered by the LP's price of each job, which makes the steps of an open chain comparable.
"""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.core.curves.evaluation import Curves, cost
from pyomo_diseconomy.support.arrays import Ints, Record
from pyomo_diseconomy.support.jit.decorators import inner, kernel
from pyomo_diseconomy.support.random_numbers import allowance, between, uniform

# Beside its load, a machine has two amounts `use` and `other`, from its own rows. All three have limits.
OPTION = np.dtype(
    [("job", np.int64), ("machine", np.int64)]
    + [(name, float) for name in ("load", "use", "other", "cost", "price")]
)
# Its options in use are `placed[first:first + count]`. `value` is its cost, with its fine for broken limits.
# `surplus` is what it costs beyond the prices of its jobs, less the least that any set of jobs does.
MACHINE = np.dtype(
    [("first", np.int64), ("count", np.int64), ("limited", np.int64)]
    + [(name, float) for name in ("load", "use", "other", "value", "surplus", "penalty", "excess")]
    + [(f"{amount}_{end}", float) for amount in ("load", "use", "other") for end in ("low", "high")]
)
JOB = np.dtype([(name, np.int64) for name in ("first", "end", "option", "slot", "moved", "best")])
LONGEST_CHAIN = 10


class Assignment(NamedTuple):
    """`option_at[job, machine]` is an option or -1. Where it would be too large, it is one row of -1."""

    options: np.ndarray
    machines: np.ndarray
    jobs: np.ndarray
    placed: Ints
    option_at: Ints
    undo: Ints


@inner
def _excess(machine: Record, load: float, use: float, other: float) -> float:
    total = max(load - machine.load_high, 0.0) + max(machine.load_low - load, 0.0)
    total += max(use - machine.use_high, 0.0) + max(machine.use_low - use, 0.0)
    return total + max(other - machine.other_high, 0.0) + max(machine.other_low - other, 0.0)


@inner
def _change(curves: Curves, machine: Record, option: Record, gone: Record, swap: float) -> float:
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
    machine.surplus += change - sign * option.price
    return change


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

    That solution is kept in the jobs' `best`. Between chains every job has one option in use.
    """
    options, machines, jobs, placed, option_at, undo = state
    for _ in range(steps):
        stamp = random_state[0]
        allowed = allowance(random_state, temperature)
        leaving = jobs[between(random_state, np.int64(0), len(jobs))].option
        origin = options[leaving].machine
        if jobs[options[leaving].job].end - jobs[options[leaving].job].first == 1:
            continue
        budget = allowed + machines[origin].surplus
        change = 0.0
        done = 0
        closed = False
        entering = -1
        while True:
            # Log an option that leaves as itself, and one that enters as its complement.
            for turn in range(2):
                index = leaving if turn == 0 else entering
                if index >= 0:
                    change += _shift(curves, state, index, 2 * turn - 1)
                    undo[done] = index if turn == 0 else ~index
                    done += 1
            if leaving < 0 or done > 2 * LONGEST_CHAIN:
                closed = leaving < 0
                break
            homeless = jobs[options[leaving].job]
            left = leaving
            homeless.moved = stamp
            closing = allowed - change
            best_step = np.inf
            step_cost = 0.0
            entering = -1
            leaving = -1
            for index in range(homeless.first, homeless.end):
                option = options[index]
                if index == left:
                    continue
                machine = machines[option.machine]
                added = _change(curves, machine, option, option, 0.0)
                if added < closing:
                    closing = added
                    best_step = -np.inf
                    entering = index
                    leaving = -1
                for slot in range(machine.first, machine.first + machine.count):
                    gone = options[placed[slot]]
                    added = _change(curves, machine, option, gone, 1.0)
                    steered = added - option.price + gone.price
                    if steered > budget or jobs[gone.job].moved == stamp:
                        continue
                    back = option_at[gone.job if len(option_at) > 1 else 0, origin]
                    if back >= 0 and option.machine != origin:
                        added += _change(curves, machines[origin], options[back], gone, 0.0)
                        if added < closing:
                            closing = added
                            best_step = -np.inf
                            entering = index
                            leaving = placed[slot]
                    noisy = steered + 4 * temperature * uniform(random_state)
                    if noisy < best_step:
                        best_step = noisy
                        step_cost = steered
                        entering = index
                        leaving = placed[slot]
            if entering < 0:
                break
            budget -= step_cost
        if not closed:
            for k in range(done - 1, -1, -1):
                _shift(curves, state, undo[k] if undo[k] >= 0 else ~undo[k], 1 if undo[k] >= 0 else -1)
            continue
        total += change
        if total < best - 1e-12 * abs(total):
            feasible = True
            for machine in machines:
                feasible = feasible and machine.excess == 0
            if feasible:
                best = total
                for job in jobs:
                    job.best = job.option
    return total, best
