"""Variables that follow the decisions, against an LP or MILP for each setting of those."""

import itertools

import numpy as np
import pytest
from partial_runs import relaxed
from scipy.optimize import Bounds, LinearConstraint, milp
from small_problems import ARCS, counting, flow_rows, model, term

from pyomo_diseconomy.core.progress import Progress
from pyomo_diseconomy.core.settings import Settings
from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.pricing.resources import resource_instance
from pyomo_diseconomy.search.annealing.cooling import AnnealingRun, anneal, can_anneal
from pyomo_diseconomy.search.guide import guide_from
from pyomo_diseconomy.search.improving.repair import seek_early
from pyomo_diseconomy.search.proving import tiny
from pyomo_diseconomy.structures.detection import detect
from pyomo_diseconomy.structures.moves.opening import WalkStart
from pyomo_diseconomy.support.clock import Clock

JOBS, MACHINES = 4, 3
CELLS = np.arange(JOBS * MACHINES).reshape(JOBS, MACHINES)
KINDS = "switch", "big M", "set-up", "excess", "largest", "together", "crews"


def with_followers(kind, seed):
    """An assignment with three more variables, and all settings of its jobs."""
    rng = np.random.default_rng(seed)
    times = rng.integers(2, 12, CELLS.shape).astype(float)
    extras = CELLS.size + np.arange(MACHINES)
    loads = [dict(zip(CELLS[:, i], times[:, i], strict=True)) for i in range(MACHINES)]
    terms = [term(CELLS[:, i], times[:, i]) for i in range(MACHINES)]
    price, lower, upper, whole = rng.uniform(20, 150), 0, 1, True
    if kind in ("switch", "set-up"):
        rows = [({cell: 1.0, extras[i]: -1.0}, -np.inf, 0) for i in range(MACHINES) for cell in CELLS[:, i]]
        rows.append((dict(zip(extras, (1.0, 1.0, 1.5), strict=True)), -np.inf, 2.5))
    if kind == "set-up":
        terms = [term([*CELLS[:, i], extras[i]], [*times[:, i], 5]) for i in range(MACHINES)]
    elif kind == "big M":
        rows = [(load | {extra: -20.0}, -np.inf, 0) for load, extra in zip(loads, extras, strict=True)]
    elif kind == "excess":
        rows = [
            ({k: -a for k, a in loads[i].items()} | {extras[i]: 2.0}, -6, np.inf) for i in range(MACHINES)
        ]
        upper, whole = 7.5, False
    elif kind == "largest":
        rows = [(load | {extra: -1.0}, -np.inf, 0) for load in loads for extra in extras]
        lower, upper, whole = -np.inf, np.inf, False
    elif kind == "together":
        rows = [({extras[i]: 1.0, CELLS[j, i]: -1.0}, -np.inf, 0) for i in range(MACHINES) for j in (0, 1)]
        price, whole = -price, False
    elif kind == "crews":
        rows = [(load | {extra: -4.0}, -np.inf, 0) for load, extra in zip(loads, extras, strict=True)]
        upper = 5

    def beside(of_jobs, of_extras):
        return [of_jobs] * CELLS.size + [of_extras] * MACHINES

    fields = {"lower": beside(0, lower), "upper": beside(1, upper), "integer": beside(True, whole)}
    rows += [counting(row, 1, 1) for row in CELLS]
    problem = model(CELLS.size + MACHINES, rows, terms, linear=beside(0, price), **fields)
    choices = itertools.product(*CELLS)
    return problem, [np.isin(np.arange(problem.size), cells).astype(float) for cells in choices]


def sleeping_links(seed):
    """Two demands on a diamond whose links cost something to wake, and all pairs of their paths."""
    rng = np.random.default_rng(seed)
    rows = flow_rows(ARCS, 0, 3) + flow_rows(ARCS, 0, 3, first=10)
    rows += [({k + e: 1.0, k + e + 5: 1.0, 20 + e: -1.0}, -np.inf, 0) for k in (0, 10) for e in range(5)]
    terms = [term(range(link, 20, 5), np.repeat(rng.integers(1, 6, 2), 2)) for link in range(5)]
    problem = model(25, rows, terms, linear=[0] * 20 + rng.integers(1, 60, 5).tolist())
    routes = (0, 1, 3), (0, 2, 3), (0, 1, 2, 3), (0, 2, 1, 3)
    paths = [np.array([ARCS.index(arc) for arc in itertools.pairwise(route)]) for route in routes]
    pairs = itertools.product(paths, paths)
    return problem, [np.isin(range(25), [*one, *other + 10]).astype(float) for one, other in pairs]


