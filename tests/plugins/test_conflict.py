"""`dis.conflict` and the advice in messages. tests/random_conflicts.py has the larger campaign."""

import logging
import math
from collections import Counter

import networkx as nx
import numpy as np
import pyomo.environ as pyo
import pytest
import random_conflicts
from plugin_tools import by_hook, crowded, odd_cycle, solve, transform
from pyomo.gdp import Disjunction
from random_conflicts import empty, verdict_on

import pyomo_diseconomy as dis
from pyomo_diseconomy.methods import pipeline
from pyomo_diseconomy.methods.conflicts import deletion, linear_question
from pyomo_diseconomy.methods.conflicts.findings import OPEN
from pyomo_diseconomy.plugins.conflicts import conflict_advice, entry
from pyomo_diseconomy.plugins.conflicts.judge import ModelJudge
from pyomo_diseconomy.support.clock import Clock
from pyomo_diseconomy.support.highs import Answer, Solver, Verdict

pytestmark = pytest.mark.usefixtures("no_stray_warning")


@pytest.fixture
def no_stray_warning(caplog):
    """A test that expects a warning clears the log."""
    yield
    ours = [record for record in caplog.get_records("call") if record.name.startswith("pyomo_diseconomy")]
    assert [record.message for record in ours if record.levelno >= logging.WARNING] == []


@pytest.fixture
def questions(monkeypatch):
    """The sets that the search has asked about."""
    asked = []
    finding = ModelJudge.finding

    def spy(self, kept, effort):
        asked.append(kept)
        return finding(self, kept, effort)

    monkeypatch.setattr(ModelJudge, "finding", spy)
    return asked


def names(block, **options):
    return [member.name for member in dis.conflict(block, **options)]


def assignment(jobs, machines, capacity):
    m = empty()
    m.x = pyo.Var(range(machines), range(jobs), domain=pyo.Binary)
    m.once = pyo.Constraint(range(jobs), rule=lambda m, j: sum(m.x[i, j] for i in range(machines)) == 1)
    m.cap = pyo.Constraint(
        range(machines), rule=lambda m, i: sum(2 * m.x[i, j] for j in range(jobs)) <= capacity
    )
    return m


def pigeons():
    """Five jobs fit into three machines in fractions, and four do not fit whole."""
    return assignment(5, 3, capacity=3.5)


def tree():
    m = empty()
    graph = nx.complete_graph(4)
    m.x = pyo.Var(list(graph.edges), domain=pyo.Binary)
    m.tree = dis.spanning_tree(graph, m.x)
    m.cost = pyo.Objective(expr=sum(m.x[0, :]) ** 2)
    return m


def state_of(m):
    variables = [(v.value, v.fixed, v.bounds, v.stale) for v in m.component_data_objects(pyo.Var)]
    flags = [repr(part._active) for part in m.component_data_objects((pyo.Constraint, pyo.Objective))]
    return variables, flags, sorted(vars(m))


@pytest.mark.parametrize("kind", random_conflicts.KINDS, ids=lambda kind: kind.__name__)
def test_random_conflicts_cannot_hold_and_need_every_member(kind):
    verdicts = Counter()
    for seed in range(3 if kind is random_conflicts.shop else 6):
        m = kind(np.random.default_rng(seed))
        verdicts[verdict_on(m, dis.conflict(m))] += 1
    assert set(verdicts) <= {"minimal", "feasible"}
    assert verdicts["minimal"]


def test_a_feasible_model_has_none():
    assert dis.conflict(crowded()) == []
    assert dis.conflict(empty()) == []


def test_rows_come_before_variables_in_the_models_order():
    m = empty()
    m.x = pyo.Var(range(4), bounds=(0, 1))
    m.x[1].fix(0)
    m.rows.add(m.x[3] >= m.x[0] + 1)
    m.rows.add(m.x[2] <= 7)
    m.rows.add(m.x[0] + m.x[1] >= 0.5)
    found = dis.conflict(m)
    assert type(found) is list
    assert list(map(id, found)) == list(map(id, [m.rows[1], m.rows[3], m.x[1], m.x[3]]))


