import itertools
from dataclasses import replace

import numpy as np
import pytest
from small_problems import (
    ARCS,
    SQUARE,
    all_bases,
    assert_feasible,
    assignment,
    counting,
    flow_rows,
    independent_mean,
    lp_optimum,
    lp_value_at,
    model,
    point_at,
    routing,
    term,
    trees,
)

from pyomo_diseconomy.core.curve import Curve, Piece, Shape
from pyomo_diseconomy.core.problem import MatroidBase, Outer
from pyomo_diseconomy.errors import DataError, InfeasibleError, OptionError
from pyomo_diseconomy.guarantees.ratios import fractional_bell
from pyomo_diseconomy.rounding.expectation import ExpectedCost
from pyomo_diseconomy.rounding.schemes import choose, fitting
from pyomo_diseconomy.structures.detection import detect
from pyomo_diseconomy.structures.lottery import Lottery

ROOT = Curve.power(-1, 0.5)
COVERAGE = Curve(knots=(0, 1, 2), heights=(0, -1, -1))
TARIFF = Curve(knots=(0, 3, 8, 9), heights=(0, 3, 18, 28))
BASE_LOAD = Curve((Piece(Shape.POWER, 2, 1, 3, 2.5),), slope=1)
ENTROPY = Curve((Piece(Shape.XLOGX, 1, 1, 1),))
LOGARITHM = Curve((Piece(Shape.LOG, -1, 1, 1),))
MINIMISED = [SQUARE, Curve.power(2, 1.5), Curve.power(1, 3), TARIFF, BASE_LOAD, ENTROPY]
MAXIMISED = [ROOT, COVERAGE, LOGARITHM]
KINDS = ["jobs", "optional jobs", "pairs", "between", "routes", "trees", "oracle"]


def draws(name, point, count, seed=0):
    draw, rng = choose(name, point.problem, point.decomposition).prepare(point), np.random.default_rng(seed)
    return np.array([draw(rng) for _ in range(count)])


def guarantee(problem, name="auto"):
    decomposition = detect(problem)
    return choose(name, problem, decomposition).guarantee(problem, decomposition)


def spread_point(kind, rng, curve=SQUARE):
    """A random model, and a point deep inside its polytope."""
    fields = {"outer": Outer(-1.0 if curve in MAXIMISED else 1.0)}
    if kind in ("trees", "oracle"):
        problem = trees(5, rng.integers(1, 6, 10), curve, kind == "oracle", **fields)
        bases = all_bases(problem)
        mixture = list(zip(rng.dirichlet(np.ones(4)), rng.choice(bases, 4, replace=False), strict=True))
        return point_at(problem, sum(w * np.eye(10)[base].sum(axis=0) for w, base in mixture), (mixture,))
    if kind == "routes":
        walks = [["013", "023", "0123"], ["310", "320", "3210"], ["12", "102", "132"]]
        x = np.zeros((3, 10))
        for values, paths in zip(x, walks, strict=True):
            for probability, path in zip(rng.dirichlet(np.ones(3)), paths, strict=True):
                values[[ARCS.index(arc) for arc in itertools.pairwise(map(int, path))]] += probability
        return point_at(routing(rng.integers(1, 6, 3), curve, **fields), x.ravel())
    limits = {"jobs": (1, 1), "optional jobs": (0, 1), "pairs": (2, 2), "between": (1, 3)}[kind]
    corners = [rng.permutation(5) < rng.integers(limits[0], limits[1] + 1) for _ in range(4 * 6)]
    x = rng.dirichlet(np.ones(6)) @ np.reshape(corners, (6, 20))
    problem = assignment(rng.integers(1, 6, (4, 5)), curve, limits, **fields)
    if kind == "between":  # a tiny reward keeps "one to three" from being read as "exactly one"
        problem = replace(problem, linear=-1e-9 * np.ones(20) * fields["outer"].factor)
    return point_at(problem, x)


