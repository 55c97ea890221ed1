"""Small shops with one kind of rule each, their optima by enumeration, and a solve that checks its answer."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_diseconomy.applications import completion_time_scheduling
from pyomo_diseconomy.core.settings import Settings
from pyomo_diseconomy.methods import pipeline
from pyomo_diseconomy.reading import read
from pyomo_diseconomy.support.clock import Clock

TIMES = ("whole", "halves", "real", "wide", "zeros")
RULES = ("none", "fix", "count", "capacity", "conflict", "fees", "deadline", "release", "precedence", "open")


class Case:
    """A random model with one kind of rule added, and the same in plain Python."""

    def __init__(self, seed, kind="whole", rule="none", jobs=5, machines=2):
        rng = np.random.default_rng(seed)
        whole, real = rng.integers(1, 9, (jobs, machines)), rng.uniform(0.5, 9, (jobs, machines))
        times = {
            "whole": 1.0 * whole,
            "halves": whole / 2 + 0.1,
            "real": real,
            "wide": real * 10.0 ** rng.integers(-2, 3, (jobs, 1)),
            "zeros": 1.0 * whole * (rng.random(whole.shape) < 0.75),
        }[kind]
        times[-1, seed % machines] = np.nan
        self.times, self.q = times, (1, 2, 1.5, 3)[seed % 4]
        self.weights = rng.integers(kind != "zeros", 6, jobs)
        self.fees, self.release = np.zeros(times.shape), np.zeros(jobs)
        self.after, self.keeps, self.extra = [], lambda on, ends: True, lambda on: 0
        self.model = completion_time_scheduling(times, self.weights, self.q, horizon=3 * np.nansum(times))
        self.model.rules = pyo.ConstraintList()
        getattr(self, f"_{rule}")(self.model, self.model.rules.add, rng)

    def _none(self, m, add, rng):
        pass

    def _fix(self, m, add, rng):
        m.assign[0, 1].fix(1)
        add(m.assign[1, 1] == 0)
        self.keeps = lambda on, ends: on[0] == 1 != on[1]

    def _count(self, m, add, rng):
        add(sum(m.assign[:, 0]) == 1)
        self.keeps = lambda on, ends: on.count(0) == 1

    def _capacity(self, m, add, rng):
        limit = 0.2 * np.nansum(self.times[:, 0])
        add(m.loads[0] <= limit)
        self.keeps = lambda on, ends: self.times[np.equal(on, 0), 0].sum() <= limit + 1e-9

    def _conflict(self, m, add, rng):
        for i, j in itertools.product(m.machines, (1, 2)):
            add(m.assign[0, i] + m.assign[j, i] <= 1)
        self.keeps = lambda on, ends: on[0] not in on[1:3]

    def _fees(self, m, add, rng):
        self.fees = rng.integers(-20, 20, self.times.shape)
        m.cost.expr += sum(int(self.fees[pair]) * m.assign[pair] for pair in m.assign)

    def _deadline(self, m, add, rng):
        due = np.nanmin(self.times, axis=1)[:3] + rng.integers(0, 6, 3)
        for j in range(3):
            add(m.completion[j] <= due[j])
        self.keeps = lambda on, ends: (ends[:3] <= due + 1e-9).all()

    def _release(self, m, add, rng):
        self.release[:3] = rng.integers(1, 9, 3)
        for j in range(3):
            add(
                m.completion[j] - sum(self.times[j, i] * m.assign[j, i] for i in m.machines)
                >= self.release[j]
            )

    def _precedence(self, m, add, rng):
        self.after = [(0, 1), (1, 2)]
        for j, k in self.after:
            add(
                m.completion[j] + sum(self.times[k, i] * m.assign[k, i] for i in m.machines)
                <= m.completion[k]
            )

    def _open(self, m, add, rng):
        m.open = pyo.Var(m.machines, domain=pyo.Binary)
        for j, i in m.assign:
            add(m.assign[j, i] <= m.open[i])
        m.cost.expr += 30**self.q * sum(m.open.values())
        self.extra = lambda on: 30**self.q * len(set(on))

    def optimum(self):
        """Every machine for each job, and every order of starting them."""
        best, jobs = math.inf, range(len(self.times))
        orders = [
            o for o in itertools.permutations(jobs) if all(o.index(j) < o.index(k) for j, k in self.after)
        ]
        for on in itertools.product(*(np.flatnonzero(row == row).tolist() for row in self.times)):
            for order in orders if self.after else [o for o in orders if sorted(on) == [on[j] for j in o]]:
                ends, free = np.zeros(len(on)), dict.fromkeys(on, 0.0)
                for k in order:
                    start = max(free[on[k]], self.release[k], *(ends[j] for j, b in self.after if b == k))
                    ends[k] = free[on[k]] = start + self.times[k, on[k]]
                if self.keeps(on, ends):
                    best = min(best, self.weights @ ends**self.q + self.fees[jobs, on].sum() + self.extra(on))
        return best


def solve(model, **options):
    """The outcome, after checking what it writes against all the model's rows."""
    reading = read(model)
    outcome = pipeline.solve(reading.problem, reading, Settings(**options), Clock())
    if outcome.x is not None:
        reading.write(outcome.x)
        assert pyo.value(reading.objective) == pytest.approx(reading.problem.outer(outcome.cost))
        for row in model.component_data_objects(pyo.Constraint, active=True):
            assert min(row.lslack(), row.uslack()) > -1e-6, row.name
    return outcome
