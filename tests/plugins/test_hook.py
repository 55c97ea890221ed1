"""The hook fires once per solve, on what the solver really returned."""

import gc
import io
import pickle
import threading
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from plugin_tools import (
    NewFactory,
    assert_solved,
    jobs,
    lp_solver_named,
    odd_cycle,
    run_python,
    similar_jobs,
    transform,
    unpickled,
)
from pyomo.core.base.var import VarData
from pyomo.core.staleflag import StaleFlagManager

import pyomo_diseconomy as dis
from pyomo_diseconomy.methods import pipeline


def first_machine(point, rng):
    return np.array([variable.index()[0] == 0 for variable in point.variables])


def lp_variables(m):
    return list(m.configuration_lp.component_data_objects(pyo.Var))


def load_later(solver, m):
    results = solver.solve(m, load_solutions=False)
    if hasattr(results, "solution_loader"):
        return results.solution_loader.load_vars
    return lambda: m.solutions.load_from(results)


@pytest.mark.parametrize(
    "copy", [lambda m: m, lambda m: m.clone(), unpickled], ids=["itself", "clone", "pickle"]
)
def test_it_fires_once_per_solve(model, lp_solver, firings, copy):
    transform(model, polish=False)
    m = model
    for count in (1, 2, 3):
        m = copy(m)
        m.x.set_values(dict.fromkeys(m.x))
        lp_solver.solve(m)
        assert len(firings) == count
        assert_solved(m)
        assert dis.report(m).objective == pyo.value(m.cost)
        assert not any(variable.stale for variable in m.component_data_objects(pyo.Var))
    assert m is model or model.x[0, 0].value is None


def test_it_waits_for_a_later_load(model, lp_solver, firings):
    transform(model, polish=False)
    load = load_later(lp_solver, model)
    assert not firings and dis.report(model).objective is None
    load()
    assert len(firings) == 1
    assert_solved(model)


def test_it_fires_on_a_persistent_scip(model):
    transform(model, polish=False)
    lp_solver_named("scip_persistent").solve(model)
    assert_solved(model)


def test_partial_loads_do_not_confuse_it(model, firings):
    transform(model, polish=False)
    solver = NewFactory("highs")
    variables = lp_variables(model)
    load = load_later(solver, model)
    load(variables[2:5])
    assert not firings
    load()
    assert len(firings) == 1
    load(variables[:-2])
    solver.solve(model)
    assert len(firings) == 2
    load = load_later(solver, model)
    load(variables[:4])
    load(variables[4:])
    assert len(firings) == 3 and all(np.allclose(values, firings[0]) for values in firings)
    assert not any(variable.stale for variable in model.x.values())


def beside_every_value(monkeypatch, m, disturb):
    """Another thread runs just before and just after each of the LP's variables gets a value."""
    set_value = VarData.set_value

    def elsewhere():
        thread = threading.Thread(target=disturb)
        thread.start()
        thread.join()

    def disturbed(variable, *arguments, **keywords):
        if watched := variable.parent_block() is m.configuration_lp:
            elsewhere()
        set_value(variable, *arguments, **keywords)
        if watched:
            elsewhere()

    monkeypatch.setattr(VarData, "set_value", disturbed)


@pytest.mark.parametrize("delayed", [False, True])
def test_other_threads_may_move_the_stale_flag(model, lp_solver, firings, monkeypatch, delayed):
    transform(model, polish=False)
    beside_every_value(monkeypatch, model, lambda: StaleFlagManager.mark_all_as_stale(delayed))
    for count in (1, 2):
        lp_solver.solve(model)
        assert len(firings) == count
    assert_solved(model)


def test_pieces_of_a_load_add_up_beside_other_threads(model, firings, monkeypatch):
    transform(model, polish=False)
    variables = lp_variables(model)
    load = load_later(NewFactory("highs"), model)
    beside_every_value(monkeypatch, model, StaleFlagManager.mark_all_as_stale)
    load(variables[:4])
    load(variables[4:])
    assert len(firings) == 1
    solution = [variable.value for variable in variables]
    variables[-1].value = 7
    for variable, value in zip(variables, solution, strict=True):
        variable.value = value
    assert len(firings) == 2 and np.allclose(*firings)


