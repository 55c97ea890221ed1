"""The searches among listed columns, each alone and against enumeration of all assignments."""

import itertools

import numpy as np
import pytest
from partial_runs import field_of
from random_problems import STYLES, random_curve, random_problem, random_weights, side_row
from small_problems import assert_feasible, counting, model, term

from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.search.partitioning import enumeration, reshuffling
from pyomo_diseconomy.search.partitioning.beam import Beams, beam_search
from pyomo_diseconomy.search.partitioning.listing import Lister, Part, is_partition
from pyomo_diseconomy.structures.detection import detect

SEEDS = range(12)
JOBS, TERMS = 7, 3


def never():
    return False


def random_partition(seed, style):
    """A problem, and all its solutions with their costs, cheapest first.

    A job may be optional, have a way to stay outside all terms, or have two options in one term. One item
    may belong to no job, and terms may have rows of their own.
    """
    rng = np.random.default_rng([seed, STYLES.index(style)])
    homes, rows, choices = [], [], []
    for _ in range(JOBS):
        options = [*rng.permutation(TERMS)[: rng.integers(2, TERMS + 1)]]
        options += [rng.integers(-1, TERMS)] * (rng.random() < 0.25)
        columns, optional = range(len(homes), len(homes) + len(options)), rng.random() < 0.15
        homes += options
        rows.append(counting(columns, 1 - optional, 1))
        choices.append([*columns] + [-1] * optional)
    if rng.random() < 0.3:
        choices.append([len(homes), -1])
        homes.append(0)
    curve, members = random_curve(rng, style), [np.flatnonzero(np.equal(homes, k)) for k in range(TERMS)]
    terms = [term(own, random_weights(rng, len(own), style), curve) for own in members]
    rows += [side_row(rng, own) for own in members if len(own) > 2 and rng.random() < 0.4]
    typical = abs(curve(2 * abs(terms[0].weights).min()))
    linear = typical * (rng.random() < 0.6) * rng.integers(-2, 4, len(homes)) / 4
    problem = model(len(homes), rows, terms, linear=linear)
    points = np.eye(len(homes) + 1)[list(itertools.product(*choices))].sum(axis=1)[:, :-1]
    activity = points @ problem.rows.T
    points = points[((problem.row_lower <= activity) & (activity <= problem.row_upper)).all(axis=1)]
    costs = points @ linear + sum(curve(points[:, each.columns] @ each.weights) for each in terms)
    return problem, points[np.argsort(costs)], np.sort(costs)


def fields(style, seeds=SEEDS):
    """Fields, all their solutions, the costs of those, and the noise in them."""
    for seed in seeds:
        problem, points, costs = random_partition(seed, style)
        if len(costs) < 20 or not is_partition(Instance(problem, detect(problem))):
            continue
        field = field_of(problem, points[-1], seed)
        yield seed, field, points, costs, 1e-8 * max(abs(costs[0]), 100 * field.progress.grain)


def listed_under(field, ceiling, part=None):
    certificate = field.guide.certificate
    return Lister(field.instance)(certificate, ceiling - certificate.bound, 100_000, never, part)


@pytest.mark.parametrize("style", STYLES)
def test_most_of_the_random_problems_are_partitions(style):
    assert len(list(fields(style))) >= len(SEEDS) / 2


@pytest.mark.parametrize("kind", ["routing", "general", "gated", "mixed", "tree"])
def test_other_structures_are_no_partitions(kind):
    for seed in SEEDS:
        problem = random_problem(kind, seed, plain=kind != "mixed" and kind != "gated")
        assert not is_partition(Instance(problem, detect(problem))), seed


@pytest.mark.parametrize("style", STYLES)
def test_the_tree_alone_finds_and_proves_the_optimum(style):
    for seed, field, _, costs, noise in fields(style):
        ceiling, found = costs[15] + 100 * noise, []
        tree = enumeration.PartitionTree(listed_under(field, ceiling), ceiling)
        while not tree.exhausted:
            # Stretches this short stop in mid-tree, where the bound must hold too.
            if (x := tree.advance(1e-6, ceiling)) is not None:
                assert_feasible(field.instance.problem, x)
                found.append(field.instance.cost(x))
                ceiling = min(found) - noise
            assert tree.bound <= costs[0] + noise, seed
        assert min(found) == pytest.approx(costs[0], abs=2 * noise), seed
        assert tree.bound == pytest.approx(costs[0], abs=30 * noise), seed


