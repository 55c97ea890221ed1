"""Terms that are priced together with their switches and indicators, against enumeration of all subsets."""

import numpy as np
import pytest
from partial_runs import relaxed
from pricing_cases import fix_some, keep_rows
from random_problems import STYLES, random_curve, random_weights, side_row
from scipy.optimize import linprog, milp
from small_problems import counting, model, subsets, term

from pyomo_diseconomy.core.curve import Curve, Piece, Shape
from pyomo_diseconomy.core.implied_binaries import with_implied_binaries
from pyomo_diseconomy.errors import InfeasibleError
from pyomo_diseconomy.pricing.diagram import pricer as diagram
from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.pricing.resources import resource_instance
from pyomo_diseconomy.pricing.subproblems import Subproblems
from pyomo_diseconomy.pricing.switched import SwitchPricer
from pyomo_diseconomy.structures.detection import detect

ITEMS = 8
SPELLINGS = "item by item", "count", "load", "with a row", "zones", "zones on a diagram"


def tying_rows(spelling, weights, rng):
    """Rows between the items and the binaries that come after them, and how many of those there are."""
    items = range(ITEMS)
    if spelling.startswith("zones"):
        rows = [({item: 1.0, ITEMS + item % 3: -1.0}, -np.inf, 0) for item in items]
        return [*rows, counting(range(ITEMS, ITEMS + 3), rng.integers(2), rng.integers(1, 3))], 3
    if spelling == "count":
        return [(dict.fromkeys(items, 1.0) | {ITEMS: -float(rng.integers(2, 12))}, -np.inf, 0)], 1
    if spelling == "load":
        sizes = abs(weights)
        return [(dict(enumerate(sizes)) | {ITEMS: -rng.uniform(0.5, 1.2) * sizes.sum()}, -np.inf, 0)], 1
    rows = [({item: 1.0, ITEMS: -1.0}, -np.inf, 0) for item in items]
    return rows + [side_row(rng, np.arange(ITEMS))] * (spelling == "with a row"), 1


def cases(spelling, style, monkeypatch):
    """Subproblems with some items fixed, all sets, and for a few prices each set's value and its noise."""
    if spelling == "zones on a diagram":
        monkeypatch.setattr(diagram, "PARAMS", diagram.PARAMS._replace(fewest_items=1))
    tried = 0
    for seed in range(8):
        rng = np.random.default_rng(seed)
        weights, curve = random_weights(rng, ITEMS, style), random_curve(rng, style)
        rows, extras = tying_rows(spelling, weights, rng)
        size = ITEMS + extras
        sets = subsets(size)
        jobs = [counting([k, size + k], 1, 1) for k in range(ITEMS)]
        problem = model(size + ITEMS, jobs + rows, [term(range(ITEMS), weights, curve)])
        try:
            instance = resource_instance(problem, detect(problem))
        except InfeasibleError:
            continue
        if len(instance.items.term) < size:
            continue
        assert instance.items.variable.tolist() == list(range(size))
        assert extras > 1 or SwitchPricer.fits(instance)[0]
        subproblems = Subproblems(instance)
        allowed = keep_rows(sets, rows) & fix_some(subproblems, sets, rng, seed)
        typical = np.median(abs(weights))
        rate = (curve(3 * typical) - curve(2 * typical)) / typical
        for spread in (0, 0.5, 3):
            fees = abs(rate) * typical * rng.uniform(-4, 0.5, extras)
            prices = np.append(rate * weights * (1 + spread * rng.normal(size=ITEMS)), fees)
            values = np.where(allowed, curve(sets[:, :ITEMS] @ weights) - sets @ prices, np.inf)
            scale = abs(rate) * typical + abs(curve(typical)) + (abs(values.min()) if allowed.any() else 0)
            yield seed, subproblems, sets, prices, values, 1e-9 * scale + 1e-12 * abs(prices).sum()
        tried += 1
    assert tried


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_pricing_and_listing_equal_enumeration(spelling, style, monkeypatch):
    for seed, subproblems, sets, prices, values, noise in cases(spelling, style, monkeypatch):
        (answer,), members = subproblems.solve(prices, 0.0, audited=False)
        assert answer["bound"] == pytest.approx(values.min(), abs=noise), seed
        if values.min() < np.inf:
            chosen = np.isin(range(len(prices)), members[: answer["size"]])
            assert values[(chosen == sets).all(axis=1)][0] == pytest.approx(values.min(), abs=noise), seed

        items = np.flatnonzero(subproblems.workspace.knapsacks.fixed)
        bounds = subproblems.forced_in(prices, items, 0.0, np.full(len(items), np.inf))["bound"]
        expected = [values[sets[:, item] == 1].min() for item in items]
        assert bounds == pytest.approx(expected, abs=noise, rel=1e-9), seed

        cutoff = np.sort(values[values < np.inf])[:20].max(initial=0) + 3 * noise
        listing = subproblems.list_configurations(prices, 0, cutoff, 100_000)
        found = {
            tuple(np.sort(part[:-1])) for part in np.split(listing, np.flatnonzero(listing < 0) + 1)[:-1]
        }
        noise += 1e-12 * abs(cutoff)
        surely, perhaps = (
            {tuple(np.flatnonzero(s)) for s in sets[values < cutoff + d]} for d in (-noise, noise)
        )
        assert surely <= found <= perhaps, seed


