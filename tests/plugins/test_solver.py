"""`SolverFactory("diseconomy")` on both of Pyomo's interfaces."""

import math

import pyomo.environ as pyo
import pytest
from plugin_tools import (
    NewFactory,
    assert_solved,
    crowded,
    enumerated,
    forget_values,
    jobs,
    odd_cycle,
    picture,
    similar_jobs,
    solve,
    transform,
    unpickled,
)
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import NoOptimalSolutionError
from spellings import REFUSED

import pyomo_diseconomy as dis
from pyomo_diseconomy.methods import pipeline
from pyomo_diseconomy.methods.configuration import ConfigurationMethod

Legacy = pyo.TerminationCondition


def with_row(row):
    m = crowded()
    m.extra = pyo.Constraint(expr=row(m))
    return m


def unbounded():
    m = crowded()
    m.gain = pyo.Var(domain=pyo.NonNegativeReals)
    m.cost.expr = m.cost.expr - m.gain
    return m


INFEASIBLE = {
    "on reading": lambda: with_row(lambda m: m.x[0, 0] >= 2),
    "in the LP": lambda: with_row(lambda m: sum(m.work[:]) <= 18),
    "only in whole numbers": odd_cycle,
}


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_the_bounds_enclose_the_optimum_in_either_sense(model, sense):
    model.cost.set_value(sense * (3 * model.cost.expr + 7))
    model.cost.sense = sense
    optimum = enumerated(model)
    problem = solve(model, polish=False, samples=1).problem
    assert problem.lower_bound <= optimum <= problem.upper_bound
    assert problem.sense == sense
    assert (problem.upper_bound if sense == pyo.minimize else problem.lower_bound) == pyo.value(model.cost)
    results = solve(model, rel_gap=0)
    assert pyo.check_optimal_termination(results)
    assert [results.problem.lower_bound, results.problem.upper_bound] == pytest.approx([optimum] * 2)


def test_the_new_interface_returns_its_own_results(model):
    optimum = enumerated(model)
    results = NewFactory("diseconomy").solve(model, rel_gap=0)
    assert results.termination_condition is TerminationCondition.convergenceCriteriaSatisfied
    assert results.solution_status is SolutionStatus.optimal
    assert [results.incumbent_objective, results.objective_bound] == pytest.approx([optimum] * 2)
    assert results.solver_name == "diseconomy" and results.timing_info.wall_time > 0
    assert_solved(model)


def test_an_open_gap_is_not_called_optimal():
    m = jobs(similar_jobs(8, 30))
    results = solve(m, polish=False)
    assert (results.solver.status, results.solver.termination_condition) == (
        pyo.SolverStatus.ok,
        Legacy.feasible,
    )
    new = NewFactory("diseconomy")
    results = new.solve(m, polish=False)
    assert results.termination_condition is TerminationCondition.iterationLimit
    assert results.solution_status is SolutionStatus.feasible
    with pytest.raises(NoOptimalSolutionError) as raised:
        new.solve(m, polish=False, raise_exception_on_nonoptimal_result=True)
    assert isinstance(raised.value, dis.DiseconomyError)


@pytest.mark.parametrize("gap", [{"rel_gap": 0.05}, {"abs_gap": 20_000}])
def test_a_loose_gap_is_met(gap):
    results = solve(jobs(similar_jobs(8, 30)), **gap)
    lower = results.problem.lower_bound
    upper = results.problem.upper_bound
    assert results.solver.termination_condition == Legacy.optimal
    assert upper - lower <= gap.get("abs_gap", 0.05 * upper)


@pytest.mark.parametrize("limit", [{"time_limit": 0}, {"timelimit": 1e-6}])
def test_no_time_at_all_still_gives_a_solution(limit):
    m = jobs(similar_jobs(8, 30))
    results = solve(m, **limit)
    assert results.solver.termination_condition == Legacy.maxTimeLimit
    assert results.problem.lower_bound <= results.problem.upper_bound == pytest.approx(pyo.value(m.cost))
    assert_solved(m)


@pytest.mark.parametrize("name", INFEASIBLE)
def test_an_infeasible_model_is_reported_without_raising(name):
    m = INFEASIBLE[name]()
    before = picture(m)
    results = solve(m)
    assert results.solver.termination_condition == Legacy.infeasible
    assert results.problem.upper_bound == math.inf and not len(results.solution)
    assert picture(m) == before
    assert (dis.report(m).status, dis.report(m).objective) == ("infeasible", None)
    results = NewFactory("diseconomy").solve(m)
    assert results.termination_condition is TerminationCondition.provenInfeasible
    with pytest.raises(dis.NoSolutionError, match="infeasible"):
        results.solution_loader.load_vars()


