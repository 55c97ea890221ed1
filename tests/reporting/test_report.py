"""What `report` and `explain` tell the user."""

import dataclasses
import gc
import math
import weakref

import pandas as pd
import pyomo.environ as pyo
import pytest
from plugin_tools import CROWDED, jobs, picture, run_python, solve, transform, unpickled
from spellings import ACCEPTED

import pyomo_diseconomy as dis
from pyomo_diseconomy.reading import read
from pyomo_diseconomy.reporting import labels
from pyomo_diseconomy.reporting.curves import slope


@pytest.mark.parametrize("sense", [1, -1])
def test_the_report_is_in_the_users_units_and_sense(model, sense):
    model.cost.set_value(sense * 3 * model.cost.expr)
    model.cost.sense = sense
    solve(model, polish=False)
    report = dis.report(model)
    loads = [pyo.value(work) for work in model.work.values()]
    assert report.objective == pyo.value(model.cost)
    assert sense * report.lp_bound <= sense * report.bound <= sense * report.objective
    assert report.gap == abs(report.objective - report.bound) / abs(report.objective)
    assert (report.lp_converged, report.rounding, report.structure) == (
        True,
        "independent",
        "5 choose-one rows",
    )
    expected = pd.DataFrame(
        [(load, sense * 3 * load**2, sense * 6 * load) for load in loads],
        pd.Index([f"work[{i}]" for i in range(3)], name="term"),
        ["load", "cost", "marginal_cost"],
        float,
    )
    pd.testing.assert_frame_equal(report.terms, expected)
    assert list(report.progress) == ["time", "bound", "incumbent"]
    assert report.progress.time.is_monotonic_increasing
    assert report.progress.iloc[-1].tolist()[1:] == [report.bound, report.objective]


def test_the_guarantee_comes_with_its_reason(model):
    solve(model)
    assert dis.report(model).guarantee == pytest.approx(2) and "in expectation" in str(dis.report(model))
    model.cap = pyo.Constraint(expr=model.work[0] + model.work[1] <= 14)
    solve(model)
    report = dis.report(model)
    assert report.guarantee is None and "no structure" in report.guarantee_reason
    assert report.structure == "5 choose-one rows, 1 side row" and len(str(report).splitlines()) <= 8


def test_the_report_cannot_be_changed(model):
    solve(model)
    report = dis.report(model)
    with pytest.raises(dataclasses.FrozenInstanceError):
        report.bound = 0
    terms = report.terms
    terms["load"] = -1
    assert (report.terms.load >= 0).all()


def test_before_the_lp_is_solved_there_are_only_bounds(model):
    with pytest.raises(dis.DiseconomyError, match="never solved"):
        dis.report(model)
    transform(model)
    report = dis.report(model)
    assert (report.status, report.objective, report.gap, len(report.terms)) == ("relaxed", None, math.inf, 0)
    assert (report.lp_bound, report.bound) == (pytest.approx(147.5, rel=1e-4), 148)
    assert "none" in str(report) and "<table" in report._repr_html_()


@pytest.mark.parametrize("few", [0, 200])
def test_copies_keep_the_report_and_not_the_model(monkeypatch, few):
    monkeypatch.setattr(labels, "FEW_TERMS", few)
    solve(m := jobs(CROWDED))
    reports = [dis.report(m.clone()), dis.report(unpickled(m)), unpickled(dis.report(m))]
    assert all(report.terms.equals(dis.report(m).terms) for report in reports)
    objective = weakref.ref(m.cost)
    del m
    gc.collect()
    assert objective() is None


def test_html_escapes_users_labels(model):
    model.evil = pyo.Expression(["<script>&"], initialize=model.x[0, 0] + 7 * model.x[1, 1])
    model.cost.expr += model.evil["<script>&"] ** 2
    solve(model)
    for html in (dis.report(model)._repr_html_(), dis.explain(model)._repr_html_()):
        assert "&lt;script&gt;&amp;" in html and "<script>" not in html


@pytest.mark.parametrize("name", ACCEPTED)
def test_the_marginal_cost_is_the_slope_of_the_curve(name):
    m = ACCEPTED[name](0).model
    for term in read(m).problem.terms:
        width = term.highest - term.lowest
        load = term.lowest + 0.377 * width
        step = 1e-6 * width
        rise = term.curve(load + step) - term.curve(load)
        assert slope(term, load) * step == pytest.approx(rise, rel=1e-3, abs=1e-9 * abs(term.curve(load)))
    assert str(dis.explain(m))


def test_the_pictures_take_a_real_report(model):
    pytest.importorskip("matplotlib").use("agg")
    from matplotlib import pyplot

    for run in (solve, transform):
        run(model)
        assert len(dis.plots.progress(dis.report(model)).lines) == 2
        assert len(dis.plots.loads(dis.report(model)).patches) == len(dis.report(model).terms)
    pyplot.close("all")


def test_explain_tells_what_was_read(model):
    model.price[0] = 4
    before = picture(model)
    seen = dis.explain(model)
    assert picture(model) == before
    assert (seen.binaries, seen.other_variables, seen.rows, seen.structure) == (15, 0, 5, "5 choose-one rows")
    assert seen.terms.curve.tolist() == ["4*L**2", "L**2", "L**2"]
    assert (seen.rounding, seen.guarantee) == ("independent", pytest.approx(2))
    assert "derandomized" in seen.roundings and "paths" not in seen.roundings
    assert dis.explain(model, rounding="mip").guarantee is None
    transform(model)
    assert str(dis.explain(model)) == str(seen)


def test_explain_runs_no_kernel():
    script = """
import gc, numba, pyomo_diseconomy as dis
dis.explain(dis.applications.load_balancing([[1, 2], [3, 1]], 2))
print(sum(len(f.signatures) for f in gc.get_objects() if type(f) is numba.core.registry.CPUDispatcher))
"""
    assert run_python("-c", script).strip() == "0"
