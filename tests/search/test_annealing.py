"""Each walk by itself, from a poor start, against enumeration."""

import itertools

import numpy as np
import pytest
from partial_runs import field_of
from random_problems import random_problem, solutions
from small_problems import assert_feasible, assignment, counting, has_flows, model, term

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


def annealed(problem, x, run):
    state = field_of(problem, x, 1)
    return anneal(state.instance, state.guide, x, np.inf, run, Clock())


def test_a_cold_walk_trades_a_whole_stretch_between_two_people():
    """Each must work every other day, so the only other solution differs on all eight."""
    cells = np.arange(16).reshape(8, 2)
    rests = [counting(pair, 0, 1) for person in cells.T for pair in itertools.pairwise(person)]
    problem = assignment(np.tile([[5, 4], [4, 5]], (4, 1)), extra=rests)
    x = np.tile([1.0, 0, 0, 1], 4)
    assert problem.cost(annealed(problem, x, AnnealingRun(1e-6, np.inf, 0.005, 0))) == 2 * 16**2


def test_a_cold_walk_lets_two_machines_exchange_their_families():
    cells = np.arange(48).reshape(24, 2)
    rows = [counting(job, 1, 1) for job in cells]
    rows += [
        ({cells[job, k]: 1.0, 48 + 2 * k + job // 12: -1.0}, -np.inf, 0) for job in range(24) for k in (0, 1)
    ]
    times = np.repeat([[5, 4], [4, 5]], 12, axis=0)
    problem = model(
        52, rows, [term([*cells[:, k], 48 + 2 * k, 49 + 2 * k], [*times[:, k], 200, 200]) for k in (0, 1)]
    )
    x = np.append((times == 5).ravel(), [1.0, 0, 0, 1])
    assert problem.cost(annealed(problem, x, AnnealingRun(1e-6, np.inf, 0.005, 0))) == 2 * 248**2


@pytest.mark.parametrize("temperature", [1e-4, 1e8])
def test_the_thermostat_makes_up_for_a_first_temperature_that_is_far_off(temperature):
    """The jobs can be split evenly, in both of their sizes at once."""
    rng = np.random.default_rng(0)
    sizes = np.tile(rng.integers(1, 40, (2, 6)), 4)
    cells = np.arange(96).reshape(24, 4)
    terms = [term(machine, size) for machine in cells.T for size in sizes]
    problem = model(96, [counting(job, 1, 1) for job in cells], terms)
    x = annealed(problem, np.tile([1.0, 0, 0, 0], 24), AnnealingRun(temperature, np.inf, 0.1, 0, uphill=0.1))
    assert problem.cost(x) == (sizes.sum(axis=1) ** 2).sum() / 4
