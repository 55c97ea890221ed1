"""Routing with demands that split, against closed forms."""

from collections import Counter

import networkx as nx
import pandas as pd
import pyomo.environ as pyo
import pytest
from plugin_tools import solve, transform

import pyomo_diseconomy as dis
from pyomo_diseconomy import applications as apps
from pyomo_diseconomy.errors import DataError, DiseconomyError

DEMANDS = pd.DataFrame(
    [(0, 2, 3), (1, 3, 2), (2, 0, 1.5), (1, 1, 4), (0, 3, 0)],
    columns=["source", "target", "amount"],
    index=["out", "across", "back", "local", "empty"],
)


def parallel_links(coefficients, **arguments):
    graph = nx.MultiGraph([("s", "t")] * len(coefficients))
    return apps.energy_routing(graph, {("s", "t"): 6}, coefficient=coefficients, split=True, **arguments)


@pytest.fixture(scope="module")
def ring():
    m = apps.energy_routing(nx.cycle_graph(4), DEMANDS, split=True)
    solve(m, rel_gap=1e-6)
    return m


@pytest.mark.parametrize("q", [2, 3])
def test_parallel_links_end_at_equal_marginal_costs(q):
    coefficients = [4, 1, 2]
    ease = [coefficient ** (-1 / (q - 1)) for coefficient in coefficients]
    m = parallel_links(coefficients, q=q)
    solve(m, rel_gap=1e-6)
    found = apps.paths(m)
    assert pyo.value(m.cost) == pytest.approx(6**q / sum(ease) ** (q - 1), rel=1e-5)
    assert found.edges.tolist() == [[("s", "t", key)] for key in (1, 2, 0)]
    assert found.share.tolist() == pytest.approx([ease[key] / sum(ease) for key in (1, 2, 0)], abs=2e-3)


def test_the_shares_make_up_each_demand_and_each_load(ring):
    found = apps.paths(ring)
    totals = found.groupby(level=0)[["share", "amount"]].sum().loc[DEMANDS.index]
    assert totals.share.tolist() == pytest.approx([1] * len(DEMANDS))
    assert totals.amount.tolist() == pytest.approx(DEMANDS.amount.tolist())
    assert found.path[["local", "empty"]].tolist() == [[], []]
    carried = Counter()
    for row in found.drop(["local", "empty"]).itertuples():
        assert (row.path[0], row.path[-1]) == (row.source, row.target)
        carried.update({frozenset(edge): row.amount for edge in row.edges})
    graph = apps.solution(ring)
    for u, v, load in graph.edges(data="load"):
        assert load == pytest.approx(carried[frozenset((u, v))], abs=1e-5)
    assert graph.size("cost") == pytest.approx(pyo.value(ring.cost))


def test_splitting_is_cheaper_than_single_paths(ring):
    whole = apps.energy_routing(nx.cycle_graph(4), DEMANDS)
    solve(whole)
    assert "share" not in apps.paths(whole)
    # Each demand goes half each way round, so every link carries half of all that travels.
    assert pyo.value(ring.cost) == pytest.approx(4 * (6.5 / 2) ** 2, rel=1e-5)
    assert pyo.value(ring.cost) < pyo.value(whole.cost)


@pytest.mark.parametrize("transformed", [False, True])
def test_start_up_costs_limit_the_split_and_a_closed_link_takes_nothing(transformed):
    m = parallel_links([1, 1, 1, None], startup_cost=10)
    if transformed:
        transform(m)
        pyo.SolverFactory("highs").solve(m)
    else:
        solve(m)
    graph = apps.solution(m)
    assert graph.size("cost") == pytest.approx(min(10 * used + 36 / used for used in (1, 2, 3)), rel=1e-3)
    assert len(apps.paths(m)) == 2 and graph.edges["s", "t", 3]["load"] == 0


def test_no_share_runs_against_an_arc():
    m = apps.energy_routing(nx.cycle_graph(3, nx.DiGraph), {(0, 2): 2}, split=True)
    solve(m)
    assert apps.paths(m).path.tolist() == [[0, 1, 2]]


def test_the_solution_can_be_drawn(ring):
    figure = pytest.importorskip("matplotlib.figure").Figure()
    assert len(dis.plots.network(apps.solution(ring), figure.subplots()).patches) == 4


@pytest.mark.parametrize("read", [apps.paths, apps.solution])
@pytest.mark.parametrize(("share", "message"), [(None, "Solve it first"), (0.25, "has no path")])
def test_shares_that_are_missing_or_fall_short_are_no_solution(read, share, message):
    m = parallel_links([1, 1])
    m.route.set_values(dict.fromkeys(m.route, share))
    with pytest.raises(DiseconomyError, match=message):
        read(m)


@pytest.mark.parametrize("split", ["no", 2, None])
def test_split_is_true_or_false(split):
    with pytest.raises(DataError, match="split must be True or False"):
        apps.energy_routing(nx.cycle_graph(4), DEMANDS, split=split)