def deterministic_schemes(point):
    return sorted({"pipage", "derandomized"} & set(fitting(point.problem, point.decomposition)))


@pytest.mark.parametrize("kind", KINDS)
def test_random_roundings_keep_marginals_and_do_no_worse_than_independent_draws(kind):
    point = spread_point(kind, np.random.default_rng(1))
    count = 400 if kind == "oracle" else 3000
    sample = draws("auto", point, count)
    for x in np.unique(sample, axis=0)[::5]:
        assert_feasible(point.problem, x)
    error = np.sqrt(np.abs(point.x * (1 - point.x)) / count)
    assert (np.abs(sample.mean(axis=0) - point.x) <= 4.5 * error + 1e-9).all()
    costs = sum(each.curve(sample[:, each.variables] @ each.weights) for each in point.problem.terms)
    assert costs.mean() <= independent_mean(point.problem, point.x) + 4 * costs.std() / count**0.5


@pytest.mark.parametrize("q", [1.5, 2, 3])
@pytest.mark.parametrize("kind", ["jobs", "pairs", "routes", "trees"])
def test_roundings_of_the_lp_optimum_obey_the_main_theorem(kind, q):
    problem = spread_point(kind, np.random.default_rng(2), Curve.power(1, q)).problem
    value, point = lp_optimum(problem)
    ratio = guarantee(problem).ratio
    assert ratio == fractional_bell(q)
    assert value - 1e-6 <= np.mean([problem.cost(x) for x in draws("auto", point, 150)]) <= ratio * value
    for name in deterministic_schemes(point):
        assert value - 1e-6 <= problem.cost(draws(name, point, 1)[0]) <= ratio * value


@pytest.mark.parametrize("curve", MINIMISED + MAXIMISED)
def test_deterministic_roundings_stay_below_the_expectation_and_within_the_ratio(curve):
    rng = np.random.default_rng(3)
    for kind in KINDS:
        if curve in MAXIMISED and kind in ("routes", "between"):
            continue
        point = spread_point(kind, rng, curve)
        problem = point.problem
        mean, value = independent_mean(problem, point.x), lp_value_at(problem, point.x)
        for name in deterministic_schemes(point):
            x, again = draws(name, point, 1)[0], draws(name, point, 1, seed=1)[0]
            assert_feasible(problem, x)
            assert (x == again).all() and problem.cost(x) <= mean + 1e-7 * abs(mean)
            if kind != "between":
                assert mean <= guarantee(problem, name).ratio * value + 1e-9


@pytest.mark.parametrize("q", [1.5, 2, 3])
def test_the_tight_family_approaches_the_bell_number(q):
    """Uniform values on n jobs and n machines are an LP optimum of value n, and loads tend to Poisson."""
    n = 100
    point = point_at(assignment(np.ones((n, n)), Curve.power(1, q)), np.full(n * n, 1 / n))
    loads = draws("independent", point, 500).reshape(-1, n, n).sum(axis=1)
    assert (loads**q).mean() == pytest.approx(fractional_bell(q), rel=0.04)


@pytest.mark.parametrize("name", ["pipage", "derandomized"])
def test_deterministic_roundings_solve_the_tight_family(name):
    point = point_at(assignment(np.ones((12, 12)), Curve.power(1, 1.5)), np.full(144, 1 / 12))
    assert point.problem.cost(draws(name, point, 1)[0]) == 12


def test_dependent_rounding_is_negatively_correlated():
    x = np.array([0.5, 0.3, 0.7, 0.45, 0.55, 0.2, 0.3])
    sample = draws("dependent", point_at(model(7, [counting(range(7), 3, 3)]), x), 6000)
    assert (sample.sum(axis=1) == 3).all()
    for subset in map(list, itertools.chain(*(itertools.combinations(range(7), k) for k in (2, 3)))):
        assert sample[:, subset].prod(axis=1).mean() <= x[subset].prod() + 0.02
        assert (1 - sample[:, subset]).prod(axis=1).mean() <= (1 - x[subset]).prod() + 0.02


