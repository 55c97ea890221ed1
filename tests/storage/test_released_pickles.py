"""What users pickled with a release opens whole, and goes on working."""

import pickle
from itertools import combinations, product

import pyomo.environ as pyo
import pytest
from other_reader import read_differently
from plugin_tools import enumerated, holds, solve, transform, unpickled
from stored_cases import (
    BUILDERS,
    CASES,
    EXPLANATION_FIELDS,
    REPORT_FIELDS,
    STAGES,
    facts,
    fields,
    jobs,
    market_share,
    targets,
)
from stored_data import every_archive

import pyomo_diseconomy as dis

pytestmark = every_archive
every_case = pytest.mark.parametrize("name", CASES)


def optima(archive, name):
    return [report["objective"] for report in archive.facts[f"{name}.solved"]["reports"]]


def assert_optimal(archive, name, m):
    for block, optimum in zip(targets(m), optima(archive, name), strict=True):
        report = dis.report(block)
        assert report.objective == pytest.approx(optimum) == pyo.value(block.cost)
        assert block.cost.sense * (report.bound - optimum) <= 1e-9 * abs(optimum)
    own_rows = archive.facts[f"{name}.built"]["rows"]
    assert all(holds(row) for row in m.component_data_objects(pyo.Constraint) if own_rows.get(row.name))


def test_the_stored_optimum_is_the_enumerated_one(archive):
    m = jobs()
    assert optima(archive, "jobs") == [enumerated(m, product(*(list(m.x[j, :]) for j in m.once)))]


@every_case
def test_a_model_opens_whole_and_can_be_copied_again(archive, name):
    for stage in STAGES:
        m = archive.load(f"{name}.{stage}")
        for copy in (m, unpickled(m.clone())):
            assert facts(name, stage, copy) == archive.facts[f"{name}.{stage}"], stage


@every_case
def test_the_solver_takes_it(archive, name):
    for stage in ("built", "rounded"):
        m = archive.load(f"{name}.{stage}")
        for block in targets(m):
            solve(block, rel_gap=0)
        assert_optimal(archive, name, m)


@every_case
def test_its_hook_fires(archive, name, highs):
    m = archive.load(f"{name}.transformed")
    for copy in (unpickled(m), m):
        for block in targets(copy):
            highs.solve(block)
        assert_optimal(archive, name, copy)


@every_case
def test_it_is_rounded_again_refreshed_and_reversed(archive, name, highs):
    m = archive.load(f"{name}.rounded")
    for block in targets(m):
        dis.round_solution(block, seed=1)
    assert_optimal(archive, name, m)
    token = transform(m, targets=targets(m))
    for block in targets(m):
        highs.solve(block)
    assert_optimal(archive, name, m)
    transform(m, reverse=token)
    assert facts(name, "built", m)["rows"] == archive.facts[f"{name}.built"]["rows"]


@every_case
def test_an_edit_after_opening_is_noticed(archive, name, highs):
    assert_an_edit_is_noticed(archive.load(f"{name}.transformed"), highs)


def assert_an_edit_is_noticed(m, highs):
    target = targets(m)[0]
    binaries = (v for v in target.component_data_objects(pyo.Var) if v.is_binary() and not v.fixed)
    next(binaries).fix(0)
    for ask in (dis.report, highs.solve):
        with pytest.raises(dis.StaleModelError):
            ask(target)


def test_an_edit_of_the_lp_before_pickling_is_noticed(archive, highs):
    m = archive.load("with_edited_lp")
    for copy in (unpickled(m), m):
        with pytest.raises(dis.StaleModelError):
            highs.solve(copy)


def test_an_edit_before_pickling_never_gets_the_old_answer(archive, highs, caplog):
    m = archive.load("edited")
    if archive.version > 1:
        with pytest.raises(dis.StaleModelError):
            highs.solve(m)
        return
    # In version 1 such an edit looks just like a change of our reader.
    reference = jobs()
    reference.price = pyo.value(m.price)
    optimum = enumerated(reference, product(*(list(reference.x[j, :]) for j in reference.once)))
    assert dis.report(m).bound > optimum and "an edit since then may not show" in caplog.text
    caplog.clear()
    highs.solve(m)
    assert dis.report(m).bound <= dis.report(m).objective == pytest.approx(optimum) and not caplog.text


