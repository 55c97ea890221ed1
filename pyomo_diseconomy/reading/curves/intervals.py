"""Interval arithmetic on values and their first two derivatives."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pyomo_diseconomy.core.curve import Shape
from pyomo_diseconomy.reading.symbolic.forms import net
from pyomo_diseconomy.reading.symbolic.limits import FURTHEST_LOAD
from pyomo_diseconomy.reading.symbolic.operations import SHAPES, Op
from pyomo_diseconomy.support.arrays import Floats

INF = math.inf
# A finite stand-in for an infinite end, which keeps a flat last segment from giving 0 * inf.
_FAR = 1e300


@dataclass(slots=True)
class Interval:
    """The numbers from `low` to `high`. `|` gives the least interval that holds both."""

    low: float
    high: float

    def __add__(self, other: "Interval") -> "Interval":
        low, high = net(self.low, other.low), net(self.high, other.high)
        return Interval(-INF if math.isnan(low) else low, INF if math.isnan(high) else high)

    def __mul__(self, other: "Interval") -> "Interval":
        ends = [a * b if a and b else 0.0 for a in (self.low, self.high) for b in (other.low, other.high)]
        return _hull(ends)

    def __or__(self, other: "Interval") -> "Interval":
        return Interval(min(self.low, other.low), max(self.high, other.high))

    def times(self, factor: float) -> "Interval":
        return self * point(factor)

    def at_least(self, floor: float) -> "Interval":
        return Interval(max(self.low, floor), max(self.high, floor))

    def finite(self) -> "Interval":
        """Without the numbers that solvers take for infinite."""
        return Interval(
            min(max(self.low, -FURTHEST_LOAD), self.high), max(min(self.high, FURTHEST_LOAD), self.low)
        )

    def has(self, number: float) -> bool:
        return self.low <= number <= self.high

    def power(self, exponent: float) -> "Interval":
        """As `Shape.POWER`: unless the exponent is whole, the base is cut off at 0."""
        if self.low >= 0 or exponent != int(exponent):
            return Interval(*sorted(_power(max(end, 0.0), exponent) for end in (self.low, self.high)))
        if self.high <= 0:
            return self.times(-1).power(exponent).times(-1 if exponent % 2 else 1)
        return Interval(self.low, 0.0).power(exponent) | Interval(0.0, self.high).power(exponent)


def point(number: float) -> Interval:
    """The interval of one number."""
    return Interval(number, number)


ZERO = point(0.0)
ONE = point(1.0)
POSITIVE = Interval(0.0, INF)
EVERYTHING = Interval(-INF, INF)


def product_ranges(first: tuple[Any, Any], second: tuple[Any, Any]) -> tuple[Floats, Floats]:
    """Interval multiplication on arrays of lower and upper ends. Zero wins over infinity."""
    corners = [np.where((one == 0) | (two == 0), 0.0, one * two) for one in first for two in second]
    return np.minimum.reduce(corners), np.maximum.reduce(corners)


class Jet(NamedTuple):
    """What a function, its slope and its `second` derivative can be. At a kink the last is infinite."""

    value: Interval
    slope: Interval = ZERO
    second: Interval = ZERO

    def plus(self, other: "Jet", factor: float = 1.0) -> "Jet":
        return Jet(*(mine + theirs.times(factor) for mine, theirs in zip(self, other, strict=True)))

    def after(self, inner: "Jet") -> "Jet":
        """The chain rule, for the jet of an outer function on the values of `inner`."""
        second = self.second * inner.slope.power(2) + self.slope * inner.second
        return Jet(self.value, self.slope * inner.slope, second)


def shape_jet(shape: Shape, exponent: float, u: Interval) -> Jet:
    """The jet of a piece's function g on the interval u."""
    p = exponent
    match shape:
        case Shape.POWER if p < 0 and u.low < 0 < u.high:
            # Across a pole the sign of the slope says nothing about which side is higher.
            return Jet(u.power(p), EVERYTHING, EVERYTHING)
        case Shape.POWER:
            return Jet(u.power(p), u.power(p - 1).times(p), u.power(p - 2).times(p * (p - 1)))
        case Shape.HINGE if u.high < 0:
            return Jet(ZERO)
        case Shape.HINGE:
            rising = shape_jet(Shape.POWER, p, u.at_least(0.0))
            return rising if u.low > 0 else Jet(rising.value, rising.slope | ZERO, _kinked(rising.second, p))
        case Shape.ABS:
            size = (
                u.at_least(0.0) | u.times(-1).at_least(0.0) if u.has(0) else u.times(math.copysign(1, u.low))
            )
            sign = Interval(1.0 if u.low > 0 else -1.0, -1.0 if u.high < 0 else 1.0)
            outer = shape_jet(Shape.POWER, p, size)
            return Jet(
                outer.value, outer.slope * sign, _kinked(outer.second, p) if u.has(0) else outer.second
            )
        case Shape.EXP:
            value = Interval(_power(math.e, u.low), _power(math.e, u.high))
            return Jet(value, value, value)
    u = u.at_least(0.0)
    log = Interval(*(math.log(end) if end else -INF for end in (u.low, u.high)))
    if shape is Shape.LOG:
        return Jet(log, u.power(-1), u.power(-2).times(-1))
    turn = min(max(1 / math.e, u.low), u.high)
    values = [x * math.log(x) if x else 0.0 for x in (u.low, turn, u.high)]
    return Jet(_hull(values), log + ONE, u.power(-1))


