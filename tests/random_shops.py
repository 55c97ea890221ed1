"""Small shops with hostile numbers, and their optima by enumeration in exact arithmetic.

For a longer campaign than the tests': `python tests/random_shops.py FIRST_SEED LAST_SEED`.
"""

import itertools
import math
import sys
import time
import warnings
from fractions import Fraction

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.visitor import identify_variables

import pyomo_diseconomy as dis
from pyomo_diseconomy.core.progress import Progress
from pyomo_diseconomy.core.settings import Settings
from pyomo_diseconomy.methods.budget import LpBudget
from pyomo_diseconomy.methods.completion_times import SchedulingMethod
from pyomo_diseconomy.reading import read
from pyomo_diseconomy.support.clock import Clock

UNIX_TIME = 1_700_000_000
SPELLINGS = ("bound", "row", "param", "start", "by_machine", "big_m")


def duration(m, times, job):
    return sum(time * m.assign[job, i] for i, time in enumerate(times[job]))


def add_releases(m, times, releases, spelling):
    """Returns the earliest end of each job on each machine. A `bound` holds the end back, not the start."""
    late = np.flatnonzero(releases).tolist()
    m.release = pyo.Param(m.jobs, initialize=0, mutable=True)
    m.start = pyo.Var(late, bounds=lambda m, j: (releases[j], None))
    m.releases = pyo.ConstraintList()
    for j in late:
        end, length = m.completion[j], duration(m, times, j)
        if spelling == "bound":
            end.setlb(releases[j])
        elif spelling in ("row", "param"):
            m.releases.add(end - length >= (releases[j] if spelling == "row" else m.release[j]))
            m.release[j] = releases[j]
        elif spelling == "start":
            m.releases.add(m.start[j] + length == end)
        for i in m.machines:
            if spelling == "by_machine":
                m.releases.add(end >= (releases[j] + times[j, i]) * m.assign[j, i])
            elif spelling == "big_m":
                m.releases.add(end >= releases[j] + length - 1e14 * (1 - m.assign[j, i]))
    return [
        [Fraction(release) + (0 if spelling == "bound" else Fraction(time)) for time in row]
        for release, row in zip(releases.tolist(), times.tolist(), strict=True)
    ]


