"""Each way of proving a bound, alone and against enumeration. A good incumbent would hide faults."""

import contextlib

import numpy as np
import pytest
from enumerated_cases import feasible_cases
from partial_runs import field_of
from random_problems import KINDS, optimum, random_problem, solutions
from small_problems import assignment, counting, model, term

from pyomo_diseconomy.core.lattice import cost_lattice
from pyomo_diseconomy.errors import InfeasibleError
from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.search.milp.formulation import Formulation, Region
from pyomo_diseconomy.search.milp.outer_approximation import solve_milp
from pyomo_diseconomy.search.milp.symmetry import identical_terms
from pyomo_diseconomy.search.proving.branch_and_price import Tree
from pyomo_diseconomy.search.proving.subspace import Subspace
from pyomo_diseconomy.structures.detection import detect
from pyomo_diseconomy.support.clock import Clock


@pytest.mark.parametrize("lists", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_the_milp_alone_finds_and_proves_the_optimum(kind, lists):
    for seed, instance, guide, _, costs, noise in feasible_cases(kind):
        cutoff, found = np.inf if seed % 2 else costs.min() + 0.1 * abs(costs.min()) + 1e4 * noise, []

        def offer(x, instance=instance, found=found, noise=noise):
            found.append(instance.problem.cost(x))
            return min(found) - noise

        region = Region.whole(instance.problem, guide, cutoff)
        identical = identical_terms(instance)
        formulation = Formulation(instance, guide, Clock(), region, identical=identical, lists=lists)
        result = solve_milp(formulation, offer)
        assert result.finished, seed
        assert result.bound == pytest.approx(costs.min(), abs=30 * noise), seed
        assert min(found) == pytest.approx(costs.min(), abs=30 * noise), seed


@pytest.mark.parametrize("kind", KINDS)
def test_branching_raises_the_bound_but_never_past_the_optimum(kind):
    for seed, instance, guide, _, costs, noise in feasible_cases(kind):
        cutoff = costs.min() + 0.2 * abs(costs.min()) + 1e4 * noise
        if guide.certificate.bound > -np.inf:
            tree = Tree(Subspace(instance, guide, cutoff, Clock()), cutoff, lambda x: None)
            for _ in range(10):
                if not tree.exhausted:
                    tree.grow(cutoff)
            assert guide.certificate.bound <= tree.bound <= costs.min() + noise, seed


@pytest.mark.parametrize("kind", KINDS)
def test_all_costs_lie_on_the_lattice(kind):
    claimed = 0
    for seed in range(40):
        problem = random_problem(kind, seed, "whole", plain=seed % 2)
        with contextlib.suppress(InfeasibleError):
            origin, step = cost_lattice(problem, Instance(problem, detect(problem)).curves.heads["step"])
            if step > 1e-6:
                steps = (solutions(problem)[1] - origin) / step
                assert steps == pytest.approx(steps.round(), abs=1e-6), seed
                claimed += 1
    assert claimed


def test_only_truly_identical_machines_are_interchangeable():
    times = np.tile([[5.0], [9.0], [7.0]], 4)
    capped = assignment(times, extra=[({3: 1.0, 7: 2.0, 11: 1.0}, -np.inf, 2)])
    (table,) = identical_terms(Instance(capped, detect(capped)))
    assert table.tolist() == [[4, 5, 6], [8, 9, 10], [0, 1, 2]]
    priced = assignment(times, linear=np.arange(12))
    assert identical_terms(Instance(priced, detect(priced))) == []


@pytest.mark.parametrize("alike", [True, False])
def test_machines_with_two_loads_are_ordered_once_and_only_if_alike_in_both(alike):
    for seed in range(6):
        rng, cells = np.random.default_rng(seed), np.arange(12).reshape(4, 3)
        work, memory = rng.uniform(1, 9, (2, 4))
        terms = [term(variables, work) for variables in cells.T]
        terms += [term(variables, memory * (1 if alike else 1 + k)) for k, variables in enumerate(cells.T)]
        problem = model(12, [counting(row, 1, 1) for row in cells], terms)
        state = field_of(problem, np.zeros(12), seed)
        tables = identical_terms(state.instance)
        assert [table.shape for table in tables] == [(4, 3)] * alike, seed
        region = Region(np.ones(12, bool), np.zeros(12), np.inf)
        formulation = Formulation(state.instance, state.guide, Clock(), region, identical=tables)
        assert solve_milp(formulation, state.offer).bound == pytest.approx(optimum(problem), rel=1e-7), seed
