"""Scheduling against enumeration, with and without side rows, and each proof with the incumbent withheld."""

import itertools
import math

import numpy as np
import pytest
from scipy.optimize import linprog
from small_shops import RULES, TIMES, Case, solve

from pyomo_diseconomy.core.progress import Progress
from pyomo_diseconomy.core.settings import Settings
from pyomo_diseconomy.guarantees.ratios import fractional_bell
from pyomo_diseconomy.methods import pipeline
from pyomo_diseconomy.methods.outcome import Status
from pyomo_diseconomy.reading import read
from pyomo_diseconomy.scheduling.shop.greedy import greedy_start
from pyomo_diseconomy.scheduling.shop.jobs import Shop
from pyomo_diseconomy.scheduling.shop.plans import point_of
from pyomo_diseconomy.scheduling.tactics.arc_finish import ArcFinish
from pyomo_diseconomy.scheduling.tactics.state import ShopState
from pyomo_diseconomy.scheduling.time_indexed import network
from pyomo_diseconomy.scheduling.time_indexed.column_generation import Checkpoint, TimeIndexedLp
from pyomo_diseconomy.scheduling.time_indexed.rounding import draw_plan, marginals
from pyomo_diseconomy.support.clock import Clock
from pyomo_diseconomy.support.highs import Solver


def relaxed(model, tolerance=1e-6):
    """A search's state and a solved LP, with no solution known."""
    reading = read(model)
    shop, progress = Shop(reading.problem, reading), Progress(reading.problem, Settings(rel_gap=0), Clock())
    state = ShopState(shop, greedy_start(shop), progress, 0)
    relaxation = state.relaxation = TimeIndexedLp(shop, state.start, state.clock, progress.prove)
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
    state, _ = relaxed(case.model, 1e-4)
    progress, found = state.progress, []
    assert progress.bound <= best + 1e-9 * abs(best)
    progress.cost = best + 0.02 * abs(best) + 1e-3
    progress.offer = lambda x: found.append(progress.problem.cost(x)) or progress.cutoff
    finish = ArcFinish(state)
    applies = ArcFinish.fits(state) and finish.ready()
    while applies and finish.ready():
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
    monkeypatch.setattr(network, "PARAMS", network.NetworkParams(least_moments=6, most_moments=6))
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
    short = Checkpoint(arcs=1e5, horizon=3.0, multipliers=-state.start.marginal_costs)
    relaxation = TimeIndexedLp(state.shop, state.start, state.clock, state.progress.prove, short)
    assert relaxation.advance(1e-5, 5_000, lambda: False)
    assert state.progress.bound == pytest.approx(time_indexed_lp(case), rel=2e-5)


@pytest.mark.parametrize("seed", range(4))
def test_rounding_keeps_the_marginals_and_its_ratio(seed):
    case, rng = Case(seed, jobs=16, machines=3), np.random.default_rng(0)
    state, relaxation = relaxed(case.model)
    shop, slots = state.shop, relaxation.slots()
    points = np.array([point_of(shop, draw_plan(shop, slots, rng)) for _ in range(600)])
    binary = shop.problem.binary
    assert points.mean(axis=0)[binary] == pytest.approx(marginals(shop, slots)[binary], abs=0.08)
    ratio = 2**case.q * fractional_bell(case.q)
    assert np.mean([shop.problem.cost(x) for x in points[:100]]) <= ratio * relaxation.best.bound
    assert solve(case.model, polish=False).guarantee.ratio == pytest.approx(ratio)