@pytest.mark.parametrize(
    ("curve", "weights"),
    [
        *((curve, [1, 2, 2, 5, 3]) for curve in MINIMISED + MAXIMISED),
        (Curve.power(1, 1.999), [1e-3, 0.7, np.pi, 40, 1e3]),
        (Curve.power(1, 7.01), [0.3, 0.7, np.pi, 4, 1]),
        (Curve((Piece(Shape.EXP, 2, 0.3, -1), Piece(Shape.POWER, 1, 1, 5, -1.5))), [1, -2, 0.3, 4, 2]),
        (Curve((Piece(Shape.XLOGX, 1),)), [0.1, 0.5, 2, 3.3, 9]),
        (Curve((Piece(Shape.POWER, 1, 1, -2, 4),)), [1, -2, 0.3, 4, 2]),
        (Curve((Piece(Shape.ABS, 1, 1, -1, 1.5),)), [1, -2, 1, -3, 2]),
        (TARIFF, [0.1, 0.3, 2.5, 4.2, 1.7]),
        (TARIFF, [np.pi, np.e, np.pi, 2**0.5, 1]),
    ],
)
def test_changes_in_expected_cost_equal_enumeration(curve, weights):
    rng = np.random.default_rng(4)
    problem = model(5, terms=[term(range(5), weights, curve)], linear=rng.normal(size=5))
    x = rng.random(5)
    coins = Lottery(2 * np.arange(6), np.column_stack((x, 1 - x)).ravel(), np.tile([1, 0], 5), np.arange(5))
    expected = ExpectedCost(problem, np.zeros(5), coins)
    for variable, value in zip(range(5), (1, 0.2, 0, 0.9, 0), strict=True):
        before, high, low, after = (
            independent_mean(problem, np.where(np.arange(5) == variable, at, x))
            for at in (x[variable], 1, 0, value)
        )
        close = {"rel": 1e-7, "abs": 1e-8 * abs(before)}
        assert -np.diff(expected.option_costs(variable))[0] == pytest.approx(high - low, **close)
        assert expected.set_probabilities(variable, np.array([value, 1 - value])) == pytest.approx(
            after - before, **close
        )
        x[variable] = value


@pytest.mark.parametrize("kind", KINDS)
def test_noise_never_breaks_a_row_or_a_fixed_variable(kind):
    rng = np.random.default_rng(5)
    for noise in (1e-9, 1e-6, 1e-3):
        point = spread_point(kind, rng)
        unused = (point.x == 0) & (rng.random(len(point.x)) < 0.5)
        problem = replace(point.problem, upper=np.where(unused, 0.0, 1.0))
        point = point_at(problem, point.x + rng.uniform(-noise, noise, len(point.x)), point.mixtures)
        for name in fitting(problem, point.decomposition)[:-1]:
            for x in draws(name, point, 8):
                assert_feasible(problem, x)


def test_a_sum_slightly_off_brings_in_no_new_variable():
    rng = np.random.default_rng(6)
    x = np.hstack((rng.dirichlet(np.ones(3), 40) * rng.uniform(0.99, 1.01, (40, 1)), np.zeros((40, 3))))
    problem = assignment(np.tile([9, 9, 9, 1, 1, 1], (40, 1)))
    for name in ("derandomized", "pipage"):
        assert not draws(name, point_at(problem, x.ravel()), 1).reshape(40, 6)[:, 3:].any()


@pytest.mark.parametrize("x", [[1, 1, 0], [1, 0.4, 0.2], [0.9, 0.8, 0.3], [0, 0, 0]])
def test_a_covering_row_gets_exactly_one_item(x):
    point = point_at(model(3, [counting(range(3), 1, np.inf)], [term(range(3), 1)]), x)
    for name in fitting(point.problem, point.decomposition)[:-1]:
        assert (draws(name, point, 20).sum(axis=1) == 1).all()


