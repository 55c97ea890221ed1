"""Pricing on weights and prices of any scale, against every subset summed without rounding error."""

import math

import numpy as np
import pytest
from random_problems import side_row
from small_problems import counting, model, subsets, term

from pyomo_diseconomy.core.curve import Curve, Piece, Shape
from pyomo_diseconomy.pricing.diagram import pricer as diagram
from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.pricing.knapsack import pricer as knapsack
from pyomo_diseconomy.pricing.requests import KnownSets
from pyomo_diseconomy.pricing.subproblems import Subproblems
from pyomo_diseconomy.structures.detection import detect

ITEMS = 8
SETS = subsets(ITEMS)
SPANS = (-50, 12), (-50, 2), (-12, 2), (0, 12), (-3, 3), (-300, 1)


def exact_sums(numbers):
    return np.array([math.fsum(numbers[inside > 0]) for inside in SETS])


def wild_curve(rng, weights):
    unit, top = abs(rng.choice(weights)) if rng.random() < 0.5 else 1.0, abs(weights).sum()
    unit, c = max(unit, 1e-15 * top), 10 ** rng.uniform(-2, 2)
    target = rng.uniform(0, 3) * unit
    curves = [
        Curve.power(c, 2),
        Curve((Piece(Shape.POWER, c, 1 / unit, -target / unit, 2),), constant=-c),
        Curve((Piece(Shape.ABS, c, 1, -target, rng.choice([1, 1.5, 3])),)),
        Curve((Piece(Shape.HINGE, c, 1, -target, rng.choice([1, 2])),), slope=rng.choice([0, 0.5])),
        Curve(knots=(-2 * top, 0.0, target, target + unit), heights=(2 * top, 0.0, 0.0, 9 * unit)),
        Curve((Piece(Shape.EXP, c, rng.choice([-100, 100]) / top),)),
    ]
    if weights.min() > 0:
        curves += [
            Curve.power(c, rng.uniform(1.1, 5)),
            Curve.power(-c, rng.choice([0.1, 0.5, 0.9])),
            Curve((Piece(Shape.LOG, -c, 1 / unit, rng.choice([1, 1e-40])),)),
            Curve((Piece(Shape.XLOGX, c, 1 / unit),)),
            Curve((Piece(Shape.POWER, c, 1 / unit, 1, -1),), constant=-c),
            Curve((Piece(Shape.EXP, c, -1 / unit),)),
            Curve((Piece(Shape.POWER, c, -1 / top, 1.01, -1),)),
        ]
    return curves[rng.integers(len(curves))]


def wild_term(seed):
    """A pricer, prices of either sign, each set's value, and the rounding error in that value."""
    rng = np.random.default_rng(seed)
    weights = 10 ** rng.uniform(*SPANS[seed % len(SPANS)], ITEMS)
    weights = np.where(rng.random(ITEMS) < rng.choice([0, 0.5]), rng.integers(1, 12, ITEMS), weights)
    weights *= np.where(rng.random(ITEMS) < rng.choice([0, 0, 0.3]), -1, 1)
    curve, loads = wild_curve(rng, weights), exact_sums(weights)
    rows, allowed = [counting([k, ITEMS + k], 1, 1) for k in range(ITEMS)], np.ones(len(SETS), bool)
    for _ in range(rng.choice([0, 0, 1, 2])):
        entries, lower, upper = side_row(rng, np.arange(ITEMS))
        if rng.random() < 0.6:
            numbers = weights if rng.random() < 0.6 else rng.permutation(weights)
            one, other = np.sort(rng.choice(exact_sums(numbers), 2))
            entries = dict(enumerate(numbers))
            lower, upper = [(one, one), (one, other), (-np.inf, other), (one, np.inf)][rng.integers(4)]
        activity = exact_sums(np.array([entries.get(item, 0.0) for item in range(ITEMS)]))
        if (kept := allowed & (lower <= activity) & (activity <= upper)).any():
            allowed = kept
            rows.append((entries, lower, upper))
    base = rng.choice(loads)
    marginal = curve(np.clip(base + weights, loads.min(), loads.max())) - curve(base)
    alone = curve(weights) - curve(0.0)
    typical = np.full(ITEMS, np.median(abs(alone)) or 1.0) * rng.normal(size=ITEMS)
    kinds = rng.integers(3, size=ITEMS) if rng.random() < 0.5 else rng.integers(3)
    prices = np.choose(kinds, [marginal, alone, typical]) * (
        1 + rng.choice([0, 1e-3, 0.5]) * rng.normal(size=ITEMS)
    )
    costs = curve(loads)
    spacing = np.spacing(abs(loads))
    noise = abs(curve(np.minimum(loads + spacing, loads.max())) - costs)
    noise += 3e-15 * (abs(costs) + abs(curve.constant) + SETS @ abs(prices))
    problem = model(2 * ITEMS, rows, [term(range(ITEMS), weights, curve)])
    values = np.where(allowed, costs - exact_sums(prices), np.inf)
    return Subproblems(Instance(problem, detect(problem))), prices, values, noise


