"""Problems that fall into independent parts, against the enumeration of each part."""

import dataclasses
import logging

import numpy as np
import pytest
from executors import Watched
from partial_runs import field_of
from random_problems import KINDS, optimum, random_problem
from scipy.sparse import block_diag, csr_array
from small_problems import assignment, counting, model, term

from pyomo_diseconomy.core.curve import Curve, Piece, Shape
from pyomo_diseconomy.core.problem import Outer, Problem
from pyomo_diseconomy.core.settings import Settings
from pyomo_diseconomy.methods import pipeline
from pyomo_diseconomy.methods.outcome import Status
from pyomo_diseconomy.search.parts import part, splitting
from pyomo_diseconomy.search.parts.portfolio import tactics_by_parts
from pyomo_diseconomy.search.parts.progress import PartProgress
from pyomo_diseconomy.search.parts.splitting import count_parts, split
from pyomo_diseconomy.search.proving import tiny
from pyomo_diseconomy.search.sharing.turns import TimeSharing
from pyomo_diseconomy.support.clock import Clock
from pyomo_diseconomy.support.highs import Solver


def side_by_side(problems, seed=0, **fields):
    """One problem of all these, with their variables shuffled together."""
    sizes = [problem.size for problem in problems]
    order = np.random.default_rng(seed).permutation(sum(sizes))
    places = np.split(np.argsort(order), np.cumsum(sizes)[:-1])

    def stacked(name):
        return np.concatenate([getattr(problem, name) for problem in problems])

    def moved(name):
        return tuple(
            dataclasses.replace(each, variables=place[each.variables])
            for problem, place in zip(problems, places, strict=True)
            for each in getattr(problem, name)
        )

    return Problem(
        **{name: stacked(name)[order] for name in ("lower", "upper", "integer", "linear")},
        rows=csr_array(block_diag([problem.rows for problem in problems]).toarray()[:, order]),
        row_lower=stacked("row_lower"),
        row_upper=stacked("row_upper"),
        terms=moved("terms"),
        matroids=moved("matroids"),
        **fields,
    )


def least_squares(seed, size=12):
    """Its LP leaves a wide gap, as the terms share their binaries, and its costs lie on no lattice."""
    rng = np.random.default_rng(seed)
    weights = rng.uniform(1, 9, (6, size)) * rng.choice([-1, 1], (6, size))
    misses = [Curve((Piece(Shape.POWER, 1, 1, -target, 2),)) for target in weights.sum(axis=1) / 2]
    return model(size, terms=[term(range(size), *pair) for pair in zip(weights, misses, strict=True)])


def odd_sum_of_evens():
    row = {k: 2.0 * (k + 3) for k in range(12)}, 101, 101
    return model(12, [row], [term(range(6), 1), term(range(6, 12), 1)])


def solve(problem, limit=None, **options):
    return pipeline.solve(problem, None, Settings(**options), Clock(limit))


@pytest.fixture
def fits():
    parts = [least_squares(seed) for seed in range(3)]
    return parts, sum(map(optimum, parts))


@pytest.fixture
def turns(monkeypatch):
    """The parts in the order of their turns. The whole is never settled at once."""
    taken, turn = [], part.Part.turn
    monkeypatch.setattr("pyomo_diseconomy.methods.configuration.is_tiny", lambda instance: False)
    monkeypatch.setattr(part.Part, "turn", lambda self, *rest: taken.append(self) or turn(self, *rest))
    return taken


@pytest.fixture
def by_tactics(monkeypatch):
    monkeypatch.setattr(tiny, "PARAMS", tiny.PARAMS._replace(most_items=0))


def test_rows_terms_and_matroids_hold_a_part_together():
    assert count_parts(model(0)) == count_parts(model(3)) == 0
    assert count_parts(model(5, [counting([0, 1], 1, 1)], [term([2, 3], 1)])) == 2
    assert count_parts(model(5, [counting([0, 1], 1, 1), counting([1, 2], 0, 1)], [term([2, 3], 1)])) == 1
    assert count_parts(model(5, [counting([0, 1], 1, 1), counting([1, 2], 0, 2)], [term([2, 3], 1)])) == 2
    tree = dataclasses.replace(random_problem("tree", 0, plain=True), terms=())
    assert count_parts(side_by_side([tree, tree])) == 2


