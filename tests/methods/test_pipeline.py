"""The whole pipeline on arrays, against enumeration."""

import numpy as np
import pytest
from random_problems import KINDS, optimum, random_problem
from small_problems import assignment, counting, model, term

from pyomo_diseconomy.core.curve import Curve, Piece, Shape
from pyomo_diseconomy.core.progress import Progress
from pyomo_diseconomy.core.settings import Settings
from pyomo_diseconomy.errors import InfeasibleError
from pyomo_diseconomy.methods import configuration, pipeline
from pyomo_diseconomy.methods.budget import LpBudget
from pyomo_diseconomy.methods.outcome import Status
from pyomo_diseconomy.relaxation.restricted import easing
from pyomo_diseconomy.search.improving.diving import Diving
from pyomo_diseconomy.search.milp import formulation
from pyomo_diseconomy.search.proving import tiny
from pyomo_diseconomy.support.clock import Clock
from pyomo_diseconomy.support.highs import Solver

# The last two can need a big-M item.
SEEDS = (*range(12), 26, 209)


@pytest.fixture(autouse=True)
def without_exhaustion(monkeypatch):
    """Trying every solution would settle these small problems before any other proof had its turn."""
    monkeypatch.setattr(tiny, "FEW_POINTS", 0)


def solve(problem, clock=None, start=None, **options):
    return pipeline.solve(problem, None, Settings(**options), clock or Clock(), start)


def check(problem, outcome, best, seed):
    noise = 1e-8 * abs(best) + 1e-18
    assert not len(problem.violated_rows(outcome.x)), seed
    assert outcome.cost == problem.cost(outcome.x), seed
    assert outcome.lp_bound <= outcome.bound <= best + noise, seed
    assert best <= outcome.cost + noise, seed


@pytest.mark.parametrize("kind", KINDS)
def test_a_gap_of_zero_gives_the_enumerated_optimum(kind):
    for seed in SEEDS:
        problem = random_problem(kind, seed)
        best, outcome = (
            optimum(problem),
            solve(problem, Clock(60 if seed % 2 else None), rel_gap=0, seed=seed),
        )
        if best == np.inf:
            assert outcome.status is Status.INFEASIBLE, seed
        else:
            assert outcome.status is Status.OPTIMAL, seed
            check(problem, outcome, best, seed)
            assert outcome.cost == pytest.approx(best, rel=1e-8, abs=1e-18), seed


@pytest.mark.parametrize("kind", KINDS)
def test_the_restricted_lp_can_be_solved_and_rounded_even_after_an_early_stop(kind):
    for seed in SEEDS:
        problem, settings = random_problem(kind, seed), Settings(polish=False)
        best = optimum(problem)
        try:
            program, relaxed = pipeline.relax(problem, None, settings, Clock(None if seed % 2 else 0))
        except InfeasibleError:
            assert best == np.inf, seed
            continue
        answer = Solver(program, 1e-6 * abs(program.cost).max(initial=0) or 1.0).solve(Clock())
        outcome = pipeline.round_relaxed(problem, None, settings, Clock(), relaxed, answer.x)
        if best == np.inf:
            assert outcome.status is Status.INFEASIBLE, seed
        else:
            check(problem, outcome, best, seed)


def test_rows_with_fractional_solutions_only_are_infeasible():
    odd_cycle = [counting([k, (k + 1) % 5], 1, 1) for k in range(5)]
    outcome = solve(model(5, odd_cycle, [term([k], 1.0) for k in range(5)]))
    assert outcome.status is Status.INFEASIBLE


@pytest.mark.parametrize(("pair", "status"), [((1, 1), Status.UNBOUNDED), ((0.5, 0.5), Status.INFEASIBLE)])
def test_an_unbounded_lp_is_an_unbounded_model_only_if_it_has_a_solution(pair, status):
    fields = {"upper": [1, 1, np.inf], "integer": [1, 1, 0], "linear": [0, 0, -1]}
    assert solve(model(3, [counting([0, 1], *pair)], [term([0], 2.0)], **fields)).status is status


def test_a_problem_without_terms_or_without_variables():
    knapsack = model(3, [({0: 2.0, 1: 3.0, 2: 4.0}, -np.inf, 6)], linear=[-3, -4, -5])
    assert solve(knapsack).cost == -8
    assert solve(model(0, constant=7.0)).cost == 7


def test_a_warm_start_is_kept_when_there_is_no_time_to_beat_it():
    problem = assignment(np.random.default_rng(0).integers(1, 100, (40, 8)))
    best, hasty = solve(problem, rel_gap=0), solve(problem, Clock(0))
    assert solve(problem, Clock(0), best.x).cost == best.cost < hasty.cost