def test_its_token_reverses_it(archive):
    m, token = archive.load("with_token")
    for copy, its_token in (unpickled((m, token)), (m, token)):
        transform(copy, reverse=its_token)
        assert facts("jobs", "built", copy) == archive.facts["jobs.built"]


def test_a_token_may_be_kept_on_its_model(archive):
    m = archive.load("holding_its_token")
    for copy in (unpickled(m), m):
        transform(copy, reverse=copy.token)
        assert facts("jobs", "built", copy) == archive.facts["jobs.built"]


def test_a_reversed_model_keeps_its_report(archive, caplog):
    m = archive.load("reversed")
    assert facts("jobs", "rounded", m) == archive.facts["reversed"]
    m.price = 2
    # Version 1 can notice the edit only while we read this model as it did.
    if archive.version > 1 or "may not show" not in caplog.text:
        with pytest.raises(dis.StaleModelError):
            dis.report(m)


def test_the_hook_does_not_repeat_a_false_bound(archive, highs):
    reference = market_share()
    optimum = enumerated(reference, combinations(reference.x.values(), 3))
    assert archive.name != "790c60b" or archive.facts["market_share"] < optimum - 0.1
    highs.solve(m := archive.load("market_share"))
    report = dis.report(m)
    assert report.objective == pytest.approx(pyo.value(m.cost)) and sum(m.x[:].value) == 3
    assert min(report.bound, report.lp_bound, *report.progress["bound"]) >= optimum - 1e-9


@every_case
def test_another_reader_neither_calls_it_stale_nor_misses_an_edit(archive, name, highs, monkeypatch):
    read_differently(monkeypatch)
    m = archive.load(f"{name}.transformed")
    assert facts(name, "transformed", m) == archive.facts[f"{name}.transformed"]
    edited = unpickled(m)
    for block in targets(m):
        highs.solve(block)
    assert_optimal(archive, name, m)
    assert_an_edit_is_noticed(edited, highs)


def test_the_hook_keeps_its_options(archive, highs, capsys):
    highs.solve(m := archive.load("with_tee"))
    assert dis.report(m).rounding == "swap" and "incumbent" in capsys.readouterr().out
    highs.solve(m := archive.load("own_rounding.transformed"))
    assert dis.report(m).rounding == "likeliest"
    with pytest.raises(dis.OptionError, match="'<lambda>', which this process does not have"):
        highs.solve(m := archive.load("with_lost_callbacks"))
    assert [dis.round_solution(m, rounding="auto").objective] == optima(archive, "jobs")


def test_the_oldest_protocol_opens_too(archive):
    m = archive.load("oldest_protocol")
    for copy in (m, pickle.loads(pickle.dumps(m, protocol=0))):
        assert facts("balancing", "rounded", copy) == archive.facts["oldest_protocol"]


def test_a_failed_run_stays_failed(archive):
    with pytest.raises(dis.DiseconomyError, match="last run failed"):
        dis.report(archive.load("failed"))


@pytest.mark.parametrize(
    ("name", "kind", "names"),
    [
        ("report", "Report", REPORT_FIELDS),
        ("infeasible_report", "Report", REPORT_FIELDS),
        ("explanation", "Explanation", EXPLANATION_FIELDS),
    ],
)
def test_reports_and_explanations_open_whole(archive, name, kind, names):
    thing = archive.load(name)
    for copy in (thing, unpickled(thing)):
        assert type(copy) is getattr(dis, kind) and fields(copy, names) == archive.facts[name]
        assert copy.structure in str(copy) and "<table>" in copy._repr_html_()


def test_results_and_errors_open(archive):
    assert archive.load("results").problem.upper_bound == archive.facts["results"]
    assert archive.load("pricing_result") == dis.PricingResult([[0, 2]], -1.5)
    assert str(archive.load("error")) == archive.facts["error"]
    for error in archive.load("errors"):
        assert type(error) is getattr(dis, type(error).__name__) and error.args == ("why",)


@pytest.mark.parametrize("name", BUILDERS)
def test_it_is_drawn(archive, name):
    pytest.importorskip("matplotlib").use("agg")
    from matplotlib.figure import Figure

    m = archive.load(f"{name}.solved")
    draw = {"routing": dis.plots.network, "balanced_tree": dis.plots.tree}.get(name, dis.plots.gantt)
    assert draw(dis.applications.solution(m), Figure().subplots()).has_data()
    for draw in (dis.plots.progress, dis.plots.loads):
        assert draw(dis.report(m), Figure().subplots()).has_data()