class WildShop:
    def __init__(self, seed, jobs=4, machines=2, **chosen):
        self._rng = rng = np.random.default_rng(seed)
        choices = {
            "times": ("whole", "whole", "real", "wide", "tiny", "prohibitive", "zeros"),
            "weights": ("whole", "real", "wide", "zeros"),
            "q": (1, 2, 2, 1.5, 8, 20),
            "releases": ("none", "none", "near", "far", "unix", "some_unix", "milliseconds"),
            "spelling": SPELLINGS[:-1],
            "cost": ("power", "power", "flow", "tardiness", "cancelled", "fees", "makespan"),
            "rule": ("none", "none", "none", "precedence", "lag", "deadline", "count", "big_m", "sum"),
            "horizon": (None, None, 1e15, 1e30),
        }
        self.kinds = {name: kinds[rng.integers(len(kinds))] for name, kinds in choices.items()} | chosen
        self._draw(jobs, machines)
        self.model = m = dis.applications.completion_time_scheduling(
            self.times, self.weights, self.q, horizon=self.kinds["horizon"]
        )
        self.earliest = add_releases(m, self.times, self.releases, self.kinds["spelling"])
        self._add_rule(m, self.kinds["rule"])
        self._set_cost(m, self.kinds["cost"])
        self.optimum, self.noise = min(self._costs(), default=(math.inf, 0))
        if self.kinds["cost"] == "cancelled" and self.optimum < math.inf:
            m.cost.expr -= self.optimum
            self.optimum = 0.0

    def _draw(self, jobs, machines):
        rng, kinds = self._rng, self.kinds
        whole, real = 1.0 * rng.integers(1, 9, (jobs, machines)), rng.uniform(0.5, 9, (jobs, machines))
        self.times = {
            "whole": whole,
            "real": real,
            "wide": real * 10.0 ** rng.integers(-6, 9, (jobs, 1)),
            "tiny": real * 1e-9,
            "prohibitive": np.where(np.arange(machines) == rng.integers(0, 4, (jobs, 1)), 1e12, whole),
            "zeros": whole * (rng.random(whole.shape) < 0.75),
        }[kinds["times"]]
        self.weights = {
            "whole": 1.0 * rng.integers(1, 6, jobs),
            "real": rng.uniform(0.1, 5, jobs),
            "wide": 10.0 ** rng.uniform(-50, 12, jobs),
            "zeros": 1.0 * rng.integers(0, 3, jobs),
        }[kinds["weights"]]
        self.unit = float(np.median(self.times.min(axis=1))) or 1.0
        near, some = rng.integers(0, 4, jobs) * self.unit, rng.random(jobs) < 0.6
        self.releases = {
            "none": 0 * near,
            "near": near,
            "far": near + some * 1e4 * self.unit,
            "unix": near + UNIX_TIME,
            "some_unix": near + some * UNIX_TIME,
            "milliseconds": near + 1e3 * UNIX_TIME,
        }["far" if kinds["times"] in ("tiny", "wide") and kinds["releases"] != "none" else kinds["releases"]]
        self.q = min(kinds["q"], 8) if self.releases.max() > 1e10 else kinds["q"]

    def _add_rule(self, m, rule):
        self.lags, self.keeps = [], lambda on, ends: True
        m.rules = pyo.ConstraintList()
        if rule in ("precedence", "lag"):
            lag = 0 if rule == "precedence" else 1024 * self.unit
            self.lags = [(0, 1, Fraction(lag)), (1, 2, 0)]
            for j, k, lag in self.lags:
                m.rules.add(m.completion[j] + float(lag) + duration(m, self.times, k) <= m.completion[k])
        elif rule == "deadline":
            due = self.releases[:3] + self.times.min(axis=1)[:3] + self._rng.uniform(0.1, 2, 3) * self.unit
            for j in range(3):
                m.rules.add(m.completion[j] <= due[j])
            self.keeps = lambda on, ends: all(ends[j] <= due[j] for j in range(3))
        elif rule == "count":
            m.rules.add(sum(m.assign[:, 0]) == 1)
            self.keeps = lambda on, ends: on.count(0) == 1
        elif rule == "big_m":
            m.rules.add(m.assign[0, 0] + m.assign[1, 0] <= 1e14 * m.assign[2, 0])
            self.keeps = lambda on, ends: on[2] == 0 or 0 not in on[:2]
        elif rule == "sum":
            most = (self.releases + self.times.min(axis=1))[:2].sum() + 1.37 * self.unit
            m.rules.add(m.completion[0] + m.completion[1] <= most)
            self.keeps = lambda on, ends: ends[0] + ends[1] <= most

    def _set_cost(self, m, cost):
        rng, jobs = self._rng, range(len(self.times))
        self.due, self.fees, self.last_weight = 0 * self.releases, 0 * self.times, 0
        if cost == "flow":
            self.due = self.releases
            flows = [m.completion[j] - self.due[j] for j in jobs]
            flows = flows if self.q in (1, 2, 8, 20) else map(abs, flows)
            m.cost.expr = sum(w * flow**self.q for w, flow in zip(self.weights, flows, strict=True))
        elif cost == "tardiness":
            self.due = self.releases + self.times.min(axis=1) + rng.integers(0, 3, len(jobs)) * self.unit
            m.late = pyo.Var(jobs, domain=pyo.NonNegativeReals)
            for j in jobs:
                m.rules.add(m.late[j] >= m.completion[j] - self.due[j])
            m.cost.expr = sum(self.weights[j] * m.late[j] ** self.q for j in jobs)
        elif cost == "fees":
            self.fees = rng.normal(size=self.times.shape) * 10.0 ** rng.integers(-3, 15, self.times.shape)
            m.cost.expr += sum(self.fees[pair] * m.assign[pair] for pair in m.assign)
        elif cost == "makespan":
            m.last, self.last_weight = pyo.Var(), 3
            for j in jobs:
                m.rules.add(m.last >= m.completion[j])
            m.cost.expr += self.last_weight * m.last

    def _costs(self):
        """Of every choice of machines and order of starting, with what rounding can do to that cost."""
        jobs, machines = map(range, self.times.shape)
        orders = list(itertools.permutations(jobs))
        orders = [order for order in orders if all(order.index(j) < order.index(k) for j, k, _ in self.lags)]
        for on in itertools.product(machines, repeat=len(jobs)):
            for order in orders if self.lags else [o for o in orders if sorted(on) == [on[j] for j in o]]:
                ends, free = [0] * len(on), dict.fromkeys(on, 0)
                for k in order:
                    start = max([free[on[k]], *(ends[j] + lag for j, after, lag in self.lags if after == k)])
                    ends[k] = max(start + Fraction(self.times[k, on[k]]), self.earliest[k][on[k]])
                    free[on[k]] = ends[k]
                if self.keeps(on, ends):
                    yield self._cost(on, ends)

    def _cost(self, on, ends):
        past = np.array([float(end - Fraction(due)) for end, due in zip(ends, self.due, strict=True)])
        ends = np.array(ends, float)
        with np.errstate(over="ignore"):
            parts = [*self.weights * past.clip(0) ** self.q, self.last_weight * ends.max()]
            later = self.weights * (past + 4e-15 * ends).clip(0) ** self.q
        parts += [self.fees[pair] for pair in enumerate(on)]
        return math.fsum(parts), (later - parts[: len(on)]).sum() + 4e-15 * np.abs(parts).sum()