@pytest.mark.parametrize("big_m", [None, 3.0, 1e4])
def test_every_spelling_of_a_switch_gives_the_lp_that_has_it_in_its_term(big_m):
    times = np.array([[4.0, 7, 5], [6, 3, 5], [5, 6, 2]])
    cells = np.arange(9).reshape(3, 3)
    rows = [counting(job, 1, 1) for job in cells]
    for switch, jobs in enumerate(cells.T, 9):
        singly = [({job: 1.0, switch: -1.0}, -np.inf, 0) for job in jobs]
        rows += singly if big_m is None else [(dict.fromkeys(jobs, 1.0) | {switch: -big_m}, -np.inf, 0)]
    fees = [0] * 9 + [90] * 3
    problem = model(12, rows, [term(cells[:, k], times[:, k]) for k in range(3)], linear=fees)
    # Each machine's sets, written out with the fee on all but the empty one.
    sets = subsets(3)
    costs = np.concatenate([(sets @ times[:, k]) ** 2 + 90 * sets.any(axis=1) for k in range(3)])
    covers = np.vstack((np.tile(sets.T, 3), np.kron(np.eye(3), np.ones(8))))
    written_out = linprog(costs, A_eq=covers, b_eq=np.ones(6)).fun
    assert relaxed(problem, 3000, 1e-6).bound == pytest.approx(written_out, rel=1e-5)


def test_rest_rules_over_a_month_make_a_narrow_diagram():
    shifts = np.arange(84).reshape(28, 3)
    rules = [counting(day, 0, 1) for day in shifts]
    rules += [counting(shifts[first : first + 6].ravel(), 0, 5) for first in range(23)]
    rules += [
        counting([today[2], *tomorrow[:2]], 0, 1) for today, tomorrow in zip(shifts, shifts[1:], strict=False)
    ]
    jobs = [
        counting([k, *range(84 + 4 * k, 88 + 4 * k), *range(420 + 20 * k, 440 + 20 * k)], 1, 1)
        for k in range(84)
    ]
    problem = model(2100, jobs + rules, [term(range(84), np.tile([8, 9, 13], 28))])
    (found,) = diagram._diagrams_of(Instance(problem, detect(problem))).values()
    assert np.diff(found.first_node).max() <= 24


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize("steepness", [9e2, 1e12, 1e20])
@pytest.mark.parametrize("sizes", [[1, 9, 10], [np.pi / 3, 10 - np.pi / 3, np.e**2]])
def test_tangents_lie_under_a_curve_with_a_steep_kink(sizes, steepness, side):
    weights = np.array([*sizes, *np.negative(sizes)], float)
    curve = Curve((Piece(Shape.HINGE, steepness, scale=side, shift=-10.0),), slope=-side)
    problem = model(6, terms=[term(range(6), weights, curve)])
    instance = Instance(problem, detect(problem))
    loads = np.append(subsets(6) @ weights, 10 * side)
    for rate in side * np.array([-2, -1, 0, 0.01, 3, 800]):
        assert -np.inf < instance.tangents(np.array([rate]))[1][0] <= (curve(loads) - rate * loads).min()


def test_work_on_the_term_matrix_leaves_the_items_in_their_order():
    problem = model(3, terms=[term([1, 2, 0], [4, 5, 0])])
    problem.term_matrix().sort_indices()
    assert problem.items.variable.tolist() == [1, 2, 0] and problem.items.weight.tolist() == [4, 5, 0]


@pytest.mark.parametrize(
    ("rows", "upper", "fee", "is_binary"),
    [
        ([({0: 1.0, 3: -1.0}, -np.inf, 0), ({1: -2.0, 3: 2.0}, 0, np.inf)], np.inf, 5, True),
        ([({0: 1.0, 1: 1.0, 3: -1.0}, -np.inf, 0), ({2: 1.0, 3: -1.0}, -np.inf, 0)], 1, 5, True),
        ([({0: 1.0, 1: 1.0, 3: -1.0}, -np.inf, 0), ({2: 1.0, 3: -1.0}, -np.inf, 0)], 2, 1, False),
        ([({0: 1.0, 3: -1.0}, -np.inf, 0), ({1: 1.0, 3: -2.0}, -np.inf, 0)], 1, 5, False),
        ([({0: 1.0, 3: -1.0}, -np.inf, 0), ({1: 1.0, 3: -1.0}, -np.inf, 0.5)], 1, 5, False),
        ([({0: 1.0, 3: -1.0}, -np.inf, 0), ({1: 1.0, 3: -1.0}, -np.inf, 0)], 1.5, -5, False),
    ],
)
def test_a_continuous_switch_becomes_binary_only_where_the_optimum_stays(rows, upper, fee, is_binary):
    problem = model(4, rows, linear=[-3, -4, -2, fee], integer=[1, 1, 1, 0], upper=[1, 1, 1, upper])
    implied = with_implied_binaries(problem)
    optima = [
        milp(
            p.linear,
            constraints=(p.rows, p.row_lower, p.row_upper),
            bounds=(p.lower, p.upper),
            integrality=p.integer,
        ).fun
        for p in (problem, implied)
    ]
    assert implied.binary[3] == is_binary and optima[0] == pytest.approx(optima[1])
