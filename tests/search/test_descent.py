"""The tree of coordinate descents, alone and against enumeration."""

import dataclasses

import numpy as np
import pytest
from partial_runs import field_of
from random_problems import STYLES, random_problem, solutions
from small_problems import counting, model, subsets, term

from pyomo_diseconomy.core.curve import Curve, Piece, Shape
from pyomo_diseconomy.errors import InfeasibleError
from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.search.proving.descent import Descent, can_descend
from pyomo_diseconomy.search.proving.descent_tree import DescentTree
from pyomo_diseconomy.structures.detection import detect

KINDS = "assignment", "twins", "counts", "routing", "general", "gated"
SEEDS = range(32)


def cases(kind):
    """Instances with all kinds of curves, rows and weights, their solutions, and the costs of those."""
    for seed in SEEDS:
        style = STYLES[seed % len(STYLES)]
        problem, exponent = random_problem(kind, seed, style), (2, 1.5, 3)[seed % 3]
        center = 2 * np.median(abs(problem.terms[0].weights))
        around = Curve((Piece(Shape.ABS, 2.0, 1, -center, exponent),), slope=0.5 * center ** (exponent - 1))
        curve = around if seed % 5 < 2 or "signed" in style else Curve.power(1, exponent)
        terms = tuple(dataclasses.replace(each, curve=curve) for each in problem.terms)
        if seed % 16 < 8:
            problem = dataclasses.replace(problem, terms=terms, constant=-curve(center) * (seed % 2))
        try:
            yield seed, Instance(problem, detect(problem)), *solutions(problem)
        except InfeasibleError:
            continue


@pytest.mark.parametrize("kind", KINDS)
def test_the_tree_returns_every_solution_under_its_cutoff(kind):
    for seed, instance, points, costs in cases(kind):
        size, cutoff = instance.problem.size, np.sort(costs)[:8].max() if len(costs) else np.inf
        start = np.random.default_rng(seed).random(size)
        tree = DescentTree(instance, np.arange(size), start, cutoff)
        missing = costs < cutoff - 1e-12 * abs(cutoff)
        while not tree.exhausted:
            # Turns this short stop in mid-tree, where the bound must hold too.
            if (x := tree.advance(1e-6, cutoff)) is not None:
                missing &= (points != x).any(axis=1)
            assert tree.bound <= costs[missing].min(initial=cutoff), seed
        assert not missing.any(), seed
        assert tree.bound == cutoff, seed


def test_passes_prove_least_squares_over_binaries_from_a_poor_solution():
    points = subsets(14)[subsets(14).sum(axis=1) == 6]
    for seed in range(6):
        rng = np.random.default_rng(seed)
        weights, seen = rng.uniform(-9, 9, (12, 14)), rng.uniform(-20, 20, 12)
        terms = [
            term(range(14), row, Curve((Piece(Shape.POWER, 1.0, 1, -target, 2),)))
            for row, target in zip(weights, seen, strict=True)
        ]
        costs = ((points @ weights.T - seen) ** 2).sum(axis=1)
        state = field_of(model(14, [counting(range(14), 6, 6)], terms), points[0], seed)
        state.offer(points[costs.argmax()])
        tactic, progress = Descent(state), state.progress
        while tactic.ready() and not progress.finished:
            tactic.run()
            assert progress.bound <= costs.min() * (1 + 1e-12), seed
        assert progress.finished, seed
        assert progress.cost == pytest.approx(costs.min(), rel=1e-9), seed


@pytest.mark.parametrize("kind", ["mixed", "tree"])
def test_continuous_variables_and_matroids_are_left_to_other_tactics(kind):
    problem = random_problem(kind, 0, plain=kind == "tree")
    assert not can_descend(Instance(problem, detect(problem)))
