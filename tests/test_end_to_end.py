"""Whole runs through the real plugins, against enumeration."""

from itertools import combinations, product

import networkx as nx
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from plugin_tools import CROWDED, enumerated, holds, jobs, similar_jobs, solve, transform
from spellings import ACCEPTED

import pyomo_diseconomy as dis


def check_both_plugins(m, optimum):
    """The solver proves the optimum; the hook, which does bounded work, encloses it."""
    (objective,) = m.component_data_objects(pyo.Objective, active=True)
    rows = list(m.component_data_objects(pyo.Constraint, active=True))
    noise = 1e-7 * abs(optimum) or 1e-7

    def check():
        report = dis.report(m)
        assert all(map(holds, rows))
        assert all(v.value in v.domain for v in m.component_data_objects(pyo.Var))
        assert report.objective == pytest.approx(pyo.value(objective), abs=noise)
        sides = objective.sense * np.array([report.lp_bound, report.bound, optimum, report.objective])
        assert (np.diff(sides) >= -noise).all()
        return report

    token = transform(m)
    pyo.SolverFactory("highs").solve(m)
    check()
    transform(m, reverse=token)
    assert pyo.check_optimal_termination(solve(m, rel_gap=0))
    assert [check().objective, check().bound] == pytest.approx([optimum] * 2, abs=noise)


def one_of_each(variables):
    by_job = {}
    for (job, _), variable in variables.items():
        by_job.setdefault(job, []).append(variable)
    return product(*by_job.values())


def weighted(graph, seed):
    rng = np.random.default_rng(seed)
    nx.set_edge_attributes(graph, {edge: int(rng.integers(1, 9)) for edge in graph.edges}, "weight")
    return graph


@pytest.mark.parametrize("seed", [2, 3])
@pytest.mark.parametrize("name", ACCEPTED)
def test_a_spelling(name, seed):
    check_both_plugins(*ACCEPTED[name](seed))


with_and_without_a_row = pytest.mark.parametrize("own_row", [False, True])


@with_and_without_a_row
@pytest.mark.parametrize("builder", ["load_balancing", "speed_scaling"])
def test_an_assignment_builder(builder, own_row):
    times = pd.DataFrame(np.transpose(CROWDED), list("abcde"), ["m1", "m2", "m3"], float)
    times.loc["b", "m2"] = np.nan
    m = getattr(dis.applications, builder)(times, 2.5)
    if own_row:
        m.mine = pyo.Constraint(expr=2 * m.assign["a", "m2"] + m.assign["b", "m1"] + m.assign["e", "m3"] <= 1)
    check_both_plugins(m, enumerated(m, one_of_each(m.assign)))


@with_and_without_a_row
def test_energy_routing(own_row):
    graph = nx.Graph([(0, 1), (1, 2), (2, 3), (3, 0), (0, 2)])
    demands = pd.DataFrame(
        [(0, 2, 3), (1, 3, 2), (0, 2, 2), (3, 2, 1)], columns=["source", "target", "amount"]
    )
    m = dis.applications.energy_routing(graph, demands, 2.5)
    if own_row:
        m.mine = pyo.Constraint(expr=m.route[0, 0, 2] + m.route[2, 0, 2] + m.route[3, 3, 2] <= 1)
    paths = [
        [[m.route[k, u, v] for u, v in path] for path in nx.all_simple_edge_paths(graph, source, target)]
        for k, source, target, _ in demands.itertuples()
    ]
    check_both_plugins(m, enumerated(m, (sum(choice, []) for choice in product(*paths))))


@with_and_without_a_row
def test_balanced_spanning_tree(own_row):
    graph = weighted(nx.complete_graph(5), 1)
    m, rows = dis.applications.balanced_spanning_tree(graph, 3), []
    if own_row:
        m.mine = pyo.Constraint(expr=sum(m.edge[0, v] for v in range(1, 5)) >= 3)
        rows.append(m.mine)
    trees = [edges for edges in combinations(graph.edges, 4) if nx.is_forest(nx.Graph(edges))]
    check_both_plugins(m, enumerated(m, ([m.edge[edge] for edge in edges] for edges in trees), rows))


@with_and_without_a_row
@pytest.mark.parametrize("size", [7, 13])
def test_matroid_base(size, own_row):
    rng = np.random.default_rng(size)
    vectors, weights = rng.integers(0, 2, (size, 3)), rng.integers(0, 9, (3, size)).tolist()

    def independent(chosen):
        return not chosen or np.linalg.matrix_rank(vectors[list(chosen)]) == len(chosen)

    m, rows = pyo.ConcreteModel(), []
    m.x = pyo.Var(range(size), domain=pyo.Binary)
    m.base = dis.matroid_base(m.x, independent)
    m.cost = pyo.Objective(expr=sum(pyo.sum_product(row, m.x, index=range(size)) ** 2 for row in weights))
    if own_row:
        m.mine = pyo.Constraint(expr=sum(k * m.x[k] for k in m.x) >= 2 * size - 2)
        rows.append(m.mine)
    bases = filter(independent, combinations(range(size), 3))
    check_both_plugins(m, enumerated(m, ([m.x[k] for k in base] for base in bases), rows))


@with_and_without_a_row
@pytest.mark.parametrize(
    ("curve", "sense"),
    [
        (lambda load: pyo.exp(load / 4), pyo.minimize),
        (lambda load: dis.curve(lambda amount: amount**2 / (1 + amount**0.5), load), pyo.minimize),
        (lambda load: dis.piecewise_linear(load, [(0, 0), (10, 10), (11, 10)]), pyo.maximize),
        (pyo.sqrt, pyo.maximize),
    ],
)
def test_a_curve(model, curve, sense, own_row):
    model.cost.set_value(sum(map(curve, model.work.values())))
    model.cost.sense = sense
    if own_row:
        model.mine = pyo.Constraint(expr=model.work[0] + model.work[2] <= 9)
    check_both_plugins(model, enumerated(model))


def test_a_schedule_goes_through_both_plugins():
    m = dis.applications.completion_time_scheduling([[2, 3], [4, 1], [3, 3]], [1, 1, 1], 2)
    check_both_plugins(m, 2**2 + 1**2 + 4**2)
    assert dis.report(m).structure == dis.explain(m).structure == "a schedule of 3 jobs on 2 machines"


@pytest.mark.parametrize(("n", "q"), [(4, 2), (16, 3)])
def test_the_bound_on_disjoint_paths_is_the_optimum(n, q):
    graph = nx.DiGraph([edge for k in range(n) for edge in (("s", k), (k, "t"))])
    m = dis.applications.energy_routing(graph, pd.DataFrame({"source": ["s"], "target": "t", "amount": 1}), q)
    m.route.set_values(dict.fromkeys(m.route, 1 / n), skip_validation=True)
    (objective,) = m.component_data_objects(pyo.Objective)
    assert pyo.value(objective) == pytest.approx(2 * n ** (1 - q))
    check_both_plugins(m, 2)
    assert dis.report(m).lp_bound == pytest.approx(2, rel=1e-4)


@pytest.mark.parametrize("hook", [False, True])
def test_one_seed_gives_one_answer(hook, highs):
    def answer(**options):
        m = jobs(similar_jobs(8, 30))
        (transform(m, **options), highs.solve(m)) if hook else solve(m, **options)
        return tuple(variable.value for variable in m.x.values()), dis.report(m).bound

    assert answer(seed=1) == answer(seed=1)
    assert len({answer(seed=seed % 4, polish=False, samples=1) for seed in range(8)}) in (2, 3, 4)
