"""Each walk by itself, from a poor start, against enumeration."""

import numpy as np
import pytest
from random_problems import random_problem, solutions
from small_problems import assert_feasible, has_flows

from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.pricing.subproblems import Subproblems
from pyomo_diseconomy.relaxation.column_generation import Relaxation
from pyomo_diseconomy.search.annealing.cooling import AnnealingRun, anneal
from pyomo_diseconomy.search.guide import guide_from
from pyomo_diseconomy.structures.detection import detect
from pyomo_diseconomy.support.clock import Clock


@pytest.mark.parametrize("plain", [True, False])
@pytest.mark.parametrize("kind", ["assignment", "twins", "counts", "general", "routing", "tree", "oracle"])
def test_annealing_keeps_every_row_and_mostly_reaches_the_optimum(kind, plain):
    reached = []
    for seed in range(12):
        problem = random_problem(kind, seed, "whole", plain)
        points, costs = solutions(problem)
        if len(costs) < 2 or (kind == "routing" and not has_flows(detect(problem))):
            continue
        instance = Instance(problem, detect(problem))
        relaxation = Relaxation(instance, Subproblems(instance), Clock(), lambda bound: None)
        relaxation.advance(1e-3, 50, lambda: False)
        point, scale = relaxation.rough_point().x, relaxation.scale
        guide = guide_from(instance, relaxation.best, point, scale, np.inf, Clock())
        x = anneal(
            instance,
            guide,
            points[costs.argmax()],
            np.inf,
            AnnealingRun(guide.typical_move_cost, 99, 0.01, seed),
            Clock(),
        )
        assert_feasible(problem, x)
        assert problem.cost(x) <= costs.max() + 1e-9, seed
        reached.append(problem.cost(x) == pytest.approx(costs.min()))
    assert np.mean(reached) >= 0.7