def test_a_short_conflict_is_preferred_to_a_long_one():
    m = assignment(12, 3, capacity=6)
    m.rows.add(m.x[0, 0] + m.x[1, 1] >= 3)
    assert names(m) == ["rows[1]"]


@pytest.mark.parametrize(
    ("domain", "bounds"),
    [(pyo.Reals, (2, 1)), (pyo.Integers, (0.2, 0.8)), (pyo.Binary, (2, 3)), ([0, 1, 4], (2, 3))],
)
def test_bounds_without_a_value_count_once_the_variable_is_used(domain, bounds):
    m = crowded()
    m.v = pyo.Var(domain=pyo.Set(initialize=domain) if isinstance(domain, list) else domain, bounds=bounds)
    assert names(m) == []
    m.cost.expr += m.v
    assert names(m) == ["v"]
    m.cost.deactivate()
    m.row = pyo.Constraint(expr=m.v + m.x[0, 0] <= 9)
    assert names(m) == ["v"]


def test_a_fixed_value_overrides_bounds_and_domain_as_in_the_solver():
    m = crowded()
    m.v = pyo.Var(domain=pyo.Binary, bounds=(0, 0))
    m.v.fix(2, skip_validation=True)
    m.needs = pyo.Constraint(expr=m.v >= 2)
    assert pyo.check_optimal_termination(solve(m))
    assert names(m) == []
    m.forbids = pyo.Constraint(expr=m.v + m.x[0, 0] <= 1)
    m.needs.deactivate()
    assert names(m) == ["forbids", "v"]


def test_a_row_of_fixed_variables():
    m = empty()
    m.x = pyo.Var(range(3), domain=pyo.Binary)
    m.x.fix(1)
    m.rows.add(m.x[0] + m.x[1] - m.x[2] <= 0)
    assert names(m) == ["rows[1]", "x[0]", "x[1]"]


@pytest.mark.parametrize("domain", [pyo.Binary, pyo.NonNegativeReals])
def test_the_fixing_of_a_factor_is_listed_only_if_it_matters(domain):
    m = empty()
    m.x = pyo.Var(domain=pyo.NonNegativeReals)
    m.factor = pyo.Var(domain=domain)
    m.factor.fix(0)
    m.rows.add(m.factor * m.x >= 3)
    assert names(m) == ["rows[1]", "factor"]
    m.rows[1].set_value(m.factor * m.x <= -3)
    assert names(m) == ["rows[1]"]


def test_a_fixed_variable_under_a_function_that_is_not_read():
    m = empty()
    m.angle = pyo.Var()
    m.angle.fix(0)
    m.x = pyo.Var(domain=pyo.Binary)
    m.rows.add(pyo.sin(m.angle) * m.x >= 0.5)
    m.rows.add(pyo.Expr_if(m.angle >= 1, 1, 0) <= m.x)
    assert names(m) == ["rows[1]", "angle"]


def test_a_member_that_cannot_be_settled_stays_with_a_warning(caplog):
    m = empty()
    m.angle = pyo.Var()
    m.angle.fix(0)
    m.x = pyo.Var(domain=pyo.Binary)
    m.rows.add(pyo.sin(m.angle) + m.x >= 5)
    assert names(m) == ["rows[1]", "angle"]
    assert "may not be minimal" in caplog.text
    assert "the fixing of 'angle'" in caplog.text
    caplog.clear()


def test_parity_of_integers_without_bounds():
    m = empty()
    m.n = pyo.Var(range(4), domain=pyo.Integers, bounds=(-9, 9))
    m.rows.add(m.n[0] + m.n[1] == 2 * m.n[2])
    m.rows.add(m.n[0] <= m.n[3])
    m.rows.add(m.n[0] - m.n[1] == 2 * m.n[3] + 1)
    assert names(m) == ["rows[1]", "rows[3]"]


def test_a_search_that_would_never_end_raises(monkeypatch):
    monkeypatch.setattr(linear_question, "PARAMS", linear_question.QuestionParams(5, 5, reach=3))
    m = empty()
    m.n = pyo.Var(range(3), domain=pyo.Integers)
    # The rows leave a triangle without a whole point, drawn out along (1, 1, 1).
    first = m.n[0] - m.n[2]
    second = m.n[1] - m.n[2]
    m.rows.add(7 * first - 2 * second >= 1)
    m.rows.add(7 * second - 2 * first >= 1)
    m.rows.add(5 * first + 6 * second <= 10)
    with pytest.raises(dis.NoSolutionError, match="neither feasible nor infeasible"):
        dis.conflict(m)


