"""Code that was written for another solver runs when only the solver's name is changed."""

import copy
import gc
import io
import json
import math
import weakref
from collections import OrderedDict

import pyomo.environ as pyo
import pytest
from plugin_tools import crowded, enumerated, forget_values, jobs, lp_solver_named, picture, solve, unpickled
from pyomo.common.collections import Bunch
from pyomo.common.errors import ApplicationError
from pyomo.opt import ProblemFormat, ResultsFormat, SolverResults, check_available_solvers
from pyomo.opt.results.container import undefined

import pyomo_diseconomy as dis
from pyomo_diseconomy.plugins.solver.foreign_names import OUR_NAMES, OUTPUT_LEVELS, WITHOUT_EFFECT
from pyomo_diseconomy.plugins.solver.plugin import DiseconomySolver

HEADER = ["time", "bound", "incumbent", "gap"]


@pytest.fixture
def solver():
    return pyo.SolverFactory("diseconomy")


@pytest.fixture
def used(monkeypatch):
    """The options of each run."""
    runs = []
    run = DiseconomySolver._run

    def noting(self, model, keywords):
        options, result = run(self, model, keywords)
        runs.append(options)
        return options, result

    monkeypatch.setattr(DiseconomySolver, "_run", noting)
    return runs


def knapsack():
    """Linear, so that every solver takes it, and with nothing to presolve."""
    m = pyo.ConcreteModel("knapsack")
    m.y = pyo.Var(range(3), domain=pyo.Binary)
    m.n = pyo.Var(domain=pyo.Integers, bounds=(0, 5))
    m.c = pyo.Var(bounds=(0, 2.5))
    m.room = pyo.Constraint(expr=2 * m.y[0] + 3 * m.y[1] + 4 * m.y[2] + m.n + m.c <= 8.2)
    m.least = pyo.Constraint(expr=m.n + m.y[0] >= 2)
    m.gain = pyo.Objective(expr=5 * m.y[0] + 7 * m.y[1] + 9 * m.y[2] + m.n + m.c / 2, sense=pyo.maximize)
    return m


def impossible():
    m = crowded()
    m.never = pyo.Constraint(expr=m.x[0, 0] >= 2)
    return m


def script(name, options, log):
    """What it finds out, in the words of a script for GLPK or CBC."""
    m = knapsack()
    with pyo.SolverFactory(name, solver_io="lp") as opt:
        assert opt.available(exception_flag=False) and opt.license_is_valid() and opt.executable()
        opt.options.update(options)
        results = opt.solve(
            m, logfile=str(log), load_solutions=False, skip_trivial_constraints=True, timelimit=60
        )
    assert results.solver.time == results["Solver"][0]["Time"] >= 0 and log.read_text()
    m.solutions.load_from(results)
    return {
        "capable": [opt.has_capability(kind) for kind in ("linear", "integer", "flying")],
        "status": (str(results.solver.status), results.Solver.Termination_condition, results.solver.error_rc),
        "optimal": pyo.check_optimal_termination(results),
        "sense": str(results.problem.sense),
        "variables": results.problem.number_of_variables,
        "bounds": [round(results["Problem"][0][side], 5) for side in ("Lower bound", "Upper bound")],
        "solutions": (len(results.solution), round(results.solution(0).gap, 5), results.solution.status),
        "objective": round(pyo.value(m.gain), 5),
    }


@pytest.mark.parametrize(
    ("name", "options"), [("glpk", {"mipgap": 0, "tmlim": 60}), ("cbc", {"ratioGap": 0, "sec": 60})]
)
def test_a_script_sees_what_it_saw_with_its_own_solver(name, options, tmp_path):
    lp_solver_named(name)
    assert script("diseconomy", options, tmp_path / "ours") == script(name, options, tmp_path / "theirs")


def test_the_solver_describes_itself(solver):
    assert solver and solver.name == solver.type == "diseconomy"
    assert pyo.SolverFactory("diseconomy", name="mine").solve(knapsack()).solver.name == "mine"
    assert solver.warm_start_capable() and not solver.is_persistent()
    assert ".".join(map(str, solver.version())) in dis.__version__
    assert solver.has_capability("quadratic_objective") and solver.has_capability("quadratic_constraint")
    assert solver.has_capability("sos1") is solver.has_capability("sos2") is False
    with pytest.raises(TypeError, match="string"):
        solver.has_capability(1)


def test_pyomo_lists_it_as_available():
    assert check_available_solvers("diseconomy") == ["diseconomy"]


def test_programs_and_formats_change_nothing(solver):
    solver.set_executable("no/such/program", validate=False)
    solver.set_problem_format(ProblemFormat.mps)
    solver.set_results_format(ResultsFormat.sol)
    assert (solver.problem_format(), solver.results_format()) == (None, ResultsFormat.soln)
    assert pyo.check_optimal_termination(solver.solve(knapsack()))