def test_fixed_and_continuous_variables_are_kept():
    fields = {"lower": [1, 0, 0, 0, 0], "upper": [1, 1, 1, 1, 9], "integer": [1, 1, 1, 1, 0]}
    problem = model(5, [counting(range(3), 2, 2)], [term(range(4), 1)], **fields)
    point = point_at(problem, [0.99, 0.55, 0.5, 0.4, 2.5])
    for name in fitting(problem, point.decomposition):
        sample = draws(name, point, 20)
        assert (sample[:, [0, 4]] == (1, 2.5)).all() and np.isin(sample[:, :4], (0, 1)).all()
    assert point.x[0] == 0.99


def test_paths_drop_cycles_and_dead_ends():
    problem = routing([1], ends=[(0, 3)])
    values = {(0, 1): 1, (1, 3): 0.999, (1, 2): 1, (2, 1): 0.9, (0, 2): 0.001}
    sample = draws("paths", point_at(problem, [values.get(arc, 0) for arc in ARCS]), 30)
    assert (sample == [arc in ((0, 1), (1, 3)) for arc in ARCS]).all()


def test_values_that_carry_no_flow_still_give_a_path_if_there_is_one():
    problem = routing([1], ends=[(0, 3)], upper=[arc != (0, 1) for arc in ARCS])
    assert_feasible(problem, draws("paths", point_at(problem, np.zeros(10)), 1)[0])
    with pytest.raises(InfeasibleError):
        draws("paths", point_at(replace(problem, upper=np.zeros(10)), np.zeros(10)), 1)


def test_a_base_against_a_fixed_variable_is_left_out():
    problem = trees(3, [5, 1, 1], lower=[1, 0, 0])
    mixture = [(0.6, np.array([0, 1])), (0.3, np.array([0, 2])), (0.1, np.array([1, 2]))]
    for name, bases in itertools.product(("swap", "pipage"), ((mixture,), ())):
        for x in draws(name, point_at(problem, [0.9, 0.7, 0.4], bases), 30):
            assert_feasible(problem, x)


def test_an_oracle_that_is_no_matroid_is_named():
    base = MatroidBase(
        np.arange(4), independent=lambda chosen: set(chosen) <= {0, 1} or set(chosen) <= {2, 3}
    )
    mixture = [(0.5, np.array([0, 1])), (0.5, np.array([2, 3]))]
    with pytest.raises(DataError, match="not describe a matroid"):
        draws("swap", point_at(model(4, matroids=(base,)), np.full(4, 0.5), (mixture,)), 1)


def test_auto_rounds_a_mixture_of_all_structures():
    triangle = MatroidBase(np.arange(14, 17), np.array([(0, 1), (1, 2), (0, 2)]))
    rows = [*flow_rows(ARCS, 0, 3), counting(range(10, 14), 2, 2)]
    problem = model(18, rows, [term([0, 10, 14, 17], 1)], matroids=(triangle,))
    x = [0.5, 0.5, 0, 0.5, 0.5, *[0] * 5, *[0.5] * 4, 1, 0.5, 0.5, 0.3]
    sample = draws("auto", point_at(problem, x, ([(0.5, np.array([0, 1])), (0.5, np.array([0, 2]))],)), 600)
    for each in sample[:50]:
        assert_feasible(problem, each)
    assert sample.mean(axis=0) == pytest.approx(x, abs=0.08) and guarantee(problem).ratio == 2


JOBS = np.ones((2, 2))
CAPACITY = ({0: 2.0, 2: 3.0}, -np.inf, 4)