@pytest.mark.parametrize("big", [1e7, 1e12])
def test_a_big_m_changes_nothing(big):
    for seed in range(2):
        m = random_conflicts.big_ms(np.random.default_rng(seed), big)
        twin = random_conflicts.big_ms(np.random.default_rng(seed))
        assert verdict_on(twin, list(map(twin.find_component, names(m)))) == "minimal"


def test_a_big_m_is_not_lowered_by_a_bound_that_is_left_out():
    m = empty()
    m.x = pyo.Var(bounds=(0, 5))
    m.on = pyo.Var(domain=pyo.Binary)
    m.rows.add(m.x <= 1 + 1e12 * (1 - m.on))
    m.rows.add(m.x >= 50)
    assert names(m) == ["rows[2]", "x"]


@pytest.mark.parametrize("domain", [pyo.Binary, pyo.UnitInterval])
@pytest.mark.parametrize("excess", [1e-12, 1e-4])
def test_it_agrees_with_the_solver_on_rows_that_all_but_hold(domain, excess):
    m = empty()
    m.x = pyo.Var(range(2), domain=domain)
    m.rows.add(0.1 * m.x[0] + 0.2 * m.x[1] >= 0.3 + excess)
    m.cost = pyo.Objective(expr=m.x[0])
    solve(m, load_solutions=False)
    assert bool(dis.conflict(m)) == (dis.report(m).status == "infeasible") == (excess > 1e-6)


def test_a_false_verdict_of_presolve_is_caught(monkeypatch):
    real = Solver.solve

    def faulty(self, *arguments):
        is_presolved = self._highs.getOptionValue("presolve")[1] != "off"
        return Answer(Verdict.INFEASIBLE) if is_presolved else real(self, *arguments)

    monkeypatch.setattr(Solver, "solve", faulty)
    m = empty()
    m.x = pyo.Var(range(3), domain=pyo.Binary)
    m.rows.add(3 * m.x[0] + 5 * m.x[1] + 7 * m.x[2] == 10)
    m.rows.add(m.x[0] + m.x[1] + m.x[2] >= 1)
    assert names(m) == []


def test_a_helper_and_its_bound():
    m = crowded()
    m.t = pyo.Var(range(3), domain=pyo.NonNegativeReals)
    m.above = pyo.Constraint(range(3), rule=lambda m, i: m.t[i] >= m.work[i] ** 2)
    m.t[0].setub(5)
    assert names(m) == []
    m.x[0, 4].fix(1)
    assert names(m) == ["above[0]", "x[0,4]", "t[0]"]


def test_a_tree_is_listed_by_all_that_its_block_holds():
    m = tree()
    m.t = pyo.Var(bounds=(0, 50))
    m.rows.add(m.t >= sum(m.x[0, :]) ** 2)
    assert names(m) == []
    for edge in (0, 1), (0, 2), (1, 2):
        m.x[edge].fix(1)
    inside = [part.name for part in m.tree.component_data_objects((pyo.Constraint, pyo.Var))]
    assert sorted(names(m)) == sorted([*inside, "x[0,1]", "x[0,2]", "x[1,2]"])


