"""The builders' models against enumeration, and their solutions in the user's labels."""

import itertools
import math
import pickle
from collections import Counter

import networkx as nx
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

from pyomo_diseconomy import applications as apps
from pyomo_diseconomy.errors import DiseconomyError


def solved(model):
    """Solve a pickled clone with SCIP, which knows nothing of our structures."""
    solver = pyo.SolverFactory("scip_direct")
    if not solver.available(exception_flag=False):
        pytest.skip("needs SCIP")
    model = pickle.loads(pickle.dumps(model.clone()))
    pyo.assert_optimal_termination(solver.solve(model))
    return model


def near(value):
    return pytest.approx(value, rel=1e-5)


def random_times(seed, jobs=5):
    values = np.random.default_rng(seed).uniform(1, 9, (jobs, 3)).round(2)
    values[0, 0] = values[2, 1] = np.nan
    index = pd.MultiIndex.from_tuples([("order", job) for job in range(jobs)], names=["kind", "number"])
    return pd.DataFrame(values, index, pd.Index(["fast", 7, ("hall", 2)], dtype=object))


def assignments(times):
    """For every assignment, each machine's jobs."""
    for machines in itertools.product(*(np.flatnonzero(row) for row in times.notna().to_numpy())):
        yield [[job for job, chosen in enumerate(machines) if chosen == i] for i in range(times.shape[1])]


def all_loads(times):
    values = times.to_numpy()
    return np.array([[values[jobs, i].sum() for i, jobs in enumerate(plan)] for plan in assignments(times)])


@pytest.mark.parametrize("q", [1, 2, 2.5])
def test_load_balancing(q):
    times = random_times(1)
    m = solved(apps.load_balancing(times, q))
    best = np.linalg.norm(all_loads(times), q, axis=1).min()
    assert pyo.value(m.cost) == near(best)
    found = apps.solution(m)
    pd.testing.assert_index_equal(found.index, times.index)
    loads = [sum(t for machine, t in found.to_numpy() if machine == label) for label in times.columns]
    assert np.linalg.norm(loads, q) == near(best)
    assert [pyo.value(m.loads[label]) for label in times.columns] == near(loads)
    assert all(round(sum(m.assign[job, i].value for i in times.columns)) == 1 for job in times.index)


@pytest.mark.parametrize("q", [3, [2, 3, 1.5]])
def test_speed_scaling(q):
    times = random_times(2)
    m = solved(apps.speed_scaling(times, q, 4, coefficient={("hall", 2): 3, "7": 2, "fast": 1}))
    energies = (4 * np.array([1, 2, 3]) * (all_loads(times) / 4) ** np.array(q)).sum(axis=1)
    assert pyo.value(m.cost) == near(energies.min())


def test_users_can_add_rows():
    m = apps.load_balancing([[1, 5], [1, 5]], 2)
    m.cap = pyo.Constraint(expr=m.loads[0] <= 1)
    assert sorted(apps.solution(solved(m))["machine"]) == [0, 1]


@pytest.mark.parametrize(("seed", "q"), [(0, 1), (1, 2), (2, 1.5)])
def test_completion_time_scheduling(seed, q):
    times = random_times(seed)
    weights = np.array([3, 1, 0, 2.5, 4])
    values = times.to_numpy()

    def best_order(machine, jobs):
        orders = map(list, itertools.permutations(jobs))
        return min(weights[order] @ values[order, machine].cumsum() ** q for order in orders)

    best = min(sum(itertools.starmap(best_order, enumerate(plan))) for plan in assignments(times))
    m = solved(apps.completion_time_scheduling(times, pd.Series(weights, times.index).iloc[::-1], q))
    assert pyo.value(m.cost) == near(best)
    found = apps.solution(m)
    assert list(found) == ["machine", "start", "completion"]
    assert weights @ found["completion"] ** q == near(best)
    for one, other in itertools.combinations(found.itertuples(), 2):
        overlap = min(one.completion, other.completion) - max(one.start, other.start)
        assert one.machine != other.machine or overlap < 1e-4


def test_a_longer_horizon_makes_room_for_late_jobs():
    m = apps.completion_time_scheduling([[1], [2]], [1, 1], 1, horizon=200)
    m.release = pyo.Constraint(expr=m.completion[1] >= 100)
    assert apps.solution(solved(m))["completion"].tolist() == near([1, 100])


def test_the_rows_of_a_schedule_do_not_grow_with_the_machines():
    few, many = (apps.completion_time_scheduling(np.ones((10, machines)), 1, 2) for machines in (2, 12))
    assert few.nconstraints() == many.nconstraints() == 4 * 10 + 4 * 45


def random_graph(kind, seed):
    rng = np.random.default_rng(seed)
    a, b, c, d = (0, 0), "b", 3, (1, (2, 3))
    graph = kind([(a, b), (b, c), (c, d), (d, a), (a, c), (c, a), (b, d), (b, b), (a, b)])
    for edge in graph.edges:
        graph.edges[edge].update(weight=rng.integers(1, 9), coefficient=rng.integers(1, 4))
    graph.edges[next(iter(graph.edges))]["exponent"] = 3
    return graph


KINDS = [nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph]


