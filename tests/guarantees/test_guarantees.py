import math
from decimal import Decimal

import numpy as np
import pytest
from scipy.stats import poisson

from pyomo_diseconomy.core.curve import Curve, Piece, Shape
from pyomo_diseconomy.errors import DataError
from pyomo_diseconomy.guarantees.ratios import (
    concave_guarantee,
    convex_guarantee,
    fractional_bell,
    norm_guarantee,
)


def piece(*fields, **rest):
    return Curve((Piece(*fields),), **rest)


def by_definition(curves, worst):
    """The paper's ratio with x on a grid, which can only flatter it."""
    x, t = np.union1d(np.geomspace(1e-3, 1e9, 3000), np.arange(1, 13) / 4), np.arange(40)
    ratios = [(curve(t[:, None] * x) - curve(0)) / (curve(x) - curve(0)) for curve in curves]
    return poisson.pmf(t, 1) @ worst(np.hstack(ratios), axis=1)


def test_the_papers_table():
    rounded_up = [math.ceil(1000 * fractional_bell(q)) / 1000 for q in (1, 1.25, 1.5, 1.75, 2)]
    assert rounded_up == [1, 1.163, 1.373, 1.645, 2]
    assert round(concave_guarantee(0.5), 3) == 0.773
    assert [fractional_bell(q) for q in (0, 3, 4, 10)] == [1, 5, 15, 115975]
    assert norm_guarantee(2) == 2**0.5


@pytest.mark.parametrize("q", [0.01, 2.5, 60.5, 200, 218.5, 1000.5])
def test_large_exponents_agree_with_the_series_in_decimals(q):
    bell = sum(Decimal(t) ** Decimal(q) / math.factorial(t) for t in range(1, 500)) / Decimal(1).exp()
    assert fractional_bell(q) == pytest.approx(float(bell), rel=1e-11)
    assert norm_guarantee(q) == pytest.approx(float(bell ** (1 / Decimal(q))), rel=1e-11)


def test_huge_exponents():
    assert fractional_bell(1e300) == norm_guarantee(math.inf) == math.inf
    assert norm_guarantee(1e6 + 1e-6) == pytest.approx(norm_guarantee(1e6), rel=1e-10)
    assert convex_guarantee(500) is None


@pytest.mark.parametrize("q", [math.nan, -1, "2", None])
def test_a_bad_exponent_is_refused(q):
    for function in (fractional_bell, norm_guarantee, convex_guarantee, concave_guarantee):
        with pytest.raises(DataError, match="exponent"):
            function(q)


TARIFF = Curve(knots=(0, 1, 3, 4), heights=(0, 1, 7, 17))


@pytest.mark.parametrize(
    ("curves", "slack"),
    [
        ([Curve((Piece(Shape.POWER, 1, exponent=3), Piece(Shape.POWER, 4, exponent=2)), slope=2)], 1e-6),
        ([piece(Shape.POWER, 1, 2, 3, 2.5)], 1e-6),
        ([piece(Shape.POWER, 1, -1, -3, 2)], 1e-6),
        ([piece(Shape.POWER, 1, 1, 1, 1.5, slope=-1.5)], 1e-2),
        ([piece(Shape.XLOGX, 1, 1, 1)], 1e-2),
        ([piece(Shape.XLOGX, 2, 3, 0.4, constant=1)], 1e-2),
        ([piece(Shape.XLOGX, 1, 1, 1, slope=-1)], 1e-2),
        ([piece(Shape.HINGE, 5, 1, -2, slope=1)], 1e-2),
        ([TARIFF], 1e-2),
        ([TARIFF, Curve.power(1, 2)], 1e-2),
    ],
)
def test_convex_ratios_are_never_better_than_the_definition(curves, slack):
    truth = by_definition(curves, np.max)
    assert truth - 1e-7 <= convex_guarantee(curves) <= truth * (1 + slack)


@pytest.mark.parametrize(
    ("curves", "slack"),
    [
        ([piece(Shape.POWER, 2, 3, 1, 0.3), Curve.power(1, 0.8)], 1e-3),
        ([piece(Shape.LOG, 1, 1, 1)], 0.02),
        ([piece(Shape.EXP, -1, -1, constant=1)], 1e-9),
        ([piece(Shape.POWER, -1, 1, 1, -1, constant=1)], 1e-6),
        ([Curve(knots=(0, 1, 2), heights=(0, 2, 3))], 1e-3),
        ([Curve(knots=(0, 1, 2), heights=(0, 5, 7)), Curve.power(1, 0.5)], 1e-3),
    ],
)
def test_concave_ratios_are_never_better_than_the_definition(curves, slack):
    truth = by_definition(curves, np.min)
    assert truth - slack <= concave_guarantee(curves) <= truth + 1e-9


def test_coverage():
    for curve in (Curve(knots=(0, 1, 2), heights=(0, 1, 1)), piece(Shape.HINGE, -1, 1, -1, slope=1)):
        assert concave_guarantee(curve) == pytest.approx(1 - 1 / math.e)


@pytest.mark.parametrize(
    "curve",
    [
        piece(Shape.EXP, 1),
        piece(Shape.HINGE, 1, 1, -1),
        piece(Shape.HINGE, 1, 1, -1, 2),
        piece(Shape.POWER, 1, 1, -1, 2),
        piece(Shape.POWER, 1, 1, 0, 2, slope=-1),
        piece(Shape.POWER, 1, 1, 0, 2, constant=-1),
        piece(Shape.XLOGX, 1),
        piece(Shape.LOG, 1),
        Curve(knots=(0, 1, 2), heights=(0, 1, 0.5)),
        Curve(knots=(0, 1, 2, 3), heights=(0, 1, 3, 4)),
    ],
)
def test_curves_without_a_ratio(curve):
    assert convex_guarantee(curve) is None and concave_guarantee(curve) is None


def test_python_functions_on_a_range():
    assert 2 <= convex_guarantee(lambda x: x * x, loads=(1, 1000)) <= 2.01
    assert 0.772 <= concave_guarantee(math.sqrt, loads=(1, 1000)) <= fractional_bell(0.5)
    assert convex_guarantee(math.sqrt, loads=(1, 10)) is None
    assert concave_guarantee(math.sin, loads=(1, 3)) is None
    for loads in (None, (0, 1), (2, 1), 5):
        with pytest.raises(DataError, match="loads"):
            convex_guarantee(math.exp, loads)