def test_a_matroid_that_only_its_oracle_knows():
    m = empty()
    m.x = pyo.Var(range(14), domain=pyo.Binary)
    m.base = dis.matroid_base(m.x, lambda chosen: len({k // 2 for k in chosen}) == len(chosen))
    m.rows.add(m.x[4] + m.x[5] + m.x[6] >= 3)
    m.rows.add(m.x[0] + m.x[2] >= 1)
    assert names(m) == ["rows[1]", "base.size", "base.independent"]


def test_a_schedule_is_listed_by_the_rows_on_the_jobs_concerned():
    m = dis.applications.completion_time_scheduling([[3], [2], [3]], 1, pair_rows=False)
    m.completion[0].setub(5)
    assert names(m) == []
    m.completion[2].setub(5)
    inside = [f"schedule.{row}[{job}]" for row in ("machine_is", "duration_is", "starts") for job in (0, 2)]
    rows = ["one_machine[0]", "one_machine[2]", *inside, "schedule.overlaps"]
    assert names(m) == [*rows, "completion[0]", "completion[2]"]


def test_the_big_m_of_a_schedule_is_no_deadline():
    m = dis.applications.completion_time_scheduling([[3], [2]], 1)
    m.completion[0].setub(3)
    m.completion[1].setlb(100)
    assert names(m) == []


def test_a_demand_that_is_cut_off(questions):
    graph = nx.barbell_graph(5, 0)
    m = dis.applications.energy_routing(graph, [(0, 3, 1), (1, 9, 1)])
    for index, variable in m.route.items():
        if index[-2:] == (4, 5):
            variable.fix(0)
    found = dis.conflict(m)
    assert verdict_on(m, found) == "minimal"
    assert len(questions) < len(found)


def test_a_long_conflict_takes_few_questions_and_no_kernel(questions, monkeypatch):
    monkeypatch.setattr(pipeline, "solve", None)
    m = assignment(150, 20, capacity=14)
    kinds = Counter(name.partition("[")[0] for name in names(m))
    assert kinds == {"once": 141, "cap": 20}
    assert len(questions) < 25


def test_large_milps_are_steered_to_the_same_answer(monkeypatch):
    monkeypatch.setattr(linear_question, "PARAMS", linear_question.QuestionParams(small_entries=0))
    m = pigeons()
    assert verdict_on(m, dis.conflict(m)) == "minimal"


def test_a_block_is_judged_by_its_own_rows():
    m = empty()
    m.x = pyo.Var(bounds=(0, 1))
    m.factor = pyo.Var()
    m.factor.fix(2)
    m.part = pyo.Block(range(3))
    m.part[0].row = pyo.Constraint(expr=m.x <= 0.5)
    m.part[1].row = pyo.Constraint(expr=m.x >= 0.7)
    m.part[2].row = pyo.Constraint(expr=m.factor * m.x >= 3)
    assert names(m.part[0]) == []
    assert sorted(names(m.part[2])) == ["factor", "part[2].row", "x"]
    m.part[2].deactivate()
    assert names(m) == ["part[0].row", "part[1].row"]


def test_the_objective_plays_no_part():
    m = pigeons()
    found = names(m)
    assert len(found) == 7
    m.free = pyo.Var()
    m.endless = pyo.Objective(expr=m.free)
    assert names(m) == found
    m.unreadable = pyo.Objective(expr=pyo.sin(m.free))
    assert names(m) == found


def test_a_transformed_model_is_judged_as_written_and_left_as_it_is(highs):
    m = tree()
    m.rows.add(m.x[0, 1] + m.x[0, 2] <= 0)
    transform(m)
    highs.solve(m)
    report = dis.report(m)
    assert names(m) == []
    assert dis.report(m) is report
    m.x[0, 3].fix(0)
    before = state_of(m)
    assert [name for name in names(m) if not name.startswith("tree.")] == ["rows[1]", "x[0,3]"]
    assert state_of(m) == before


@pytest.mark.parametrize("place", ["attach", "method"])
def test_ctrl_c_comes_through_and_changes_nothing(place, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    m = tree()
    transform(m)
    before = state_of(m)
    if place == "attach":
        monkeypatch.setattr(type(m.tree.diseconomy_declaration), "attach", interrupt)
    else:
        monkeypatch.setattr(pipeline.ConfigurationMethod, "round", interrupt)
    with pytest.raises(KeyboardInterrupt):
        dis.conflict(m)
    assert state_of(m) == before


def test_rows_outside_the_class_get_the_readers_error():
    m = pigeons()
    m.v = pyo.Var(range(2), bounds=(1, 3))
    m.rows.add(m.v[0] * m.v[1] == 2)
    with pytest.raises(dis.UnsupportedModelError, match=r"rows\[1\]"):
        dis.conflict(m)
    m.rows.deactivate()
    m.either = Disjunction(expr=[[m.v[0] <= 1], [m.v[1] <= 1]])
    with pytest.raises(dis.UnsupportedModelError, match="gdp.bigm"):
        dis.conflict(m)
    assert conflict_advice(m, 5) == entry.POINTER


@pytest.mark.parametrize("limit", [-1, math.nan, "soon", True])
def test_a_bad_time_limit(limit):
    with pytest.raises(dis.OptionError, match="time_limit"):
        dis.conflict(pigeons(), time_limit=limit)


def stop_at(monkeypatch, owner, name):
    """The time is up when this method is called."""
    clock = Clock(1e6)
    method = getattr(owner, name)

    def late(*arguments):
        clock.stopped = True
        return method(*arguments)

    monkeypatch.setattr(entry, "Clock", lambda limit: clock)
    monkeypatch.setattr(owner, name, late)


def test_at_the_time_limit_the_list_still_cannot_hold(monkeypatch, caplog):
    stop_at(monkeypatch, deletion._Filter, "_drop")
    m = pigeons()
    assert verdict_on(m, dis.conflict(m, time_limit=1)) == "not minimal"
    assert "may not be minimal: the time limit" in caplog.text
    caplog.clear()


@pytest.mark.parametrize("place", [(entry, "Members"), (deletion._Filter, "narrow")])
def test_a_time_limit_before_any_proof_raises(place, monkeypatch):
    stop_at(monkeypatch, *place)
    with pytest.raises(dis.NoSolutionError, match="time limit was reached before"):
        dis.conflict(pigeons(), time_limit=1)


def test_an_open_question_never_drops_a_member(monkeypatch, caplog):
    finding = ModelJudge.finding
    monkeypatch.setattr(
        ModelJudge, "finding", lambda self, kept, effort: finding(self, kept, effort) if kept[0] else OPEN
    )
    m = pigeons()
    found = dis.conflict(m)
    assert found[0] is m.once[0]
    assert verdict_on(m, found) == "minimal"
    caplog.clear()


def test_the_advice_names_a_few_members():
    m = empty()
    m.x = pyo.Var(range(2), bounds=(0, 1))
    m.x[1].fix(0)
    m.rows.add(m.x[0] + m.x[1] >= 2)
    assert conflict_advice(m, 60) == (
        "These cannot all hold: row 'rows[1]', the bounds of 'x[0]' and the fixing of 'x[1]'. "
        "dis.conflict(model) lists them."
    )
    assert "row 'once[4]' and 3 more." in conflict_advice(pigeons(), 60)
    m.x[0].setlb(2)
    assert conflict_advice(m, 60).startswith("This cannot hold: the bounds of 'x[0]'.")


def test_the_advice_otherwise_points_to_conflict(monkeypatch):
    assert "dis.conflict(model)" in entry.POINTER
    assert conflict_advice(pigeons(), 0) == entry.POINTER
    assert conflict_advice(crowded(), 60) == entry.POINTER
    assert conflict_advice(None, 60) == entry.POINTER
    monkeypatch.setattr(entry, "find_conflict", None)
    assert conflict_advice(pigeons(), 60) == entry.POINTER


def plainly_infeasible():
    m = crowded()
    m.never = pyo.Constraint(expr=m.x[0, 0] >= 2)
    return m


def overloaded():
    m = crowded()
    m.never = pyo.Constraint(expr=m.x[0, 1] + m.x[1, 1] + m.x[2, 1] + m.x[0, 0] >= 2.5)
    return m


@pytest.mark.parametrize(
    ("build", "named"), [(plainly_infeasible, "'never'"), (overloaded, "'never'"), (odd_cycle, "'pairs[2]'")]
)
def test_both_routes_name_conflicting_rows(build, named):
    with pytest.raises(dis.InfeasibleError) as raised:
        by_hook(build())
    for message in (solve(build()).solver.termination_message, str(raised.value)):
        assert f"row {named}" in message.partition("hold: ")[2]
        assert "dis.conflict(model)" in message


def test_a_run_without_time_left_points_to_conflict():
    assert solve(plainly_infeasible(), time_limit=0).solver.termination_message.endswith(entry.POINTER)
