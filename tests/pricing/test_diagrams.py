"""Pricing on a decision diagram, against enumeration of all subsets."""

import numpy as np
import pytest
from pricing_cases import fix_some, keep_rows
from random_problems import STYLES, random_curve, random_weights, side_row
from small_problems import counting, model, subsets, term

from pyomo_diseconomy.errors import InfeasibleError
from pyomo_diseconomy.pricing.diagram import pricer as diagram
from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.pricing.subproblems import Subproblems
from pyomo_diseconomy.structures.detection import detect

ITEMS = 12
SETS = subsets(ITEMS)


def switches(rng):
    """Three families, item by item or with one big M."""
    family = rng.integers(3, size=ITEMS - 3)
    if rng.random() < 0.5:
        return [({item: 1.0, ITEMS - 1 - f: -1.0}, -np.inf, 0) for item, f in enumerate(family)]
    members = [dict.fromkeys(np.flatnonzero(family == f).tolist(), 1.0) for f in range(3)]
    return [(own | {ITEMS - 1 - f: -50.0}, -np.inf, 0) for f, own in enumerate(members) if own]


def rest_rules(rng):
    """Of each few in a row, at most so many and perhaps at least one."""
    length = rng.integers(2, 5)
    least, most = rng.integers(2), rng.integers(1, length)
    return [counting(range(first, first + length), least, most) for first in range(ITEMS - length + 1)]


def any_rows(rng):
    return [side_row(rng, rng.choice(ITEMS, 5, replace=False)) for _ in range(3)]


@pytest.fixture(autouse=True)
def small_terms_get_diagrams(monkeypatch):
    monkeypatch.setattr(
        diagram,
        "PARAMS",
        diagram.PARAMS._replace(
            fewest_rows=1, fewest_items=1, least_part_in_rows=0, most_weight_ratio=np.inf
        ),
    )


def cases(rules, style, count=12):
    """Subproblems with some items fixed, and for a few prices in turn, every set's value and its noise."""
    tried = 0
    for seed in range(count):
        rng = np.random.default_rng(seed)
        weights, curve = random_weights(rng, ITEMS, style), random_curve(rng, style)
        rows = rules(rng)
        if seed % 3 == 0:
            rows.append(
                (dict(enumerate(weights)), *np.quantile(SETS @ weights, [0.1, 0.6]) + 1e-4 * weights[0])
            )
        jobs = [counting([k, ITEMS + k], 1, 1) for k in range(ITEMS)]
        problem = model(2 * ITEMS, jobs + rows, [term(range(ITEMS), weights, curve)])
        try:
            instance = Instance(problem, detect(problem))
        except InfeasibleError:
            continue
        if not diagram.DiagramPricer.fits(instance)[0]:
            continue
        subproblems = Subproblems(instance)
        allowed = keep_rows(SETS, rows) & fix_some(subproblems, SETS, rng, seed)
        size = np.median(abs(weights))
        rate = (curve(3 * size) - curve(2 * size)) / size
        for spread in (0.02, 0, 0.5, 3):
            prices = rate * weights * (1 + spread * rng.normal(size=ITEMS))
            values = np.where(allowed, curve(SETS @ weights) - SETS @ prices, np.inf)
            scale = abs(rate) * size + abs(curve(size)) + (abs(values.min()) if allowed.any() else 0)
            yield seed, subproblems, prices, values, 1e-9 * scale + 1e-12 * abs(prices).sum()
        tried += 1
    assert tried or style == "big M"


every_case = pytest.mark.parametrize("rules", [switches, rest_rules, any_rows])
every_style = pytest.mark.parametrize("style", STYLES)


@every_case
@every_style
def test_pricing_equals_enumeration_also_with_an_item_forced_in(rules, style):
    for seed, subproblems, prices, values, noise in cases(rules, style):
        (answer,), members = subproblems.solve(prices, 0.0, audited=False)
        assert answer["bound"] == pytest.approx(values.min(), abs=noise), seed
        if values.min() < np.inf:
            chosen = np.isin(range(ITEMS), members[: answer["size"]])
            assert values[(chosen == SETS).all(axis=1)][0] == pytest.approx(values.min(), abs=noise), seed
        items = np.flatnonzero(subproblems.workspace.knapsacks.fixed)
        bounds = subproblems.forced_in(prices, items, 0.0, np.full(len(items), np.inf))["bound"]
        expected = [values[SETS[:, item] == 1].min() for item in items]
        assert bounds == pytest.approx(expected, abs=noise, rel=1e-9), seed


@every_case
@every_style
def test_listing_finds_exactly_the_sets_under_a_cutoff(rules, style):
    for seed, subproblems, prices, values, noise in cases(rules, style, count=6):
        cutoff = np.sort(values[values < np.inf])[:30].max(initial=0) + 3 * noise
        listing = subproblems.list_configurations(prices, 0, cutoff, 100_000)
        parts = np.split(listing, np.flatnonzero(listing < 0) + 1)[:-1]
        found = {tuple(np.sort(part[:-1])) for part in parts}
        noise += 1e-12 * abs(cutoff)
        surely, perhaps = (
            {tuple(np.flatnonzero(s)) for s in SETS[values < cutoff + d]} for d in (-noise, noise)
        )
        assert surely <= found <= perhaps and len(found) == len(parts), seed


@every_case
def test_a_search_with_too_few_labels_still_proves_a_bound(rules, monkeypatch):
    monkeypatch.setattr(diagram, "PARAMS", diagram.PARAMS._replace(labels=2))
    inexact = 0
    for seed, subproblems, prices, values, noise in cases(rules, "real"):
        bound = subproblems.solve(prices, 0.0, audited=False).answers["bound"][0]
        assert bound <= values.min() + noise, seed
        inexact += bound < values.min() - noise
    assert inexact


@pytest.mark.parametrize(("items", "in_rows", "heaviest"), [(40, 40, 1e6), (40, 6, 3), (2_000, 2_000, 3)])
def test_a_heavy_item_few_rows_or_very_many_items_are_left_to_the_other_search(
    items, in_rows, heaviest, monkeypatch
):
    def fits(items, in_rows, heaviest):
        rows = [counting([k, items + k], 1, 1) for k in range(items)]
        rows += [counting([k, k + 1], 0, 1) for k in range(in_rows - 1)]
        problem = model(2 * items, rows, [term(range(items), [heaviest] + [2] * (items - 1))])
        return diagram.DiagramPricer.fits(Instance(problem, detect(problem)))[0]

    monkeypatch.setattr(diagram, "PARAMS", diagram.DiagramParams())
    assert fits(40, 40, 3) and not fits(items, in_rows, heaviest)


def test_set_ups_make_a_narrow_diagram_in_any_order_and_conflicts_none():
    rng = np.random.default_rng(0)
    name = rng.permutation(110)
    set_ups = [({name[job]: 1.0, name[100 + job % 10]: -1.0}, -np.inf, 0) for job in range(100)]
    conflicts = [counting(rng.choice(110, 2, replace=False), 0, 1) for _ in range(600)]
    fitting = []
    for rows in (set_ups, conflicts):
        problem = model(220, [counting([k, 110 + k], 1, 1) for k in range(110)] + rows, [term(range(110), 1)])
        instance = Instance(problem, detect(problem))
        fitting.append([np.diff(each.first_node).max() for each in diagram._diagrams_of(instance).values()])
    assert fitting == [[2], []]