@pytest.mark.parametrize("caught", [dis.OptionError, ApplicationError])
def test_a_callback_is_pointed_to_on_solution(solver, caught):
    with pytest.raises(caught, match="on_solution"):
        solver.set_callback("cut-callback", print)


def test_the_options_behave_as_a_dict(solver):
    options = solver.options
    options.mipgap = 0.1
    options.update(Bunch(sec=5), Threads=1)
    options.update([("Seed", 3)])
    solver.set_options("samples=2")
    assert options.get("mipgap") == options["mipgap"] == options.setdefault("mipgap", 1) == 0.1
    assert (options.get("absent"), options.get("absent", 7), options.pop("absent", 8)) == (None, 7, 8)
    assert options.pop("sec") == 5
    assert options.copy() == {"mipgap": 0.1, "Threads": 1, "Seed": 3, "samples": "2"}
    options.clear()
    solver.options = OrderedDict(tmlim=9)
    assert dict(solver.options) == {"tmlim": 9}


def test_the_options_of_appsi_are_not_lost(solver, used):
    solver.highs_options = {"mip_rel_gap": 0.25}
    solver.gurobi_options["Seed"] = 4
    solver.solve(knapsack())
    assert (used[0].rel_gap, used[0].seed) == (0.25, 4)


@pytest.mark.parametrize(
    ("ours", "value", "spellings"),
    [
        ("time_limit", 50, "TimeLimit timelimit tmlim sec seconds limits/time max_cpu_time"),
        ("rel_gap", 0.25, "MIPGap mipgap mip_rel_gap ratio ratioGap limits/gap mip_tolerances_mipgap"),
        ("abs_gap", 0.5, "MIPGapAbs absmipgap mip_abs_gap allowableGap limits/absgap"),
        ("threads", 1, "Threads THREADS parallel/maxnthreads"),
        ("solutions", 2, "PoolSolutions maxSavedSolutions"),
        ("seed", 7, "Seed random_seed randomSeed randomization/randomseedshift"),
    ],
)
def test_other_solvers_names_set_our_options(ours, value, spellings, used):
    for spelling in spellings.split():
        solve(knapsack(), options={spelling: value})
    assert [options[ours] for options in used] == [value] * len(spellings.split())


def test_every_listed_name_can_be_matched():
    assert all(name == name.lower() for name in (*OUR_NAMES, *OUTPUT_LEVELS))
    assert set(OUR_NAMES.values()) <= {*DiseconomySolver.CONFIG, "logfile"}
    assert not set(WITHOUT_EFFECT) & {*DiseconomySolver.CONFIG, *OUR_NAMES}


def test_a_foreign_name_is_taken_in_every_place_and_the_later_wins(used):
    solver = pyo.SolverFactory("diseconomy", MIPGap=0.1)
    solver.solve(knapsack())
    solver.options["mip tolerances mipgap"] = 0.2
    solver.solve(knapsack())
    solver.solve(knapsack(), options_string="ratio=0.3")
    solver.solve(knapsack(), mip_rel_gap=0.4)
    solver.solve(knapsack(), mipgap=None)
    assert [options.rel_gap for options in used] == [0.1, 0.2, 0.3, 0.4, 0.2]
    assert dict(solver.options) == {"mip tolerances mipgap": 0.2}


@pytest.mark.parametrize(
    "call",
    [
        lambda m: solve(m, options={"TimeLimit": 10, "tmlim": 20}),
        lambda m: solve(m, options={"TimeLimit": 10}, options_string="sec=20"),
        lambda m: solve(m, options={"TimeLimit": 10}, timelimit=20),
        lambda m: pyo.SolverFactory("diseconomy", options={"time_limit": 10, "sec": 20}).solve(m),
        lambda m: pyo.SolverFactory("diseconomy", time_limit=10, sec=20).solve(m),
    ],
)
def test_two_spellings_must_agree(model, call):
    with pytest.raises(dis.OptionError, match="=10.0 and .*=20.0 both set the option 'time_limit'"):
        call(model)


def test_what_is_no_disagreement(used):
    solve(knapsack(), options={"TimeLimit": "20", "tmlim": 20, "time_limit": None}, timelimit=20.0)
    solve(knapsack(), options={"time_limit": 10}, timelimit=30)
    solve(knapsack(), options={"sec": 40}, timelimit=None)
    assert [options.time_limit for options in used] == [20, 30, 40]


