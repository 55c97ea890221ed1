"""Pyomo expressions as linear forms over variables and nonlinear operations. Nothing is expanded.

The walk is written as generators. One that needs the form of a subexpression yields it, and `gather` sends
the form back, so that no depth of tree reaches Python's recursion limit.
"""

import math
from collections import Counter, deque
from collections.abc import Generator, Hashable
from typing import Any, NamedTuple, TypeVar

import numpy as np
from pyomo.common.numeric_types import native_types
from pyomo.core import Var
from pyomo.core.base.var import ScalarVar, VarData
from pyomo.core.expr.numeric_expr import (
    DivisionExpression,
    Expr_ifExpression,
    LinearExpression,
    MaxExpression,
    MinExpression,
    MonomialTermExpression,
    PowExpression,
    ProductExpression,
    SumExpression,
    UnaryFunctionExpression,
)

from pyomo_diseconomy.modelling.curves import CURVE, PIECEWISE_LINEAR
from pyomo_diseconomy.reading.source.data import Data, Unreadable, is_data, reciprocal
from pyomo_diseconomy.reading.source.pairs import Pairs, factor_key, pair_in
from pyomo_diseconomy.reading.symbolic.deadline import check_time, in_time
from pyomo_diseconomy.reading.symbolic.forms import Form, constant_form, form_of, net, symbol_form
from pyomo_diseconomy.reading.symbolic.limits import LARGEST_EXPONENT
from pyomo_diseconomy.reading.symbolic.operations import Node, Op

Result = TypeVar("Result")
Task = Generator[Any, Form, Result]

# A sum with more terms than this is worth remembering in case it comes again.
_LONG_SUM = 32
# Arrays pay for themselves only on many products, so a model's first few each get a symbol.
_FEW_PRODUCTS = 500
# An expression that is a factor of more products than this is taken to be part of a multiplied-out square.
_FEW_USES = 4
_VARIABLES = frozenset((VarData, ScalarVar))
_TERMS_PER_CHECK = 4096
_STEPS_PER_CHECK = 64
_FUNCTIONS = {"abs": Op.ABS, "exp": Op.EXP, "log": Op.LOG}
# These change their curvature at most once, so samples can be trusted to show it.
_CALLED = frozenset((CURVE, "sinh", "cosh", "tanh", "atan", "asinh"))


class Entries(NamedTuple):
    """The parts of sums as they were met. A constant is (the factor of its sum, its value in that sum)."""

    symbols: list[int]
    weights: list[float]
    constants: list[tuple[float, float]]


