"""The convex relaxation's minorants and proofs, and the tree on it, against enumeration."""

import numpy as np
import pytest
from enumerated_cases import feasible_cases
from partial_runs import field_of, relaxed
from random_problems import KINDS, solutions
from small_problems import counting, model, term

from pyomo_diseconomy.core.curve import Curve, Piece, Shape
from pyomo_diseconomy.core.progress import Progress
from pyomo_diseconomy.core.settings import Settings
from pyomo_diseconomy.relaxation.convex.cutting_planes import move_cost_for_lp
from pyomo_diseconomy.relaxation.convex.load_cuts import LoadCuts
from pyomo_diseconomy.relaxation.convex.minorants import Minorants
from pyomo_diseconomy.relaxation.convex.price_cuts import PriceCuts
from pyomo_diseconomy.search.proving.branch_and_cut import BranchAndCut
from pyomo_diseconomy.search.state import SearchState
from pyomo_diseconomy.support.clock import Clock

BINARY_KINDS = [kind for kind in KINDS if kind not in ("mixed", "tree", "oracle")]


@pytest.mark.parametrize("kind", KINDS)
def test_no_solution_costs_less_than_a_minorant_says(kind):
    for seed, instance, guide, points, _, _ in feasible_cases(kind):
        rng = np.random.default_rng(seed)
        for x in (guide.fractional, points[0], rng.random(len(points[0])) ** 3):
            prices, intercepts = Minorants(instance).near(x)
            for number, each in enumerate(instance.problem.terms):
                own = prices[instance.items.term == number]
                chosen = points[:, each.variables]
                noise = 1e-13 * (abs(intercepts[number]) + chosen @ abs(own))
                assert (
                    intercepts[number] + chosen @ own <= each.curve(chosen @ each.weights) + noise
                ).all(), seed


@pytest.mark.parametrize("kind", BINARY_KINDS)
def test_a_proof_holds_for_every_solution_after_any_number_of_rounds(kind):
    for seed, instance, guide, points, costs, noise in feasible_cases(kind):
        problem = instance.problem
        x = guide.fractional
        lp = PriceCuts(Minorants(instance), x, move_cost_for_lp(instance, x), Clock())
        for rounds in (1, 10):
            lp.solve(0.0, rounds, 1.0)
            if lp.has_duals:
                bound, slopes = lp.proof(problem.lower, problem.upper)
                off_best = abs(points - np.where(slopes > 0, problem.lower, problem.upper)) @ abs(slopes)
                assert (bound + off_best * (1 - 1e-12) <= costs + noise).all(), seed


def tree_without_an_incumbent(instance, guide, worst):
    """Its bound, when it is told of one poor solution and may keep no other."""
    state = SearchState(instance, guide, Progress(instance.problem, Settings(rel_gap=0), Clock()), worst, 0)
    state.progress.offer(worst)
    state.consider = lambda x: None
    tactic = BranchAndCut(state)
    for _ in range(5):
        if tactic.ready():
            tactic.run()
    return state.progress.bound


@pytest.mark.parametrize("kind", BINARY_KINDS)
def test_the_tree_never_passes_the_optimum(kind):
    for seed, instance, guide, points, costs, noise in feasible_cases(kind):
        assert tree_without_an_incumbent(instance, guide, points[costs.argmax()]) <= costs.min() + noise, seed


@pytest.mark.parametrize("spread", [1, 12])
def test_the_tree_proves_a_market_share_whose_pulls_span_many_powers_of_ten(spread):
    rng = np.random.default_rng(spread)
    lost_share = Curve((Piece(Shape.POWER, 1, 1, 1, -1),))
    terms = [term(range(10), np.exp(spread * rng.normal(size=10)), lost_share) for _ in range(25)]
    problem = model(10, [counting(range(10), 3, 3)], terms)
    points, costs = solutions(problem)
    state = field_of(problem, points[0], 0)
    assert BranchAndCut.fits(state)
    bound = tree_without_an_incumbent(state.instance, state.guide, points[costs.argmax()])
    assert 0.99 * costs.min() <= bound <= costs.min()


def test_both_kinds_of_cuts_come_to_the_fractional_optimum():
    """Equal jobs on machines of speeds 1, 2 and 3, whose loads are then whole."""
    cells = np.arange(28 * 3).reshape(28, 3)
    terms = [term(cells[:, k], 6 / (k + 1)) for k in range(3)]
    instance = relaxed(model(cells.size, [counting(job, 1, 1) for job in cells], terms), 0).instance
    x = np.full(cells.size, 1 / 3)
    for kind in (LoadCuts, PriceCuts):
        lp = kind(Minorants(instance), x, move_cost_for_lp(instance, x), Clock())
        lp.solve(0.0, 100, 10.0)
        assert lp.value == pytest.approx(36 * 28**2 / 14, rel=1e-3)