def check_rows(m):
    """Each row holds, up to rounding in the largest number that it has."""
    for row in m.component_data_objects(pyo.Constraint, active=None):
        if row.parent_block() is m or row.parent_block() is m.schedule:
            variables = identify_variables(row.body)
            size = max(abs(row.lb or 0), abs(row.ub or 0), *(abs(v.value) for v in variables))
            assert min(row.lslack(), row.uslack()) >= -1e-8 * min(size, 1) - 1e-13 * size, row.name


def check_solved(shop, transformed=False):
    m, best = shop.model, shop.optimum
    if transformed and best < math.inf:
        pyo.TransformationFactory("diseconomy.configuration_lp").apply_to(m)
        pyo.SolverFactory("highs").solve(m)
    else:
        pyo.SolverFactory("diseconomy").solve(m, rel_gap=0, load_solutions=best < math.inf)
    report = dis.report(m)
    if best == math.inf:
        assert report.status == "infeasible"
        return
    assert report.bound <= best + 1e-9 * abs(best) + shop.noise
    assert report.objective == pytest.approx(best, rel=1e-4 if transformed else 3e-6, abs=8 * shop.noise)
    check_rows(m)


def check_withheld(shop):
    """No solution is ever taken, so nothing caps a bound that is too high."""
    best = shop.optimum
    if best == math.inf:
        return
    reading, settings = read(shop.model), Settings(rel_gap=0)
    outer, progress = reading.problem.outer, Progress(reading.problem, settings, Clock())
    bounds = []
    progress.prove = lambda bound, **_: bounds.append(bound)
    progress.offer = lambda x: progress.cutoff
    method = SchedulingMethod(reading.problem, reading, settings, progress)
    method.relax(LpBudget(method.settings, method.clock, math.inf, search_follows=True))
    for excess in (math.inf, 0.02 * abs(best) + 1e3 * shop.noise + 1e-300):
        progress.cost = (best + excess - outer.offset) / outer.factor
        for tactic in method.tactics(bounded=False) * 2:
            if tactic.raises_bound and tactic.ready():
                tactic.run()
    assert not np.isnan(bounds).any()
    assert outer(max(bounds)) <= best + 1e-9 * abs(best) + shop.noise


if __name__ == "__main__":
    warnings.simplefilter("error")
    for seed in range(int(sys.argv[1]), int(sys.argv[2])):
        for check in (check_withheld, check_solved, lambda shop: check_solved(shop, transformed=True)):
            shop, began = WildShop(seed, jobs=4 + seed % 2), time.process_time()
            try:
                check(shop)
            except Exception as error:
                print(seed, check.__name__, *shop.kinds.values(), repr(error)[:300], flush=True)
            if time.process_time() - began > 5:
                print(seed, check.__name__, *shop.kinds.values(), "is slow", flush=True)
