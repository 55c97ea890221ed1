"""The tactic for precedences: alone with no incumbent, and within a solve."""

import numpy as np
import pyomo.environ as pyo
import pytest
from partial_runs import field_of
from random_projects import SPELLINGS, precedence, project, schedules
from small_problems import assignment

import pyomo_diseconomy as dis
from pyomo_diseconomy.search.proving import tiny
from pyomo_diseconomy.search.proving.period_tightening import PeriodTightening


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_it_raises_the_bound_and_ends(spelling):
    problem, cells = project(0, spelling)
    state = field_of(problem, np.zeros(problem.size), 0)
    offered = []
    state.consider = offered.append
    before = state.progress.bound
    assert PeriodTightening.fits(state)
    tactic = PeriodTightening(state)
    while tactic.ready():
        assert tactic.run() > 0
    optimum = schedules(problem, cells)[1].min()
    assert max(before, 0.97 * optimum) < state.progress.bound <= optimum
    assert offered and all(map(state.instance.is_feasible, offered))


def test_it_proves_a_cycle_infeasible():
    cells = np.arange(18).reshape(3, 6)
    rows = [row for k in range(3) for row in precedence(cells[k - 1], cells[k], 1, "pairs")]
    state = field_of(assignment(np.ones((3, 6)), extra=rows), np.zeros(18), 0)
    assert PeriodTightening.fits(state)
    PeriodTightening(state).run()
    assert state.progress.finished and state.progress.x is None


@pytest.mark.parametrize("domain", [pyo.Reals, pyo.NonNegativeIntegers])
def test_start_times_may_be_variables_of_their_own(domain, monkeypatch):
    tasks, days = range(6), range(9)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(tasks, days, domain=pyo.Binary)
    m.start = pyo.Var(tasks, domain=domain)
    m.once = pyo.Constraint(tasks, rule=lambda m, j: sum(m.x[j, t] for t in days) == 1)
    m.starts = pyo.Constraint(tasks, rule=lambda m, j: m.start[j] == sum(t * m.x[j, t] for t in days))
    m.after = pyo.Constraint(range(4), rule=lambda m, j: m.start[j + 2] >= m.start[j] + 3)
    loads = [sum((j + 1) * m.x[j, s] for j, s in m.x if s <= t < s + 3) for t in range(11)]
    m.cost = pyo.Objective(expr=sum(load**2 for load in loads))
    bounds = []
    run = PeriodTightening.run

    def watched(self):
        effort = run(self)
        bounds.append(self._lp.bound)
        return effort

    monkeypatch.setattr(PeriodTightening, "run", watched)
    monkeypatch.setattr(tiny, "PARAMS", tiny.PARAMS._replace(most_items=0))
    pyo.SolverFactory("diseconomy").solve(m, rel_gap=0.02)
    assert 0.95 * pyo.value(m.cost) < bounds[-1] <= pyo.value(m.cost)
    assert dis.report(m).gap <= 0.02
