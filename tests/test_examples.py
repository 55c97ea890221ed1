"""Every example runs as a user would run it, and the benchmark catches wrong answers."""

import json
import re
import shutil
import subprocess
import sys
from importlib import import_module
from importlib.metadata import entry_points, packages_distributions
from pathlib import Path

import pyomo.environ as pyo
import pytest

EXAMPLES = Path(__file__).parent.parent / "examples"
# By script: its arguments, a pattern in what it prints, and the optional packages that it needs.
SCRIPTS = {
    "routing.py": ("--network polska --seconds 3 --picture out.png", r"gap +0\.\d+%", "topohub matplotlib"),
    "load_balancing.py": ("", "optimal", ""),
    "speed_scaling.py": ("", "optimal", ""),
    "energy_routing.py": ("", r"\[A1, .*, C4\]", ""),
    "balanced_tree.py": ("--points 12 --picture out.png", "optimal", "matplotlib"),
    "completion_times.py": ("--jobs 8 --picture out.png", "optimal", "matplotlib"),
    "sensor_coverage.py": ("", "optimal", ""),
    "unit_commitment.py": ("--generators 4 --hours 6", r"optimal(.|\n)+generator", ""),
    "scenario_sweep.py": ("--workers 1", r"energy +gap(\n.+){8}", "distributed"),
    "benchmark": (
        "--cases tiny --seconds 2 --plot out.png",
        r"\| tiny \| [\d,]+( \| 0\.0\d\d% \| [\d.]+){3,4} \|\n",
        "topohub matplotlib pyscipopt",
    ),
}


def run(folder, *arguments):
    done = subprocess.run(
        [sys.executable, *arguments], cwd=folder, capture_output=True, text=True, timeout=400
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("script", SCRIPTS)
def test_the_script_runs(script, tmp_path):
    arguments, pattern, needs = SCRIPTS[script]
    for package in needs.split():
        pytest.importorskip(package)
    assert re.search(pattern, run(tmp_path, EXAMPLES / script, *arguments.split()))
    assert (tmp_path / "out.png").exists() == ("out.png" in arguments)


def test_no_script_is_left_out_or_shadows_a_library():
    assert {path.name for path in EXAMPLES.glob("*.py")} <= set(SCRIPTS)
    names = {path.stem for path in EXAMPLES.rglob("*.py")} - {"__main__"}
    assert not names & {*sys.stdlib_module_names, *packages_distributions()}


@pytest.mark.skipif(not entry_points(group="pyomo.command", name="diseconomy"), reason="not installed")
@pytest.mark.parametrize("which", [0, 1])
def test_the_command_lines_in_the_model_file(which, tmp_path):
    shutil.copytree(EXAMPLES / "command_line", tmp_path, dirs_exist_ok=True)
    command = re.findall(r"pyomo (solve .*)", (tmp_path / "servers.py").read_text())[which]
    run(tmp_path, "-m", "pyomo.scripting.pyomo_main", *command.split(), "--results-format=json")
    saved = json.loads((tmp_path / "results.json").read_text())["Solution"][1]["Variable"]
    hosts = [entry["Value"] for name, entry in saved.items() if name.startswith("host") and entry["Value"]]
    assert hosts == [1] * 6


@pytest.fixture
def benchmark_module(monkeypatch):
    pytest.importorskip("topohub")
    monkeypatch.syspath_prepend(EXAMPLES / "benchmark")
    return import_module


@pytest.mark.parametrize(
    ("module", "family", "size"),
    [
        ("instances", "machines", ("identical", 7, 3, 3.5)),
        ("instances", "tree", (6, 3)),
        ("instances", "modularity", (10, 2)),
        ("instances", "least_powers", (6, 9, 2)),
        ("planning", "standby_servers", (8, 3)),
        ("planning", "bounded_delay", ("polska", 6)),
        ("planning", "market_share", (8, 12)),
    ],
)
def test_the_benchmarks_formulations_agree(benchmark_module, module, family, size):
    pytest.importorskip("pyscipopt")
    contestants = benchmark_module("contestants")

    def build():
        return getattr(benchmark_module(module), family)(*size)

    ours = contestants.run_ours(build, 20)
    for peer in contestants.PEERS:
        theirs = contestants.run_peer(peer, build, 20, ours.loads)
        if peer == "cp-sat" and family in ("machines", "market_share"):
            assert theirs.fault == "not whole"
            continue
        assert theirs.objective == pytest.approx(ours.objective, rel=2e-4)
        assert theirs.bound == pytest.approx(ours.bound, rel=2e-4)


@pytest.mark.parametrize(
    ("family", "size"),
    [
        ("changeovers", (5, 2, 2)),
        ("dark_links", ("polska", 2)),
        ("ward_roster", (6, 1)),
        ("building_site", (8, 1)),
        ("racks", (6, 3, 1)),
        ("districts", (6, 3, 2)),
        ("plants", (2, 8, 2)),
    ],
)
def test_the_planning_models_have_solutions_that_pass_the_check(benchmark_module, family, size):
    def build():
        return getattr(benchmark_module("planning"), family)(*size)

    ours = benchmark_module("contestants").run_ours(build, 20, rel_gap=0.5)
    assert not ours.fault and ours.gap <= 0.5


@pytest.mark.parametrize(("family", "size"), [("portfolio", (14, 4)), ("energy_budget", (9, 3))])
def test_scip_agrees_on_the_mixed_models(benchmark_module, family, size):
    pytest.importorskip("pyscipopt")
    contestants = benchmark_module("contestants")

    def build():
        return getattr(benchmark_module("mixed"), family)(*size)

    ours = contestants.run_ours(build, 20)
    theirs = contestants.run_peer("scip", build, 20, ours.loads)
    assert ours.gap <= 2e-4
    assert (theirs.objective, theirs.bound) == pytest.approx((ours.objective, ours.bound), rel=2e-4)


def test_cp_sat_gets_decimals_scaled_and_no_others(benchmark_module):
    ingredients, whole_numbers = benchmark_module("ingredients"), benchmark_module("whole_numbers")

    def form(entry):
        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(2), domain=pyo.Binary)
        m.row = pyo.Constraint(expr=(0.075, entry * m.x[0] + 0.07 * m.x[1], 0.57))
        instance = ingredients.Instance(m, [2 * m.x[0] + 3 * m.x[1]], 2, 0.5 * m.x[0])
        return whole_numbers.whole_form(benchmark_module("matrix_form").MatrixForm(instance, [2]))

    whole = form(0.5)
    assert (whole.rows.data.tolist(), whole.row_lower, whole.row_upper) == ([50, 7], [8], [57])
    assert (whole.linear, whole.powers[0].factor, whole.divisor) == ([5, 0], 10, 10)
    with pytest.raises(whole_numbers.NotWhole):
        form(1 / 3)


@pytest.mark.parametrize(("value", "fault"), [(0, "breaks somewhere[0]"), (1 / 3, "put[0,0] is 0.33")])
def test_the_benchmark_refuses_a_wrong_answer(benchmark_module, value, fault):
    contestants = benchmark_module("contestants")
    instance, outcome = contestants.CASES["tiny"](), contestants.Run(seconds=0)
    instance.model.put.set_values(dict.fromkeys(instance.model.put, value), skip_validation=True)
    contestants.check(instance, outcome)
    assert outcome.fault.startswith(fault) and outcome.gap == float("inf")


def test_the_benchmark_ends_a_process_that_hangs(benchmark_module):
    isolation = benchmark_module("isolation")
    with pytest.raises(isolation.NoAnswer, match="hung"):
        isolation.in_fresh_process(0.1, import_module("time").sleep, 60)