@pytest.mark.parametrize(
    ("options", "pattern"),
    [
        ({"TimeLimt": 5}, "'TimeLimt'. Did you mean 'time_limit'"),
        ({"mipgapp": 0.1}, "Did you mean 'rel_gap'"),
        ({"keepfile": True}, "Did you mean 'keepfiles'"),
        ({"MIPFocus": 1}, "'MIPFocus'. Other solvers' tuning options.*remove those. The options are"),
        ({"presolve": None}, "Unknown option 'presolve'"),
        ({"MIPGap": -1}, "option 'rel_gap'.*at least 0.*given as 'MIPGap'"),
        ({"OutputFlag": "loud"}, "option 'OutputFlag'"),
        ({"select": 1}, "needs solutions=2"),
        ({"logfile": 3}, "option 'logfile'.*path"),
    ],
)
def test_what_cannot_be_honoured_is_refused(model, options, pattern):
    before = picture(model)
    with pytest.raises(dis.OptionError, match=pattern):
        solve(model, **options)
    with pytest.raises(dis.OptionError, match=pattern):
        solve(model, options=options)
    with pytest.raises(dis.OptionError, match=pattern):
        pyo.SolverFactory("diseconomy", **options).solve(model)
    assert picture(model) == before


def test_keywords_about_files_and_programs_leave_no_trace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    solver = pyo.SolverFactory("diseconomy", solver_io="python", executable="x", validate=False, manage_env=1)
    writer = {"symbolic_solver_labels": True, "file_determinism": 0}
    results = solver.solve(
        knapsack(), keepfiles=True, solnfile="s", save_results=False, io_options=writer, load_solutions=False
    )
    assert "y[0]" in results.solution(0).variable and not list(tmp_path.iterdir())


def test_a_warmstart_file_is_not_passed_over_in_silence(caplog):
    assert pyo.check_optimal_termination(solve(knapsack(), warmstart=True, warmstart_file="start.mst"))
    assert "warmstart_file is not read" in caplog.text


@pytest.mark.parametrize(
    ("options", "keywords", "is_shown"),
    [
        ({"OutputFlag": 1}, {}, True),
        ({"print_level": "5"}, {"tee": True}, True),
        ({"output_flag": "true"}, {"tee": False}, False),
        ({"OutputFlag": 0}, {"tee": True}, False),
        ({"OutputFlag": 1, "LogToConsole": 0}, {}, False),
    ],
)
def test_output_flags_and_tee(options, keywords, is_shown, capsys):
    solve(knapsack(), options=options, **keywords)
    assert ("incumbent" in capsys.readouterr().out) == is_shown


def test_all_unknown_options_are_named_at_once_and_no_hint_misleads(model):
    with pytest.raises(
        dis.OptionError, match="'NodeLimit'.*'SolutionLimit'.*'callback'.*'on_solution'"
    ) as raised:
        solve(model, options={"NodeLimit": 5, "SolutionLimit": 1, "callback": print})
    assert "Did you mean" not in str(raised.value)


def test_calls_that_the_first_release_took_still_solve(model, used, caplog):
    results = solve(model, timelimit=20, time_limit=10, logfile="no/such/folder/log")
    assert pyo.check_optimal_termination(results)
    assert used[-1].time_limit == 10
    assert "logfile cannot be written" in caplog.text


def test_the_logfile_receives_the_table(model, tmp_path, capsys):
    log = tmp_path / "run.log"
    log.write_text("older")
    solve(model, logfile=log)
    assert log.read_text().split()[:4] == HEADER and "incumbent" not in capsys.readouterr().out
    results = solve(model, logfile=str(log), tee=(stream := io.StringIO()))
    assert log.read_text() == f"{stream.getvalue()}{results.solver.message}\n"
    with pytest.raises(dis.OptionError):
        solve(model, logfile=log, sed=1)
    assert log.read_text().split()[:4] == HEADER
    solve(impossible(), logfile=log)
    assert "never" in log.read_text()


def test_a_log_option_gathers_the_runs(model, tmp_path):
    solver = pyo.SolverFactory("diseconomy", options={"LogFile": tmp_path / "log", "LogToConsole": 0})
    solver.solve(model)
    solver.solve(model)
    solver.solve(model, options={"LogFile": ""})
    assert (tmp_path / "log").read_text().count("incumbent") == 2


def test_the_results_hold_what_is_known_and_no_more():
    results = solve(knapsack())
    problem = results.problem
    entries = results.solver
    kinds = ("binary_variables", "integer_variables", "continuous_variables", "constraints", "nonzeros")
    assert [problem[0][f"number_of_{kind}"] for kind in kinds] == [3, 4, 1, 2, 7]
    assert (problem.name, problem.sense, len(results.solution)) == ("knapsack", pyo.maximize, 0)
    assert entries.time == entries.wallclock_time == results.timing_info["wall_time"]
    assert isinstance(entries.user_time, float) and isinstance(entries.system_time, float)
    assert (entries.return_code, entries.message) == (0, entries.termination_message)
    assert (entries.primal_bound, entries.dual_bound) == (problem.lower_bound, problem.upper_bound)
    assert entries.statistics.branch_and_bound.number_of_created_subproblems is undefined


