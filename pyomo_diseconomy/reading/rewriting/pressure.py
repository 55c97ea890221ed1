"""The proof that pushing a helper against its rows costs nothing and breaks no other row.

The *pressure* on a symbol encloses the derivative, with respect to it, of the objective plus any
nonnegative multiples of the remaining inequalities. Where it is never negative, lowering the symbol makes
neither the objective nor any row worse. Helpers are judged from the top down, each with those above it
already replaced by their definitions.
"""

import math
from typing import Any

import numpy as np

from pyomo_diseconomy.reading.curves.intervals import (
    EVERYTHING,
    ONE,
    POSITIVE,
    ZERO,
    Interval,
    Jet,
    operation_jet,
)
from pyomo_diseconomy.reading.rewriting.helpers import Move
from pyomo_diseconomy.reading.source.pairs import entry_ranges, product_ranges
from pyomo_diseconomy.reading.symbolic.deadline import in_time
from pyomo_diseconomy.reading.symbolic.forms import Form, netted, symbol_form
from pyomo_diseconomy.reading.symbolic.operations import Node, Op, evaluate
from pyomo_diseconomy.reading.symbolic.rows import Limit, Rows
from pyomo_diseconomy.reading.symbolic.symbols import Symbols
from pyomo_diseconomy.support.arrays import Floats


class Ranges:
    """What every symbol can be, both before and after the helpers are pushed.

    Attributes
    ----------
    limits
        The bounds of helpers that their definitions do not already ensure, as rows.
    """

    def __init__(self, symbols: Symbols, order: list[int], pushed: dict[int, Move]) -> None:
        self.lower, self.upper = symbols.lower.copy(), symbols.upper.copy()
        self.limits: list[Limit] = []
        for symbol in in_time(order):
            definition = symbols.definitions[symbol]
            lower = self.lower[symbol]
            upper = self.upper[symbol]
            if isinstance(definition, Node) and definition.op is Op.PAIRS:
                low, high = product_ranges(*map(self.of_entries, definition.operands))
                reach = ZERO + Interval(float(low.sum()), float(high.sum()))
            elif isinstance(definition, Node):
                jets = [Jet(self.of(form)) for form in definition.operands]
                reach = operation_jet(definition.op, definition.parameter, jets).value
            else:
                reach = self.of(definition)
            direction = pushed.get(symbol)
            floor = lower if reach.low < lower and direction is not Move.DOWN else -math.inf
            ceiling = upper if reach.high > upper and direction is not Move.UP else math.inf
            if direction is not Move.UP:
                self.lower[symbol] = min(max(lower, reach.low), upper)
            if direction is not Move.DOWN:
                self.upper[symbol] = max(min(upper, reach.high), lower)
            if math.isfinite(floor) or math.isfinite(ceiling):
                self.limits.append((symbol_form(symbol), floor, ceiling, ~symbol))

    def of(self, form: Form) -> Interval:
        return Interval(*form.extremes(self.lower, self.upper))

    def of_entries(self, form: Form) -> tuple[Floats, Floats]:
        return entry_ranges(form, self.lower, self.upper)


def harmful_pushes(
    symbols: Symbols, order: list[int], pushed: dict[int, Move], ranges: Ranges, cost: Form, rows: Rows
) -> list[int]:
    """The pushed helpers for which the proof fails. `rows` are all that remain, with the helpers' bounds."""
    least, most = np.zeros((2, symbols.size))
    least[cost.symbols] = most[cost.symbols] = cost.coefficients
    rising = rows.matrix.data > 0
    capped = np.isfinite(rows.upper)[rows.owners]
    floored = np.isfinite(rows.lower)[rows.owners]
    most[rows.matrix.indices[np.where(rising, capped, floored)]] = math.inf
    least[rows.matrix.indices[np.where(rising, floored, capped)]] = -math.inf
    failed = []
    for symbol in in_time(reversed(order)):
        pressure = Interval(float(least[symbol]), float(most[symbol]))
        if symbol in pushed and not pressure.times(pushed[symbol]).low >= 0:
            # What lies below is judged again once this one is settled.
            failed.append(symbol)
            continue
        definition = symbols.definitions[symbol]
        if isinstance(definition, Node) and definition.op is Op.PAIRS:
            for own, other in (definition.operands, definition.operands[::-1]):
                rates = ranges.of_entries(other._replace(weights=own.weights * other.weights))
                low, high = product_ranges(rates, (pressure.low, pressure.high))
                np.add.at(least, own.symbols, low)
                np.add.at(most, own.symbols, high)
            continue
        slopes = _slopes(definition, ranges) if isinstance(definition, Node) else [ONE]
        for form, slope in zip(symbols.operands(symbol), slopes, strict=True):
            passed = pressure * slope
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
    span = min(loads.high - loads.low, 1e12)
    steps = np.concatenate(([0.0], np.geomspace(1e-6, 1e12, 200), np.linspace(0, span, 50)))
    values = evaluate(Op.CALL, function, [loads.low + np.unique(np.minimum(steps, span))])
    # Far beyond the loads that it was written for, a function may overflow.
    values = values[np.isfinite(values)]
    rises = netted(np.diff(values), np.abs(values[1:]))
    return POSITIVE if (rises >= 0).all() else POSITIVE.times(-1) if (rises <= 0).all() else EVERYTHING