def test_the_slices_add_up_to_the_whole():
    whole = side_by_side([random_problem(kind, 1, "whole") for kind in KINDS] + [model(3, linear=[1, -2, 3])])
    slices = split(whole, most=100)
    assert len(slices) > 5
    assert sorted(np.concatenate([each.variables for each in slices])) == list(range(whole.size))
    assert sum(len(each.problem.matroids) for each in slices) == 2
    for x in np.random.default_rng(0).integers(0, 2, (5, whole.size)).astype(float):
        shares = [(each, x[each.variables]) for each in slices]
        assert sum(each.problem.cost(own) for each, own in shares) == pytest.approx(whole.cost(x))
        broken = np.concatenate([each.rows[each.problem.violated_rows(own)] for each, own in shares])
        assert sorted(broken) == whole.violated_rows(x).tolist()


def test_tiny_parts_are_bundled_and_a_few_strays_split_nothing():
    crumb = model(2, [counting([0, 1], 1, 1)])
    assert [len(each.variables) for each in split(side_by_side([crumb] * 60), most=100)] == [12] * 10
    assert [len(each.variables) for each in split(side_by_side([crumb] * 60), most=3)] == [40] * 3
    assert not split(side_by_side([least_squares(0), crumb, model(50)]), most=100)
    assert not split(side_by_side([least_squares(0, 900), least_squares(1)]), most=100)


def test_a_search_that_cannot_afford_the_set_up_stays_whole(fits):
    whole = side_by_side(fits[0])
    state = field_of(whole, np.zeros(whole.size), 0)
    assert tactics_by_parts(state)
    state.progress.most_effort = 1e-3
    assert not tactics_by_parts(state)


@pytest.mark.parametrize("seed", range(len(KINDS)))
def test_mixed_parts_are_proven_optimal(seed, turns, monkeypatch):
    monkeypatch.setattr(splitting, "PARAMS", splitting.PARAMS._replace(least_size=1))
    drawn = [
        random_problem(KINDS[(seed + k) % len(KINDS)], seed, ("real", "signed")[k % 2]) for k in range(3)
    ]
    parts = [each for each in drawn if optimum(each) < np.inf] + [least_squares(seed)]
    best = 7 + sum(map(optimum, parts))
    outcome = solve(side_by_side(parts, seed, constant=7.0), rel_gap=0, lp_tolerance=1e-2)
    assert outcome.status is Status.OPTIMAL and len(set(turns)) > 1
    assert outcome.cost == pytest.approx(best, rel=1e-7)
    assert max(moment.bound for moment in outcome.history) <= best + 1e-9 * abs(best)


@pytest.mark.parametrize("seed", range(3))
def test_the_summed_bound_holds_with_the_incumbent_withheld(seed, fits, by_tactics, monkeypatch):
    """The whole takes no solution, so none can cap or withdraw its bound. At first the parts have none."""
    parts, best = fits
    whole = side_by_side(parts, seed, constant=-best)
    state = field_of(whole, np.zeros(whole.size), seed)
    monkeypatch.setattr(state, "offer", lambda x: np.inf)
    progress = state.progress
    lp_bound, progress.bound = progress.bound, -np.inf
    sharing = tactics_by_parts(state)[0]
    for _ in parts:
        sharing.run()
    sharing.after_search()
    assert lp_bound - 1e-3 * best <= progress.bound < -0.1 * best
    progress.most_effort = 3
    TimeSharing([sharing], progress).run(threads=1)
    assert progress.x is None and not progress.withdrawn
    assert -1e-6 * best < progress.bound <= 1e-15 * best


@pytest.mark.parametrize(
    ("cancelled", "outer", "gaps"),
    [
        (0, Outer(), {"rel_gap": 1e-3}),
        (0, Outer(3.0, 0.5, -20.0), {"rel_gap": 1e-3}),
        (0, Outer(-1.0), {"abs_gap": 0.5}),
        (0.999, Outer(), {"rel_gap": 1e-2}),
        (1, Outer(), {"rel_gap": 1e-4}),
    ],
)
def test_the_parts_proofs_add_up_to_the_users_gap(cancelled, outer, gaps, fits, turns, by_tactics):
    """A last part's gains cancel so much of the others' costs."""
    parts, best = fits
    gains = assignment(np.ones((6, 2)), linear=np.full(12, -(18 + cancelled * best) / 6))
    outcome = solve(side_by_side([*parts, gains], outer=outer), **gaps)
    objective = outer(outcome.cost)
    allowed = gaps.get("abs_gap") or gaps["rel_gap"] * abs(objective)
    assert outcome.status is Status.OPTIMAL and len(set(turns)) == 4
    assert abs(objective - outer(outcome.bound)) <= max(allowed, 1e-10 * best)
    assert outcome.bound <= (1 - cancelled + 1e-14) * best


