"""The proof that pushing a helper against its rows costs nothing and breaks no other row.

Each symbol gets an interval that encloses the derivative, with respect to it, of the Lagrangian: the
objective plus any nonnegative multiples of the remaining inequalities. Where that is never negative, lowering
the symbol makes neither the objective nor any row worse. Helpers are judged from the top down, each with
those above it already replaced by their definitions.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pyomo_diseconomy.reading.curves.intervals import (
    EVERYTHING,
    ONE,
    POSITIVE,
    ZERO,
    Interval,
    Jet,
    operation_jet,
    product_ranges,
)
from pyomo_diseconomy.reading.rewriting.helpers import Move
from pyomo_diseconomy.reading.symbolic.deadline import in_time
from pyomo_diseconomy.reading.symbolic.forms import Form, netted, symbol_form
from pyomo_diseconomy.reading.symbolic.operations import Node, Op, evaluate
from pyomo_diseconomy.reading.symbolic.rows import FormRow, Rows
from pyomo_diseconomy.reading.symbolic.symbols import Symbols
from pyomo_diseconomy.support.arrays import Floats


class SamplingParams(NamedTuple):
    """Where a Python function is sampled to see whether it is monotone.

    Attributes
    ----------
    nearest, furthest
        The distances from the least load between which the samples lie.
    geometric_samples, even_samples
        How many are spaced by equal factors, and how many by equal steps.
    """

    nearest: float = 1e-6
    furthest: float = 1e12
    geometric_samples: int = 200
    even_samples: int = 50


PARAMS = SamplingParams()


class Ranges:
    """What every symbol can be, both before and after the helpers are pushed.

    Attributes
    ----------
    bound_rows
        The bounds of helpers that their definitions do not already ensure, as rows.
    """

    def __init__(self, symbols: Symbols, order: list[int], pushed: dict[int, Move]) -> None:
        self.lower = symbols.lower.copy()
        self.upper = symbols.upper.copy()
        self.bound_rows: list[FormRow] = []
        for symbol in in_time(order):
            self._narrow(symbol, self._reach(symbols.definitions[symbol]), pushed.get(symbol))

    def _reach(self, definition: Form | Node) -> Interval:
        if not isinstance(definition, Node):
            return self.of(definition)
        if definition.op is Op.PAIRS:
            low, high = product_ranges(*map(self.of_entries, definition.operands))
            # Adding an interval turns NaN into an infinite end.
            return ZERO + Interval(float(low.sum()), float(high.sum()))
        jets = [Jet(self.of(form)) for form in definition.operands]
        return operation_jet(definition.op, definition.parameter, jets).value

    def _narrow(self, symbol: int, reach: Interval, direction: Move | None) -> None:
        """A pushed symbol keeps the bound that it is pushed away from, since it may start there."""
        lower = self.lower[symbol]
        upper = self.upper[symbol]
        if direction is not Move.UP:
            self.lower[symbol] = min(max(lower, reach.low), upper)
        if direction is not Move.DOWN:
            self.upper[symbol] = max(min(upper, reach.high), lower)
        row_lower = lower if reach.low < lower and direction is not Move.DOWN else -math.inf
        row_upper = upper if reach.high > upper and direction is not Move.UP else math.inf
        if math.isfinite(row_lower) or math.isfinite(row_upper):
            self.bound_rows.append(FormRow(symbol_form(symbol), row_lower, row_upper, ~symbol))

    def of(self, form: Form) -> Interval:
        return Interval(*form.extremes(self.lower, self.upper))

    def of_entries(self, form: Form) -> tuple[Floats, Floats]:
        """The least and the greatest value of each entry of an operand of `Op.PAIRS`."""
        bounds = self.lower[form.symbols], self.upper[form.symbols]
        return product_ranges((form.weights, form.weights), bounds)


def harmful_pushes(
    symbols: Symbols, order: list[int], pushed: dict[int, Move], ranges: Ranges, cost: Form, rows: Rows
) -> list[int]:
    """The pushed helpers for which the proof fails. `rows` are all that remain, with the helpers' bounds."""
    # The ends of each symbol's derivative. A row's multiplier may be of any size.
    least, most = np.zeros((2, symbols.size))
    least[cost.symbols] = most[cost.symbols] = cost.coefficients
    rising = rows.matrix.data > 0
    capped = np.isfinite(rows.upper)[rows.owners]
    floored = np.isfinite(rows.lower)[rows.owners]
    most[rows.matrix.indices[np.where(rising, capped, floored)]] = math.inf
    least[rows.matrix.indices[np.where(rising, floored, capped)]] = -math.inf
    failed = []
    for symbol in in_time(reversed(order)):
        derivative = Interval(float(least[symbol]), float(most[symbol]))
        if symbol in pushed and not derivative.times(pushed[symbol]).low >= 0:
            # What lies below is judged again once this one is settled.
            failed.append(symbol)
            continue
        definition = symbols.definitions[symbol]
        if isinstance(definition, Node) and definition.op is Op.PAIRS:
            for own, other in (definition.operands, definition.operands[::-1]):
                rates = ranges.of_entries(other._replace(weights=own.weights * other.weights))
                low, high = product_ranges(rates, (derivative.low, derivative.high))
                np.add.at(least, own.symbols, low)
                np.add.at(most, own.symbols, high)
            continue
        slopes = _slopes(definition, ranges) if isinstance(definition, Node) else [ONE]
        for form, slope in zip(symbols.operands(symbol), slopes, strict=True):
            passed = derivative * slope
            ends = form.coefficients * passed.low, form.coefficients * passed.high
            _add(least, form, np.minimum(*ends))
            _add(most, form, np.maximum(*ends))
    return failed


def _add(totals: Floats, form: Form, amounts: Floats) -> None:
    totals[form.symbols] = netted(totals[form.symbols] + amounts, np.abs(amounts))


def _slopes(node: Node, ranges: Ranges) -> list[Interval]:
    """The derivative of an operation with respect to each operand."""
    values = [ranges.of(form) for form in node.operands]
    if node.op is Op.CALL:
        return [_sampled_slope(node.parameter, values[0])]
    if node.op is Op.MAX:
        # Ties do not matter here, so an operand that is never below the others has slope 1.
        for top, value in enumerate(values[:2]):
            if all(value.low >= other.high for other in values if other is not value):
                return [ONE if k == top else ZERO for k in range(len(values))]
        return [Interval(0.0, 1.0)] * len(values)
    if node.op is Op.ABS and not values[0].low < 0 < values[0].high:
        return [ONE.times(1 if values[0].low >= 0 else -1)]
    varied = [[Jet(value, ONE if value is own else ZERO) for value in values] for own in values]
    return [operation_jet(node.op, node.parameter, jets).slope for jets in varied]


def _sampled_slope(function: Any, loads: Interval) -> Interval:
    """Whether a Python function only rises or only falls, as far as samples can show."""
    if math.isinf(loads.low):
        return EVERYTHING
    span = min(loads.high - loads.low, PARAMS.furthest)
    geometric = np.geomspace(PARAMS.nearest, PARAMS.furthest, PARAMS.geometric_samples)
    steps = np.concatenate(([0.0], geometric, np.linspace(0, span, PARAMS.even_samples)))
    values = evaluate(Op.CALL, function, [loads.low + np.unique(np.minimum(steps, span))])
    # Far beyond the loads that it was written for, a function may overflow.
    values = values[np.isfinite(values)]
    rises = netted(np.diff(values), np.abs(values[1:]))
    if (rises >= 0).all():
        return POSITIVE
    return POSITIVE.times(-1) if (rises <= 0).all() else EVERYTHING
