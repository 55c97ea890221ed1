"""The walk for assignments: every job on one machine, with up to two rows of its own on each machine."""

import numpy as np

from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.relaxation.bound import Certificate
from pyomo_diseconomy.search.annealing.ejection import (
    JOB,
    LONGEST_CHAIN,
    MACHINE,
    OPTION,
    Assignment,
    anneal_assignment,
)
from pyomo_diseconomy.structures.moves.walk import Walk, widened
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, owners_of, starts_of, sums_by
from pyomo_diseconomy.support.linear_rows import typical_entries

AMOUNTS = "use", "other"
LARGEST_LOOKUP = 2e7


class ChainWalk(Walk):
    def __init__(
        self, instance: Instance, x: Floats, movable: Bools, penalty: float, certificate: Certificate
    ) -> None:
        problem = instance.problem
        items = instance.items
        groups = instance.groups
        self._curves = instance.curves
        self._count = problem.size
        self._variables = variables = groups.variables[movable[groups.variables]]
        item = np.empty(problem.size, np.int64)
        item[items.variable] = np.arange(problem.size)
        options = np.zeros(len(variables), OPTION)
        item = item[variables]
        job = instance.decomposition.units.of[variables]
        machine = items.term[item]
        options["job"] = job
        options["machine"] = machine
        options["load"] = items.weight[item]
        options["cost"] = problem.linear[variables]
        options["price"] = certificate.prices[item] + options["cost"]
        jobs = np.zeros(groups.number, JOB)
        start = starts_of(np.bincount(job))
        jobs["first"], jobs["end"] = start[:-1], start[1:]
        used = np.flatnonzero(x[variables])
        jobs["option"] = jobs["best"] = used = used[np.unique(job[used], return_index=True)[1]]
        machines = self.limits = self._machines(instance, options, used, penalty)
        fixed = sums_by(machine[used], options["cost"][used] - options["price"][used], len(machines))
        machines["surplus"] = machines["value"] + fixed - certificate.priced.answers["bound"]
        in_order = used[np.argsort(machine[used], kind="stable")]
        slots = (
            machines["first"][machine[in_order]]
            + np.arange(len(used))
            - starts_of(machines["count"])[machine[in_order]]
        )
        placed = np.zeros(len(options), np.int64)
        placed[slots] = in_order
        jobs["slot"][job[in_order]] = slots
        option_at = np.full(
            (groups.number if groups.number * len(machines) < LARGEST_LOOKUP else 1, len(machines)),
            -1,
            np.int32,
        )
        if len(option_at) > 1:
            option_at[job, machine] = np.arange(len(options))
        self._state = Assignment(
            options, machines, jobs, placed, option_at, np.empty(2 * LONGEST_CHAIN + 4, np.int64)
        )
        self._total = machines["value"].sum() + options["cost"][used].sum()
        self._best = np.inf if machines["excess"].any() else self._total
        self.size = groups.number
        self.step_cost = 0.3 + (0.06 if machines["limited"][0] else 0.025) * (
            len(options) / groups.number + len(options) / len(machines)
        )

    def run(self, steps: int, temperature: float, random_state: Ints) -> None:
        self._total, self._best = anneal_assignment(
            self._curves, self._state, steps, temperature, self._total, self._best, random_state
        )

    def add_to_total(self, change: float) -> None:
        self._total += change

    def scale_penalties(self, factors: Floats) -> None:
        self.limits["surplus"] += self.limits["penalty"] * (factors - 1) * self.limits["excess"]
        super().scale_penalties(factors)

    def solution(self) -> Floats:
        x = np.zeros(self._count)
        x[self._variables[self._state.jobs["best" if self._best < np.inf else "option"]]] = 1
        return x

    def _machines(self, instance: Instance, options: np.ndarray, used: Ints, penalty: float) -> np.ndarray:
        """Also gives the options their amounts, scaled like the weights so that one fine serves all."""
        count = instance.term_count
        machine = options["machine"]
        knapsacks = instance.knapsacks.terms
        machines = np.zeros(count, MACHINE)
        machines["first"] = starts_of(np.bincount(machine, minlength=count))[:-1]
        machines["count"] = np.bincount(machine[used], minlength=count)
        weight = sums_by(machine[used], np.abs(options["load"][used]), count) + instance.lightest
        weight /= machines["count"] + 1
        machines["load_low"], machines["load_high"] = widened(knapsacks["low"], knapsacks["high"])
        terms, rows = instance.enforced.own_sources.T
        for place, amount in enumerate(AMOUNTS):
            machines[f"{amount}_low"], machines[f"{amount}_high"] = -np.inf, np.inf
            here = np.arange(len(terms)) - np.searchsorted(terms, terms) == place
            part = instance.problem.rows[rows[here]]
            term = terms[here]
            scale = weight[term] / typical_entries(part)
            options[amount] = sums_by(part.indices, part.data * scale[owners_of(part.indptr)], self._count)[
                self._variables
            ]
            sides = widened(instance.row_lower[rows[here]] * scale, instance.row_upper[rows[here]] * scale)
            machines[f"{amount}_low"][term], machines[f"{amount}_high"][term] = sides
        for amount in ("load", *AMOUNTS):
            level = machines[amount] = sums_by(machine[used], options[amount][used], count)
            machines["excess"] += np.maximum(
                level - machines[f"{amount}_high"], np.maximum(machines[f"{amount}_low"] - level, 0)
            )
        machines["limited"] = len(instance.enforced.rows) > 0
        machines["penalty"] = penalty / weight
        machines["value"] = (
            instance.curves.costs(np.arange(count), machines["load"])
            + machines["penalty"] * machines["excess"]
        )
        return machines
