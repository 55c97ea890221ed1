"""Continuous variables that their only row defines leave the problem, which keeps its costs and points."""

from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from plugin_tools import solve
from reading_checks import assert_feasible, binaries, close_to, feasible_points, optimum_of

import pyomo_diseconomy as dis
from pyomo_diseconomy.errors import DiseconomyError
from pyomo_diseconomy.reading import read, stages
from pyomo_diseconomy.structures.detection import detect
from pyomo_diseconomy.structures.following import find_followers


def follower_count(problem):
    return np.count_nonzero(~problem.binary[find_followers(problem, detect(problem)).variables])


def rewards():
    """A reward for each pair that is chosen, added up in two steps."""
    m, x = binaries(4, lambda x: (x[0] + 2 * x[1] + x[2] + 3 * x[3]) ** 2 / 4)
    m.both = pyo.Var(range(4), bounds=(0, None))
    m.half = pyo.Var(range(2), bounds=(0, None))
    m.total = pyo.Var()
    for k in range(4):
        m.rows.add(m.both[k] <= x[k])
        m.rows.add(m.both[k] <= x[k - 1])
    for k in range(2):
        m.rows.add(m.half[k] == m.both[2 * k] + m.both[2 * k + 1])
    m.rows.add(2 * m.total == m.half[0] + m.half[1])
    m.cost.expr -= 6 * m.total
    return m


def goal(weights=(3, 5, 7), target=9, over=4, under=2):
    m, x = binaries(3, lambda x: (x[0] + x[1] + x[2]) ** 2 / 8)
    m.over, m.under = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    m.rows.add(sum(w * item for w, item in zip(weights, x, strict=True)) - target == m.over - m.under)
    m.cost.expr += over * m.over + under * m.under
    return m


def random_model(seed):
    """Equalities over binaries, shared variables and singletons, with all kinds of bounds."""
    rng = np.random.default_rng(seed)
    m, x = binaries(2, lambda x: (x[0] + 2 * x[1]) ** 2)
    m.shared = pyo.Var(range(2), bounds=(-1, 4))
    m.single = pyo.Var(range(2), range(2))
    m.rows.add(m.shared[0] + m.shared[1] <= 3 + 2 * x[0])
    m.cost.expr += m.shared[0] - m.shared[1] / 3
    for row, k in m.single:
        kinds = [(0, 9), (-2, 1.5), (1, 30)] if k else [(0, None), (None, 2), (None, None), (-3, 7)]
        m.single[row, k].bounds = kinds[rng.integers(len(kinds))]
        m.cost.expr += rng.choice([0, 0.3, -2, 5]).item() * m.single[row, k]
    for row in range(2):
        members = [*x, *m.shared.values(), m.single[row, 0], m.single[row, 1]]
        body = sum(rng.choice([-3, -1, 0.1, 1, 2]).item() * member for member in members)
        m.rows.add(body == rng.choice([0, 0.7, -4]).item())
    return m


def best_by_binaries(m):
    reading = read(m)
    costs = {}
    for x in feasible_points(reading.problem):
        reading.write(x)
        assert_feasible(m)
        assert reading.problem.cost(x) == pytest.approx(pyo.value(m.cost))
        costs[tuple(variable.value for variable in m.x.values())] = pyo.value(m.cost)
    return reading.problem.size, costs


def test_every_choice_of_binaries_keeps_its_best_cost(monkeypatch):
    found = [best_by_binaries(random_model(seed)) for seed in range(30)]
    monkeypatch.setattr(stages, "without_singletons", lambda source, symbols, part, least_cost: part)
    for seed, (size, costs) in enumerate(found):
        whole_size, expected = best_by_binaries(random_model(seed))
        assert size == whole_size - 2
        assert costs == pytest.approx(expected), seed
    assert sum(len(costs) for _, costs in found) > 60


def test_sums_of_sums_go_with_their_rows_and_leave_followers():
    problem = read(rewards()).problem
    assert problem.rows.shape == (8, 8) and follower_count(problem) == 4
    points = np.array(list(product((0, 1), repeat=4)))
    costs = (points @ [1, 2, 1, 3]) ** 2 / 4 - 3 * (points * np.roll(points, 1, axis=1)).sum(axis=1)
    assert optimum_of(rewards()) == close_to(costs.min())


def test_the_cheaper_slack_of_a_pair_goes_and_the_other_follows():
    m = goal()
    reading = read(m)
    assert (reading.problem.size, reading.variable_name(3), reading.row_name(0)) == (4, "over", "rows[1]")
    assert follower_count(reading.problem) == 1
    solve(m, rel_gap=0)
    assert (m.over.value, m.under.value, dis.report(m).objective) == (0, 1, close_to(2.5))


@pytest.mark.parametrize(
    "numbers",
    [
        {"over": 1e15, "under": 1e15},
        {"weights": (1e14, 1e14 + 1, 3), "target": 1e14},
        {"weights": (1e200, 1e200, 1), "under": 0},
    ],
)
def test_a_slack_stays_where_numbers_would_cancel_or_overflow(numbers):
    assert read(goal(**numbers)).problem.size == 5


def test_a_slack_stays_where_its_bound_would_round_an_entry_away():
    m = goal(target=1e17, under=0)
    m.under.setlb(1e17)
    assert read(m).problem.size == 5


def test_an_optimum_of_zero_stays_exact():
    m = goal(weights=(0.3, 0.5, 0.7), target=1.2)
    m.cost.expr = 1.3 * m.over + 0.7 * m.under + (sum(m.x.values()) - 2) ** 2
    solve(m)
    assert (dis.report(m).objective, dis.report(m).gap) == (0, 0)


def test_a_huge_cost_moves_where_nothing_cancels():
    m = rewards()
    m.cost.expr -= 1e18 * m.total
    assert read(m).problem.size == 8


def test_a_point_within_the_rows_tolerance_is_written_within_the_bounds():
    m = goal(weights=(300, 500, 700), target=200)
    reading = read(m)
    close = np.array([1, 1, 1, 1300 - 1e-3])
    assert not len(reading.problem.violated_rows(close))
    reading.write(close)
    assert m.under.value == 0
    with pytest.raises(DiseconomyError, match=r"rows\[1\]"):
        reading.write(np.array([1, 1, 1, 1299.0]))
