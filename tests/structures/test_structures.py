import numpy as np
import pytest
from small_problems import (
    ARCS,
    assignment,
    counting,
    flow_rows,
    flows_of,
    has_flows,
    model,
    subsets,
    term,
    trees,
)

from pyomo_diseconomy.core.curve import Curve
from pyomo_diseconomy.structures.detection import detect

LINK_TERMS = [term([link, link + 5], 1) for link in range(5)]
FLOW = flow_rows(ARCS, 0, 3)


def disguised(rows, rng):
    """The same rows in another order, each at its own scale and sign."""
    result = []
    for k in rng.permutation(len(rows)):
        entries, *sides = rows[k]
        scale = rng.choice([-1, 1]) * rng.choice([1, 0.1, 3, 1e4, 1 / 7])
        result.append(
            ({variable: scale * a for variable, a in entries.items()}, *sorted(scale * np.array(sides)))
        )
    return result


def groups_of(decomposition):
    groups = decomposition.groups
    return {(tuple(groups.members(g)), groups.least[g], groups.most[g]) for g in range(groups.number)}


def simple_paths(flows):
    """The variables of each simple path of the only flow."""
    assert flows.number == 1

    def onward(node, seen):
        if node == flows.sink[0]:
            return [frozenset()]
        arcs = [arc for arc in range(*flows.arc_start[node : node + 2]) if flows.head[arc] not in seen]
        return [
            rest | {flows.variables[a]}
            for a in arcs
            for rest in onward(flows.head[a], seen | {flows.head[a]})
        ]

    return set(onward(flows.source[0], {flows.source[0]}))


def minimal_solutions(problem):
    """The 0/1 points that satisfy the rows and contain no other that does."""
    points = subsets(problem.size)
    activity = points @ problem.rows.toarray().T
    holds = ((activity >= problem.row_lower - 1e-9) & (activity <= problem.row_upper + 1e-9)).all(axis=1)
    feasible = [frozenset(np.flatnonzero(x)) for x in points[holds]]
    return {one for one in feasible if not any(other < one for other in feasible)}


@pytest.mark.parametrize("seed", range(6))
def test_groups_are_found_in_any_disguise(seed):
    rows = [counting([0, 1, 2], 1, 1), counting([3, 4, 5, 6], -np.inf, 3), counting([7, 8, 9, 10], 2, 3)]
    decomposition = detect(model(12, disguised(rows, np.random.default_rng(seed)), linear=-np.ones(12)))
    assert groups_of(decomposition) == {((0, 1, 2), 1, 1), ((3, 4, 5, 6), 0, 3), ((7, 8, 9, 10), 2, 3)}
    assert not len(decomposition.side_rows) and np.flatnonzero(decomposition.loose).tolist() == [11]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("omitted", [None, 0, 1, 3])
def test_flows_are_found_in_any_disguise_and_with_a_row_left_out(omitted, seed):
    rows = [row for node, row in enumerate(FLOW) if node != omitted]
    problem = model(10, disguised(rows, np.random.default_rng(seed)), LINK_TERMS)
    decomposition = detect(problem)
    assert simple_paths(flows_of(decomposition)) == minimal_solutions(problem)
    assert (
        not len(decomposition.side_rows) and not decomposition.groups.number and not decomposition.loose.any()
    )


def test_the_papers_rows_are_a_flow_that_admits_two_cycles():
    arcs = [(0, 1), (1, 0), (1, 2), (2, 1), (2, 3), (3, 2)]
    problem = model(6, [*flow_rows(arcs, 0, 3)[1:3], counting([0], 1, 1), counting([4], 1, 1)])
    decomposition = detect(problem)
    assert (
        simple_paths(flows_of(decomposition))
        == minimal_solutions(problem)
        == {*map(frozenset, ([0, 2, 4], [0, 1, 4, 5]))}
    )
    assert not len(decomposition.side_rows)


def test_rows_that_simple_paths_keep_are_no_side_rows():
    rows = [*FLOW, counting([2, 7], 0, 1), counting([2, 3, 5], 0, 1), counting([0, 3], 0, 1)]
    decomposition = detect(model(10, rows, LINK_TERMS))
    assert flows_of(decomposition).number == 1 and decomposition.side_rows.tolist() == [6]


