"""Scheduling against enumeration, with and without side rows, and each proof with the incumbent withheld."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

from pyomo_diseconomy.applications import completion_time_scheduling
from pyomo_diseconomy.core.progress import Progress
from pyomo_diseconomy.core.settings import Settings
from pyomo_diseconomy.guarantees.ratios import fractional_bell
from pyomo_diseconomy.methods import pipeline
from pyomo_diseconomy.methods.outcome import Status
from pyomo_diseconomy.reading import read
from pyomo_diseconomy.scheduling import tactics
from pyomo_diseconomy.scheduling.shop.greedy import greedy_start
from pyomo_diseconomy.scheduling.shop.jobs import Shop
from pyomo_diseconomy.scheduling.time_indexed import network
from pyomo_diseconomy.scheduling.time_indexed.column_generation import Relaxation
from pyomo_diseconomy.scheduling.time_indexed.rounding import draw_plan, marginals
from pyomo_diseconomy.support.clock import Clock
from pyomo_diseconomy.support.highs import Solver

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


def relaxed(model, tolerance=1e-6):
    """A field and a solved LP, with no solution known."""
    reading = read(model)
    shop, progress = Shop(reading.problem, reading), Progress(reading.problem, Settings(rel_gap=0), Clock())
    state = tactics.SearchState(shop, greedy_start(shop), progress, 0)
    relaxation = Relaxation(shop, state.start, state.clock, progress.prove)
    relaxation.advance(tolerance, 2_000, lambda: False)
    return state, relaxation


def check_exact(case):
    best, outcome = case.optimum(), solve(case.model, rel_gap=0)
    assert outcome.status is (Status.OPTIMAL if best < math.inf else Status.INFEASIBLE)
    assert outcome.cost == pytest.approx(best, rel=1e-7)


def check_bounds(case):
    """No solution is ever taken, so nothing caps a bound that is too high."""
    best = case.optimum()
    if best == math.inf:
        return
    state, relaxation = relaxed(case.model, 1e-4)
    progress, found = state.progress, []
    assert progress.bound <= best + 1e-9 * abs(best)
    progress.cost = best + 0.02 * abs(best) + 1e-3
    progress.offer = lambda x: found.append(progress.problem.cost(x)) or progress.cutoff
    finish = tactics.ArcFinish(state, relaxation, bounded=False)
    applies = finish.ready()
    while finish.ready():
        finish.run()
    assert progress.bound <= best + 1e-9 * abs(best)
    if applies and not (state.shop.released & state.shop.aside).any():
        assert [min(found), progress.bound] == pytest.approx([best, best], rel=1e-6, abs=1e-6)


@pytest.mark.parametrize(("seed", "pair"), list(enumerate(itertools.product(RULES, TIMES))))
def test_optimum_and_bounds_agree_with_enumeration(seed, pair):
    check_exact(Case(seed, pair[1], pair[0]))
    check_bounds(Case(seed, pair[1], pair[0]))


@pytest.mark.parametrize(("seed", "rule"), list(enumerate(RULES)))
def test_the_compact_milp_alone_finds_and_proves_the_optimum(seed, rule):
    case = Case(seed, TIMES[seed % 5], rule, jobs=4)
    state, _ = relaxed(case.model, 1e-2)
    compact = state.compact(state.start.plan, np.ones(4, bool))
    bound, done = compact.solve(math.inf, state.progress.offer, 10**6, 100)
    assert done
    assert [bound, state.progress.cost] == pytest.approx([case.optimum()] * 2, rel=1e-7)


@pytest.mark.parametrize("seed", range(8))
def test_a_very_coarse_grid_keeps_the_bounds_valid(seed, monkeypatch):
    monkeypatch.setattr(network, "MOMENT_RANGE", (6, 6))
    check_bounds(Case(seed, TIMES[seed % 5], ("none", "release", "deadline")[seed % 3]))


def time_indexed_lp(case):
    last = int(np.nanmax(case.times, axis=1).sum())
    pairs = zip(*np.nonzero(case.times == case.times), strict=True)
    j, i, t = np.array([(j, i, t) for j, i in pairs for t in range(int(case.times[j, i]), last + 1)]).T
    busy = [(i == k) & (t - case.times[j, i] <= s) & (s < t) for k in set(i) for s in range(last)]
    once = [j == job for job in set(j)]
    return linprog(case.weights[j] * t**case.q, busy, np.ones(len(busy)), once, np.ones(len(once))).fun


@pytest.mark.parametrize("seed", range(4))
def test_the_lp_is_the_time_indexed_one(seed):
    case = Case(seed, jobs=12, machines=3)
    reading, value = read(case.model), time_indexed_lp(case)
    program, kept = pipeline.relax(reading.problem, reading, Settings(lp_tolerance=1e-6), Clock())
    assert kept.lp_converged
    assert value * (1 - 2e-6) <= kept.lp_bound <= value
    assert Solver(program, 1.0).solve(Clock()).bound == pytest.approx(value, rel=2e-6)


def test_a_horizon_that_is_too_short_grows():
    case = Case(1, jobs=12, machines=3)
    state, _ = relaxed(case.model, 1.0)
    relaxation = Relaxation(
        state.shop, state.start, state.clock, state.progress.prove, (1e5, 3.0, -state.start.worth)
    )
    assert relaxation.advance(1e-5, 5_000, lambda: False)
    assert state.progress.bound == pytest.approx(time_indexed_lp(case), rel=2e-5)


@pytest.mark.parametrize("seed", range(4))
def test_rounding_keeps_the_marginals_and_its_ratio(seed):
    case, rng = Case(seed, jobs=16, machines=3), np.random.default_rng(0)
    state, relaxation = relaxed(case.model)
    shop, slots = state.shop, relaxation.slots()
    points = np.array([shop.point(draw_plan(shop, slots, rng)) for _ in range(600)])
    binary = shop.problem.binary
    assert points.mean(axis=0)[binary] == pytest.approx(marginals(shop, slots)[binary], abs=0.08)
    ratio = 2**case.q * fractional_bell(case.q)
    assert np.mean([shop.problem.cost(x) for x in points[:100]]) <= ratio * relaxation.best.bound
    assert solve(case.model, polish=False).guarantee.ratio == pytest.approx(ratio)
