"""The walk for assignments: every job on one machine, with up to two rows of its own on each machine."""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.relaxation.bound import Certificate
from pyomo_diseconomy.search.annealing.ejection_chains import (
    JOB,
    MACHINE,
    OPTION,
    Assignment,
    anneal_assignment,
    empty_log,
)
from pyomo_diseconomy.structures.moves.opening import widened
from pyomo_diseconomy.structures.moves.walk import Walk
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, owners_of, starts_of, sums_by
from pyomo_diseconomy.support.linear_rows import typical_entries

AMOUNTS = "use", "other"


class ChainWalkParams(NamedTuple):
    """What a chain costs in time and memory.

    Attributes
    ----------
    chain_microseconds
        What any chain takes.
    option_microseconds, limited_option_microseconds
        What it takes for each option of a job and of a machine, without and with own rows.
    largest_lookup
        The most entries in the table of options by job and machine.
    """

    chain_microseconds: float = 0.3
    option_microseconds: float = 0.025
    limited_option_microseconds: float = 0.06
    largest_lookup: float = 2e7


PARAMS = ChainWalkParams()


class ChainWalk(Walk):
    """Each step tries one ejection chain. A job's *options* are its movable variables."""

    def __init__(
        self, instance: Instance, x: Floats, movable: Bools, penalty: float, certificate: Certificate
    ) -> None:
        groups = instance.groups
        self._curves = instance.curves
        self._variable_count = instance.problem.size
        self._variables = groups.variables[movable[groups.variables]]

        options = _options(instance, self._variables, certificate)
        jobs = _jobs(options, x[self._variables], groups.number)
        used = jobs["option"].copy()
        machines = _machines(instance, options, used)
        weight = _typical_weights(instance, options[used], machines)
        _add_own_rows(instance, self._variables, options, machines, weight)
        _evaluate(instance, options[used], machines, penalty / weight, certificate)
        placed = _place(options, jobs, machines)
        option_at = _lookup(options, len(jobs), len(machines))
        self._state = Assignment(options, machines, jobs, placed, option_at, empty_log())

        self._total = machines["value"].sum() + options["cost"][used].sum()
        self._best = np.inf if machines["excess"].any() else self._total
        self.limits = machines
        self.size = groups.number
        per_option = (
            PARAMS.limited_option_microseconds if machines["limited"][0] else PARAMS.option_microseconds
        )
        options_seen = len(options) / len(jobs) + len(options) / len(machines)
        self.step_cost = PARAMS.chain_microseconds + per_option * options_seen

    def run(self, steps: int, temperature: float, random_state: Ints) -> None:
        self._total, self._best = anneal_assignment(
            self._curves, self._state, steps, temperature, self._total, self._best, random_state
        )

    def add_to_total(self, change: float) -> None:
        self._total += change

    def scale_penalties(self, factors: Floats) -> None:
        self.limits["reduced_cost"] += self.limits["penalty"] * (factors - 1) * self.limits["excess"]
        super().scale_penalties(factors)

    def solution(self) -> Floats:
        x = np.zeros(self._variable_count)
        x[self._variables[self._state.jobs["best" if self._best < np.inf else "option"]]] = 1
        return x


def _options(instance: Instance, variables: Ints, certificate: Certificate) -> np.ndarray:
    problem = instance.problem
    items = instance.items
    item_of = np.empty(problem.size, np.int64)
    item_of[items.variable] = np.arange(problem.size)
    item = item_of[variables]
    options = np.zeros(len(variables), OPTION)
    options["job"] = instance.decomposition.units.of[variables]
    options["machine"] = items.term[item]
    options["load"] = items.weight[item]
    options["cost"] = problem.linear[variables]
    options["price"] = certificate.prices[item] + options["cost"]
    return options


def _jobs(options: np.ndarray, values: Floats, count: int) -> np.ndarray:
    """Each job starts at the first of its options whose value is not 0."""
    jobs = np.zeros(count, JOB)
    start = starts_of(np.bincount(options["job"]))
    jobs["first"] = start[:-1]
    jobs["end"] = start[1:]
    used = np.flatnonzero(values)
    first_of_job = np.unique(options["job"][used], return_index=True)[1]
    jobs["option"] = jobs["best"] = used[first_of_job]
    return jobs