@pytest.mark.parametrize(
    "problem",
    [
        model(10, [(FLOW[0][0], 2, 2), *FLOW[1:3], (FLOW[3][0], -2, -2)]),
        model(10, [FLOW[0], (FLOW[1][0], 1, 1), (FLOW[2][0], -1, -1), FLOW[3]]),
        model(10, [FLOW[0], (FLOW[1][0] | {2: -1.0}, 0, 0), *FLOW[2:]]),
        model(10, FLOW, linear=-np.eye(10)[2]),
        model(10, FLOW, lower=np.eye(10)[2]),
        model(10, FLOW, [term([2, 7], [1, -1])]),
        model(10, FLOW, [term([2, 7], 1, Curve.power(-1, 0.5))]),
        model(10, [*FLOW, ({2: 1.0, 7: 2.0}, 2, np.inf)]),
    ],
    ids=["two units", "two sources", "wrong sign", "reward", "forced arc", "signed", "concave", "held up"],
)
def test_near_flows_keep_side_rows(problem):
    decomposition = detect(problem)
    assert not has_flows(decomposition) and len(decomposition.side_rows)


def test_a_flow_with_a_gain_keeps_that_row_as_a_side_row():
    decomposition = detect(model(10, [FLOW[0], (FLOW[1][0] | {2: 1.001}, 0, 0), *FLOW[2:]]))
    assert not has_flows(decomposition) and 1 in decomposition.side_rows


@pytest.mark.parametrize(
    ("row", "fields"),
    [
        (({0: 1.0, 1: 1.0, 2: 1.000001}, 1, 1), {}),
        (({0: 1.0, 1: 1.0, 2: -1.0}, 1, 1), {}),
        (counting(range(3), 0, 1.5), {}),
        (counting(range(3), 1, 1), {"integer": [1, 1, 0]}),
        (counting(range(3), 2, 2), {"upper": [1, 1, 2]}),
        (counting(range(3), 4, 4), {}),
    ],
)
def test_near_groups_are_side_rows(row, fields):
    decomposition = detect(model(3, [row], **fields))
    assert not decomposition.groups.number and decomposition.side_rows.tolist() == [0]


def test_a_row_that_cannot_bind_is_dropped():
    decomposition = detect(model(3, [counting(range(3), 0, 3)]))
    assert not decomposition.groups.number and not len(decomposition.side_rows)


def test_jobs_win_over_machine_limits():
    decomposition = detect(assignment(np.ones((3, 2)), extra=[counting([0, 2, 4], 1, 1)]))
    assert groups_of(decomposition) == {((0, 1), 1, 1), ((2, 3), 1, 1), ((4, 5), 1, 1)}
    assert decomposition.side_rows.tolist() == [3]


def test_at_least_becomes_exactly_only_where_more_can_only_cost():
    cover = counting(range(3), 1, np.inf)
    assert detect(model(3, [cover], [term(range(3), 1)])).groups.most.tolist() == [1]
    assert detect(model(3, [cover], linear=[0, -1, 0])).groups.most.tolist() == [3]
    assert detect(model(3, [cover, ({0: 1.0, 1: 2.0}, 3, np.inf)])).groups.most.tolist() == [3]


def test_a_counting_row_on_a_matroid_is_a_side_row():
    decomposition = detect(model(3, [counting([0, 1], 0, 1)], matroids=trees(3, [1, 1, 1]).matroids))
    assert not decomposition.groups.number and decomposition.side_rows.tolist() == [0]
    assert decomposition.implicit[0].rank == 2


def test_a_banned_short_cut_gives_the_cheapest_allowed_path_no_reduced_cost():
    upper = np.ones(10)
    upper[ARCS.index((0, 1))] = 0
    problem = model(10, FLOW, LINK_TERMS, upper=upper)
    (flow,) = detect(problem).with_blocks
    costs = np.array([1.0, 7, 9, 1, 2] * 2)
    path = flow.cheapest(costs, problem.lower, problem.upper)
    reduced_costs = np.zeros(10)
    reduced_costs[flow.variables] = flow.reduced_costs(costs, path, np.ones(10, bool), lambda: False)
    assert {ARCS[arc] for arc in path.chosen()} == {(0, 2), (2, 3)}
    assert not reduced_costs[path.chosen()].any()
    assert 0 < reduced_costs[ARCS.index((2, 1))] <= (7 + 9 + 1) - (7 + 2)