@pytest.mark.parametrize("style", STYLES)
def test_the_tree_proves_a_ceiling_under_the_optimum_and_no_more(style):
    for seed, field, _, costs, noise in fields(style):
        for share in (1e-6, 0.5, 0.99):
            bound = field.guide.certificate.bound
            ceiling = bound + share * (costs[0] - bound) - noise
            tree = enumeration.PartitionTree(listed_under(field, ceiling), ceiling)
            while not tree.exhausted:
                assert tree.advance(0.01, ceiling) is None, seed
            assert ceiling - 30 * noise <= tree.bound <= ceiling, seed


@pytest.mark.parametrize("style", STYLES)
def test_passes_under_a_rising_ceiling_close_the_gap_from_a_poor_solution(style):
    for seed, field, points, costs, noise in fields(style):
        field.offer(points[19])
        tactic, progress = enumeration.Enumeration(field), field.progress
        while tactic.ready() and not progress.finished:
            tactic.run()
            assert progress.bound <= costs[0] + noise, seed
        assert progress.finished, seed
        assert progress.cost == pytest.approx(costs[0], abs=noise), seed


@pytest.mark.parametrize("style", STYLES)
def test_a_beam_wide_enough_for_all_states_finds_the_optimum(style):
    optimal = []
    for seed, field, _, costs, noise in fields(style):
        ceiling = costs[5] + 100 * noise
        listing = listed_under(field, ceiling)
        x, _ = beam_search(listing, listing.depth / 3, ceiling, 0.05, never)
        assert_feasible(field.instance.problem, x)
        assert field.instance.cost(x) <= ceiling, seed
        assert beam_search(listing, listing.depth / 3, costs[0] - 100 * noise, 0.05, never)[0] is None, seed
        optimal.append(field.instance.cost(x) <= costs[0] + noise)
    assert np.mean(optimal) > 0.8


@pytest.mark.parametrize("style", STYLES)
def test_the_listing_of_a_part_holds_its_best_solution_and_moves_nothing_else(style):
    for seed, field, points, costs, noise in fields(style):
        instance, start, lister = field.instance, points[19], Lister(field.instance)
        items, jobs = instance.items, np.random.default_rng(seed).random(len(lister.spare)) < 0.8
        jobs[lister.job[(items.term == 2) & (start[items.column] > 0) & (lister.job >= 0)]] = False
        groups, stays = instance.structure.groups, np.zeros(len(start), bool)
        stays[groups.columns[np.repeat(~jobs, np.diff(groups.start))]] = True
        stays[items.column[items.term == 2]] = True
        best = costs[(points == start)[:, stays].all(axis=1)].min()
        ceiling, found = costs[19] + 100 * noise, []
        tree = enumeration.PartitionTree(
            listed_under(field, ceiling, Part(np.arange(2), jobs, start)), ceiling
        )
        while not tree.exhausted:
            if (x := tree.advance(0.01, ceiling)) is not None:
                assert_feasible(instance.problem, x)
                assert (x == start)[stays].all(), seed
                found.append(instance.cost(x))
                ceiling = min(found) - noise
        assert min(found) == pytest.approx(best, abs=2 * noise), seed


@pytest.mark.parametrize("tactic", [Beams, reshuffling.Reshuffling])
def test_beams_and_reshuffling_each_mend_a_poor_solution(tactic):
    optimal = []
    for seed, field, points, costs, noise in fields("whole", range(30)):
        field.offer(points[19])
        search = tactic(field)
        for _ in range(8):
            if search.ready() and field.progress.cost > costs[0] + noise:
                search.run()
        assert_feasible(field.instance.problem, field.progress.x)
        assert field.progress.cost <= costs[19] + noise, seed
        optimal.append(field.progress.cost <= costs[0] + noise)
    assert np.mean(optimal) > 0.8