def _machines(instance: Instance, options: np.ndarray, used: Ints) -> np.ndarray:
    count = instance.term_count
    knapsacks = instance.knapsacks.terms
    machines = np.zeros(count, MACHINE)
    machines["first"] = starts_of(np.bincount(options["machine"], minlength=count))[:-1]
    machines["count"] = np.bincount(options["machine"][used], minlength=count)
    machines["limited"] = len(instance.enforced.rows) > 0
    machines["load_low"], machines["load_high"] = widened(knapsacks["low"], knapsacks["high"])
    return machines


def _typical_weights(instance: Instance, in_use: np.ndarray, machines: np.ndarray) -> Floats:
    """For each machine, the mean of the weights in use and the lightest."""
    total = sums_by(in_use["machine"], np.abs(in_use["load"]), len(machines)) + instance.lightest
    return total / (machines["count"] + 1)


def _add_own_rows(
    instance: Instance, variables: Ints, options: np.ndarray, machines: np.ndarray, weight: Floats
) -> None:
    """Set the amounts and their limits, scaled like the weights so that one penalty serves all."""
    terms, rows = instance.enforced.own_sources.T
    rank_in_term = np.arange(len(terms)) - np.searchsorted(terms, terms)
    for rank, amount in enumerate(AMOUNTS):
        term = terms[rank_in_term == rank]
        row = rows[rank_in_term == rank]
        matrix = instance.problem.rows[row]
        scale = weight[term] / typical_entries(matrix)
        entries = matrix.data * scale[owners_of(matrix.indptr)]
        options[amount] = sums_by(matrix.indices, entries, instance.problem.size)[variables]
        low = machines[f"{amount}_low"]
        high = machines[f"{amount}_high"]
        low[:] = -np.inf
        high[:] = np.inf
        low[term], high[term] = widened(instance.row_lower[row] * scale, instance.row_upper[row] * scale)


def _evaluate(
    instance: Instance, in_use: np.ndarray, machines: np.ndarray, penalties: Floats, certificate: Certificate
) -> None:
    """Set the machines' amounts, excesses, values and reduced costs from the options in use."""
    count = len(machines)
    for amount in ("load", *AMOUNTS):
        machines[amount] = sums_by(in_use["machine"], in_use[amount], count)
        above = machines[amount] - machines[f"{amount}_high"]
        below = machines[f"{amount}_low"] - machines[amount]
        machines["excess"] += np.maximum(above, np.maximum(below, 0))
    machines["penalty"] = penalties
    costs = instance.curves.costs(np.arange(count), machines["load"])
    machines["value"] = costs + penalties * machines["excess"]
    net_of_prices = sums_by(in_use["machine"], in_use["cost"] - in_use["price"], count)
    machines["reduced_cost"] = machines["value"] + net_of_prices - certificate.priced.answers["bound"]


def _place(options: np.ndarray, jobs: np.ndarray, machines: np.ndarray) -> Ints:
    """The options in use, machine by machine. Each job is told its slot among them."""
    used = jobs["option"]
    in_order = used[np.argsort(options["machine"][used], kind="stable")]
    machine = options["machine"][in_order]
    rank_on_machine = np.arange(len(used)) - starts_of(machines["count"])[machine]
    slots = machines["first"][machine] + rank_on_machine
    placed = np.zeros(len(options), np.int64)
    placed[slots] = in_order
    jobs["slot"][options["job"][in_order]] = slots
    return placed


def _lookup(options: np.ndarray, job_count: int, machine_count: int) -> Ints:
    rows = job_count if job_count * machine_count < PARAMS.largest_lookup else 1
    option_at = np.full((rows, machine_count), -1, np.int32)
    if rows > 1:
        option_at[options["job"], options["machine"]] = np.arange(len(options))
    return option_at
