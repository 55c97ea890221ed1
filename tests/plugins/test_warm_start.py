"""Solving again after an edit."""

import networkx as nx
import numpy as np
import pyomo.environ as pyo
import pytest
from kinds_of_model import KINDS, objective_of
from plugin_tools import assert_solved, by_both_routes, enumerated, jobs, solve, unpickled

import pyomo_diseconomy as dis
from pyomo_diseconomy.plugins.attached.records import record_of
from pyomo_diseconomy.relaxation.column_generation import Relaxation
from pyomo_diseconomy.support.arrays import matches


@pytest.fixture
def rounds(monkeypatch):
    """One entry for each round of column generation."""
    counted = []
    price = Relaxation._price
    monkeypatch.setattr(Relaxation, "_price", lambda *arguments: counted.append(price(*arguments)))
    return counted


def assignment(machines=20, count=300):
    times = np.random.default_rng(0).integers(1, 100, (machines, count))
    m = pyo.ConcreteModel()
    m.data = pyo.Param(range(machines), range(count), mutable=True, initialize=dict(np.ndenumerate(times)))
    m.x = pyo.Var(range(machines), range(count), domain=pyo.Binary)
    m.once = pyo.Constraint(range(count), rule={j: sum(m.x[:, j]) == 1 for j in range(count)})
    loads = [sum(m.data[i, j] * m.x[i, j] for j in range(count)) for i in range(machines)]
    m.cost = pyo.Objective(expr=sum(load**2 for load in loads))
    return m


def routing(count=50):
    rng = np.random.default_rng(0)
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(3, 4))
    ends = [rng.choice(len(graph), 2, replace=False).tolist() for _ in range(count)]
    m = pyo.ConcreteModel()
    m.data = pyo.Param(range(count), mutable=True, initialize=dict(enumerate(rng.integers(5, 20, count))))
    m.x = pyo.Var(range(count), list(graph.to_directed().edges), domain=pyo.Binary)
    m.once = pyo.ConstraintList()
    for k, (source, target) in enumerate(ends):
        for node in graph:
            leaving = sum(m.x[k, node, other] - m.x[k, other, node] for other in graph[node])
            m.once.add(leaving == (node == source) - (node == target))
    loads = [sum(m.data[k] * (m.x[k, u, v] + m.x[k, v, u]) for k in m.data) for u, v in graph.edges]
    m.cost = pyo.Objective(expr=sum(load**2 for load in loads))
    return m


def edit_data(m):
    rng = np.random.default_rng(1)
    entries = list(m.data.values())
    for place in rng.choice(len(entries), len(entries) // 50, replace=False):
        entries[place].value *= rng.uniform(0.8, 1.2)


def in_use(m):
    return [variable for variable in m.x.values() if variable.value == 1]


@by_both_routes
@pytest.mark.parametrize("build", [assignment, routing])
def test_the_last_prices_save_most_rounds(run, build, rounds):
    m = build()
    solve(m, rel_gap=1e-3)
    edit_data(m)
    cold = m.clone()
    rounds.clear()
    run(cold, rel_gap=3e-3)
    cold_rounds = len(rounds)
    rounds.clear()
    run(m, rel_gap=3e-3, warmstart=True)
    assert len(rounds) <= cold_rounds / 3
    assert dis.report(m).status == "optimal"
    assert dis.report(m).bound <= dis.report(cold).objective
    assert_solved(m)


def test_the_hook_and_a_clone_have_prices_but_a_pickle_has_none(rounds, highs):
    m = routing()
    pyo.TransformationFactory("diseconomy.configuration_lp").apply_to(m, rel_gap=1e-3)
    highs.solve(m)
    assert record_of(unpickled(m)).prices is None
    clone = m.clone()
    edit_data(clone)
    rounds.clear()
    solve(clone, rel_gap=3e-3, warmstart=True)
    assert len(rounds) <= 1
    assert dis.report(clone).status == "optimal"


def add_job(m):
    m.new = pyo.Var(range(2), domain=pyo.Binary)
    m.placed = pyo.Constraint(expr=m.new[0] + m.new[1] == 1)
    m.cost.expr += (3 * m.new[0] + 5 * m.new[1]) ** 2


BREAKING_EDITS = {
    "a fixing": lambda m: in_use(m)[0].fix(0),
    "a row": lambda m: m.add_component("apart", pyo.Constraint(expr=sum(in_use(m)[:3]) <= 1)),
    "a lost value": lambda m: in_use(m)[0].set_value(None),
    "a new job": add_job,
}


@pytest.mark.parametrize("edit", BREAKING_EDITS)
@pytest.mark.parametrize("build", [assignment, routing])
@pytest.mark.parametrize("copied", [lambda m: m, unpickled], ids=["with prices", "without"])
def test_a_solution_that_no_longer_fits_is_mended_ahead_of_the_lp(build, edit, copied, rounds):
    m = build()
    solve(m, rel_gap=2e-3)
    before = dis.report(m).objective
    m = copied(m)
    BREAKING_EDITS[edit](m)
    rounds.clear()
    solve(m, warmstart=True, on_solution=lambda found: found.objective <= 1.03 * before)
    assert dis.report(m).status == "interrupted"
    assert len(rounds) <= 1
    assert_solved(m)


@by_both_routes
@pytest.mark.parametrize("seed", range(6))
def test_no_edit_makes_the_bound_false(run, seed, monkeypatch):
    rng = np.random.default_rng(seed)
    m = jobs(rng.integers(1, 30, (3, 5)))
    m.cap = pyo.Constraint(expr=m.work[0] <= 30)
    solve(m)
    m.price[seed % 3] = 10.0 ** rng.integers(-6, 7).item()
    m.work[1] = sum(int(rng.integers(0, 30)) * x for x in m.x[1, :])
    m.cap.set_value(m.work[seed % 2] <= 10)
    in_use(m)[0].fix(0)
    optimum = enumerated(m)
    run(m, warmstart=True, rel_gap=0)
    report = dis.report(m)
    assert report.objective == pytest.approx(optimum)
    assert (report.progress.bound <= optimum * (1 + 1e-12)).all()


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_model_gets_over_a_start_that_is_no_solution(kind):
    m, objectives = kind(np.random.default_rng(2))
    solve(m)
    variables = list(m.component_data_objects(pyo.Var, descend_into=False))
    for variable in variables[::2]:
        variable.set_value(1, skip_validation=True)
    variables[1].value = None
    solve(m, warmstart=True, rel_gap=0)
    assert pyo.value(objective_of(m)) == pytest.approx(objectives[0])


def test_an_edit_may_leave_no_solution():
    m = assignment(5, 40)
    solve(m)
    m.few = pyo.Constraint(range(5), rule={i: sum(m.x[i, :]) <= 7 for i in range(5)})
    solve(m, warmstart=True)
    assert dis.report(m).status == "infeasible"


def test_repeated_keys_are_matched_in_their_order():
    assert matches(np.array([7, 3, 7, 7, 1]), np.array([3, 7, 9, 7])).tolist() == [1, 0, 3, -1, -1]
    assert matches(np.array([2]), np.array([], int)).tolist() == [-1]
