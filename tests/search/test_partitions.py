"""The searches among listed configurations, each alone and against enumeration of all assignments."""

import itertools

import numpy as np
import pytest
from partial_runs import field_of
from random_problems import STYLES, random_curve, random_problem, random_weights, side_row
from small_problems import assert_feasible, counting, model, term

from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.search.assignments import is_partition
from pyomo_diseconomy.search.partitioning.beam_search import beam_search
from pyomo_diseconomy.search.partitioning.beams import Beams
from pyomo_diseconomy.search.partitioning.enumeration import Enumeration
from pyomo_diseconomy.search.partitioning.listing import ConfigurationLister
from pyomo_diseconomy.search.partitioning.partition_problem import Part
from pyomo_diseconomy.search.partitioning.partition_tree import PartitionTree
from pyomo_diseconomy.search.partitioning.reshuffling import Reshuffling
from pyomo_diseconomy.structures.detection import detect

SEEDS = range(12)
JOBS, TERMS = 7, 3


def never():
    return False


def random_partition(seed, style):
    """A problem, and all its solutions with their costs, cheapest first.

    A job may be optional, have a way to stay outside all terms, or have two options in one term. One item
    may belong to no job and be needed by others, and terms may have rows of their own.
    """
    rng = np.random.default_rng([seed, STYLES.index(style)])
    term_of, rows, choices = [], [], []
    for _ in range(JOBS):
        options = [*rng.permutation(TERMS)[: rng.integers(2, TERMS + 1)]]
        options += [rng.integers(-1, TERMS)] * (rng.random() < 0.25)
        variables, optional = range(len(term_of), len(term_of) + len(options)), rng.random() < 0.15
        term_of += options
        rows.append(counting(variables, 1 - optional, 1))
        choices.append([*variables] + [-1] * optional)
    if rng.random() < 0.3:
        choices.append([len(term_of), -1])
        term_of.append(0)
        if seed % 2:
            rows += [
                ({job: 1.0, len(term_of) - 1: -1.0}, -np.inf, 0)
                for job in np.flatnonzero(np.equal(term_of, 0))[:-1][:2]
            ]
    curve = random_curve(rng, style)
    members = [np.flatnonzero(np.equal(term_of, k)) for k in range(TERMS)]
    terms = [term(own, random_weights(rng, len(own), style), curve) for own in members]
    rows += [side_row(rng, own) for own in members if len(own) > 2 and rng.random() < 0.4]
    typical = abs(curve(2 * abs(terms[0].weights).min()))
    linear = typical * (rng.random() < 0.6) * rng.integers(-2, 4, len(term_of)) / 4
    problem = model(len(term_of), rows, terms, linear=linear)
    points = np.eye(len(term_of) + 1)[list(itertools.product(*choices))].sum(axis=1)[:, :-1]
    activity = points @ problem.rows.T
    points = points[((problem.row_lower <= activity) & (activity <= problem.row_upper)).all(axis=1)]
    costs = points @ linear + sum(curve(points[:, each.variables] @ each.weights) for each in terms)
    return problem, points[np.argsort(costs)], np.sort(costs)


def cases(style, seeds=SEEDS):
    """States of the search, all their solutions, the costs of those, and the noise in them."""
    for seed in seeds:
        problem, points, costs = random_partition(seed, style)
        if len(costs) < 20 or not is_partition(Instance(problem, detect(problem))):
            continue
        state = field_of(problem, points[-1], seed)
        yield seed, state, points, costs, 1e-8 * max(abs(costs[0]), 100 * state.progress.small_cost)


def listed_under(state, cutoff, part=None):
    certificate = state.guide.certificate
    return ConfigurationLister(state.instance, never)(certificate, cutoff - certificate.bound, 100_000, part)


@pytest.mark.parametrize("style", STYLES)
def test_most_of_the_random_problems_are_partitions(style):
    assert len(list(cases(style))) >= len(SEEDS) / 2


@pytest.mark.parametrize("kind", ["routing", "general", "gated", "mixed", "tree"])
def test_other_structures_are_no_partitions(kind):
    for seed in SEEDS:
        problem = random_problem(kind, seed, plain=kind != "mixed" and kind != "gated")
        assert not is_partition(Instance(problem, detect(problem))), seed


