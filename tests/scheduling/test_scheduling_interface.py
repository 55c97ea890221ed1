"""Scheduling models through both plugins: edited objectives, callbacks, refusals and the report."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression
from small_shops import Case, solve

import pyomo_diseconomy as dis
from pyomo_diseconomy.applications import completion_time_scheduling, solution
from pyomo_diseconomy.methods.outcome import Status
from pyomo_diseconomy.reading import read
from pyomo_diseconomy.scheduling.shop.plans import Plan
from pyomo_diseconomy.scheduling.time_indexed.master import Master

TRANSFORMATION = "diseconomy.configuration_lp"


def in_a_row(objective=None, **options):
    """Three jobs of 1, 2 and 3 on one machine, by default at the sum of their squared ends."""
    m = completion_time_scheduling([[1], [2], [3]], 1, 2, **options)
    if objective:
        m.cost.deactivate()
        m.other = pyo.Objective(expr=objective(m, m.completion))
    return m


def tardiness(m, end):
    m.late = pyo.Var(m.jobs, domain=pyo.NonNegativeReals)
    m.due = pyo.Constraint(m.jobs, rule=lambda m, j: m.late[j] >= end[j] - 3)
    return m.late


def makespan(m, end):
    m.last = pyo.Var()
    m.ends = pyo.Constraint(m.jobs, rule=lambda m, j: m.last >= end[j])
    return m.last


@pytest.mark.parametrize(
    ("objective", "best"),
    [
        (lambda m, end: end[0] + end[1] + 10 * end[2] + 5, 45),
        (lambda m, end: (2 * end[0]) ** 2 + end[1] * end[1] + end[2] ** 3, 4 + 36 + 64),
        (lambda m, end: sum(end[j] ** 2 for j in m.jobs) ** 0.5, 46**0.5),
        (lambda m, end: sum((end[j] - 4) ** 2 for j in m.jobs), 5),
        (lambda m, end: sum(abs(end[j] - 4) for j in m.jobs), 3),
        (lambda m, end: sum(tardiness(m, end).values()), 3),
        (lambda m, end: sum(late**2 for late in tardiness(m, end).values()), 9),
        (makespan, 6),
        (lambda m, end: 7, 7),
    ],
)
def test_the_objective_is_read_from_the_model(objective, best):
    outcome = solve(in_a_row(objective), rel_gap=1e-7)
    assert outcome.status is Status.OPTIMAL
    assert outcome.problem.outer(outcome.cost) == pytest.approx(best)


def test_completions_can_be_fixed_tied_and_whole():
    m = in_a_row(horizon=30)
    m.completion[0].fix(1)
    m.tie = pyo.Constraint(expr=m.completion[1] == m.completion[2] + 2.5)
    assert solve(m, rel_gap=0).cost == pytest.approx(1 + 16 + 6.5**2)
    m.completion[1].domain = pyo.NonNegativeIntegers
    assert solve(m, rel_gap=0).cost == pytest.approx(1 + 4.5**2 + 49)


def test_a_given_horizon_is_kept():
    times = [[1, 3], [1, 3], [1, 3], [1, 3]]
    assert solve(completion_time_scheduling(times, [1, 1, 1, 0], 1, horizon=3), rel_gap=0).cost == 6
    assert solve(completion_time_scheduling(times, 1, 1, horizon=2.5)).status is Status.INFEASIBLE


def test_a_long_chain_of_precedences_gets_a_schedule():
    m = completion_time_scheduling(np.ones((14, 2)), np.arange(1, 15), 1)
    m.chain = pyo.Constraint(range(13), rule=lambda m, j: m.completion[j] + 1 <= m.completion[j + 1])
    assert solve(m, polish=False).cost == pytest.approx(sum(k * k for k in range(1, 15)))


def test_nothing_to_pay():
    assert solve(completion_time_scheduling(np.zeros((3, 2)), 1, 2)).cost == 0
    assert solve(completion_time_scheduling(np.ones((3, 2)), 0, 2)).cost == 0


def test_infeasible_and_unbounded_models():
    m = in_a_row()
    for end in m.completion.values():
        end.setub(5)
    assert solve(m).status is Status.INFEASIBLE
    m.completion[2].setub(2)
    assert solve(m).status is Status.INFEASIBLE
    assert solve(in_a_row(lambda m, end: -end[0])).status is Status.UNBOUNDED


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda m: m.cost.set_value(pyo.exp(m.completion[0])), "no cost that we can put on a completion"),
        (lambda m: m.cost.set_value(-(m.completion[0] ** 2)), "no cost that we can put on a completion"),
        (lambda m: m.cost.set_value(m.completion[0] * m.completion[1]), "Objective 'cost'"),
        (lambda m: m.cost.set_value(m.loads[0] ** 2), "only completion times can have nonlinear costs"),
        (lambda m: m.one_machine[1].deactivate(), r"completion\[1\] on exactly one machine"),
        (lambda m: m.schedule.starts[0].deactivate(), "was edited"),
    ],
)
def test_refusals(edit, message):
    m = completion_time_scheduling([[1, 2], [2, 1], [3, 3]], 1, 2)
    edit(m)
    with pytest.raises(dis.UnsupportedModelError, match=message):
        solve(m)


def test_only_real_schedules_are_written():
    m = in_a_row()
    reading, x = read(m), solve(m).x.copy()
    x[reading.problem.schedule.completions] = 1, 2.5, 6
    with pytest.raises(dis.DiseconomyError, match="overlap"):
        reading.write(x)


def test_options_that_do_not_fit():
    with pytest.raises(dis.OptionError, match="These do: auto, independent"):
        solve(in_a_row(), rounding="pipage")
    with pytest.raises(dis.OptionError, match="shortest path over time"):
        solve(in_a_row(), pricing=lambda problem: None)


@pytest.mark.parametrize("rule", ["none", "precedence", "count"])
def test_a_users_rounding_chooses_the_machines(rule):
    case = Case(1, rule=rule)

    def first_machine(point, rng):
        return [variable.index()[1] == 0 for variable in point.variables]

    if rule == "count":
        with pytest.raises(dis.CallbackError, match=r"rules\[1\]"):
            solve(case.model, rounding=first_machine)
        return
    outcome = solve(case.model, rounding=first_machine, polish=False, samples=1)
    assert set(solution(case.model)["machine"]) == {0}
    assert outcome.guarantee.ratio is None


@pytest.mark.parametrize("rule", ["conflict", "release", "precedence", "open"])
def test_an_unpolished_rounding_keeps_the_rows_and_claims_no_ratio(rule):
    outcome = solve(Case(2, rule=rule).model, polish=False)
    assert outcome.x is not None
    assert outcome.guarantee.ratio is None


def test_an_unpolished_rounding_that_breaks_a_row_is_repaired_and_no_more(monkeypatch):
    case = Case(1, rule="count", jobs=20)
    all_on_the_first = Plan(np.zeros(20, np.int64), np.arange(20.0))
    monkeypatch.setattr("pyomo_diseconomy.methods.completion_times.draw_plan", lambda *_: all_on_the_first)
    outcome = solve(case.model, polish=False, rel_gap=0)
    assert (solution(case.model)["machine"] == 0).sum() == 1
    assert len({moment.incumbent for moment in outcome.history} - {np.inf}) == 1


def test_one_seed_gives_one_answer():
    first, second = (solve(Case(1, jobs=25, machines=4).model, seed=3) for _ in range(2))
    assert (first.x == second.x).all()
    assert first.bound == second.bound


def test_an_interrupt_leaves_a_schedule(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Master, "descend", interrupt)
    outcome = solve(Case(1, jobs=25, machines=4).model)
    assert outcome.status is Status.INTERRUPTED
    assert outcome.bound < outcome.cost < np.inf


@pytest.mark.parametrize("seed", [0, 1])
def test_the_solver_reports_a_row_per_job(seed):
    case = Case(seed)
    m = pickle.loads(pickle.dumps(case.model.clone()))
    pyo.SolverFactory("diseconomy").solve(m, rel_gap=0)
    pyo.SolverFactory("diseconomy").solve(m, rel_gap=0, warmstart=True)
    report, ends = dis.report(m), solution(m)["completion"].to_numpy()
    assert report.objective == pytest.approx(case.optimum())
    assert list(report.terms.index) == [f"completion[{j}]" for j in m.jobs]
    expected = [ends, case.weights * ends**case.q, case.q * case.weights * ends ** (case.q - 1)]
    assert report.terms.to_numpy(float).T[:3] == pytest.approx(np.array(expected), rel=1e-4)


@pytest.mark.parametrize("time_limit", [None, 1e-6])
@pytest.mark.parametrize("rule", ["none", "count", "deadline", "precedence", "open"])
def test_the_transformation_leaves_a_feasible_lp(rule, time_limit):
    case = Case(5, rule=rule)
    pyo.TransformationFactory(TRANSFORMATION).apply_to(case.model, time_limit=time_limit)
    m = case.model.clone()
    if time_limit is None or rule == "none":
        pyo.SolverFactory("highs").solve(m)
        report, best = dis.report(m), case.optimum()
        assert report.bound <= best * (1 + 1e-9)
        assert pyo.value(m.cost) == pytest.approx(report.objective if time_limit else best)
    else:
        assert pyo.check_optimal_termination(pyo.SolverFactory("highs").solve(m, load_solutions=False))


@pytest.mark.parametrize("spelling", [lambda flow: flow, lambda flow: MaxExpression((flow, 0))])
def test_an_odd_power_of_a_flow_time_that_rows_keep_positive(spelling):
    m, released = dis.applications.completion_time_scheduling([[3], [2]], 1), [4, 5]
    m.release = pyo.Constraint(range(2), rule=lambda m, j: m.completion[j] >= released[j] + (3, 2)[j])
    m.cost.expr = sum(spelling(m.completion[j] - released[j]) ** 3 for j in range(2))
    pyo.SolverFactory("diseconomy").solve(m, rel_gap=0)
    assert dis.report(m).objective == pytest.approx(min(3**3 + 4**3, 2**3 + 6**3))
