"""Identical terms that each come with choices of their own, against enumeration."""

import itertools

import numpy as np
import pytest
from partial_runs import field_of
from small_problems import counting, model, term

from pyomo_diseconomy.core.curve import Curve
from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.search.milp.symmetry import private_choices
from pyomo_diseconomy.search.proving.skeleton import Skeleton
from pyomo_diseconomy.structures.detection import detect

JOBS, STAFF = 6, 4
TAKES = np.arange(JOBS * STAFF).reshape(JOBS, STAFF)


def zoned(sizes, zone_of, curve, wages, least=1):
    """Each worker takes jobs in one zone, or with `least` 0 in none. `wages` are by zone and worker."""
    works = TAKES.size + np.arange(wages.size).reshape(wages.shape)
    rows = [counting(row, 1, 1) for row in TAKES]
    rows += [counting(zones, least, 1) for zones in works.T if len(zones) > 1]
    rows += [
        ({TAKES[job, worker]: 1.0, works[zone_of[job], worker]: -1.0}, -np.inf, 0)
        for job, worker in np.ndindex(TAKES.shape)
    ]
    terms = [term(jobs, sizes, curve) for jobs in TAKES.T]
    return model(works.max() + 1, rows, terms, linear=np.append(np.zeros(TAKES.size), wages)), works


def solutions(problem, works, zone_of):
    points = []
    for workers in itertools.product(range(STAFF), repeat=JOBS):
        x = np.zeros(problem.size)
        x[TAKES[range(JOBS), workers]] = x[works[zone_of, workers]] = 1
        if x[works].sum(axis=0).max() == 1:
            points.append(x)
    points = np.array(points)
    costs = points @ problem.linear + sum(t.curve(points[:, t.variables] @ t.weights) for t in problem.terms)
    return points, costs


@pytest.mark.parametrize("zones", [1, 2, 3])
def test_the_bound_from_ordered_choices_gains_but_never_passes_the_optimum(zones):
    gains = 0
    for seed in range(8):
        rng = np.random.default_rng(seed)
        sizes, zone_of = rng.uniform(5, 9, JOBS), np.arange(JOBS) % zones
        wages = np.tile(rng.uniform(50, 400, (zones, 1)), STAFF)
        problem, works = zoned(sizes, zone_of, Curve.power(1, (2, 2.5)[seed % 2]), wages, least=0)
        points, costs = solutions(problem, works, zone_of)
        state = field_of(problem, points[0], 3 * seed)
        state.offer(points[costs.argmax()])
        tactic, before = Skeleton(state), state.progress.bound
        assert tactic.ready(), seed
        tactic.run()
        assert state.progress.bound <= costs.min() * (1 + 1e-9), seed
        gains += state.progress.bound > 1.001 * before
    assert gains >= 4


def test_choices_are_private_only_where_the_workers_are_alike_in_them_too():
    sizes, zone_of, wages = np.arange(3.0, 9), np.arange(JOBS) % 2, np.ones((2, STAFF))

    def choices():
        problem, works = zoned(sizes, zone_of, Curve.power(1, 2), wages)
        return private_choices(Instance(problem, detect(problem))), works

    table, works = choices()
    assert table.tolist() == works.tolist()
    wages[1, 2] = 7
    assert choices()[0].tolist() == works[:, [0, 1, 3]].tolist()
    wages[0] = range(STAFF)
    assert choices()[0] is None