@pytest.mark.parametrize("style", STYLES)
def test_the_tree_alone_finds_and_proves_the_optimum(style):
    for seed, state, _, costs, noise in cases(style):
        cutoff, found = costs[15] + 100 * noise, []
        tree = PartitionTree(listed_under(state, cutoff), cutoff)
        while not tree.exhausted:
            # Turns this short stop in mid-tree, where the bound must hold too.
            if (x := tree.advance(1e-6, cutoff)) is not None:
                assert_feasible(state.instance.problem, x)
                found.append(state.instance.cost(x))
                cutoff = min(found) - noise
            assert tree.bound <= costs[0] + noise, seed
        assert min(found) == pytest.approx(costs[0], abs=2 * noise), seed
        assert tree.bound == pytest.approx(costs[0], abs=30 * noise), seed


@pytest.mark.parametrize("style", STYLES)
def test_the_tree_proves_a_cutoff_under_the_optimum_and_no_more(style):
    for seed, state, _, costs, noise in cases(style):
        for part in (1e-6, 0.5, 0.99):
            bound = state.guide.certificate.bound
            cutoff = bound + part * (costs[0] - bound) - noise
            tree = PartitionTree(listed_under(state, cutoff), cutoff)
            while not tree.exhausted:
                assert tree.advance(0.01, cutoff) is None, seed
            assert cutoff - 30 * noise <= tree.bound <= cutoff, seed


@pytest.mark.parametrize("style", STYLES)
def test_passes_under_a_rising_cutoff_close_the_gap_from_a_poor_solution(style):
    for seed, state, points, costs, noise in cases(style):
        state.offer(points[19])
        tactic, progress = Enumeration(state), state.progress
        while tactic.ready() and not progress.finished:
            tactic.run()
            assert progress.bound <= costs[0] + noise, seed
        assert progress.finished, seed
        assert progress.cost == pytest.approx(costs[0], abs=noise), seed


@pytest.mark.parametrize("style", STYLES)
def test_a_beam_wide_enough_for_all_states_finds_the_optimum(style):
    optimal = []
    for seed, state, _, costs, noise in cases(style):
        cutoff = costs[5] + 100 * noise
        listing = listed_under(state, cutoff)
        x = beam_search(listing, listing.limit / 3, cutoff, 0.05, never).x
        assert_feasible(state.instance.problem, x)
        assert state.instance.cost(x) <= cutoff, seed
        assert beam_search(listing, listing.limit / 3, costs[0] - 100 * noise, 0.05, never).x is None, seed
        optimal.append(state.instance.cost(x) <= costs[0] + noise)
    assert np.mean(optimal) > 0.8


@pytest.mark.parametrize("style", STYLES)
def test_the_listing_of_a_part_holds_its_best_solution_and_moves_nothing_else(style):
    for seed, state, points, costs, noise in cases(style):
        instance, start, lister = state.instance, points[19], ConfigurationLister(state.instance, never)
        items, jobs = instance.items, np.random.default_rng(seed).random(lister.jobs.number) < 0.8
        jobs[
            lister.jobs.of_item[(items.term == 2) & (start[items.variable] > 0) & (lister.jobs.of_item >= 0)]
        ] = False
        groups, stays = instance.groups, np.zeros(len(start), bool)
        stays[groups.variables[np.repeat(~jobs, np.diff(groups.start))]] = True
        stays[items.variable[items.term == 2]] = True
        best = costs[(points == start)[:, stays].all(axis=1)].min()
        cutoff, found = costs[19] + 100 * noise, []
        tree = PartitionTree(listed_under(state, cutoff, Part(np.arange(2), jobs, start)), cutoff)
        while not tree.exhausted:
            if (x := tree.advance(0.01, cutoff)) is not None:
                assert_feasible(instance.problem, x)
                assert (x == start)[stays].all(), seed
                found.append(instance.cost(x))
                cutoff = min(found) - noise
        assert min(found) == pytest.approx(best, abs=2 * noise), seed


@pytest.mark.parametrize("tactic", [Beams, Reshuffling])
def test_beams_and_reshuffling_each_mend_a_poor_solution(tactic):
    optimal = []
    for seed, state, points, costs, noise in cases("whole", range(30)):
        state.offer(points[19])
        assert tactic.fits(state), seed
        search = tactic(state)
        for _ in range(8):
            if search.ready() and state.progress.cost > costs[0] + noise:
                search.run()
        assert_feasible(state.instance.problem, state.progress.x)
        assert state.progress.cost <= costs[19] + noise, seed
        optimal.append(state.progress.cost <= costs[0] + noise)
    assert np.mean(optimal) > 0.8
