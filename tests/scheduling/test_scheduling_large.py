"""Shops too large for a row on each pair of jobs."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from random_shops import UNIX_TIME, add_releases, check_rows, duration

import pyomo_diseconomy as dis
from pyomo_diseconomy.applications import completion_time_scheduling, solution

JOBS = 110


def random_times(jobs=JOBS, machines=3):
    return 1.0 * np.random.default_rng(0).integers(1, 20, (jobs, machines))


def check_schedule(m):
    for _, jobs in solution(m).sort_values("start").groupby("machine"):
        assert (jobs["start"].to_numpy()[1:] >= jobs["completion"].to_numpy()[:-1]).all()
    check_rows(m)


def test_the_model_grows_linearly():
    m = completion_time_scheduling(random_times(400), 1)
    assert (m.nvariables(), m.nconstraints()) == (6 * 400, 4 * 400 + 1)


@pytest.mark.parametrize("solver", ["highs", "appsi_highs"])
def test_other_solvers_refuse_a_shop_without_pair_rows(solver):
    with pytest.raises(Exception, match="NeedsTheDiseconomySolverOrPairRowsTrue"):
        pyo.SolverFactory(solver).solve(completion_time_scheduling(random_times(), 1, 1))


def test_pair_rows_can_be_asked_for():
    times = np.full((102, 51), np.nan)
    times[np.arange(102), np.arange(102) // 2] = [1, 2] * 51
    m = completion_time_scheduling(times, 1, 1, pair_rows=True)
    pyo.SolverFactory("highs").solve(m)
    assert pyo.value(m.cost) == pytest.approx(51 * (1 + 3))
    with pytest.raises(dis.DataError, match="pair_rows"):
        completion_time_scheduling(times, 1, 1, pair_rows="no")


def test_the_row_that_stands_for_the_pairs_counts_overlaps():
    m = completion_time_scheduling([[1], [2], [9]], 1, 1, pair_rows=False)
    pyo.SolverFactory("diseconomy").solve(m)
    m = pickle.loads(pickle.dumps(m.clone()))
    assert pyo.value(m.schedule.overlaps.body) == 0
    m.completion.set_values({0: UNIX_TIME + 3, 1: UNIX_TIME + 6, 2: UNIX_TIME + 9})
    assert pyo.value(m.schedule.overlaps.body) == 2


@pytest.mark.parametrize(("transformed", "precedences"), [(False, False), (False, True), (True, False)])
def test_late_release_dates(transformed, precedences):
    """The jobs come one at a time, so each ends as soon as its fastest machine allows."""
    times, releases = random_times().clip(max=4), UNIX_TIME + 1000.0 * np.arange(JOBS)
    m = completion_time_scheduling(times, 1, 1)
    add_releases(m, times, releases, "row")
    m.cost.expr = sum((m.completion[j] - releases[j]) ** 2 for j in m.jobs)
    if precedences:
        m.chain = pyo.Constraint(
            range(JOBS - 1),
            rule=lambda m, j: m.completion[j] + duration(m, times, j + 1) <= m.completion[j + 1],
        )
    if transformed:
        pyo.TransformationFactory("diseconomy.configuration_lp").apply_to(m)
    pyo.SolverFactory("highs" if transformed else "diseconomy").solve(m)
    assert (dis.report(m).status, pyo.value(m.cost)) == ("optimal", (times.min(axis=1) ** 2).sum())
    check_schedule(m)


def test_one_machine_is_solved_by_smiths_rule():
    times, weights = random_times(600, 1), np.random.default_rng(1).integers(1, 9, 600)
    m = completion_time_scheduling(times, weights, 1)
    pyo.SolverFactory("diseconomy").solve(m)
    order = np.argsort(times[:, 0] / weights)
    assert (dis.report(m).status, pyo.value(m.cost)) == ("optimal", weights[order] @ times[order, 0].cumsum())
    check_schedule(m)
