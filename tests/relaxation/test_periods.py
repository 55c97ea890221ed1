"""Precedences, the pricing of periods and their bound, each against enumeration."""

import dataclasses

import numpy as np
import pytest
from random_projects import SPELLINGS, precedence, project, schedules
from small_problems import assignment, counting, model, routing, subsets, term

from pyomo_diseconomy.core.curve import Curve, Piece, Shape
from pyomo_diseconomy.errors import InfeasibleError
from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.relaxation.periods import stages
from pyomo_diseconomy.relaxation.periods.precedences import find_precedences, has_precedences, precedence_rows
from pyomo_diseconomy.relaxation.periods.pricing import ResourcePricer
from pyomo_diseconomy.relaxation.periods.resources import find_resources
from pyomo_diseconomy.relaxation.periods.stages import PeriodRelaxation
from pyomo_diseconomy.relaxation.periods.tangents import TangentPricer
from pyomo_diseconomy.structures.detection import detect
from pyomo_diseconomy.support.clock import Clock


def never():
    return False


def solved(problem, tolerance, effort=0.08):
    lp = PeriodRelaxation(Instance(problem, detect(problem)), Clock())
    lp.advance(tolerance, lambda: lp.effort > effort)
    return lp


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_the_staircases_allow_exactly_the_solutions(spelling, shuffled):
    for seed in range(4):
        problem, cells = project(seed, spelling, shuffled, scale=(1, 1e-7, 0.1, 3e9)[seed])
        decomposition = detect(problem)
        assert precedence_rows(problem, decomposition).tolist() == decomposition.side_rows.tolist(), seed
        found = find_precedences(problem, decomposition, never)
        kept = [p for p in np.ndindex(*map(len, found.options)) if found.pushed(p) == list(p)]
        allowed = {frozenset(options[k] for options, k in zip(found.options, p, strict=True)) for p in kept}
        assert allowed == {frozenset(np.flatnonzero(x)) for x in schedules(problem, cells)[0]}, seed


def test_other_side_rows_are_no_precedences():
    times = np.ones((3, 4))
    apart = [counting([machine, 4 + machine], -np.inf, 1) for machine in range(4)]
    capped = [counting([0, 4, 8], -np.inf, 2)]
    problems = [assignment(times, extra=rows) for rows in ([], apart, apart[:1], capped)]
    for problem in [*problems, routing([1, 2, 3])]:
        assert not has_precedences(problem, detect(problem))
        assert not len(precedence_rows(problem, detect(problem)))


def test_a_day_is_one_resource_whose_tasks_conflict_through_a_chain():
    cells = np.arange(18).reshape(3, 6)
    rows = [counting(starts, 1, 1) for starts in cells]
    rows += precedence(cells[0], cells[1], 1, "starts") + precedence(cells[1], cells[2], 1, "starts")
    days = [cells[[0, 2], day - 1 : day + 1].ravel() for day in (2, 3)]
    problem = model(18, rows, [term(day, np.repeat(use, 2)) for day in days for use in ([1, 2], [5, 3])])
    resources = find_resources(problem, find_precedences(problem, detect(problem), never), never)
    assert [resource.terms.tolist() for resource in resources] == [[0, 1], [2, 3]]
    for resource in resources:
        assert resource.weights.tolist() == [[1, 5], [2, 3]]
        assert resource.conflicts.all()