def test_it_waits_for_the_end_of_a_load_whatever_came_before(model, firings):
    transform(model, polish=False)
    variables = lp_variables(model)
    load = load_later(NewFactory("highs"), model)
    for left_out in variables[:: len(variables) // 3]:
        others = [variable for variable in variables if variable is not left_out]
        for whole in (None, variables):
            firings.clear()
            load(others)
            load(whole)
            assert len(firings) == 1
            # Had it fired early, the rest of that load would be waiting for this value.
            load([left_out])
            assert len(firings) == 1
            load()


def test_a_solver_may_leave_out_zeros(highs, firings):
    m = jobs(similar_jobs(8, 30))
    transform(m, polish=False)
    for variable in lp_variables(m)[1:]:
        variable.value = 0.25
    results = highs.solve(m, load_solutions=False)
    listed = results.solution(0).variable
    zeros = [symbol for symbol, entry in listed.items() if not entry["Value"]]
    for symbol in zeros:
        del listed[symbol]
    m.solutions.load_from(results)
    assert zeros and len(firings) == 1
    assert pyo.value(m.configuration_lp.objective) == pytest.approx(dis.report(m).lp_bound, rel=2e-4)
    highs.solve(m)
    assert len(firings) == 2


def test_it_rounds_the_values_that_were_returned(highs):
    def spy(point, rng):
        seen.update(zip((variable.name for variable in point.variables), point.values, strict=True))
        return first_machine(point, rng)

    m = jobs(similar_jobs(8, 30))
    seen = {}
    transform(m, polish=False)
    worst = m.clone()
    worst.configuration_lp.objective.sense = pyo.maximize
    loader = NewFactory("highs").solve(worst, load_solutions=False).solution_loader
    values = loader.get_vars() if hasattr(loader, "get_vars") else loader.get_primals()
    for variable, twin in zip(lp_variables(m), lp_variables(worst), strict=True):
        variable.value = values[twin]
    assert dis.report(m).guarantee is None and "not optimal" in dis.report(m).guarantee_reason
    dis.round_solution(m, rounding=spy)
    copies = m.configuration_lp.copy_of
    assert seen == pytest.approx({name: copies[name].value if name in copies else 0 for name in seen})


def test_values_that_are_no_solution_are_refused(model, highs):
    transform(model)
    highs.solve(model)
    with pytest.raises(dis.DiseconomyError, match="not a solution of that LP"):
        for variable in lp_variables(model):
            variable.value = 0.9
    for ask, pattern in ((dis.round_solution, "not a solution"), (dis.report, "last run failed")):
        with pytest.raises(dis.DiseconomyError, match=pattern):
            ask(model)
    highs.solve(model)
    assert dis.report(model).objective == pyo.value(model.cost)


def test_rounding_by_hand(model, highs):
    with pytest.raises(dis.DiseconomyError, match="not transformed"):
        dis.round_solution(model)
    transform(model, rounding="swap", polish=False)
    with pytest.raises(dis.DiseconomyError, match="no solution to round yet"):
        dis.round_solution(model)
    highs.solve(model)
    report = dis.round_solution(model, rounding=first_machine)
    assert (report.rounding, report.objective, pyo.value(model.cost)) == ("first_machine", 676, 676)
    assert dis.report(model) is report and not model.x[0, 0].stale
    with pytest.raises(dis.OptionError, match="load_solutions"):
        dis.round_solution(model, load_solutions=False)
    assert dis.round_solution(model).rounding == "swap"


def test_a_feasible_lp_of_an_infeasible_model_is_told_apart(highs):
    m = odd_cycle()
    with pytest.raises(dis.InfeasibleError, match="infeasible"):
        transform(m)
        highs.solve(m)
    assert m.x[0].value is None


@pytest.mark.parametrize(("limit", "least"), [(100, 50), (1e-3, 2e-4)])
def test_the_hook_gets_what_is_left_of_the_time(model, highs, monkeypatch, limit, least):
    limits = []
    run = pipeline.round_relaxed
    monkeypatch.setattr(
        pipeline, "round_relaxed", lambda *given: (limits.append(given[3].limit), run(*given))[1]
    )
    transform(model, time_limit=limit)
    assert least <= model.configuration_lp.diseconomy_state.options["time_limit"] < limit
    highs.solve(model)
    assert limits[0] < limit
    assert_solved(model)


def test_lambdas_and_streams_survive_clone_and_pickle(model, highs):
    transform(
        model,
        rounding=lambda point, rng: first_machine(point, rng),
        pricing=lambda problem: dis.PricingResult(),
        polish=False,
        tee=(stream := io.StringIO()),
    )
    for copy in (model.clone(), unpickled(model)):
        highs.solve(copy)
        assert pyo.value(copy.cost) == 676
    assert stream.getvalue().count("incumbent") >= 3
    stream.close()
    highs.solve(model)


def test_a_lost_callback_is_found_by_its_registered_name(highs, own_registries):
    def pickled():
        m = jobs([[1, 2], [2, 1]])
        transform(
            m, polish=False, rounding=dis.register_rounding("mine")(lambda *given: first_machine(*given))
        )
        return pickle.dumps(m)

    data = pickled()
    gc.collect()
    highs.solve(m := pickle.loads(data))
    assert pyo.value(m.cost) == 9


FRESH_PROCESS = """
import pickle, sys
import pyomo.environ as pyo
plain, *others = pickle.load(open(sys.argv[1], "rb"))
pyo.SolverFactory("highs").solve(plain)
print(pyo.value(plain.cost))
import pyomo_diseconomy as dis
for m in others:
    try:
        pyo.SolverFactory("highs").solve(m)
    except dis.OptionError as error:
        print(error)
print(dis.round_solution(m, rounding="auto").objective)
"""


def test_a_fresh_process_rounds_or_says_what_it_lacks(model, highs, tmp_path: Path, own_registries):
    dis.register_rounding("mine")(first_machine)
    models = [model, model.clone(), model.clone()]
    for m, rounding in zip(models, ("auto", "mine", lambda point, rng: None), strict=True):
        transform(m, rounding=rounding, polish=False)
    highs.solve(model)
    expected = str(pyo.value(model.cost))
    model.x.set_values(dict.fromkeys(model.x))
    (tmp_path / "models").write_bytes(pickle.dumps(models))
    lines = run_python("-c", FRESH_PROCESS, str(tmp_path / "models")).splitlines()
    assert lines[0] == lines[3] == expected
    assert "'mine', which this process does not have" in lines[1] and "'<lambda>'" in lines[2]
