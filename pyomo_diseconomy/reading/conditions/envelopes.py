"""A relaxation of rows with products, which a set has once it lacks the fixing of a factor."""

import math
from dataclasses import replace
from itertools import product

from pyomo_diseconomy.reading.rewriting.monotonicity import Ranges
from pyomo_diseconomy.reading.source.transcript import Source, mark_used
from pyomo_diseconomy.reading.symbolic.bounds import implied_bounds
from pyomo_diseconomy.reading.symbolic.deadline import in_time
from pyomo_diseconomy.reading.symbolic.forms import combination, symbol_form
from pyomo_diseconomy.reading.symbolic.operations import Node, Op
from pyomo_diseconomy.reading.symbolic.rows import FormRow


def with_envelopes(source: Source) -> Source:
    """With a variable for each product, within its range and McCormick's envelope. Every solution stays."""
    symbols = source.symbols.copy()
    narrowed = symbols.copy()
    narrowed.lower, narrowed.upper = implied_bounds(symbols, source.rows)
    ranges = Ranges(narrowed, narrowed.order(narrowed.definitions), {})
    new_rows = []
    for symbol, node in in_time(source.symbols.definitions.items()):
        if isinstance(node, Node) and node.op in (Op.PRODUCT, Op.PAIRS):
            del symbols.definitions[symbol]
            symbols.defined[symbol] = False
            symbols.labels[symbol] = node.component
            symbols.lower[symbol] = ranges.lower[symbol]
            symbols.upper[symbol] = ranges.upper[symbol]
            new_rows += _envelope(symbol, node, ranges) if node.op is Op.PRODUCT else []
    rows = source.rows.plus(new_rows, symbols.size)
    symbols.used[:] = symbols.declared
    mark_used(symbols, source.objective_form, rows)
    return replace(source, symbols=symbols, rows=rows)


def _envelope(symbol: int, node: Node, ranges: Ranges) -> list[FormRow]:
    """The product of the factors' distances from an end of their ranges is never negative."""
    first, second = node.operands
    ends = [((reach.low, 1.0), (reach.high, -1.0)) for reach in map(ranges.of, node.operands)]
    rows = []
    for (first_end, first_sign), (second_end, second_sign) in product(*ends):
        if math.isfinite(first_end * second_end):
            parts = [(1.0, symbol_form(symbol)), (-second_end, first), (-first_end, second)]
            sign = first_sign * second_sign
            body = combination([(sign * factor, form) for factor, form in parts if factor])
            rows.append(FormRow(body, -sign * first_end * second_end, math.inf, ~symbol))
    return rows