@pytest.mark.parametrize("seed", range(10))
def test_pricing_equals_enumeration_and_its_bound_holds_when_cut_short(seed):
    problem, cells = project(seed, "starts", extras=True)
    instance = Instance(problem, detect(problem))
    resources = find_resources(problem, find_precedences(problem, instance.decomposition, never), never)
    pricer = ResourcePricer(instance, resources)
    prices = np.random.default_rng(seed).uniform(-10, 90, pricer.start[-1])
    points = schedules(problem, cells)[0]
    values = []
    for resource, own in zip(resources, np.split(prices, pricer.start[1:-1]), strict=True):
        clashes = resource.conflicts & ~np.eye(len(own), dtype=bool)
        chosen = points[:, resource.variables] @ np.eye(len(own))[resource.items]
        assert not (chosen @ clashes * chosen).any()
        sets = subsets(len(own))
        loads = sets @ resource.weights
        fits = (loads <= instance.enforced.high[resource.terms] + 1e-9).all(axis=1)
        costs = sum(problem.terms[t].curve(load) for t, load in zip(resource.terms, loads.T, strict=True))
        values.append((costs - sets @ own)[fits & ~(sets @ clashes * sets).any(axis=1)].min())
    for proving in (False, True):
        assert pricer.price(prices, 10**6, never, proving) and pricer.finished().all()
        assert pricer.searches["bound"] == pytest.approx(values, abs=1e-8)
        members, at, size, cost = pricer.offers()
        paid = [prices[members[first : first + count]].sum() for first, count in zip(at, size, strict=True)]
        assert cost - paid == pytest.approx(values, abs=1e-8)
    for steps in (0, 8, 16, 10**6):
        pricer.price(prices, steps, never, proving=True)
        assert (pricer.searches["bound"] <= values).all()
        assert steps or not pricer.finished().all()


@pytest.mark.parametrize("side", [-1, 1])
def test_tangents_lie_under_a_kinked_curve_of_a_signed_load(side):
    curve = Curve((Piece(Shape.HINGE, 900.0, scale=side, shift=-5.0),))
    weights = np.array([0.5, 4.5, 5, -0.5, -4.5, -5])
    problem = model(6, terms=[term(range(6), weights, curve)])
    pricer = TangentPricer(Instance(problem, detect(problem)), np.arange(1))
    loads = subsets(6) @ weights
    for rate in side * np.array([-1, 0, 0.01, 3, 800, 1000]):
        assert -np.inf < pricer.price(np.array([rate]))[0] <= (curve(loads) - rate * loads).min()


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_the_bound_comes_close_to_the_optimum_but_never_passes_it(spelling):
    gaps = []
    for seed in range(SPELLINGS.index(spelling), 24, 3):
        scale = (1, 1e-7, 1, 3e9)[seed % 4]
        problem, cells = project(seed, spelling, shuffled=seed % 7 < 3, scale=scale, extras=seed % 8 < 5)
        costs = schedules(problem, cells)[1]
        lp = solved(problem, 1e-4 * np.ptp(costs))
        assert lp.bound <= costs.min(), seed
        gaps.append((costs.min() - lp.bound) / (costs.mean() - costs.min()))
    assert np.median(gaps) < 0.02 and max(gaps) < 0.5


def test_resources_that_take_too_many_steps_are_left_to_tangents(monkeypatch):
    problem, cells = project(0, "starts")
    bounds = []
    for steps in (0, 40, 10**6):
        monkeypatch.setattr(stages, "PARAMS", stages.PARAMS._replace(steps=(steps,)))
        bounds.append(solved(problem, 1e-2).bound)
    assert bounds[0] < bounds[1] < bounds[2] <= schedules(problem, cells)[1].min()


def test_a_makespan_without_an_upper_bound_counts():
    plain, cells = project(0, "starts")
    size = plain.size
    rows = [
        (dict(enumerate(row)), *sides)
        for row, *sides in zip(plain.rows.toarray(), plain.row_lower, plain.row_upper, strict=True)
    ]
    rows += [({size: 1.0} | {v: -t for t, v in enumerate(starts)}, 0, np.inf) for starts in cells]
    fields = {"upper": [1] * size + [np.inf], "integer": [True] * size + [False], "linear": [0] * size + [30]}
    points, costs = schedules(plain, cells)
    optimum = (costs + 30 * points[:, cells].argmax(axis=2).max(axis=1)).min()
    assert costs.min() + 60 < solved(model(size + 1, rows, plain.terms, **fields), 1e-2).bound <= optimum


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_roundings_keep_the_precedences(spelling):
    problem, _ = project(5, spelling, shuffled=True)
    lp = solved(problem, 1.0, effort=0)
    for threshold in (0, 0.2, 0.5, 0.9):
        assert not len(problem.violated_rows(lp.rounded(threshold)))


def test_a_lag_that_is_too_long_is_infeasible():
    problem, _ = project(0, "starts")
    lags = np.where(np.isinf(problem.row_upper), 5.0, problem.row_lower)
    problem = dataclasses.replace(problem, row_lower=lags)
    with pytest.raises(InfeasibleError):
        solved(problem, 1.0)