@pytest.mark.parametrize(
    ("problem", "natural", "names"),
    [
        (assignment(JOBS), "independent", "independent dependent swap pipage derandomized mip"),
        (
            assignment(JOBS, extra=[CAPACITY]),
            "independent",
            "independent dependent swap pipage derandomized mip",
        ),
        (assignment(np.ones((2, 3)), limits=(2, 2)), "dependent", "dependent swap pipage mip"),
        (routing([1, 1, 1]), "paths", "paths derandomized mip"),
        (trees(3, [1, 1, 1]), "swap", "swap pipage mip"),
        (model(3, [CAPACITY], [term(range(3), 1)]), "mip", "mip"),
        (
            model(3, [counting([0, 1], 1, 1), CAPACITY], [term([0, 1], 1)], integer=[1, 1, 0]),
            "mip",
            "independent dependent swap pipage derandomized mip",
        ),
    ],
)
def test_a_rounding_that_does_not_fit_is_refused_with_those_that_do(problem, natural, names):
    decomposition = detect(problem)
    assert choose("auto", problem, decomposition).name == natural
    assert fitting(problem, decomposition) == names.split()
    for name in {"independent", "paths", "dependent", "swap", "pipage", "derandomized", "typo"} - {
        *names.split()
    }:
        with pytest.raises(OptionError, match=f"{name}.*These do: auto, {', '.join(names.split())}"):
            choose(name, problem, decomposition)


@pytest.mark.parametrize(
    ("problem", "ratio"),
    [
        (assignment(JOBS, linear=[1, 0, 2, 0], constant=3.0), 2),
        (assignment(JOBS, outer=Outer(3, 0.5, 1)), 2**0.5),
        (assignment(JOBS, constant=-1.0, outer=Outer(2, 1, 2)), 2),
        (assignment(JOBS, Curve((Piece(Shape.POWER, 1, 1, 4, 3),))), 5),
        (assignment(JOBS, COVERAGE, outer=Outer(-1), linear=[-1, 0, 0, 0]), 1 - 1 / np.e),
        (model(2, terms=[term([0], 1), term([1], 1, Curve.power(1, 3))]), 5),
        (model(2, [counting([0, 1], 1, 1)], linear=[-1, 2]), 1),
        (model(10, flow_rows(ARCS, 0, 3), [term([2, 3, 5], 1), term([3, 4], 1)]), 2),
        (model(0), 1),
    ],
)
def test_the_ratio_where_its_conditions_hold(problem, ratio):
    found = guarantee(problem)
    assert found.ratio == pytest.approx(ratio) and "in expectation" in found.reason


@pytest.mark.parametrize(
    ("problem", "name", "reason"),
    [
        (assignment(JOBS), "mip", "No ratio"),
        (assignment(JOBS, extra=[CAPACITY]), "independent", "rows"),
        (assignment([[1, -1], [1, 1]]), "pipage", "negative weight"),
        (assignment(JOBS, linear=[-1, 0, 0, 0]), "auto", "linear"),
        (assignment(JOBS, ROOT, outer=Outer(-1), linear=[1, 0, 0, 0]), "auto", "linear"),
        (assignment(JOBS, constant=-1.0), "auto", "negative when"),
        (assignment(JOBS, outer=Outer(1, 1, -1)), "auto", "negative when"),
        (assignment(JOBS, outer=Outer(1, 0.5, -1)), "auto", "subtracts"),
        (assignment(JOBS, outer=Outer(1, 2, 0)), "auto", "power above 1"),
        (assignment(JOBS, outer=Outer(-1)), "auto", "concave"),
        (assignment(JOBS, ROOT), "auto", "convex"),
        (assignment(JOBS, Curve((Piece(Shape.EXP, 1),))), "auto", "finite"),
        (assignment(JOBS, replace(TARIFF, truth=np.exp)), "auto", "Python function"),
        (assignment(np.sqrt(np.arange(2, 42)).reshape(20, 2), TARIFF), "derandomized", "exact"),
        (model(10, flow_rows(ARCS, 0, 3), [term([0, 3], 1)]), "paths", "two arcs"),
    ],
)
def test_no_ratio_where_a_condition_fails(problem, name, reason):
    found = guarantee(problem, name)
    assert found.ratio is None and reason in found.reason


@pytest.mark.parametrize("name", ["independent", "dependent", "swap", "pipage", "derandomized", "mip"])
def test_an_empty_problem_rounds(name):
    assert draws(name, point_at(model(0), []), 1).shape == (1, 0)
