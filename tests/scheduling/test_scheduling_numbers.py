"""Scheduling with late release dates, hostile numbers and a HiGHS that fails."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from random_shops import SPELLINGS, UNIX_TIME, WildShop, check_rows, check_solved, check_withheld, duration
from small_shops import Case, solve

import pyomo_diseconomy as dis
from pyomo_diseconomy.applications import completion_time_scheduling, solution
from pyomo_diseconomy.methods.outcome import Status
from pyomo_diseconomy.support.highs import Answer, Solver, Verdict

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.mark.parametrize("seed", [*range(18), 212, 278, 1085])
def test_hostile_numbers_agree_with_enumeration(seed):
    shop = WildShop(seed, jobs=5 if seed == 1085 else 4)
    check_withheld(shop)
    check_solved(shop)


@pytest.mark.parametrize(("seed", "spelling"), list(enumerate(SPELLINGS)))
@pytest.mark.parametrize("rule", ["none", "precedence"])
def test_late_release_dates_in_any_spelling(seed, spelling, rule):
    kinds = {"times": "whole", "weights": "whole", "q": 2, "cost": "flow", "horizon": None}
    releases = ("some_unix", "far", "unix")[seed % 3]
    for transformed in (False, True):
        shop = WildShop(seed, releases=releases, spelling=spelling, rule=rule, **kinds)
        check_solved(shop, transformed)
        assert dis.report(shop.model).status == "optimal"


def test_another_solver_can_go_on_from_a_late_schedule():
    m = completion_time_scheduling([[1], [2], [3]], 1, 1)
    m.completion[0].setlb(100)
    for solver in ("diseconomy", "diseconomy", "highs"):
        pyo.SolverFactory(solver).solve(m)
        assert solution(m)["completion"].tolist() == pytest.approx([100, 2, 5])


@pytest.mark.parametrize("origin", [0, UNIX_TIME])
def test_a_deadline_is_as_sharp_at_any_date(origin):
    m = completion_time_scheduling([[1], [2]], [5, 1], 1)
    m.release = pyo.Constraint(m.jobs, rule=lambda m, j: m.completion[j] >= origin + j + 1)
    m.completion[1].setub(origin + 2.99)
    solve(m, rel_gap=0)
    assert (solution(m)["completion"] - origin).tolist() == [3, 2]
    m.completion[0].setub(origin + 2.99)
    assert solve(m).status is Status.INFEASIBLE


@pytest.mark.parametrize("whole", [False, True])
def test_costs_that_fall_until_a_late_date(whole):
    m = completion_time_scheduling([[1], [2], [3]], 1, 2)
    m.cost.expr = sum((end - UNIX_TIME) ** 2 for end in m.completion.values())
    m.completion.domain = pyo.NonNegativeIntegers if whole else pyo.NonNegativeReals
    ends = [np.cumsum(order) for order in itertools.permutations([1, 2, 3])]
    best = min(((end - (end.mean().round() if whole else end.mean())) ** 2).sum() for end in ends)
    outcome = solve(m, rel_gap=1e-5)
    assert outcome.status is Status.OPTIMAL
    assert outcome.bound <= best + 1e-9
    assert outcome.cost == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("weight", [0, 1])
def test_rows_that_are_no_lags_can_delay_a_job_far(weight):
    m = completion_time_scheduling([[1], [2], [3]], [1, weight, 1], 1)
    m.late = pyo.Constraint(expr=m.completion[1] >= 1000 * m.completion[0] + 500 * m.completion[2])
    outcome = solve(m, rel_gap=1e-6)
    assert outcome.status is Status.OPTIMAL
    assert outcome.cost == pytest.approx(5 + 3000 * weight)
    check_rows(m)


def test_a_cost_on_the_wait_between_two_jobs():
    """The cost of job 0 alone falls for ever."""
    m = completion_time_scheduling(np.arange(1.0, 7)[:, None], 1, 1)
    m.order = pyo.Constraint(expr=m.completion[5] >= m.completion[0] + 6)
    m.cost.expr += 3 * (m.completion[5] - m.completion[0])
    outcome = solve(m, rel_gap=1e-5)
    orders = [
        np.array(order) for order in itertools.permutations(range(6)) if order.index(0) < order.index(5)
    ]
    all_ends = [np.cumsum(order + 1)[np.argsort(order)] for order in orders]
    assert outcome.status is Status.OPTIMAL
    assert outcome.cost == pytest.approx(min(ends.sum() + 3 * (ends[5] - ends[0]) for ends in all_ends))


def test_a_big_m_that_switches_a_precedence():
    times = np.array([[1.0], [2], [3]])
    m = completion_time_scheduling(times, 1, 1)
    m.waived = pyo.Var(domain=pyo.Binary)
    m.order = pyo.Constraint(
        expr=m.completion[2] + duration(m, times, 0) <= m.completion[0] + 1e14 * m.waived
    )
    m.cost.expr += 5 * m.waived
    outcome = solve(m, rel_gap=1e-6)
    assert (outcome.status, outcome.cost) == (Status.OPTIMAL, 13)


def test_a_cost_that_turns_upwards_far_out_is_not_unbounded():
    m = completion_time_scheduling([[1], [2]], [1e-12, 1], 2)
    m.reward = pyo.Var()
    m.earned = pyo.Constraint(expr=m.reward <= m.completion[0])
    m.cost.expr -= m.reward
    assert solve(m, rel_gap=1e-4).cost == pytest.approx(-2.5e11, rel=1e-4)


def test_costs_that_overflow_are_refused():
    m = completion_time_scheduling([[1e9], [2e9]], 1, 40)
    with pytest.raises(dis.UnsupportedModelError, match="too large for floating point"):
        solve(m)


def test_only_a_machine_that_is_never_used_overflows():
    m = completion_time_scheduling([[1, 1e300], [1e300, 2], [1, 1e300]], 1, 40)
    outcome = solve(m, rel_gap=0)
    assert (outcome.status, outcome.cost) == (Status.OPTIMAL, 1 + 2 * 2.0**40)


@pytest.mark.parametrize("verdict", [Verdict.FAILED, Verdict.UNBOUNDED_OR_INFEASIBLE])
@pytest.mark.parametrize("rule", ["count", "precedence"])
def test_a_verdict_that_says_nothing_proves_nothing(rule, verdict, monkeypatch):
    monkeypatch.setattr(Solver, "solve", lambda *_, **__: Answer(verdict))
    case = Case(1, rule=rule, jobs=4)
    outcome = solve(case.model, rel_gap=0)
    assert outcome.bound <= case.optimum() <= outcome.cost < np.inf
