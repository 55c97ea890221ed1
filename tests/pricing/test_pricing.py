"""Pricing against enumeration of all subsets."""

import numpy as np
import pytest
from random_problems import STYLES, random_curve, random_weights, side_row
from small_problems import counting, model, subsets, term

from pyomo_diseconomy.core.curve import Curve
from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.pricing.knapsack import pricer as knapsack
from pyomo_diseconomy.pricing.own_rows import pricer as own_rows
from pyomo_diseconomy.pricing.subproblems import Subproblems
from pyomo_diseconomy.structures.detection import detect

ITEMS = 10
SETS = subsets(ITEMS)


def set_params(monkeypatch, module, **values):
    monkeypatch.setattr(module, "PARAMS", module.PARAMS._replace(**values))


def one_term(seed, style, with_rows):
    """A pricer, prices near the marginal costs (so that many sets tie), and every set's value."""
    rng = np.random.default_rng(seed)
    weights, curve = random_weights(rng, ITEMS, style), random_curve(rng, style)
    rows = [counting([k, ITEMS + k], 1, 1) for k in range(ITEMS)]
    allowed = np.ones(len(SETS), bool)
    for _ in range(rng.integers(1, 4) if with_rows else 0):
        entries, lower, upper = side_row(rng, np.arange(ITEMS))
        if rng.random() < 0.3:
            inside = np.sort(SETS[rng.integers(len(SETS), size=2)] @ weights)
            entries, (lower, upper) = dict(enumerate(weights)), inside + [-1e-4, 1e-4] * abs(inside)
        activity = SETS[:, list(entries)] @ list(entries.values())
        if (allowed & (lower <= activity) & (activity <= upper)).any():
            allowed &= (lower <= activity) & (activity <= upper)
            rows.append((entries, lower, upper))
    problem = model(2 * ITEMS, rows, [term(range(ITEMS), weights, curve)])
    size = np.median(abs(weights))
    rate = (curve(3 * size) - curve(2 * size)) / size
    prices = rate * weights * (1 + rng.choice([0, 0.02, 0.5]) * rng.normal(size=ITEMS))
    values = np.where(allowed, curve(SETS @ weights) - SETS @ prices, np.inf)
    noise = 1e-9 * (abs(rate) * size + abs(values.min()) + abs(curve(size))) + 1e-14 * abs(prices).sum()
    return Subproblems(Instance(problem, detect(problem))), prices, values, noise


@pytest.fixture(params=["expanding core", "largest first"])
def either_search(request, monkeypatch):
    if request.param == "largest first":
        set_params(monkeypatch, knapsack, first_states=0)


@pytest.mark.usefixtures("either_search")
@pytest.mark.parametrize("with_rows", [False, True])
@pytest.mark.parametrize("style", STYLES)
def test_pricing_equals_enumeration(style, with_rows):
    for seed in range(40):
        pricer, prices, values, noise = one_term(seed, style, with_rows)
        (answer,), members = pricer.solve(prices, 0.0)
        chosen = np.isin(range(ITEMS), members[: answer["size"]])
        assert answer["bound"] == pytest.approx(values.min(), abs=noise), seed
        assert values[(chosen == SETS).all(axis=1)][0] == pytest.approx(values.min(), abs=noise), seed


@pytest.mark.parametrize("style", STYLES)
def test_pricing_that_is_split_by_the_sizes_of_sets_equals_enumeration(style):
    for seed in range(60):
        pricer, prices, values, noise = one_term(seed, style, with_rows=True)
        pricer.workspace.own.history["splits"] = 100
        # The later calls start from what the earlier ones learnt, at prices that mislead them.
        for factor in (1, 0.8, 1.5, 1):
            moved = values - (factor - 1) * SETS @ prices
            bound = pricer.solve(factor * prices, 0.0).answers["bound"][0]
            assert bound == pytest.approx(moved.min(), abs=2 * noise, rel=1e-9), seed
        bounds = pricer.forced_in(prices, np.arange(ITEMS), 0.0, np.full(ITEMS, np.inf))["bound"]
        expected = [values[SETS[:, item] == 1].min() for item in range(ITEMS)]
        assert bounds == pytest.approx(expected, abs=noise, rel=1e-9), seed


def best_prices_by_load(weights, uses, prices, room):
    """By dynamic programming: each whole load that fits the room, and the highest price of a set with it."""
    span = int(abs(weights).sum())
    table = np.full((2 * span + 1, room + 1), -np.inf)
    table[span] = 0
    for weight, use, price in zip(weights.astype(int), uses, prices, strict=True):
        with_item = np.roll(table, weight, axis=0)[:, : room + 1 - use] + price
        table[:, use:] = np.maximum(table[:, use:], with_item)
    reached = np.flatnonzero(table[:, room] > -np.inf)
    return reached - span, table[reached, room]