def test_without_a_time_limit_one_seed_gives_one_answer():
    rng = np.random.default_rng(1)
    problem = assignment(rng.integers(1, 100, (50, 1)) + rng.integers(1, 20, (50, 16)))
    first, second = (solve(problem, seed=3, threads=threads) for threads in (1, 2))
    assert (first.x == second.x).all() and first.bound == second.bound


@pytest.mark.parametrize("big", [1e7, 1e10])
def test_a_big_m_row_is_kept_to_the_unit(big):
    row = dict.fromkeys(range(4), 1.0) | {4: big}, -np.inf, 3 + big
    problem = model(5, [row], [term(range(4), 1.0)], linear=[-20] * 4 + [-100])
    assert solve(problem).cost == -151


def test_a_gap_is_not_called_closed_because_the_weights_are_huge():
    weights = 1e9 + np.random.default_rng(3).integers(0, 300, 8)
    miss = Curve((Piece(Shape.POWER, 1.0, 1.0, -weights[::2].sum(), 2.0),))
    outcome = solve(model(8, terms=[term(range(8), weights, miss)]), abs_gap=0.5)
    assert (outcome.status, outcome.cost) == (Status.OPTIMAL, 0)


def test_large_assignments_take_the_same_bound_on_one_thread_and_on_two():
    rng = np.random.default_rng(2)
    times = np.tile(rng.integers(1, 100, (1000, 1)), 24)
    one, two = (solve(assignment(times), threads=threads, rel_gap=1e-3) for threads in (1, 2))
    balanced = times[:, 0].sum() ** 2 / 24
    assert one.bound == two.bound
    assert balanced * (1 - 1e-3) <= one.bound <= balanced + 24 / 4
    assert one.cost <= balanced * (1 + 1.1e-3)


def test_diving_alone_improves_a_tightly_capacitated_assignment():
    rng = np.random.default_rng(4)
    uses = rng.integers(5, 40, (18, 6))
    rows = [(dict(zip(range(i, 108, 6), uses[:, i] * 1.0, strict=True)), -np.inf, 55) for i in range(6)]
    problem = assignment(50 - uses + rng.integers(-5, 6, uses.shape), extra=rows)
    best, clock, settings = solve(problem, rel_gap=0).cost, Clock(), Settings(polish=False)
    progress = Progress(problem, settings, clock)
    method = pipeline.method_for(problem, None, settings, progress)
    method.relax(LpBudget(method.settings, method.clock, np.inf, search_follows=True))
    method.round()
    (diving,) = (tactic for tactic in method.tactics(bounded=True) if isinstance(tactic, Diving))
    progress.cost = 1.05 * best  # whatever the rounding found, the dives must beat it themselves
    for _ in range(15):
        diving.run()
    assert not len(problem.violated_rows(progress.x))
    assert best <= progress.cost <= 1.01 * best


@pytest.mark.parametrize("limit", ["MOST_FREE_ROWS", "DENSE"])
@pytest.mark.parametrize("kind", ["assignment", "routing", "tree", "mixed"])
def test_a_large_restricted_lp_is_made_easy_and_stays_valid(monkeypatch, kind, limit):
    if limit == "DENSE":
        monkeypatch.setattr(configuration, "PARAMS", configuration.PARAMS._replace(dense_entries=0))
    else:
        monkeypatch.setattr(easing, "PARAMS", easing.PARAMS._replace(most_free_rows=0))
    for seed in range(4):
        problem, settings = random_problem(kind, seed, "whole", plain=kind != "mixed"), Settings(polish=False)
        if (best := optimum(problem)) < np.inf:
            program, relaxed = pipeline.relax(problem, None, settings, Clock(0 if limit == "DENSE" else None))
            answer = Solver(program, 1.0).solve(Clock())
            assert answer.bound >= relaxed.lp_bound - 1e-6, seed
            if limit == "MOST_FREE_ROWS" and kind != "mixed":
                assert answer.bound == pytest.approx(relaxed.lp_bound, rel=1e-4), seed
            check(
                problem,
                pipeline.round_relaxed(problem, None, settings, Clock(), relaxed, answer.x),
                best,
                seed,
            )


@pytest.mark.parametrize("listed_entries", [0, formulation.PARAMS.listed_entries])
@pytest.mark.parametrize(
    ("kind", "seed", "style"), [("gated", 1087, None), ("tree", 1002, "big M"), ("oracle", 1033, "big M")]
)
def test_a_big_m_weight_that_stays_in_play_is_solved_exactly(monkeypatch, kind, seed, style, listed_entries):
    monkeypatch.setattr(formulation, "PARAMS", formulation.PARAMS._replace(listed_entries=listed_entries))
    problem = random_problem(kind, seed, style)
    outcome = solve(problem, rel_gap=0)
    assert outcome.status is Status.OPTIMAL
    check(problem, outcome, optimum(problem), seed)
