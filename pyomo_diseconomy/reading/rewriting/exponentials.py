"""Products that are the exponential of one load, such as `prod((1 - p)**x)` and `prod(1 - p*x)`."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.reading.source.transcript import Source, mark_used
from pyomo_diseconomy.reading.symbolic.deadline import in_time, popped
from pyomo_diseconomy.reading.symbolic.forms import Form, combination, form_of, net, symbol_form
from pyomo_diseconomy.reading.symbolic.operations import Node, Op
from pyomo_diseconomy.reading.symbolic.symbols import Symbols

# Stands in for the logarithm of 0, as in `1 - x`. What it leaves of a product lies far under rounding error.
_VANISHING = -60.0


class _Exponential(NamedTuple):
    """`factor * exp(exponent)`, times the `inner` ones. It is 0 where the binary `vanishes_at` is 1."""

    factor: float
    exponent: Form | None = None
    inner: tuple["_Exponential", ...] = ()
    vanishes_at: int | None = None


def with_exponentials(source: Source) -> Source | None:
    """The model with each such product as one exponential, or None if it has none."""
    written = source.symbols
    rewriter = _Rewriter(written)
    symbols = rewriter.symbols
    # From the top down, so that a product within another is not written out again.
    needed = np.zeros(written.size, bool)
    needed[source.objective_form.symbols] = needed[source.rows.matrix.indices] = True
    for symbol in in_time(reversed(written.definitions)):
        if needed[symbol]:
            for each in rewriter.rewrite(symbol):
                needed[symbols.inputs(each)] = True
    if len(symbols.definitions) == len(written.definitions):
        return None
    symbols.definitions = {key: symbols.definitions[key] for key in symbols.order(symbols.definitions)}
    symbols.used[symbols.defined] = False
    mark_used(symbols, source.objective_form, source.rows)
    return replace(source, symbols=symbols)


class _Rewriter:
    """Redefines products in `symbols`, its copy of those that were written."""

    def __init__(self, written: Symbols) -> None:
        self.symbols = written.copy()
        self.symbols.as_written = dict(written.definitions)
        self._binary = written.binary
        self._known: dict[int, _Exponential] = {}
        for symbol, definition in in_time(written.definitions.items()):
            if (found := self._of_definition(definition)) is not None:
                self._known[symbol] = found

    def _of_definition(self, definition: Form | Node) -> _Exponential | None:
        if not isinstance(definition, Node):
            return self._of_form(definition)
        if definition.op is Op.EXP:
            return _Exponential(1.0, definition.operands[0])
        if definition.op is not Op.PRODUCT:
            return None
        first, second = map(self._of_form, definition.operands)
        return first and second and _Exponential(first.factor * second.factor, None, (first, second))

    def _of_form(self, form: Form) -> _Exponential | None:
        if len(form.symbols) != 1:
            return None
        ((symbol, weight),) = form.entries()
        if not form.constant:
            inner = self._known.get(symbol)
            return inner and _Exponential(weight * inner.factor, None, (inner,))
        ratio = net(1.0, weight / form.constant)
        if not self._binary[symbol] or ratio < 0:
            return None
        if ratio == 0:
            return _Exponential(form.constant, vanishes_at=symbol)
        return _Exponential(form.constant, form_of([symbol], [math.log1p(weight / form.constant)]))

    def rewrite(self, symbol: int) -> list[int]:
        """Returns the operations that now stand for the symbol."""
        node = self.symbols.definitions[symbol]
        parts: list[tuple[float, int]] = []
        if isinstance(node, Node) and node.op is Op.PAIRS:
            parts = self._of_pairs(symbol, node)
        elif isinstance(node, Node) and node.op is Op.PRODUCT and symbol in self._known:
            parts = self._added_exponential(symbol, node, self._known[symbol])
        if not parts:
            return [symbol]
        factors, operations = zip(*parts, strict=True)
        self.symbols.define(symbol, form_of(operations, factors))
        return list(operations)

    def _of_pairs(self, symbol: int, node: Node) -> list[tuple[float, int]]:
        left, right = node.operands
        known = list(self._known)
        kept = ~(np.isin(left.symbols, known) & np.isin(right.symbols, known))
        parts = []
        for k in in_time(np.flatnonzero(~kept).tolist()):
            pair = (
                symbol_form(int(left.symbols[k])).times(left.weights[k]),
                symbol_form(int(right.symbols[k])),
            )
            product = Node(Op.PRODUCT, pair, None, node.component)
            exponential = self._of_definition(product)
            assert exponential is not None
            parts += (added := self._added_exponential(symbol, product, exponential))
            kept[k] = not added
        if parts and kept.any():
            parts.append(
                (1.0, self._added(symbol, node._replace(operands=(left.only(kept), right.only(kept)))))
            )
        return parts

    def _added_exponential(self, symbol: int, product: Node, whole: _Exponential) -> list[tuple[float, int]]:
        """The product's factor with a new symbol for its exponential; nothing if that cannot stand for it."""
        exponents = []
        vanishing = []
        stack = [whole]
        for each in in_time(popped(stack)):
            stack += each.inner
            exponents += [] if each.exponent is None else [(1.0, each.exponent)]
            vanishing += [] if each.vanishes_at is None else [each.vanishes_at]
        load = combination(exponents)
        if vanishing:
            weight = _VANISHING - max(load.extremes(self.symbols.lower, self.symbols.upper)[1], 0.0)
            load = combination([(1.0, load), (1.0, form_of(vanishing, np.full(len(vanishing), weight)))])
        if not (np.isfinite(load.weights).all() and 0 < abs(whole.factor) < math.inf):
            return []
        added = self._added(symbol, Node(Op.EXP, (load,), None, product.component))
        self.symbols.as_written[added] = product
        return [(whole.factor, added)]

    def _added(self, symbol: int, node: Node) -> int:
        added = self.symbols.add(self.symbols.labels.get(symbol))
        self.symbols.define(added, node)
        return added
