"""Covers of the links' switches, against every set of links that serves all demands."""

import itertools

import networkx as nx
import numpy as np
from partial_runs import field_of, relaxed
from small_problems import flow_rows, model, term

from pyomo_diseconomy.relaxation.covers import _broken_covers
from pyomo_diseconomy.search.proving.covering import Covering


def network(seed):
    """Three demands on a small graph. Some links need no switch."""
    rng = np.random.default_rng(seed)
    graph = nx.connected_watts_strogatz_graph(6, 2, 0.5, seed=seed)
    graph.add_edges_from(rng.choice(6, 2, replace=False).tolist() for _ in range(3))
    links = list(graph.edges)
    count = len(links)
    arcs = links + [(v, u) for u, v in links]
    ends = [rng.choice(6, 2, replace=False).tolist() for _ in range(3)]
    first_switch = 6 * count
    rows = [row for k, pair in enumerate(ends) for row in flow_rows(arcs, *pair, first=2 * count * k)]
    is_switched = rng.random(count) > 0.15 * (seed % 2)
    for link in np.flatnonzero(is_switched):
        for arc in range(link, first_switch, 2 * count):
            rows.append(({arc: 1.0, arc + count: 1.0, first_switch + link: -1.0}, -np.inf, 0))
    amounts = rng.integers(1, 4, 3)
    terms = [term(range(link, first_switch, count), np.repeat(amounts, 2)) for link in range(count)]
    problem = model(7 * count, rows, terms, linear=np.append(np.zeros(first_switch), np.full(count, 60.0)))

    points = []
    for paths in itertools.product(*(nx.all_simple_paths(graph, *pair) for pair in ends)):
        x = np.zeros(problem.size)
        for k, path in enumerate(paths):
            used = np.array([arcs.index(arc) for arc in itertools.pairwise(path)])
            x[2 * count * k + used] = 1
            x[first_switch + used % count] = is_switched[used % count]
        points.append(x)
    return problem, np.array(points)


def test_every_solution_keeps_the_covers_that_a_point_breaks():
    found = 0
    for seed in range(20):
        problem, points = network(seed)
        instance = relaxed(problem, 0).instance
        for level in (0.2, 0.6):
            x = level * np.random.default_rng(seed).random(problem.size)
            if (rows := _broken_covers(instance, x)) is not None:
                assert (points @ rows.matrix.T >= rows.lower).all(), seed
                assert (rows.matrix @ x < rows.lower).all(), seed
                found += len(rows.lower)
    assert found > 40


def test_covers_raise_the_bound_but_never_past_the_optimum():
    gains = []
    for seed in range(20):
        problem, points = network(seed)
        costs = np.array([problem.cost(x) for x in points])
        state = field_of(problem, points[0], 2)
        state.progress.offer(points[costs.argmax()])
        tactic = Covering(state)
        for _ in range(6):
            if tactic.ready():
                tactic.run()
        assert state.progress.bound <= costs.min() and not state.progress.withdrawn, seed
        gains.append(state.progress.bound - relaxed(problem, 600).bound)
    assert max(gains) > 5
