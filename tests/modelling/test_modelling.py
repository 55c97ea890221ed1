"""The blocks for users' own variables, against enumeration."""

import itertools
import pickle
import subprocess
import sys
import threading

import networkx as nx
import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.sparse import csr_array

from pyomo_diseconomy.core.problem import Problem
from pyomo_diseconomy.errors import DataError, DiseconomyError, UnsupportedModelError
from pyomo_diseconomy.modelling import matroid_base, spanning_tree
from pyomo_diseconomy.modelling.declaration import declaration_of

VECTORS = np.random.default_rng(3).integers(0, 2, (14, 3))
COPIES = [lambda m: m, lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))]


def linearly_independent(chosen):
    return not chosen or np.linalg.matrix_rank(VECTORS[list(chosen)]) == len(chosen)


def attach(block, problem=None):
    declaration = declaration_of(block)
    n = len(declaration.variables())
    rowless = csr_array((0, n)), np.zeros(0), np.zeros(0)
    problem = problem or Problem(np.zeros(n), np.ones(n), np.ones(n, bool), np.zeros(n), *rowless, ())
    return declaration.attach(problem, np.arange(n))


def rows_hold(block):
    return all(row.slack() >= -1e-9 for row in block.component_data_objects(pyo.Constraint))


def awkward_graph():
    a, b, c, d = (0, 1), "b", 3, ((4, 5), 6)
    return nx.MultiGraph([(a, b), (a, b), (b, c), (c, c), (c, d), (d, a), (b, d)])


def tree_model(graph):
    m = pyo.ConcreteModel()
    m.edges = pyo.Set(initialize=[(v, u, *key) for u, v, *key in graph.edges], dimen=None)
    m.x = pyo.Var(m.edges, domain=pyo.Binary)
    m.tree = spanning_tree(graph, m.x)
    return m


def base_model(size, independent=linearly_independent):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(size), domain=pyo.Binary)
    m.base = matroid_base(m.x, independent)
    return m


def spans(graph, picks):
    chosen = nx.empty_graph(graph, nx.MultiGraph)
    chosen.add_edges_from(itertools.compress(graph.edges(), picks))
    return nx.is_tree(chosen)


@pytest.mark.parametrize("copy", COPIES)
def test_exactly_the_spanning_trees_are_completed_and_satisfy_the_rows(copy):
    graph = awkward_graph()
    m = copy(tree_model(graph))
    declaration = declaration_of(m.tree)
    assert all(ours is theirs for ours, theirs in zip(declaration.variables(), m.x.values(), strict=True))
    assert attach(m.tree).matroids[0].ends.tolist() == [
        [0, 1],
        [0, 1],
        [0, 3],
        [1, 2],
        [1, 3],
        [2, 2],
        [2, 3],
    ]
    for picks in itertools.product((0, 1), repeat=len(m.x)):
        m.x.set_values(dict(zip(m.x, picks, strict=True)))
        if spans(graph, picks):
            for variable, value in declaration.complete(pyo.value):
                variable.value = value
            assert rows_hold(m)
        else:
            with pytest.raises(DiseconomyError, match="spanning tree that tree requires"):
                declaration.complete(pyo.value)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("graph", [awkward_graph(), nx.wheel_graph(5), nx.DiGraph([(0, 1), (1, 0), (2, 1)])])
def test_another_solver_finds_the_cheapest_tree(graph, seed):
    m = tree_model(graph)
    costs = np.random.default_rng(seed).integers(-9, 9, len(m.x))
    m.cost = pyo.Objective(expr=sum(c * x for c, x in zip(costs, m.x.values(), strict=True)))
    pyo.SolverFactory("highs").solve(m)
    trees = [picks for picks in itertools.product((0, 1), repeat=len(costs)) if spans(graph, picks)]
    assert pyo.value(m.cost) == pytest.approx(min(costs @ picks for picks in trees))


@pytest.mark.parametrize("copy", COPIES)
def test_a_tree_can_be_returned_from_a_rule_in_a_nested_block(copy):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), range(3), range(3), domain=pyo.Binary)
    m.outer = pyo.Block()
    m.outer.trees = pyo.Block(range(2), rule=triangle_rule)
    m = copy(m)
    assert declaration_of(m.outer.trees[1]).variables()[0] is m.x[1, 0, 1]
    assert len(attach(m.outer.trees[1]).matroids) == 1
    m.outer.trees[1].size.deactivate()
    with pytest.raises(UnsupportedModelError, match=r"outer.trees\[1\].size was deactivated"):
        attach(m.outer.trees[1])


def triangle_rule(block, k):
    graph = nx.cycle_graph(3)
    return spanning_tree(graph, {edge: block.model().x[(k, *edge)] for edge in graph.edges})


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda m: m.tree.reached[1].deactivate(), r"reached\[1\] was deactivated"),
        (lambda m: m.tree.size.set_value(sum(m.x.values()) == 2), "size was changed"),
        (lambda m: m.tree.del_component("capacity"), "capacity was removed"),
        (lambda m: m.tree.capacity.__delitem__(0), "row was removed"),
        (lambda m: m.tree.add_component("mine", pyo.Constraint(expr=m.x[1, 0] == 0)), "mine was added"),
        (lambda m: m.tree.add_component("inner", pyo.Block()), "inner was added"),
        (lambda m: m.tree.flow[0, 0].fix(0), r"flow\[0,0\] was fixed"),
        (lambda m: m.tree.flow[0, 1].setub(1), r"flow\[0,1\] was fixed, or given other bounds"),
    ],
)
def test_an_edit_inside_the_block_is_refused(edit, message):
    m = tree_model(nx.cycle_graph(4))
    m.tree.note = pyo.Param(initialize=1)
    attach(m.tree)
    edit(m)
    with pytest.raises(UnsupportedModelError, match=message):
        attach(m.tree)


