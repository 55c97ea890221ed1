"""Flows with limits of their own, against the enumeration of their paths."""

import dataclasses
import itertools

import networkx as nx
import numpy as np
import pytest
from partial_runs import field_of, relaxed
from small_problems import ARCS, counting, flow_rows, model, term

from pyomo_diseconomy.errors import InfeasibleError
from pyomo_diseconomy.relaxation.restricted.program import restricted_lp
from pyomo_diseconomy.search.annealing.cooling import AnnealingRun, anneal
from pyomo_diseconomy.search.proving.branch_and_price import Tree
from pyomo_diseconomy.search.proving.subspace import Subspace
from pyomo_diseconomy.structures.detection import detect
from pyomo_diseconomy.structures.flows import labelling, limits
from pyomo_diseconomy.structures.moves.opening import WalkStart
from pyomo_diseconomy.support.clock import Clock
from pyomo_diseconomy.support.highs import Solver

DIAMOND = flow_rows(ARCS, 0, 3)
ZIGZAG = [ARCS.index(arc) for arc in ((0, 1), (1, 2), (2, 3))]


def limited_routing(seed, demands=1, nodes=8, links=15):
    """Up to three limits a demand, each met exactly by one path; and every demand's paths within them."""
    rng = np.random.default_rng(seed)
    graph = nx.cycle_graph(nodes)
    while len(graph.edges) < links:
        graph.add_edge(*rng.choice(nodes, 2, replace=False).tolist())
    arcs = [*graph.edges, *((v, u) for u, v in graph.edges)]
    size = demands * len(arcs)
    rows, paths = [], []
    for first in range(0, size, len(arcs)):
        ends = rng.choice(nodes, 2, replace=False).tolist()
        routes = [set(itertools.pairwise(route)) for route in nx.all_simple_paths(graph, *ends)]
        own = np.array([[arc in route for arc in arcs] for route in routes], float)
        rows += flow_rows(arcs, *ends, first=first)
        met = own[np.argsort(own.sum(axis=1), kind="stable")[rng.integers(len(own) // 3 + 1)]]
        for _ in range(rng.integers(first == 0, 4)):
            kinds = np.ones(len(arcs)), rng.uniform(0.1, 9, len(arcs)), rng.integers(0, 3, len(arcs))
            use = kinds[rng.integers(3)] * rng.choice([1, -1, 1e-7, -1 / 7, 1e12])
            sides = (-np.inf, met @ use) if use.max() > 0 else (met @ use, np.inf)
            rows.append((dict(enumerate(use, first)), *sides))
            own = own[own @ abs(use) <= met @ abs(use) * (1 + 1e-13)]
        paths.append(np.pad(own, ((0, 0), (first, size - first - len(arcs)))))
    amounts = np.repeat(rng.integers(1, 9, demands), 2)
    terms = [term(range(link, size, links), amounts) for link in range(links)]
    return model(size, rows, terms, linear=rng.integers(0, 40, size)), paths


def solved_by_enumeration(seed):
    problem, paths = limited_routing(seed, demands=3, nodes=6, links=9)
    points = np.array([sum(choice) for choice in itertools.product(*paths)])
    return problem, points, points @ problem.linear + ((problem.term_matrix() @ points.T) ** 2).sum(axis=0)


def without_limits(problem):
    rows, lower, upper = problem.linear_rows.subset(np.flatnonzero(problem.row_lower == problem.row_upper))
    return dataclasses.replace(problem, rows=rows, row_lower=lower, row_upper=upper)


def priced_cases():
    """A flow, costs that are often 0 and that favour long paths, and all its paths within the limits."""
    for seed in range(80):
        problem, (paths,) = limited_routing(seed)
        rng = np.random.default_rng(seed)
        costs = rng.random(problem.size) ** 4 * (rng.random(problem.size) < 0.7)
        yield seed, problem, detect(problem).with_blocks[0], costs, paths


def reduced_costs_of(flow, problem, costs):
    path = flow.cheapest(costs, problem.lower, problem.upper)
    reduced_costs = np.zeros(problem.size)
    wanted = np.ones(problem.size, bool)
    reduced_costs[flow.variables] = flow.reduced_costs(costs, path, wanted, lambda: False)
    return costs[path.chosen()].sum(), reduced_costs


def cheapest_through(paths, costs):
    return np.where(paths > 0, (paths @ costs)[:, None], np.inf).min(axis=0)


def leave_room(monkeypatch, labels):
    monkeypatch.setattr(labelling, "_room", lambda course, labels_per_arc: labels)


def test_the_oracle_equals_enumeration_also_with_banned_arcs():
    infeasible = binding = 0
    for seed, problem, flow, costs, paths in priced_cases():
        upper = 1.0 * (np.random.default_rng(seed + 1).random(problem.size) > 0.2 * (seed % 3))
        allowed = paths[(paths <= upper).all(axis=1)]
        if len(allowed):
            chosen = flow.cheapest(costs, problem.lower, upper).chosen()
            assert np.bincount(chosen, minlength=problem.size).tolist() in allowed.tolist(), seed
            assert costs[chosen].sum() == pytest.approx((allowed @ costs).min(), rel=1e-14), seed
            plain = detect(without_limits(problem)).vertices(costs, problem.lower, upper).chosen()
            binding += costs[plain].sum() < costs[chosen].sum() - 1e-9
        else:
            infeasible += 1
            with pytest.raises(InfeasibleError):
                flow.cheapest(costs, problem.lower, upper)
    assert infeasible > 3 and binding > 10


def test_reduced_costs_allow_for_the_limits_and_close_the_arcs_beyond_them():
    closed = 0
    for seed, problem, flow, costs, paths in priced_cases():
        least, reduced_costs = reduced_costs_of(flow, problem, costs)
        assert (least + reduced_costs <= cheapest_through(paths, costs) + 1e-14).all(), seed
        closed += np.isinf(reduced_costs).sum()
    assert closed > 500
    # The way from 0 to 1 is cheap only by 2, which leaves no hop for going on by 1.
    problem = model(10, [*DIAMOND, counting(range(10), 0, 2)])
    costs = np.where(np.arange(10) == ARCS.index((0, 1)), 9.0, 1.0)
    reduced_costs = reduced_costs_of(detect(problem).with_blocks[0], problem, costs)[1]
    assert reduced_costs == pytest.approx([8, 0, np.inf, 8, 0, *[np.inf] * 5])


@pytest.mark.parametrize("labels", [1, 6, 12])
def test_a_search_without_room_understates(monkeypatch, labels):
    leave_room(monkeypatch, labels)
    understated = 0
    for seed, problem, flow, costs, paths in priced_cases():
        least, reduced_costs = reduced_costs_of(flow, problem, costs)
        assert (least + reduced_costs <= cheapest_through(paths, costs) + 1e-14).all(), seed
        understated += least < (paths @ costs).min() - 1e-9
    assert understated


@pytest.mark.parametrize("scale", [1, -1, 0.1, -1e-30, 1e12, 1e30])
@pytest.mark.parametrize("excess", [0, 1e-15, 1e-13, 5e-13, 9e-10, 1.1e-9, 1e-6])
def test_the_oracle_has_the_tolerance_of_the_final_check(scale, excess):
    row = dict.fromkeys(range(10), scale), *sorted((-scale, 3 * scale * (1 - excess)))
    problem = model(10, [*DIAMOND, row])
    zigzag = np.isin(range(10), ZIGZAG).astype(float)
    chosen = detect(problem).with_blocks[0].cheapest(1 - zigzag, problem.lower, problem.upper).chosen()
    assert (len(chosen) == 3) == (len(problem.violated_rows(zigzag)) == 0)


@pytest.mark.parametrize(
    "rows",
    [
        [counting(range(10), 0, 1)],
        [counting(range(10), -np.inf, -1)],
        [({0: 1.0, 3: 1.0, 7: 0.5}, 0, 1), ({1: 1.0, 4: 1.0, 2: 0.5}, 0, 1)],
    ],
    ids=["too few hops", "negative", "only together"],
)
def test_impossible_limits_are_named(rows):
    with pytest.raises(InfeasibleError, match="within its own limits"):
        relaxed(model(10, [*DIAMOND, *rows], [term(range(10), [1, 2] * 5)]), 1)


def test_a_flow_keeps_its_longest_own_rows_and_the_rest_take_multipliers(monkeypatch):
    monkeypatch.setattr(limits, "PARAMS", limits.PARAMS._replace(most_limits=2))
    own = [counting([10, 13], 0, 1), counting(range(10, 20), 0, 2), counting([10, 12, 14], 0, 2)]
    shared = counting([0, 10], 0, 1)
    terms = [term([link, link + 5], 1) for link in (*range(5), *range(10, 15))]
    relaxation = relaxed(model(20, [*DIAMOND, *flow_rows(ARCS, 0, 3, first=10), *own, shared], terms), 1)
    decomposition = relaxation.instance.decomposition
    assert decomposition.side_rows.tolist() == [8, 9, 10, 11]
    assert decomposition.kept_rows.tolist() == [9, 10]
    assert relaxation.lagrangian.rows.tolist() == [8, 11]
    assert [(block, sorted(arcs)) for block, arcs in decomposition.mixed] == [(1, list(range(10, 20)))]


def test_a_limit_in_the_oracle_tightens_the_bound():
    # Half the free path of three hops and half a dear one of two would keep the row.
    linear = np.where(np.isin(range(10), ZIGZAG), 0, 10)
    problem = model(10, [*DIAMOND, counting(range(10), 0, 2.5)], [term([2, 7], 1)], linear=linear)
    assert relaxed(problem, 200).best.bound == pytest.approx(10, rel=1e-4)


@pytest.mark.parametrize("labels", [None, 4])
def test_bounds_hold_with_the_incumbent_withheld(monkeypatch, labels):
    if labels:
        leave_room(monkeypatch, labels)
    for seed in range(15):
        problem, points, costs = solved_by_enumeration(seed)
        state = field_of(problem, points[0], seed)
        guide = state.guide
        claimed = guide.certificate.bound + np.where(points > 0, guide.reduced_cost, 0).max(axis=1)
        assert (claimed <= costs).all(), seed
        cutoff = 1.2 * costs.min()
        tree = Tree(Subspace(state.instance, guide, cutoff, Clock()), cutoff, lambda x: None)
        for _ in range(10):
            if not tree.exhausted:
                tree.grow(cutoff)
        assert guide.certificate.bound <= tree.bound <= costs.min(), seed


def test_the_restricted_lp_cannot_cross_two_paths_into_one_beyond_the_limit():
    # Of two stages, one may take its cheap arc. Only the arcs' rows would allow one and a half.
    arcs = [(0, 1), (0, 1), (1, 2), (1, 2)]
    rows = [*flow_rows(arcs, 0, 2), *flow_rows(arcs, 0, 2, first=4)]
    rows += [counting([0, 2], 0, 1.5), counting([4, 6], 0, 1.5)]
    rows += [({0: 1.0, 4: 1.0}, 0, 1.4), ({2: 1.0, 6: 1.0}, 0, 1.4)]
    terms = [term(pair, 1) for pair in ([0, 5], [1, 6], [2, 7], [3, 4])]
    relaxation = relaxed(model(8, rows, terms, linear=[0, 5, 1, 5] * 2), 2000, 1e-6)
    point, fitted = relaxation.fit()
    program = restricted_lp(relaxation.instance, point.x, point.mixtures, fitted).program
    assert relaxation.converged(1e-6)
    assert Solver(program, 1e-3).solve(Clock()).bound == pytest.approx(relaxation.bound, rel=2e-6)


def test_samples_keep_the_limits_where_the_points_own_paths_do_not():
    for seed, problem, flow, _, paths in itertools.islice(priced_cases(), 20):
        unlimited = detect(without_limits(problem)).with_blocks[0]
        rng = np.random.default_rng(seed)
        mixed = [unlimited.cheapest(rng.random(30) ** 4, problem.lower, problem.upper) for _ in range(4)]
        x = np.mean([np.bincount(path.chosen(), minlength=30) for path in mixed], axis=0)
        rounder = flow.rounder(problem, x, [])
        for _ in range(10):
            assert np.bincount(rounder.draw(rng), minlength=30).tolist() in paths.tolist(), seed


def test_a_hot_walk_never_leaves_the_limits_though_that_is_free():
    seen = set()
    for seed in range(10):
        problem, points, _ = solved_by_enumeration(seed)
        instance = relaxed(problem, 0).instance
        rows = instance.side_row_units, instance.followers
        start = WalkStart(problem, instance.curves, *rows, points[0], problem.binary, 0)
        walk = instance.decomposition.structures[0].walks()[0](start)
        random_state = np.array([seed])
        for _ in range(40 if walk.size else 0):
            walk.run(3, 1e4, random_state)
            x = points[0].copy()
            x[walk._variables] = walk._ledger.variables["on"]
            assert (points == x).all(axis=1).any(), seed
            seen.add(x.tobytes())
    assert len(seen) > 30


def test_annealing_reaches_the_optimum_from_paths_beyond_the_limits():
    broken = 0
    for seed in range(8):
        problem, points, costs = solved_by_enumeration(seed)
        state = field_of(problem, points[0], seed)
        lengths = np.random.default_rng(seed).random(problem.size) ** 8
        x = detect(without_limits(problem)).cheapest_point(problem, lengths)
        broken += not state.instance.is_feasible(x)
        run = AnnealingRun(state.guide.typical_move_cost, np.inf, 0.005, seed)
        x = anneal(state.instance, state.guide, x, np.inf, run, Clock())
        assert state.instance.is_feasible(x) and problem.cost(x) == costs.min(), seed
    assert broken