@pytest.mark.parametrize("kind", KINDS)
def test_energy_routing(kind):
    graph = random_graph(kind, 0)
    graph.add_node("island")
    trips = [((0, 0), 3, 2), (3, "b", 1.5), ((0, 0), (1, (2, 3)), 3), ("b", "b", 4), ("b", "island", 0)]
    demands = pd.DataFrame(trips, list("vwxyz"), ["source", "target", "amount"])
    number = {id(graph.edges[edge]): edge for edge in graph.edges}

    def cost_of(walks):
        loads = Counter()
        for (_, _, amount), walk in zip(trips, walks, strict=False):
            loads.update({number[id(graph.edges[arc])]: amount for arc in walk})
        links = [(graph.edges[edge], load) for edge, load in loads.items()]
        return sum(data["coefficient"] * load ** data.get("exponent", 2) for data, load in links)

    choices = [list(nx.all_simple_edge_paths(graph, source, target)) for source, target, _ in trips[:3]]
    best = min(map(cost_of, itertools.product(*choices)))
    m = solved(apps.energy_routing(graph, demands, 2))
    assert pyo.value(m.cost) == near(best)
    loaded = apps.solution(m)
    paths = apps.paths(m)
    assert type(loaded) is kind and list(loaded) == list(graph)
    assert loaded.size("cost") == near(best) == cost_of(paths["edges"])
    assert all(loaded.edges[edge]["load"] == near(pyo.value(m.loads[edge])) for edge in graph.edges)
    assert not nx.get_edge_attributes(graph, "load")
    assert [path[:1] + path[-1:] for path in paths["path"]] == [[s, t] for s, t, _ in trips[:3]] + [[], []]
    assert all(m.route[("w", *arc)].value == near(1) for arc in paths.loc["w", "edges"])


@pytest.mark.parametrize("closed", [math.inf, math.nan, None])
def test_a_closed_link_is_avoided_and_costs_nothing(closed):
    m = apps.energy_routing(nx.cycle_graph(3), [(0, 1, 2)], 1, coefficient=[closed, 1, 1])
    pyo.SolverFactory("highs").solve(m)
    assert pyo.value(m.cost) == near(4) == apps.solution(m).size("cost")
    assert apps.paths(m).loc[0, "path"] == [0, 2, 1]


def test_two_cycles_are_no_path():
    m = apps.energy_routing(nx.path_graph(4), [(0, 3, 1)], 2)
    m.route.set_values({index: int(index[1:] not in [(1, 2), (2, 1)]) for index in m.route})
    assert min(row.slack() for row in m.net_flow.values()) < 0
    with pytest.raises(DiseconomyError, match="demand 0 has no path"):
        apps.solution(m)


@pytest.mark.parametrize("kind", KINDS)
def test_balanced_spanning_tree(kind):
    graph = random_graph(kind, 1)
    graph.nodes["b"].update(coefficient=0.5, exponent=3)
    graph.edges[list(graph.edges)[-1]]["weight"] = math.nan

    def cost_of(tree):
        loads = tree.degree(weight="weight")
        return sum(0.5 * load**3 if node == "b" else load**2 for node, load in loads)

    subgraphs = map(graph.edge_subgraph, itertools.combinations(graph.edges, 3))
    best = np.nanmin([cost_of(tree) for tree in subgraphs if len(tree) == 4 and nx.is_tree(tree)])
    m = solved(apps.balanced_spanning_tree(graph, 2))
    tree = apps.solution(m)
    assert pyo.value(m.cost) == near(best) == cost_of(tree)
    assert sum(cost for _, cost in tree.nodes(data="cost")) == near(best)
    assert set(tree) == set(graph)
    assert all(round(m.edge[edge].value) == tree.has_edge(*edge) for edge in graph.edges)


def test_without_weights_a_tree_balances_degrees():
    tree = apps.solution(solved(apps.balanced_spanning_tree(nx.wheel_graph(5), 2)))
    assert sorted(load for _, load in tree.nodes(data="load")) == [1, 1, 2, 2, 2]


def test_one_node_is_a_tree():
    assert list(apps.solution(apps.balanced_spanning_tree(nx.empty_graph(["only"]), 2))) == ["only"]


@pytest.mark.parametrize(
    "build",
    [
        lambda: apps.load_balancing([[1, 2]], 2),
        lambda: apps.completion_time_scheduling([[1, 2]], [1], 2),
        lambda: apps.energy_routing(nx.cycle_graph(3), [(0, 1, 1)], 2),
        lambda: apps.balanced_spanning_tree(nx.cycle_graph(3), 2),
    ],
)
@pytest.mark.parametrize(
    ("value", "message"), [(None, "Solve it first"), (0.5, "not 0 or 1"), (0, "no solution")]
)
def test_only_a_solution_is_read_back(build, value, message):
    m = build()
    for variable in m.component_data_objects(pyo.Var):
        variable.set_value(value, skip_validation=True)
    with pytest.raises(DiseconomyError, match=message):
        apps.solution(m)


def test_a_foreign_model_is_refused():
    with pytest.raises(DiseconomyError, match="not a model from a builder"):
        apps.solution(pyo.ConcreteModel())
    with pytest.raises(DiseconomyError, match="energy_routing"):
        apps.paths(apps.load_balancing([[1]], 2))
