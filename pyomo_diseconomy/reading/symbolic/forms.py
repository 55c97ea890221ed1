"""Linear forms over numbered symbols."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pyomo_diseconomy.support.arrays import Bools, Floats, Ints

# A sum this small beside its parts is what rounding left of an exact cancellation.
CANCELLATION = 2e-14
# Below this, sums of whole numbers are exact.
EXACT_INTEGERS = 2.0**53
# No number further than this from a whole one passes for it, however large it is.
_NEARLY_WHOLE = 1e-6


class Form(NamedTuple):
    """`constant + scale * (weights @ values[symbols])`, with sorted symbols and nonzero weights.

    The scale stays apart so that `load / capacity` keeps the weights that the user wrote. `name` is the
    named Expression or the variable that the weights stand for, if there is one.
    """

    symbols: Ints
    weights: Floats
    constant: float = 0.0
    scale: float = 1.0
    name: Any = None

    @property
    def coefficients(self) -> Floats:
        return self.weights if self.scale == 1 else self.scale * self.weights

    def times(self, factor: float, plus: float = 0.0) -> "Form":
        """`factor * self + plus`, with the same weights."""
        constant = net(factor * self.constant, plus)
        if factor == 0:
            return constant_form(constant)
        return Form(self.symbols, self.weights, constant, factor * self.scale, self.name)

    def only(self, keep: Bools) -> "Form":
        """The entries that `keep` marks, and the constant."""
        return Form(self.symbols[keep], self.weights[keep], self.constant, self.scale, self.name)

    def at(self, values: Floats) -> float:
        """The value, given that of every symbol."""
        return self.constant + self.scale * float((self.weights * values[self.symbols]).sum())

    def entries(self) -> Iterable[tuple[int, float]]:
        """Each symbol with its coefficient."""
        return zip(self.symbols.tolist(), self.coefficients.tolist(), strict=True)

    def extremes(self, lower: Floats, upper: Floats) -> tuple[float, float]:
        """The least and the greatest value over a box."""
        ends = self.coefficients * lower[self.symbols], self.coefficients * upper[self.symbols]
        least = net(self.constant, float(np.minimum(*ends).sum()))
        greatest = net(self.constant, float(np.maximum(*ends).sum()))
        # Overflows of both signs say nothing.
        return -math.inf if math.isnan(least) else least, math.inf if math.isnan(greatest) else greatest


_NO_SYMBOLS = np.empty(0, np.int64)
_NO_WEIGHTS = np.empty(0)
_ONE = np.ones(1)


def constant_form(constant: float) -> Form:
    """The form without symbols."""
    return Form(_NO_SYMBOLS, _NO_WEIGHTS, constant)


def symbol_form(symbol: int) -> Form:
    """The form that is just this symbol."""
    return Form(np.array([symbol]), _ONE)


def net(first: float, second: float) -> float:
    """The sum, and exactly 0 where the two cancel. A difference of exact whole numbers always stays."""
    total = first + second
    if abs(total) < CANCELLATION * abs(first) and (abs(total) < 1 or abs(first) >= EXACT_INTEGERS):
        return 0.0
    return total


def netted(totals: Floats, magnitudes: Floats) -> Floats:
    """`net` for arrays of sums, given the size of their parts."""
    sizes = np.abs(totals)
    cancelled = (sizes < CANCELLATION * magnitudes) & ((sizes < 1) | (magnitudes >= 2 * EXACT_INTEGERS))
    return np.where(cancelled, 0.0, totals)


def run_totals(keys: Ints, values: Floats) -> tuple[Ints, Floats]:
    """Where each run of equal keys starts, and the sum of its values."""
    first = np.flatnonzero(np.concatenate(([True], keys[1:] != keys[:-1])))
    if len(first) == len(keys):
        return first, values
    return first, netted(np.add.reduceat(values, first), np.add.reduceat(np.abs(values), first))


def form_of(symbols: ArrayLike, weights: ArrayLike, constant: float = 0.0) -> Form:
    """The form with these entries, which may repeat, be zero and come in any order."""
    keys = np.asarray(symbols, np.int64)
    values = np.asarray(weights, float)
    if len(keys) > 1 and not (keys[1:] > keys[:-1]).all():
        order = np.argsort(keys, kind="stable")
        first, values = run_totals(keys[order], values[order])
        keys = keys[order[first]]
    form = Form(keys, values, constant)
    return form if values.all() else form.only(values != 0)


def combination(parts: Iterable[tuple[float, Form]]) -> Form:
    """The sum of `factor * form`. If only one form varies, its weights are kept as they are."""
    constant = 0.0
    varying = []
    for factor, form in parts:
        constant = net(constant, factor * form.constant)
        if factor and len(form.symbols):
            varying.append(form.times(factor))
    if len(varying) <= 1:
        return varying[0]._replace(constant=constant) if varying else constant_form(constant)
    symbols = np.concatenate([form.symbols for form in varying])
    return form_of(symbols, np.concatenate([form.coefficients for form in varying]), constant)


def is_whole(values: ArrayLike) -> bool:
    """Whether all are whole numbers, but for rounding."""
    numbers = np.asarray(values, float)
    noise = np.minimum(CANCELLATION * np.abs(numbers), _NEARLY_WHOLE)
    return bool((np.abs(numbers - np.rint(numbers)) <= noise).all())


def ratio_of(values: Floats, weights: Floats) -> float | None:
    """The number r with `values == r * weights`, if there is one."""
    ratio = float(values[0] / weights[0])
    return None if netted(values - ratio * weights, np.abs(values)).any() else ratio


def common_step(weights: Floats, most_steps: float) -> float | None:
    """The largest number of which all weights are multiples, unless their sum needs too many steps."""
    sizes = np.unique(np.abs(weights))
    finest = float(np.abs(weights).sum()) / most_steps
    step = float(sizes[0])
    while step >= finest > 0:
        misses = np.abs(sizes - step * np.rint(sizes / step))
        if not netted(misses, sizes).any():
            return step
        # Euclid's algorithm. Dividing the smallest weight afresh keeps its errors from piling up.
        larger = step
        smaller = float(misses[np.argmax(misses / sizes)])
        while smaller >= finest / 2:
            larger, smaller = smaller, abs(larger - smaller * round(larger / smaller))
        finer = float(sizes[0] / round(sizes[0] / larger))
        if finer >= step:
            break
        step = finer
    return None
