"""The `pyomo` command finds both plugins through the entry point."""

import json
from importlib.metadata import entry_points

import pytest
from plugin_tools import CROWDED, enumerated, jobs, run_python

MODEL = """
import pyomo.environ as pyo
model = pyo.AbstractModel()
model.I, model.J = pyo.RangeSet(0, 2), pyo.RangeSet(0, 4)
model.time = pyo.Param(model.I, model.J)
model.x = pyo.Var(model.I, model.J, domain=pyo.Binary)
model.once = pyo.Constraint(model.J, rule=lambda m, j: sum(m.x[:, j]) == 1)
model.cost = pyo.Objective(rule=lambda m: sum(sum(m.time[i, j] * m.x[i, j] for j in m.J) ** 2 for i in m.I))
"""


@pytest.mark.skipif(not entry_points(group="pyomo.command", name="diseconomy"), reason="not installed")
@pytest.mark.parametrize(
    "arguments",
    [
        ["--solver=diseconomy"],
        ["--solver=diseconomy", "--solver-options=rel_gap=0 time_limit=60 rounding=swap", "--stream-output"],
        ["--solver=diseconomy", "--solver-options=mipgap=0 tmlim=60", "--solver-io=lp", "--keepfiles"],
        ["--solver=highs", "--transform=diseconomy.configuration_lp"],
    ],
)
def test_the_results_file_holds_the_original_binaries(tmp_path, arguments):
    entries = " ".join(f"{i} {j} {time}" for i, row in enumerate(CROWDED) for j, time in enumerate(row))
    (tmp_path / "model.py").write_text(MODEL)
    (tmp_path / "data.dat").write_text(f"param time := {entries};")
    command = "-m pyomo.scripting.pyomo_main solve model.py data.dat --results-format=json"
    printed = run_python(*command.split(), *arguments, cwd=tmp_path)
    assert ("incumbent" in printed) == ("--stream-output" in arguments)
    saved = json.loads((tmp_path / "results.json").read_text())["Solution"][1]["Variable"]
    # Pyomo leaves zeros out of the file.
    chosen = [[saved.get(f"x[{i},{j}]", {"Value": 0})["Value"] for j in range(5)] for i in range(3)]
    assert all(sorted(column) == [0, 0, 1] for column in zip(*chosen, strict=True))
    loads = [
        sum(time * x for time, x in zip(*pair, strict=True)) for pair in zip(CROWDED, chosen, strict=True)
    ]
    assert sum(load**2 for load in loads) == enumerated(jobs(CROWDED))