def test_a_parts_cutoff_never_rises_within_a_stage(fits, turns, by_tactics, monkeypatch):
    seen, cutoff = {}, PartProgress.cutoff.fget

    def watched(progress):
        stage = next((each.most_allowed for each in turns if each.progress is progress), np.inf)
        assert cutoff(progress) <= seen.get((progress, stage), np.inf)
        seen[progress, stage] = cutoff(progress)
        return seen[progress, stage]

    monkeypatch.setattr(PartProgress, "cutoff", property(watched))
    assert solve(side_by_side(fits[0]), rel_gap=1e-3).status is Status.OPTIMAL and seen


def test_an_infeasible_part_makes_the_whole_infeasible(fits, turns):
    assert optimum(odd_sum_of_evens()) == np.inf
    outcome = solve(side_by_side([*fits[0], odd_sum_of_evens()]), rel_gap=0)
    assert outcome.status is Status.INFEASIBLE and turns


def test_a_run_without_a_limit_repeats(turns, by_tactics):
    whole = side_by_side([least_squares(seed, 16) for seed in range(2)])
    first, second = (solve(whole, rel_gap=1e-3, threads=2) for _ in range(2))
    assert turns and [moment[1:] for moment in first.history] == [moment[1:] for moment in second.history]
    assert (first.x == second.x).all()


@pytest.mark.parametrize("threads", [2, 9])
def test_threads_and_an_executor_reach_the_optimum(threads, fits, turns, by_tactics):
    parts, best = fits
    executor = Watched() if threads == 2 else None
    outcome = solve(side_by_side(parts), 60, rel_gap=0, threads=threads, executor=executor)
    assert outcome.status is Status.OPTIMAL and outcome.cost == pytest.approx(best)
    assert turns and (executor is None or executor.sent)


def test_an_interrupt_keeps_what_the_parts_have_found(fits, turns, monkeypatch):
    parts, _ = fits
    settle = part.settle_tiny

    def interrupted(state, exactly):
        settle(state, exactly)
        if len(turns) > len(parts) + 1:
            raise KeyboardInterrupt

    monkeypatch.setattr(part, "settle_tiny", interrupted)
    outcome = solve(side_by_side(parts), rel_gap=0)
    assert outcome.status is Status.INTERRUPTED and outcome.bound > outcome.lp_bound
    assert outcome.cost == pytest.approx(sum(each.progress.cost for each in set(turns)))
    assert outcome.bound == pytest.approx(sum(each.progress.bound for each in set(turns)))


def test_a_false_bound_in_one_part_is_withdrawn_from_the_whole(fits, turns, monkeypatch, caplog):
    parts, best = fits
    settle = part.settle_tiny

    def faulty(state, exactly):
        if state.progress is turns[0].progress:
            state.progress.prove(2 * state.progress.cost)
        settle(state, exactly)

    monkeypatch.setattr(part, "settle_tiny", faulty)
    with caplog.at_level(logging.WARNING):
        outcome = solve(side_by_side(parts), rel_gap=0)
    assert "withdrawn" in outcome.reason and caplog.text.count("withdrawn") == 1
    assert outcome.cost == pytest.approx(best) and outcome.bound <= best * (1 + 1e-14)


def test_the_hook_goes_by_parts_too(fits, turns):
    parts, best = fits
    whole, settings = side_by_side(parts), Settings(rel_gap=1e-3)
    program, relaxed = pipeline.relax(whole, None, settings, Clock(), hook_searches=True)
    values = Solver(program, 1.0).solve(Clock()).x
    outcome = pipeline.solve_relaxed(whole, None, settings, Clock(), relaxed, values)
    assert outcome.status is Status.OPTIMAL and len(set(turns)) == len(parts)
    assert outcome.bound <= best * (1 + 1e-14) and outcome.cost <= best / (1 - 1e-3)