@pytest.mark.parametrize("suffix", ["json", "yml"])
def test_results_can_be_written_read_and_loaded(model, suffix, tmp_path):
    pytest.importorskip("yaml")
    results = solve(model, rel_gap=0)
    model.solutions.store_to(results)
    results.write(filename=(path := str(tmp_path / f"results.{suffix}")))
    read = SolverResults()
    read.read(filename=path)
    assert read.solver.time == results.solver.time and read.problem.sense == "minimize"
    other = crowded()
    other.x.set_values(dict.fromkeys(other.x, 0))
    # Pyomo leaves this unset in results from a file, whichever solver wrote them.
    read.solution(0)._cuid = False
    other.solutions.load_from(read)
    assert pyo.value(other.cost) == enumerated(other)


def test_results_without_a_solution_can_be_written_and_pickled():
    results = unpickled(solve(impossible()))
    assert not pyo.check_optimal_termination(results) and results.solver.primal_bound == math.inf
    results.write(ostream=(stream := io.StringIO()), format="json")
    assert json.loads(stream.getvalue())["Solver"][0]["Termination condition"] == "infeasible"


def test_the_serial_manager_solves_by_name(model):
    with pyo.SolverManagerFactory("serial") as manager:
        handle = manager.queue(model, opt="diseconomy", options="mipgap=0", load_solutions=False)
        model.solutions.load_from(manager.wait_for(handle))
    assert pyo.value(model.cost) == enumerated(model)


def test_unloaded_results_hold_the_kept_solutions_best_first(model):
    results = solve(model, solutions=3, rel_gap=0, load_solutions=False)
    costs = list(dis.report(model).solutions)
    assert len(results.solution) == results.problem.number_of_solutions == 3 and costs[0] < costs[2]
    assert [results.solution[rank].objective["cost"]["Value"] for rank in range(3)] == costs
    assert results.solution(0).status == "optimal" and results.solution(2).status == "feasible"
    assert results.solution(2).gap == pytest.approx(1 - costs[0] / costs[2])
    assert len(unpickled(results).solution) == 3 and "number of solutions: 3" in str(results)
    for rank in (0, 2, 1):
        model.solutions.load_from(results, select=rank)
        assert pyo.value(model.cost) == costs[rank]


def test_select_loads_a_runner_up(model):
    results = solve(model, solutions=3, select=2, rel_gap=0)
    assert pyo.value(model.cost) == dis.report(model).solutions[2] > results.problem.upper_bound
    assert not any(variable.stale for variable in model.x.values())


def test_select_says_when_too_few_were_found():
    m = jobs([[1], [2]])
    with pytest.raises(dis.NoSolutionError, match="select=2"):
        solve(m, solutions=3, select=2)
    assert pyo.value(m.cost) == 1


def test_a_callback_in_the_options_arrives(model, solver):
    seen = []
    solver.options["on_solution"] = lambda found: seen.append(found.objective)
    assert solver.solve(model).problem.upper_bound == seen[-1]


def test_load_vars_loads_some_or_all(model, solver):
    results = solver.solve(model, load_solutions=False)
    solver.load_vars([model.x[0, 0]])
    assert model.x[0, 0].value is not None and model.x[0, 1].value is None
    solver.load_vars()
    assert pyo.value(model.cost) == results.problem.upper_bound
    solver.solve(forget_values(model))
    solver.load_vars()
    assert pyo.value(model.cost) == results.problem.upper_bound
    solver.solve(impossible(), load_solutions=False)
    with pytest.raises(dis.NoSolutionError):
        solver.load_vars()


def test_the_solver_keeps_a_model_only_for_load_vars(solver):
    def is_kept(after, **keywords):
        reference = weakref.ref(m := knapsack())
        solver.solve(m, **keywords)
        del m
        after()
        gc.collect()
        return reference() is not None

    assert not is_kept(solver.available)
    assert not is_kept(solver.reset, load_solutions=False)


@pytest.mark.parametrize("copied", [copy.deepcopy, unpickled])
def test_a_copy_of_the_solver_has_its_options_and_no_model(copied, used):
    solver = pyo.SolverFactory("diseconomy", samples=2)
    solver.options["MIPGap"] = 0.25
    solver.solve(knapsack(), load_solutions=False)
    twin = copied(solver)
    with pytest.raises(dis.NoSolutionError):
        twin.load_vars()
    twin.options["Seed"] = 3
    twin.solve(knapsack())
    assert (used[1].samples, used[1].rel_gap, used[1].seed) == (2, 0.25, 3) and "Seed" not in solver.options