def check_pricing(seed):
    """Returns whether the bound was tight too."""
    pricer, prices, values, noise = wild_term(seed)
    pricer.audit = lambda *_, **__: False
    pricer.workspace.own.history["splits"] = 100 * (seed % 5 == 0)
    surely = values + noise
    bound = pricer.solve(prices, 0.0).answers["bound"][0]
    assert bound <= surely.min(), seed
    forced = pricer.forced_in(prices, np.arange(ITEMS), 0.0, np.full(ITEMS, np.inf))["bound"]
    assert (forced <= [surely[SETS[:, item] == 1].min() for item in range(ITEMS)]).all(), seed
    cutoff = np.sort(values[values < np.inf])[:20].max()
    listing = pricer.list_configurations(prices, 0, cutoff, 20_000)
    found = {
        tuple(np.sort(part[part >= 0])) for part in np.split(listing, np.flatnonzero(listing < 0) + 1)[:-1]
    }
    assert {tuple(np.flatnonzero(inside)) for inside in SETS[surely < cutoff]} <= found, seed
    return bound >= values.min() - 1e-6 * (abs(values.min()) + abs(prices).max())


@pytest.mark.parametrize("first_states", [knapsack.PARAMS.first_states, 0])
def test_bounds_hold_at_any_scale_without_the_audit_and_are_mostly_tight(monkeypatch, first_states):
    monkeypatch.setattr(knapsack, "PARAMS", knapsack.PARAMS._replace(first_states=first_states))
    with np.errstate(all="ignore"):
        assert np.mean([check_pricing(seed) for seed in range(300)]) > 0.8


def test_bounds_on_diagrams_hold_at_any_scale_too(monkeypatch):
    monkeypatch.setattr(
        diagram,
        "PARAMS",
        diagram.PARAMS._replace(
            fewest_rows=1, fewest_items=1, least_part_in_rows=0, most_weight_ratio=np.inf
        ),
    )
    with np.errstate(all="ignore"):
        seeds = [seed for seed in range(500) if diagram.DiagramPricer.fits(wild_term(seed)[0].instance)[0]]
        assert len(seeds) > 20 and np.mean([check_pricing(seed) for seed in seeds]) > 0.8


def test_the_audit_leaves_true_bounds_alone():
    for seed in range(200):
        with np.errstate(all="ignore"):
            pricer, prices, _, _ = wild_term(seed)
            answers = pricer.solve(prices, 0.0).answers
        sizes = SETS.sum(axis=1).astype(np.int64)
        known = KnownSets(0 * sizes, np.cumsum(sizes) - sizes, sizes, np.nonzero(SETS)[1].copy())
        assert not pricer.audit(prices, answers, known, neighbours=True), seed


def test_a_bound_that_a_neighbour_of_its_answer_undercuts_is_withdrawn(monkeypatch):
    weights, prices = np.array([3.0, 4.0, 5.0]), np.array([30.0, 35.0, 10.0])

    def stops_short(curves, knapsacks, prices, requests, screens, tolerance, scratch, members):
        members[0], requests["size"], requests["rate"] = 0, 1, 9.0
        requests["bound"] = requests["value"] = 9 - 30

    monkeypatch.setattr(knapsack, "price_terms", stops_short)
    problem = model(3, terms=[term(range(3), weights, Curve.power(0.5, 2))])
    best = (0.5 * (subsets(3) @ weights) ** 2 - subsets(3) @ prices).min()
    assert (
        best - 5
        < Subproblems(Instance(problem, detect(problem))).solve(prices, 0.0).answers["bound"][0]
        <= best
    )
