"""The LP's bound and reduced costs, against the LP written out and against enumeration."""

import numpy as np
import pytest
from enumerated_cases import SEEDS, feasible_cases
from partial_runs import relaxed
from random_problems import KINDS, optimum, random_problem
from small_problems import assignment, has_flows, lp_optimum

from pyomo_diseconomy.relaxation.restricted.program import restricted_lp
from pyomo_diseconomy.support.clock import Clock
from pyomo_diseconomy.support.highs import Solver


@pytest.mark.parametrize("kind", ["assignment", "counts", "routing", "general", "tree", "oracle"])
def test_the_lp_equals_the_one_written_out_over_all_subsets(kind):
    for seed in SEEDS:
        problem = random_problem(kind, seed, plain=True)
        relaxation = relaxed(problem, 20_000, 1e-6)
        point, terms = relaxation.fit()
        program = restricted_lp(relaxation.instance, point.x, point.mixtures, terms).program
        restricted, written_out = Solver(program, 1.0).solve(Clock()).bound, lp_optimum(problem)[0]
        assert relaxation.converged(1e-6), seed
        assert restricted == pytest.approx(relaxation.best.bound, rel=2e-6, abs=1e-6), seed
        if len(relaxation.instance.enforced.rows):
            assert written_out * (1 - 2e-6) - 1e-6 <= relaxation.best.bound <= optimum(problem), seed
        else:
            assert relaxation.best.bound == pytest.approx(written_out, rel=2e-6, abs=1e-6), seed


def test_a_capacity_enforced_in_pricing_tightens_the_bound():
    # The cheap machine has room for one and a half jobs, which no mixture of its real loads can use.
    problem = assignment([[1, 4], [1, 4]], extra=[({0: 2.0, 2: 2.0}, -np.inf, 3)])
    assert lp_optimum(problem)[0] == pytest.approx(10.5)
    assert relaxed(problem, 1000).best.bound == pytest.approx(17, rel=1e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_no_solution_costs_less_than_the_bound_and_its_reduced_costs(kind):
    for seed, instance, guide, points, costs, noise in feasible_cases(kind):
        assert guide.certificate.bound <= costs.min() + noise, seed
        assert instance.least_cost() <= costs.min() + noise, seed
        # Reduced costs speak only of solutions without cycles: those that hold no other solution.
        simple = [
            not has_flows(instance.decomposition) or (points <= x).all(axis=1).sum() == 1 for x in points
        ]
        claimed = guide.certificate.bound + np.where(
            points[:, instance.problem.binary] > 0, guide.reduced_cost[instance.problem.binary], 0
        ).max(axis=1)
        assert (claimed <= costs + noise + 1e-9 * abs(costs))[simple].all(), seed
