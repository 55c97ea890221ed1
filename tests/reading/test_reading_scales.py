"""At any scale of its numbers, a problem has the points and the costs of its model."""

import math
import os
from functools import partial
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from reading_checks import binaries, check_wild, costs_of

from pyomo_diseconomy.errors import DiseconomyError, UnsupportedModelError
from pyomo_diseconomy.modelling.curves import curve
from pyomo_diseconomy.reading import read

pytestmark = pytest.mark.filterwarnings("error")
# Set it to run a longer campaign.
SEEDS = int(os.environ.get("WILD_READINGS", 300))


def test_wild_models_are_read_exactly_or_refused():
    refused = 0
    for seed in range(SEEDS):
        try:
            check_wild(seed)
        except UnsupportedModelError:
            refused += 1
    assert refused < 0.1 * SEEDS


def points_of(model):
    return set(costs_of(model)[0])


@pytest.mark.parametrize("big", [1e9, 1e14, 1e15, 1e21])
@pytest.mark.parametrize("switch", ["free", "fixed", "set by a row"])
def test_a_big_m_keeps_the_constant_beside_it(big, switch):
    m, (x, y, z) = binaries(3)
    m.rows.add(x + y <= 1 + big * (1 - z))
    if switch == "fixed":
        z.fix(1)
    elif switch == "set by a row":
        m.rows.add(z >= 1)
    allowed = set(product((0, 1), (0, 1), (0, 1) if switch == "free" else (1,)))
    assert points_of(m) == allowed - {(1, 1, 1)}


def test_two_big_ms_shrink_through_the_bounds_that_rows_imply():
    m, (x, y, first, second) = binaries(4)
    m.work = pyo.Var()
    m.rows.add(m.work == 0.3 * x + 0.4 * y)
    m.rows.add(m.work >= 0.35 - 1e21 * (2 - first - second))
    assert points_of(m) == {point for point in product((0, 1), repeat=4) if point[1:] != (0, 1, 1)}


def test_a_big_m_forces_its_binary_up():
    m, (x, z) = binaries(2)
    m.rows.add(x <= 1e12 * z)
    x.fix(1)
    assert points_of(m) == {(1, 1)}


def test_a_huge_fixed_entry_neither_hides_a_conflict_nor_makes_one():
    m, (x, z) = binaries(2)
    m.rows.add(x + 1e12 * z <= 1e12)
    m.rows.add(x + z >= 2)
    z.fix(1)
    assert not points_of(m)
    m, (x, y, z) = binaries(3)
    m.rows.add(0.1 * x + 0.2 * y + 1e12 * z == 1e12 + 0.3)
    m.rows.add(z >= 1)
    assert points_of(m) == {(1, 1, 1)}


def test_the_last_check_is_not_blinded_by_a_big_m():
    m, (x, y, z, w) = binaries(4)
    m.rows.add(x + y + 1e10 * z - 1e10 * w <= 1)
    with pytest.raises(DiseconomyError, match=r"rows\[1\]"):
        read(m).write(np.ones(4))


def test_a_huge_penalty_leaves_the_other_costs_whole():
    m, _ = binaries(2, lambda x: 0.5 + 3 * x[0] + 2 * x[1] + 1e21 * (1 - x[1]))
    assert costs_of(m)[0] == {(0, 1): 2.5, (1, 1): 5.5, (0, 0): 1e21, (1, 0): 1e21}


def test_loads_that_differ_by_one_stay_apart():
    m, _ = binaries(2, lambda x: (1e14 * x[0] - 1e14 * x[1]) ** 2 + (1e14 * x[0] - (1e14 + 1) * x[1]) ** 2)
    assert costs_of(m)[0][1, 1] == 1


def test_a_near_square_is_refused():
    weights = [1e6, -1e6, 1e6, -1e6]

    def cost(x):
        return sum(weights[i] * weights[j] * x[i] * x[j] for i in range(4) for j in range(4)) + x[2] * x[3]

    with pytest.raises(UnsupportedModelError, match="not positive semidefinite"):
        read(binaries(4, cost)[0])


def test_a_concave_stretch_far_from_zero_is_seen():
    def cost(x):
        excess = 1e9 * x[0] + x[1] + 1e9 * x[2] - 1e9
        return excess**8 - 5 * excess**4

    with pytest.raises(UnsupportedModelError, match="wrong curvature"):
        read(binaries(3, cost)[0])


def test_a_pinned_load_of_many_items_has_its_cost():
    weights = np.random.default_rng(0).uniform(1, 9, 40).tolist()
    m, x = binaries(40)
    load = sum(weight * item for weight, item in zip(weights, x, strict=True))
    m.cost.expr = curve(lambda value: value**2, load)
    m.rows.add(load == weights[0] + weights[1])
    assert read(m).problem.cost(np.arange(40) < 2) == pytest.approx((weights[0] + weights[1]) ** 2)


@pytest.mark.parametrize(
    "function", [math.hypot, lambda one, load: -math.log(one + load), lambda one, load: 1 / (one + load)]
)
def test_a_minorant_stays_below_at_every_scale(function):
    rng = np.random.default_rng(0)
    for _ in range(5):
        weights = 10 ** rng.uniform(-50, 12, 150)
        cost = partial(function, 10 ** rng.uniform(-12, 12))
        m, x = binaries(len(weights))
        m.cost.expr = curve(
            cost, sum(weight * item for weight, item in zip(weights.tolist(), x, strict=True))
        )
        (term,) = read(m).problem.terms
        loads = np.concatenate(([0], weights, np.cumsum(np.sort(weights))))
        truth = np.array([cost(load) for load in loads])
        assert (term.curve.minorant(loads) <= truth + 1e-12 * np.abs(truth)).all()


@pytest.mark.parametrize(
    "cost",
    [
        lambda x: (1e200 * (x[0] + x[1])) ** 2 - (1e200 * (x[0] + x[1] + x[2])) ** 2,
        lambda x: (1e200 * pyo.sqrt((x[0] + x[1]) ** 2 + (x[1] + x[2]) ** 2)) ** 4,
        lambda x: (1e-200 * (x[0] + x[1]) + 1e200) * (1e-200 * (x[0] + x[1]) + 1e200),
    ],
)
def test_an_overflow_is_refused_by_name(cost):
    with pytest.raises(UnsupportedModelError, match="'cost'"):
        read(binaries(3, cost)[0])
