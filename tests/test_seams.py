"""The guide's structure, pricer and tactic work from outside the package, each by its line in a list."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from manual import ROOT, run_code
from plugin_tools import jobs, similar_jobs, solve, transform

import pyomo_diseconomy as dis
from pyomo_diseconomy.pricing.subproblems import PRICERS
from pyomo_diseconomy.search.portfolio import TACTICS
from pyomo_diseconomy.search.proving import tiny
from pyomo_diseconomy.search.sharing.interface import Tactic
from pyomo_diseconomy.structures.detection import STRUCTURES

EXAMPLES = run_code(ROOT / "docs" / "architecture.md")
Implication = EXAMPLES["Implication"]
EverySubset = EXAMPLES["EverySubset"]
MoveOneJob = EXAMPLES["MoveOneJob"]


@pytest.fixture(autouse=True)
def lists_are_restored(monkeypatch):
    # These small models would be settled before any tactic's turn.
    monkeypatch.setattr(tiny, "PARAMS", tiny.PARAMS._replace(most_items=0))
    before = [(kinds, kinds.copy()) for kinds in (STRUCTURES, PRICERS, TACTICS)]
    yield
    for kinds, original in before:
        kinds[:] = original


def projects(seed):
    """Ten projects that earn a profit and load three crews. Each odd one needs the one before it."""
    rng = np.random.default_rng(seed)
    work = rng.integers(1, 9, (3, 10)) * (np.arange(10) % [[1], [2], [3]] == 0)
    profit = rng.integers(0, 300, 10) * np.tile([0.3, 1], 5)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(10), domain=pyo.Binary)
    m.needs = pyo.Constraint(range(5), rule=lambda m, k: m.x[2 * k + 1] <= m.x[2 * k])
    loads = [sum(w * m.x[j] for j, w in enumerate(row) if w) for row in work.tolist()]
    earned = pyo.sum_product(profit.tolist(), m.x, index=range(10))
    m.cost = pyo.Objective(expr=sum(load**2 for load in loads) - earned)
    points = np.array(list(itertools.product((0, 1), repeat=10)))
    points = points[(points[:, 1::2] <= points[:, ::2]).all(axis=1)]
    return m, (((points @ work.T) ** 2).sum(axis=1) - points @ profit).min()


def lp_bound(m):
    transform(m, lp_tolerance=1e-6)
    assert dis.report(m).lp_converged
    return dis.report(m).lp_bound


@pytest.mark.parametrize("seed", range(4))
def test_a_structure_is_found_relaxed_and_rounded(seed, highs):
    assert dis.explain(projects(seed)[0]).structure == "5 side rows"
    by_side_rows = lp_bound(projects(seed)[0])
    STRUCTURES.append(Implication)

    m, best = projects(seed)
    assert dis.explain(m).structure == "5 implications"
    assert lp_bound(m) == pytest.approx(by_side_rows, rel=1e-5)
    highs.solve(m)
    assert dis.report(m).objective == pytest.approx(best)

    solve(m := projects(seed)[0], polish=False)
    report = dis.report(m)
    assert (report.rounding, report.guarantee) == ("independent", None)
    assert report.guarantee_reason == "No ratio is proven for implications."
    assert report.bound <= best + 1e-9 <= report.objective + 2e-9
    assert all(m.x[2 * k + 1].value <= m.x[2 * k].value for k in range(5))


def test_the_tactics_search_a_structure_that_they_do_not_know():
    STRUCTURES.append(Implication)
    searched = 0
    for seed in range(8):
        m, best = projects(seed)
        solve(m, polish=False, samples=1)
        searched += dis.report(m).status != "optimal"
        solve(m, rel_gap=0, samples=1)
        assert (dis.report(m).status, dis.report(m).objective) == ("optimal", pytest.approx(best))
    assert searched


def test_a_structure_that_minds_negative_costs_cannot_claim_binaries_that_earn(monkeypatch):
    monkeypatch.setattr(Implication, "needs_nonnegative_costs", True)
    STRUCTURES.append(Implication)
    with pytest.raises(AssertionError, match="can be negative"):
        solve(projects(0)[0])


@pytest.mark.parametrize("seed", range(4))
def test_a_pricer_gets_the_terms_that_it_fits_and_proves_the_same_bound(seed, monkeypatch):
    built_in = lp_bound(projects(seed)[0])
    PRICERS.insert(0, EverySubset)
    priced = set()
    answer = EverySubset.answer

    def watched(self, requests, *rest):
        priced.update(np.diff(self.workspace.instance.items.start)[requests["term"]].tolist())
        answer(self, requests, *rest)

    monkeypatch.setattr(EverySubset, "answer", watched)
    m, best = projects(seed)
    assert lp_bound(m) == pytest.approx(built_in, rel=1e-5)
    assert priced == {4, 5}
    solve(m := projects(seed)[0], rel_gap=0)
    assert (dis.report(m).status, dis.report(m).objective) == ("optimal", pytest.approx(best))


def test_a_tactic_takes_turns_where_it_fits():
    def objective():
        solve(m := jobs(similar_jobs(12, 30, seed=0)), samples=1)
        return dis.report(m).objective

    TACTICS.clear()
    rounded = objective()
    TACTICS.append(MoveOneJob)
    assert objective() < rounded


def test_a_turn_of_no_effort_does_not_keep_a_bounded_search_going():
    class Idle(Tactic):
        turns = 0

        def run(self):
            Idle.turns += 1
            assert Idle.turns < 10_000
            return 0.0

    TACTICS[:] = [Idle]
    solve(m := jobs(similar_jobs(12, 30, seed=0)))
    assert Idle.turns and dis.report(m).status == "work_limit"
