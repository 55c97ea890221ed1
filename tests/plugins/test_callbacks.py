"""Users' pricing and rounding through both plugins, and what happens when they fail."""

import itertools
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from plugin_tools import assert_solved, jobs, picture, similar_jobs, solve, transform

import pyomo_diseconomy as dis
from pyomo_diseconomy.search.sharing.turns import TimeSharing


def through_the_hook(m, **options):
    transform(m, **options)
    pyo.SolverFactory("highs").solve(m)


both_plugins = pytest.mark.parametrize("run", [solve, through_the_hook])


def exact(problem):
    sets = np.array(list(product([0, 1], repeat=len(problem.weights))))
    values = problem.cost(sets @ problem.weights) - sets @ problem.prices
    return dis.PricingResult([np.flatnonzero(sets[values.argmin()]).tolist()], values.min())


def likeliest(point, rng):
    best = {}
    for position in np.argsort(point.values):
        best[point.variables[position].index()[1]] = position
    return np.isin(np.arange(len(point.values)), list(best.values()))


def raising(error):
    def callback(*given):
        raise error

    return callback


@both_plugins
@pytest.mark.parametrize(
    "pricing", [exact, lambda problem: dis.PricingResult([[0]])], ids=["exact", "heuristic"]
)
def test_a_users_pricing_gives_the_same_bound(model, run, pricing, own_registries):
    calls = []
    dis.register_pricing("mine")(lambda problem: (calls.append(problem.term), pricing(problem))[1])
    run(model, pricing="mine", polish=False)
    assert set(calls) == {0, 1, 2}
    assert dis.report(model).lp_bound == pytest.approx(147.5, rel=1e-4)


@both_plugins
def test_a_users_rounding_decides_the_answer(model, run, own_registries):
    returned = []

    @dis.register_rounding("mine")
    def rounding(point, rng):
        assert list(map(id, point.variables)) == list(map(id, model.x.values()))
        returned.append(likeliest(point, rng))
        return returned[-1]

    run(model, rounding="mine", polish=False, samples=3)
    assert len(returned) == 3 and [v.value for v in model.x.values()] == returned[0].tolist()
    assert (dis.report(model).rounding, dis.report(model).guarantee) == ("mine", None)


@both_plugins
@pytest.mark.parametrize(
    ("options", "pattern"),
    [
        ({"rounding": lambda point, rng: 0 * point.values}, r"row once\[0\]"),
        ({"rounding": lambda point, rng: [1]}, "must return 15 numbers"),
        ({"pricing": lambda problem: dis.PricingResult([], 1e9)}, r"work\[0\].*claims the bound"),
        ({"pricing": lambda problem: dis.PricingResult([[99]])}, "distinct positions"),
    ],
)
def test_a_wrong_answer_is_named(model, run, options, pattern):
    with pytest.raises(dis.CallbackError, match=pattern):
        run(model, **options)
    assert model.x[0, 0].value is None


@pytest.mark.parametrize(("run", "option"), [(solve, "pricing"), (solve, "rounding"), (transform, "pricing")])
def test_an_exception_leaves_the_model_untouched(model, run, option):
    before = picture(model)
    with pytest.raises(ZeroDivisionError):
        run(model, **{option: raising(ZeroDivisionError)})
    assert picture(model) == before


def test_after_an_exception_in_the_hook_one_can_round_again(model):
    with pytest.raises(ZeroDivisionError):
        through_the_hook(model, rounding=raising(ZeroDivisionError))
    assert dis.round_solution(model, rounding="auto").objective == pyo.value(model.cost)


@both_plugins
def test_ctrl_c_in_the_relaxation_keeps_what_there_is(run):
    calls = iter(range(20))

    def pricing(problem):
        if next(calls, None) == 19:
            raise KeyboardInterrupt
        return dis.PricingResult()

    run(m := jobs(similar_jobs(8, 30)), pricing=pricing, polish=False)
    assert_solved(m)
    assert dis.report(m).bound <= dis.report(m).objective == pytest.approx(pyo.value(m.cost))


@both_plugins
def test_ctrl_c_in_the_search_keeps_what_there_is(run, monkeypatch):
    monkeypatch.setattr(TimeSharing, "run", raising(KeyboardInterrupt))
    results = run(m := jobs(similar_jobs(8, 30)))
    assert_solved(m)
    assert dis.report(m).status == "interrupted"
    assert results is None or results.solver.termination_condition == pyo.TerminationCondition.userInterrupt


def test_a_pricing_never_sees_the_switches_that_are_priced_with_its_term():
    times = [[9, 6, 9], [2, 7, 2], [6, 4, 5], [6, 6, 5], [3, 3, 2]]
    seen = set()

    def exact(problem):
        seen.add(tuple(problem.weights))
        sets = np.array(list(itertools.product((0, 1), repeat=len(problem.weights))))
        values = problem.cost(sets @ problem.weights) - sets @ problem.prices
        return dis.PricingResult(columns=[np.flatnonzero(sets[values.argmin()]).tolist()], bound=values.min())

    m = dis.applications.speed_scaling(times, startup_cost=150)
    pyo.SolverFactory("diseconomy").solve(m, pricing=exact, rel_gap=0)
    plain = dis.applications.speed_scaling(times, startup_cost=150)
    pyo.SolverFactory("diseconomy").solve(plain, rel_gap=0)
    assert seen == set(zip(*times, strict=True))
    assert dis.report(m).objective == pytest.approx(dis.report(plain).objective)