def test_a_variable_cannot_be_in_two_matroids():
    m = tree_model(nx.cycle_graph(3))
    m.base = matroid_base(m.x, lambda chosen: len(chosen) <= 2)
    with pytest.raises(UnsupportedModelError, match=r"x\[1,0\] is in base and also"):
        attach(m.base, attach(m.tree))


def test_unfit_graphs_and_variables_are_named():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), range(3), domain=pyo.Binary)
    m.y = pyo.Var(bounds=(0, 1))
    for graph, variables, message in [
        (nx.Graph(), {}, "empty"),
        ([(0, 1)], {}, "networkx graph"),
        (nx.Graph([(0, 1), (2, 3)]), m.x, "disconnected.*node 0 to node 2"),
        (nx.path_graph(2), m.x, r"\(0, 1\) has a variable in each orientation"),
        (nx.path_graph(3), {(0, 1): m.x[0, 1]}, r"\(1, 2\) has no variable"),
        (nx.path_graph(2), {(0, 1): m.y}, "y must be binary"),
        (nx.path_graph(2), m.y, "indexed Var or a mapping"),
        (nx.path_graph(3), {(0, 1): m.x[0, 1], (1, 2): m.x[0, 1]}, "share the variable"),
    ]:
        with pytest.raises(DataError, match=message):
            spanning_tree(graph, variables)


@pytest.mark.parametrize("copy", COPIES)
@pytest.mark.parametrize("size", [8, 14])
def test_the_rows_of_a_base_hold_exactly_at_bases(size, copy):
    m = copy(base_model(size))
    oracle = attach(m.base).matroids[0].independent
    rank = np.linalg.matrix_rank(VECTORS[:size])
    seen = set()
    for chosen in (*itertools.combinations(range(8), rank), *itertools.combinations(range(8), rank - 1)):
        m.x.set_values({e: int(e in chosen) for e in m.x})
        is_base = len(chosen) == rank and linearly_independent(chosen)
        seen.add(bool(is_base))
        assert rows_hold(m) == is_base
        assert oracle(list(chosen)) == linearly_independent(chosen)
        if is_base:
            assert declaration_of(m.base).complete(pyo.value) == []
        else:
            with pytest.raises(DiseconomyError, match="that base requires"):
                declaration_of(m.base).complete(pyo.value)
    assert seen == {True, False}


class LockedOracle:
    def __init__(self):
        self.lock = threading.Lock()

    def __call__(self, chosen):
        return len(chosen) <= 2


def test_a_clone_keeps_an_oracle_that_cannot_be_copied():
    oracle = attach(base_model(14, LockedOracle()).clone().base).matroids[0].independent
    assert oracle([0, 1]) and not oracle([0, 1, 2])


def test_the_oracle_gets_the_users_indices():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(["a", "b"], [1, 2], domain=pyo.Binary)
    m.base = matroid_base(m.x, lambda chosen: len({letter for letter, _ in chosen}) == len(chosen))
    m.cost = pyo.Objective(expr=-5 * m.x["a", 1] - 4 * m.x["a", 2] + m.x["b", 1] + 2 * m.x["b", 2])
    pyo.SolverFactory("highs").solve(m)
    assert [index for index in m.x if m.x[index].value > 0.5] == [("a", 1), ("b", 1)]


@pytest.mark.parametrize("name", ["highs", "appsi_highs", "scip_direct"])
def test_other_solvers_stop_at_an_oracle_that_is_not_written_out(name):
    solver = pyo.SolverFactory(name)
    if not solver.available(exception_flag=False):
        pytest.skip(f"{name} is not installed")
    m = base_model(14)
    m.cost = pyo.Objective(expr=sum(m.x.values()))
    with pytest.raises(Exception, match="MatroidOracleNeedsTheDiseconomySolver"):
        solver.solve(m)
    m.base.independent.deactivate()
    pyo.SolverFactory(name).solve(m)
    assert pyo.value(m.cost) == pytest.approx(3)


@pytest.mark.parametrize("size", [6, 30])
@pytest.mark.parametrize(
    ("independent", "message"),
    [
        (lambda chosen: len(chosen) == 2, "empty set dependent"),
        (lambda chosen: sum(chosen) + len(chosen) <= 6, "cannot grow"),
        (lambda chosen: len(chosen) <= 2 and chosen != {3}, r"not its subset \{3\}"),
        (lambda chosen: None, "returned None"),
        ("rank", "callable"),
    ],
)
def test_an_oracle_that_is_no_matroid_is_refused(size, independent, message):
    with pytest.raises(DataError, match=message):
        base_model(size, independent)


def test_on_few_elements_exactly_the_matroids_are_accepted():
    subsets = [frozenset(s) for size in (1, 2, 3) for s in itertools.combinations(range(3), size)]
    accepted = 0
    for picks in itertools.product((0, 1), repeat=len(subsets)):
        try:
            base_model(3, {frozenset(), *itertools.compress(subsets, picks)}.__contains__)
        except DataError:
            continue
        accepted += 1
    assert accepted == 16  # the labelled matroids on three elements


def test_importing_the_blocks_loads_no_heavy_library():
    code = (
        "import sys, pyomo.environ; before = set(sys.modules); import pyomo_diseconomy.modelling; "
        "print({'numpy', 'pandas', 'networkx', 'scipy', 'numba'} & set(sys.modules) - before)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