@pytest.mark.parametrize("capacity", [None, "plain", "split"])
@pytest.mark.parametrize("style", ["whole", "signed"])
def test_items_that_are_screened_out_of_a_search_are_never_missed(style, capacity):
    count = 70
    for seed in range(8):
        rng = np.random.default_rng(seed)
        weights, curve = random_weights(rng, count, style), random_curve(rng, style)
        uses, room = (13 - abs(weights).astype(int), 30) if capacity else (np.zeros(count, int), 0)
        rows = [counting([k, count + k], 1, 1) for k in range(count)]
        rows += [(dict(enumerate(uses)), -np.inf, room)] * bool(capacity)
        problem = model(2 * count, rows, [term(range(count), weights, curve)])
        pricer, rate = Subproblems(Instance(problem, detect(problem))), (curve(30.0) - curve(20.0)) / 10
        pricer.workspace.own.history["splits"] = 100 * (capacity == "split")
        prices = rate * weights * rng.uniform(0.2, 1.05, count)
        for call in range(12):
            # Mostly the prices drift, which lets items be screened out, and now and then they jump.
            prices = prices * (1 + (0.01, 0.01, 0.01, 0.4)[call % 4] * rng.normal(size=count))
            loads, paid = best_prices_by_load(weights, uses, prices, room)
            best = (curve(loads.astype(float)) - paid).min()
            assert pricer.solve(prices, 0.0).answers["bound"][0] == pytest.approx(best, rel=1e-9), (
                seed,
                call,
            )


@pytest.mark.usefixtures("either_search")
@pytest.mark.parametrize("with_rows", [False, True])
@pytest.mark.parametrize("style", STYLES)
def test_pricing_with_an_item_forced_in_equals_enumeration(style, with_rows):
    for seed in range(15):
        pricer, prices, values, noise = one_term(seed, style, with_rows)
        bounds = pricer.forced_in(prices, np.arange(ITEMS), 0.0, np.full(ITEMS, np.inf))["bound"]
        expected = [values[SETS[:, item] == 1].min() for item in range(ITEMS)]
        assert bounds == pytest.approx(expected, abs=noise, rel=1e-9), seed


@pytest.mark.parametrize("with_rows", [False, True])
@pytest.mark.parametrize("style", STYLES)
def test_listing_finds_exactly_the_sets_under_a_cutoff(style, with_rows):
    for seed in range(15):
        pricer, prices, values, noise = one_term(seed, style, with_rows)
        cutoff = np.sort(values[values < np.inf])[:30].max() + 3 * noise
        listing = pricer.list_configurations(prices, 0, cutoff, 20_000)
        found = {tuple(part[part >= 0]) for part in np.split(listing, np.flatnonzero(listing < 0) + 1)[:-1]}
        noise += 1e-14 * abs(cutoff)
        surely, perhaps = (
            {tuple(np.flatnonzero(s)) for s in SETS[values < cutoff + d]} for d in (-noise, noise)
        )
        assert surely <= found <= perhaps, seed


@pytest.mark.parametrize("with_rows", [False, True])
def test_a_search_that_runs_out_of_room_still_proves_a_bound(monkeypatch, with_rows):
    set_params(monkeypatch, knapsack, first_states=0, most_states=0)
    set_params(monkeypatch, own_rows, most_steps=5)
    inexact = 0
    for seed in range(60):
        pricer, prices, values, noise = one_term(seed, "real", with_rows)
        bound = pricer.solve(prices, 0.0).answers["bound"][0]
        assert bound <= values.min() + noise
        inexact += bound < values.min() - noise
    assert inexact


def test_pricing_that_is_late_still_proves_a_bound(monkeypatch):
    set_params(monkeypatch, knapsack, first_states=0)
    set_params(monkeypatch, own_rows, late_steps=5)
    inexact = 0
    for seed in range(60):
        pricer, prices, values, noise = one_term(seed, "signed real", with_rows=seed % 2)
        pricer = Subproblems(pricer.instance, late=lambda: True)
        bound = pricer.solve(prices, 0.0).answers["bound"][0]
        assert bound <= values.min() + noise, seed
        inexact += bound < values.min() - noise
    assert inexact


@pytest.mark.parametrize(("count", "own_rows"), [(2, 2), (10, 0)])
def test_a_row_within_many_terms_is_left_out_of_their_pricing(count, own_rows):
    weights = np.random.default_rng(0).uniform(-9, 9, (count, 6))
    budget = dict(enumerate(np.arange(2.0, 8))), -np.inf, 12
    problem = model(6, [budget], [term(range(6), row) for row in weights])
    enforced = Instance(problem, detect(problem)).enforced
    assert len(enforced.own.rows) == own_rows
    assert len(enforced.rows) == min(own_rows, 1)


def test_many_tied_items_are_priced_exactly():
    weights = 2.0 * np.random.default_rng(0).integers(1, 50, 2000)
    problem = model(2000, terms=[term(range(2000), weights, Curve.power(1, 2))])
    # At a price of 2 * 1001 a unit the best load would be 1001, but all loads are even.
    answer = Subproblems(Instance(problem, detect(problem))).solve(2002 * weights, 0.0).answers[0]
    assert answer["value"] == 1 - 1001**2
    assert answer["bound"] == pytest.approx(answer["value"], abs=1e-6)


def test_weights_over_six_orders_of_magnitude_are_priced_to_the_tolerance():
    rng = np.random.default_rng(0)
    weights = np.append(rng.uniform(1, 100, 300), [3e5, 7e5, 11e5])
    # The small items are worth taking, and the large ones can only overshoot or undershoot 9e5.
    prices = 18e5 * weights * np.append(1 + 1e-9 * rng.normal(size=300), np.full(3, 0.999))
    problem = model(len(weights), terms=[term(range(len(weights)), weights, Curve.power(1, 2))])
    answer = Subproblems(Instance(problem, detect(problem))).solve(prices, 1e3).answers[0]
    assert answer["value"] == pytest.approx(1e12 - prices[-3:-1].sum())
    assert answer["value"] - 1e3 <= answer["bound"] <= answer["value"]