def case(kind, seed):
    problem, points = sleeping_links(seed) if kind == "links" else with_followers(kind, seed)
    return resource_instance(problem, detect(problem)), points


def best_cost(problem, x, free):
    """With the best values of the free variables. A set-up's time only adds to its price."""
    bounds = Bounds(np.where(free, problem.lower, x), np.where(free, problem.upper, x))
    rows = LinearConstraint(problem.rows, problem.row_lower, problem.row_upper)
    answer = milp(problem.linear, constraints=rows, bounds=bounds, integrality=problem.integer)
    return np.inf if answer.x is None else problem.cost(answer.x)


@pytest.mark.parametrize("kind", [*KINDS, "links"])
def test_followers_take_their_best_values(kind):
    instance, points = case(kind, 0)
    problem, followers = instance.problem, instance.followers
    free = np.arange(problem.size) >= (20 if kind == "links" else CELLS.size)
    assert followers.variables.tolist() == np.flatnonzero(free).tolist() and can_anneal(instance)
    for x in points[::3]:
        settled = followers.settled(problem, x)
        cost = problem.cost(settled) if instance.is_feasible(settled) else np.inf
        assert cost == pytest.approx(best_cost(problem, x, free))


@pytest.mark.parametrize("kind", [*KINDS, "links"])
def test_a_hot_walk_keeps_true_accounts(kind):
    instance, points = case(kind, 1)
    problem, followers = instance.problem, instance.followers
    movable = ~np.isin(np.arange(problem.size), followers.variables)
    start = WalkStart(problem, instance.curves, instance.side_row_units, followers, points[0], movable, 0)
    walk = instance.decomposition.structures[0].walks()[0](start)
    tally, random_state = walk._ledger.tally[0], np.array([1])
    offset = tally["total"] - problem.cost(followers.settled(problem, points[0]))
    seen = set()
    for _ in range(60):
        walk.run(5, 1e3, random_state)
        x = points[0].copy()
        x[walk._variables] = walk._ledger.variables["on"]
        x = followers.settled(problem, x)
        assert tally["total"] - offset == pytest.approx(problem.cost(x))
        assert tally["broken"] == len(problem.violated_rows(x))
        seen.add(x.tobytes())
    assert len(seen) > 3


@pytest.mark.parametrize("kind", [*KINDS, "links"])
def test_annealing_reaches_the_optimum_from_the_worst_solution(kind):
    for seed in range(3):
        instance, points = case(kind, seed)
        problem = instance.problem
        points = [instance.followers.settled(problem, x) for x in points]
        points = sorted(filter(instance.is_feasible, points), key=problem.cost)
        lp = relaxed(problem, 20)
        guide = guide_from(instance, lp.best, lp.rough_point().x, lp.scale, np.inf, Clock())
        run = AnnealingRun(guide.typical_move_cost, np.inf, 0.01, seed)
        x = anneal(instance, guide, points[-1], np.inf, run, Clock())
        assert instance.is_feasible(x) and problem.cost(x) == pytest.approx(problem.cost(points[0])), seed


def test_variables_that_share_the_work_of_a_row_do_not_follow():
    cover = ({0: 2.0, 1: 3.0, 2: 1.0}, 2, np.inf)
    problem = model(3, [cover], [term([2], 1)], linear=[1, 1, 0], integer=[False, False, True])
    instance = Instance(problem, detect(problem))
    assert not len(instance.followers.variables) and not can_anneal(instance)


def test_a_chain_of_precedences_has_a_solution_ahead_of_the_lp(monkeypatch):
    monkeypatch.setattr(tiny, "PARAMS", tiny.PARAMS._replace(most_items=0))
    starts = np.arange(12 * 30).reshape(12, 30)
    days = np.arange(100.0, 130)
    rows = [counting(task, 1, 1) for task in starts]
    for earlier, later in itertools.pairwise(starts):
        rows.append((dict(zip([*later, *earlier], [*days, *-days], strict=True)), 2, np.inf))
    problem = model(starts.size, rows, [term(starts[:, day : day + 3].ravel(), 1) for day in range(28)])
    progress = Progress(problem, Settings(), Clock())
    seek_early(Instance(problem, detect(problem)), progress, np.full(problem.size, 1 / 30))
    assert progress.x is not None and (np.diff(progress.x[starts].argmax(axis=1)) >= 2).all()
