"""The builders' start-up costs against enumeration."""

from collections import Counter
from itertools import product

import networkx as nx
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from plugin_tools import lp_solver_named, picture, solve, transform, unpickled

import pyomo_diseconomy as dis
from pyomo_diseconomy import applications as apps

A, B, C, D = (0, 0), "b", 3, (1, (2, 3))
DEMANDS = [(A, C, 3), (B, D, 2), (C, A, 1.5), (B, B, 4), (A, D, 0)]
ROUTES = ["solver", "transformation", "scip"]


def solved(m, route):
    m = unpickled(m.clone())
    if route == "solver":
        solve(m, rel_gap=0)
    elif route == "transformation":
        transform(m, rel_gap=0)
        pyo.SolverFactory("highs").solve(m)
    else:
        lp_solver_named("scip_direct").solve(m)
    return m


def network(kind):
    rng = np.random.default_rng(3)
    graph = kind([(A, B), (B, C), (C, D), (D, A), (A, C), (C, A), (B, D), (B, B), (A, B), (D, B)])
    for edge in graph.edges:
        graph.edges[edge].update(coefficient=int(rng.integers(0, 3)), fee=int(rng.choice([0, 5, 20, 60])))
    for edge in graph.edges:
        if edge[:2] == (C, D):
            graph.edges[edge].update(coefficient=None, fee=1)
    return graph


def cheapest_routing(graph):
    def cost(paths):
        loads = Counter()
        for (*_, amount), path in zip(DEMANDS[:3], paths, strict=True):
            for u, v, *key in path:
                loads[((u, v) if graph.is_directed() else frozenset((u, v)), *key)] += amount
        links = [(graph.edges[(*ends, *key)], load) for (ends, *key), load in loads.items()]
        if any(link["coefficient"] is None for link, _ in links):
            return np.inf
        return sum(link["fee"] + link["coefficient"] * load**2 for link, load in links)

    choices = [list(nx.all_simple_edge_paths(graph, source, target)) for source, target, _ in DEMANDS[:3]]
    return min(map(cost, product(*choices)))


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph])
def test_routing(kind, route):
    graph = network(kind)
    demands = pd.DataFrame(DEMANDS, columns=["source", "target", "amount"])
    m = solved(apps.energy_routing(graph, demands, startup_cost="fee"), route)
    best = pytest.approx(cheapest_routing(graph), rel=1e-5)
    assert pyo.value(m.cost) == best
    assert apps.solution(m).size("cost") == best
    assert [path[-1:] for path in apps.paths(m)["path"]] == [[C], [D], [A], [], []]


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("fees", [[30, 30, 30], [0, 500, 8], [0, 0, 0], [1, 2, 900]])
def test_speed_scaling(fees, route):
    values = np.random.default_rng(1).uniform(1, 9, (5, 3)).round(2)
    values[0, 0] = np.inf
    values[1, 2] = 0
    times = pd.DataFrame(values, columns=pd.Index(["fast", 7, ("hall", 2)], dtype=object))
    loads = np.array([np.bincount(plan, values[range(5), plan], 3) for plan in product(range(3), repeat=5)])
    best = (4 * (loads / 4) ** [2, 3, 2] + (loads > 0) * fees).sum(axis=1).min()
    m = solved(apps.speed_scaling(times, [2, 3, 2], 4, startup_cost=fees), route)
    assert pyo.value(m.cost) == pytest.approx(best, rel=1e-5)
    assert len(apps.solution(m)) == 5


def ring(**options):
    graph = nx.cycle_graph("abc")
    graph.edges["a", "b"]["startup_cost"] = 7
    return apps.energy_routing(graph, [("a", "b", 1), ("c", "b", 2)], **options)


def machines(**options):
    return apps.speed_scaling(pd.DataFrame({"old": [1, 2], "new": [3, 4]}), **options)


def charges(m):
    """What each switch adds to the cost."""
    binaries = list(m.component_data_objects(pyo.Var))
    found = {}
    for label, switch in m.on.items():
        for binary in binaries:
            binary.value = int(binary is switch)
        found[label] = pyo.value(m.cost)
    return found


def test_without_the_argument_nothing_is_added():
    assert picture(ring()) == picture(
        apps.energy_routing(nx.cycle_graph("abc"), [("a", "b", 1), ("c", "b", 2)])
    )
    assert not any(hasattr(m, name) for m in (ring(), machines()) for name in ("on", "needs_on"))


def test_the_rows_go_item_by_item():
    m = ring(startup_cost=0)
    assert [str(row.expr) for row in m.needs_on.values()] == [
        f"route[{demand},a,b] + route[{demand},b,a]  <=  on[a,b]" for demand in (0, 1)
    ]
    assert str(machines(startup_cost=1).needs_on[1, "new"].expr) == "assign[1,new]  <=  on[new]"


@pytest.mark.parametrize(
    "given",
    [
        [7, 2, 2],
        2,
        {("b", "a"): 7, ("a", "c"): "2", ("b", "c"): 2},
        pd.DataFrame({"start": list("aab"), "target": list("bcc"), "km": 1, "Start-up cost": [7, 2, 2]}),
    ],
)
def test_the_ways_to_give_it_by_link(given):
    assert charges(ring(startup_cost=given)) == {("a", "b"): 7, ("a", "c"): 2, ("b", "c"): 2}


@pytest.mark.parametrize(
    "given",
    [
        [5, 9],
        pd.Series({"new": 9, "old": 5}),
        pd.DataFrame({"machine": ["new", "old"], "age": [1, 8], "startup_cost": [9, 5]}),
    ],
)
def test_the_ways_to_give_it_by_machine(given):
    assert charges(machines(startup_cost=given)) == {"old": 5, "new": 9}


@pytest.mark.parametrize(
    ("build", "given", "message"),
    [
        (ring, -1, "startup cost must not be negative"),
        (ring, "fee", "no attribute 'fee' for its startup cost"),
        (ring, [1, 2], "3 edges, but 2 values of the startup cost"),
        (ring, [1, None, 2], r"startup cost of edge \('a', 'c'\) must be a finite"),
        (machines, np.inf, "startup cost must be a finite"),
        (machines, "much", "startup cost must be a number"),
        (machines, {"old": 1}, "none is given for machine 'new'"),
    ],
)
def test_unusable_costs_are_named(build, given, message):
    with pytest.raises(dis.DataError, match=message):
        build(startup_cost=given)


def test_the_pictures_take_them():
    pytest.importorskip("matplotlib").use("agg")
    from matplotlib.figure import Figure

    for build, draw in ((ring, dis.plots.network), (machines, dis.plots.gantt)):
        solve(m := build(startup_cost=3))
        assert draw(apps.solution(m), Figure().subplots()).has_data()
        assert dis.plots.loads(dis.report(m), Figure().subplots()).has_data()