class Walker:
    """Numbers the variables and operations of the expressions that it reads.

    Attributes
    ----------
    component
        The objective or row being read.
    closed_blocks
        The identities of the blocks whose variables no expression may use.
    """

    def __init__(self, variables: list[Any]) -> None:
        self.variables = variables
        self.definitions: dict[int, Form | Node] = {}
        self.labels: dict[int, Any] = {}
        self.component: Any = None
        self.closed_blocks: set[int] = set()
        self.data = Data()
        self._products_met = 0
        self._steps = 0
        self._index = dict(zip(map(id, variables), range(len(variables)), strict=True))
        # Both hold on to their expressions, so that no identity is used twice.
        self._forms: dict[int, tuple[Form, Any]] = {}
        self._seen: dict[int, Any] = {}
        # The factors of products that are no variables: how often each came, and its symbol.
        self._uses: Counter[Hashable] = Counter()
        self._aliases: dict[Hashable, int | None] = {}

    def gather(self, parts: list[tuple[Any, float]], entries: Entries) -> float:
        """Append the sum of `factor * expression` to the entries, and return its constant."""
        tasks: list[Task[Any]] = [self._gather(deque(parts), entries)]
        reply: Any = None
        while tasks:
            try:
                tasks.append(self._operand(tasks[-1].send(reply)))
                reply = None
            except StopIteration as done:
                tasks.pop()
                reply = done.value
        return reply

    def symbol_of(self, variable: Any) -> int:
        if id(variable) not in self._index:
            if getattr(variable, "ctype", None) is not Var:
                raise Unreadable(f"'{variable}' is a {type(variable).__name__}. Use ordinary Var components.")
            block = variable.parent_block()
            while block is not None and id(block) not in self.closed_blocks:
                block = block.parent_block()
            if block is not None:
                raise Unreadable(f"'{variable}' is internal to block '{block}'. Use your own variables only.")
            self._index[id(variable)] = len(self.variables)
            self.variables.append(variable)
        return self._index[id(variable)]

    def _gather(self, pending: deque[tuple[Any, float]], entries: Entries, root: Any = None) -> Task[float]:
        symbols, weights, constants = entries
        constant = 0.0
        curved = False
        holder = None
        pairs = None
        # Sums wait until last: by then it is known which of them are also loads under a curve.
        sums: deque[tuple[Any, float, Any, bool]] = deque()
        while pending or sums:
            self._steps += 1
            if not self._steps % _STEPS_PER_CHECK:
                check_time()
            if pending:
                node, factor = pending.popleft()
                kind = node.__class__
                if kind is LinearExpression or kind is SumExpression:
                    sums.append((node, factor, holder, False))
                    continue
                if kind is VarData:
                    symbols.append(self.symbol_of(node))
                    weights.append(factor)
                    continue
                if is_data(node):
                    constants.append((factor, self.data.checked(node)))
                    constant = net(constant, factor * constants[-1][1])
                    continue
                if (scaled := self.data.scaled(node)) is not None:
                    pending.appendleft((scaled[0], factor * scaled[1]))
                    continue
                if node.is_named_expression_type():
                    sums.append((_body(node), factor, node, True))
                    continue
                if isinstance(node, SumExpression):
                    sums.append((node, factor, holder, False))
                    continue
                if node.is_expression_type():
                    form = yield from self._operation(node, holder)
                    curved = curved or any(
                        symbol in self.definitions for symbol in form.symbols[-1:].tolist()
                    )
                else:
                    form = symbol_form(self.symbol_of(node))
            else:
                node, factor, holder, named = sums.popleft()
                is_sum = isinstance(node, SumExpression)
                if curved and id(node) in self._forms:
                    form = self._add(self._forms[id(node)][0], None)
                elif node is not root and (id(node) in self._seen or id(node) in self._forms):
                    form = yield node
                else:
                    terms = node.args if is_sum else (node,)
                    if named or len(terms) > _LONG_SUM:
                        self._seen[id(node)] = node
                    for start in range(0, len(terms), _TERMS_PER_CHECK):
                        if start or len(terms) > _LONG_SUM:
                            check_time()
                        others = self._open(terms[start : start + _TERMS_PER_CHECK], factor, symbols, weights)
                        if others:
                            pairs = pairs or Pairs(holder=holder)
                            pending += yield from self._take_pairs(others, factor, pairs)
                    continue
            symbols += form.symbols.tolist()
            weights += (factor * form.coefficients).tolist()
            if form.constant:
                constants.append((factor, form.constant))
                constant = net(constant, factor * form.constant)
        if pairs is not None and pairs.first:
            symbols += self._add(pairs.node(self.component), pairs.holder).symbols.tolist()
            weights.append(1.0)
        return constant

    def _open(self, terms: Any, factor: float, symbols: list[int], weights: list[float]) -> list[Any]:
        """Take the plain terms of a sum and return the others. Nearly all of a large model passes here."""
        index = self._index
        others = []
        for term in terms:
            kind = term.__class__
            if kind is MonomialTermExpression:
                weight, term = term.args
                if weight.__class__ is not int and weight.__class__ is not float:
                    weight = self.data.number(weight)
                weights.append(factor * weight)
            elif kind is VarData:
                weights.append(factor)
            else:
                others.append(term)
                continue
            try:
                symbols.append(index[id(term)])
            except KeyError:
                symbols.append(self.symbol_of(term))
        return others

    def _take_pairs(self, terms: list[Any], factor: float, pairs: Pairs) -> Task[list[tuple[Any, float]]]:
        """Take the products of a multiplied-out square, and return the other terms with their factors."""
        index = self._index
        others = []
        for term in terms:
            pair = pair_in(term, self.data)
            # The square of anything but a binary is a curve.
            if pair is None or (pair[1] is pair[2] and not _is_binary(pair[1])):
                others.append((term, factor))
                continue
            self._products_met += 1
            coefficient, left, right = pair
            coefficient *= factor
            if self._products_met <= _FEW_PRODUCTS or not coefficient:
                others.append((term, factor))
                continue
            first = index.get(id(left))
            second = index.get(id(right))
            if (first is not None and left._fixed) or (second is not None and right._fixed):
                fixed, rest = (left, right) if first is not None and left._fixed else (right, left)
                others.append((rest, coefficient * self.data.checked(fixed)))
                continue
            if first is None:
                first = yield from self._factor(left)
            if second is None:
                second = yield from self._factor(right)
            if first is None or second is None:
                others.append((term, factor))
                continue
            pairs.first.append(first)
            pairs.second.append(second)
            pairs.coefficients.append(coefficient)
        return others

    def _factor(self, node: Any) -> Task[int | None]:
        """The symbol of a factor, or None if it is fixed or too rare to need one."""
        if node.__class__ in _VARIABLES:
            return None if node.fixed else self.symbol_of(node)
        key = factor_key(node)
        if key not in self._aliases:
            self._uses[key] += 1
            if self._uses[key] <= _FEW_USES:
                return None
            form = self._settled((yield node))
            self._aliases[key] = int(self._add(form, None).symbols[0]) if len(form.symbols) else None
        return self._aliases[key]

    def _operand(self, node: Any) -> Task[Form]:
        """The form of an expression, with its outer factors and offsets kept apart from its weights."""
        factor = 1.0
        offset = 0.0
        name = None
        while not is_data(node):
            if (scaled := self.data.scaled(node)) is not None:
                node = scaled[0]
                factor = factor * scaled[1]
            elif node.is_named_expression_type():
                node, name = _body(node), node
            elif node.__class__ is SumExpression and node.nargs() == 2 and any(map(is_data, node.args)):
                data, node = node.args if is_data(node.args[0]) else node.args[::-1]
                offset = net(offset, factor * self.data.checked(data))
            else:
                break
        else:
            return constant_form(net(offset, factor * self.data.checked(node)))
        if id(node) not in self._forms:
            entries = Entries([], [], [])
            constant = yield from self._gather(deque([(node, 1.0)]), entries, node)
            self._forms[id(node)] = form_of(entries.symbols, entries.weights, constant), node
        form = self._forms[id(node)][0].times(factor, offset)
        return form if name is None else form._replace(name=name)

    def _operation(self, node: Any, holder: Any) -> Task[Form]:
        if id(node) not in self._forms:
            if isinstance(node, Expr_ifExpression):
                form = yield node.args[1 if _holds(node.args[0], self.data) else 2]
            else:
                operands = []
                for arg in in_time(node.args):
                    operands.append(self._settled((yield arg)))
                if any(len(operand.symbols) for operand in operands):
                    form = self._apply(node, operands, holder)
                else:
                    form = constant_form(_folded(node, [operand.constant for operand in operands]))
            self._forms[id(node)] = form, node
        return self._forms[id(node)][0]

    def _apply(self, node: Any, operands: list[Form], holder: Any) -> Form:
        def add(op: Op, *forms: Form, parameter: Any = None) -> Form:
            return self._add(Node(op, forms, parameter, self.component), holder)

        def power(base: Form, exponent: float) -> Form:
            if not abs(exponent) <= LARGEST_EXPONENT:
                raise Unreadable(f"the exponent {exponent:g} is past the limit of {LARGEST_EXPONENT}.")
            if exponent in (0, 1):
                return base if exponent else constant_form(1.0)
            return add(Op.POWER, base, parameter=exponent)

        first = operands[0]
        last = operands[-1]
        name = node.getname()
        if isinstance(node, DivisionExpression):
            last = power(last, -1.0) if len(last.symbols) else constant_form(reciprocal(last.constant))
        if isinstance(node, ProductExpression | DivisionExpression):
            if len(first.symbols) and len(last.symbols):
                return add(Op.PRODUCT, first, last)
            return first.times(last.constant) if len(first.symbols) else last.times(first.constant)
        if isinstance(node, PowExpression):
            if not len(last.symbols):
                return power(first, last.constant)
            if len(first.symbols) or first.constant <= 0:
                raise Unreadable("a variable exponent needs a base that is a positive constant.")
            return add(Op.EXP, last.times(math.log(first.constant)))
        if isinstance(node, MaxExpression | MinExpression):
            sign = 1.0 if isinstance(node, MaxExpression) else -1.0
            return add(Op.MAX, *(operand.times(sign) for operand in operands)).times(sign)
        if isinstance(node, UnaryFunctionExpression):
            if name == "sqrt":
                return power(first, 0.5)
            if name == "log10":
                return add(Op.LOG, first).times(1 / math.log(10))
            if name in _FUNCTIONS:
                return add(_FUNCTIONS[name], first)
            if name == PIECEWISE_LINEAR or name in _CALLED:
                return add(Op.CALL if name in _CALLED else Op.BROKEN, first, parameter=node._fcn)
        raise Unreadable(f"{name}() of a variable is not supported. State a convex cost with curve().")

    def square(self, form: Form) -> int:
        """A new symbol for the square of a form."""
        return int(self._add(Node(Op.POWER, (form,), 2.0, self.component), None).symbols[0])

    def _add(self, definition: Form | Node, holder: Any) -> Form:
        symbol = len(self.variables)
        self.variables.append(None)
        self.definitions[symbol] = definition
        self.labels[symbol] = holder
        return symbol_form(symbol)

    def _settled(self, form: Form) -> Form:
        """The form, or its value if all its variables are fixed."""
        if not (math.isfinite(form.constant + form.scale) and np.isfinite(form.weights).all()):
            raise Unreadable(
                "a load has a weight or offset that is NaN or infinite. Give all data finite values."
            )
        if not all(getattr(self.variables[symbol], "fixed", False) for symbol in form.symbols):
            return form
        values = [weight * self.data.checked(self.variables[symbol]) for symbol, weight in form.entries()]
        return constant_form(net(form.constant, math.fsum(values)))


def _is_binary(node: Any) -> bool:
    return node.__class__ in _VARIABLES and node.is_binary()


def _holds(condition: Any, data: Data) -> bool:
    if condition.__class__ in native_types or condition.is_fixed():
        return bool(data.checked(condition))
    raise Unreadable("Expr_if tests a variable. Write the cost with piecewise_linear() or curve().")


def _body(named: Any) -> Any:
    if named.expr is None:
        raise Unreadable(f"Expression '{named.name}' is unset. Give it a value.")
    return named.expr


def _folded(node: Any, operands: list[float]) -> float:
    try:
        return float(node._apply_operation(operands))
    except (ArithmeticError, TypeError, ValueError) as error:
        raise Unreadable(f"{node.getname()}{tuple(operands)} has no value ({error}).") from error