def operation_jet(op: Op, parameter: Any, operands: Sequence[Jet]) -> Jet:
    """The jet of an operation, given those of its operands."""
    first = operands[0]
    if op is Op.PRODUCT:
        other = operands[1]
        slope = first.slope * other.value + first.value * other.slope
        second = (
            first.second * other.value + (first.slope * other.slope).times(2) + first.value * other.second
        )
        return Jet(first.value * other.value, slope, second)
    if op is Op.MAX:
        floor = max(jet.value.low for jet in operands)
        top, *rivals = (jet for jet in operands if jet.value.high >= floor)
        for jet in rivals:
            top = Jet(top.value | jet.value, top.slope | jet.slope, top.second | jet.second | POSITIVE)
        return top._replace(value=top.value.at_least(floor))
    if op is Op.BROKEN:
        return _broken_jet(parameter, first.value).after(first)
    if op is Op.CALL:
        return Jet(EVERYTHING, EVERYTHING, EVERYTHING).after(first)
    return shape_jet(SHAPES[op], parameter or 1.0, first.value).after(first)


def _broken_jet(line: Any, u: Interval) -> Jet:
    inner = line.knots[1:-1]
    segments = zip((-INF, *inner), (*inner, INF), line.slopes, strict=True)
    slopes = [slope for start, end, slope in segments if start <= u.high and end >= u.low]
    ends = [min(max(end, -_FAR), _FAR) for end in (u.low, u.high)]
    values = [line(load) for load in (*ends, *filter(u.has, inner))]
    changes = zip(inner, line.slope_changes, strict=True)
    kinks = [change * INF for knot, change in changes if change and u.has(knot)]
    return Jet(_hull(values), _hull(slopes), _hull([0.0, *kinks]))


def _hull(numbers: list[float]) -> Interval:
    """The interval of these numbers. NaN, which overflows leave, may be anything."""
    return EVERYTHING if any(map(math.isnan, numbers)) else Interval(min(numbers), max(numbers))


def _kinked(second: Interval, exponent: float) -> Interval:
    """The second derivative of a hinge or an absolute value, on an interval that holds its root."""
    return POSITIVE if exponent == 1 else second | ZERO


def _power(base: float, exponent: float) -> float:
    try:
        return float(base) ** float(exponent)
    except (OverflowError, ZeroDivisionError):
        return INF