def test_an_unbounded_model_is_told_apart():
    results = solve(unbounded())
    assert results.solver.termination_condition == Legacy.unbounded
    assert results.problem.lower_bound == -math.inf
    assert NewFactory("diseconomy").solve(unbounded()).termination_condition is TerminationCondition.unbounded


@pytest.mark.parametrize(("limit", "condition"), [(0, Legacy.maxTimeLimit), (None, Legacy.noSolution)])
def test_finding_no_solution_is_told_apart(model, monkeypatch, limit, condition):
    monkeypatch.setattr(ConfigurationMethod, "round", lambda self: None)
    results = solve(model, time_limit=limit, polish=False)
    assert (results.solver.status, results.solver.termination_condition) == (
        pyo.SolverStatus.aborted,
        condition,
    )
    assert "one may exist" in results.solver.termination_message
    assert results.problem.upper_bound == math.inf and model.x[0, 0].value is None


@pytest.mark.parametrize("labels", [False, True])
def test_a_solution_can_be_loaded_later(model, labels, caplog):
    results = solve(model, load_solutions=False, symbolic_solver_labels=labels, polish=False)
    assert model.x[0, 0].value is None
    assert ("x[0,0]" in results.solution(0).variable) == labels
    model.solutions.load_from(results)
    assert pyo.value(model.cost) == results.problem.upper_bound
    assert not [record for record in caplog.records if record.name.startswith("pyomo.")]


def test_the_new_loader_loads_some_or_all(model):
    results = NewFactory("diseconomy").solve(model, load_solutions=False)
    results.solution_loader.load_vars([model.x[0, 0]])
    assert model.x[0, 0].value is not None and model.x[0, 1].value is None
    results.solution_loader.load_solution()
    assert pyo.value(model.cost) == results.incumbent_objective
    assert len(results.solution_loader.get_primals()) == len(model.x)


def test_a_warm_start_is_never_lost():
    m = jobs(similar_jobs(8, 30))
    good = solve(m, rel_gap=0.01).problem.upper_bound
    assert solve(m, warmstart=True, time_limit=0).problem.upper_bound <= good
    for values in (None, 1):
        m.x.set_values(dict.fromkeys(m.x, values))
        solve(m, warmstart=True, time_limit=0)
        assert_solved(m)


def test_the_components_stay_as_they_were(model):
    model.dual, model.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    before = picture(model)
    results = solve(model, keepfiles=True, suffixes=["dual"], logfile=None, solver_io=None)
    assert not any(variable.stale for variable in model.x.values())
    assert picture(forget_values(model)) == before
    assert unpickled(results).problem.upper_bound == results.problem.upper_bound


@pytest.mark.parametrize("name", ["maximise L**2", "L1*L2", "SOSConstraint", "two objectives"])
@pytest.mark.parametrize("run", [solve, transform, dis.explain])
def test_a_refused_model_is_left_untouched(name, run):
    build, pattern = REFUSED[name]
    before = picture(m := build())
    with pytest.raises(dis.UnsupportedModelError, match=pattern):
        run(m)
    assert picture(m) == before


@pytest.mark.parametrize("thing", [REFUSED["pyomo.kernel"][0], pyo.AbstractModel])
@pytest.mark.parametrize("run", [solve, transform, dis.explain])
def test_what_is_no_concrete_model_is_refused(thing, run):
    with pytest.raises(dis.UnsupportedModelError, match="kernel|abstract"):
        run(thing())


def test_a_transformed_model_is_solved_as_written(model, highs):
    edited = crowded()
    transform(model)
    model.price[0] = edited.price[0] = 5
    assert solve(model, rel_gap=0).problem.upper_bound == enumerated(edited) == dis.report(model).objective
    model.price[0] = 1
    highs.solve(model)
    assert dis.report(model).objective == pyo.value(model.cost)


def test_a_block_is_solved_by_itself():
    m = pyo.ConcreteModel()
    m.part = pyo.Block()
    crowded(m.part)
    m.solutions.load_from(solve(m.part, load_solutions=False))
    assert dis.report(m).objective == dis.report(m.part).objective == pyo.value(m.part.cost)


def test_reading_counts_in_the_time_limit(model, monkeypatch):
    clocks = []
    run = pipeline.solve
    monkeypatch.setattr(
        pipeline,
        "solve",
        lambda *given, **named: (clocks.append(given[3].remaining()), run(*given, **named))[1],
    )
    solve(model, time_limit=100)
    assert 0 < clocks[0] < 100
