"""Pyomo expressions as linear forms over variables and nonlinear operations. Nothing is expanded.

The walk is written as generators. One that needs the form of a subexpression yields it, and `gather` sends
the form back, so that no depth of tree reaches Python's recursion limit.
"""

import math
from collections import Counter, deque
from collections.abc import Generator, Hashable, Iterable, Iterator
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
from pyomo.core.expr.visitor import identify_variables

from pyomo_diseconomy.modelling.curves import CURVE, PIECEWISE_LINEAR
from pyomo_diseconomy.reading.source.data import Data, Unreadable, is_data, reciprocal
from pyomo_diseconomy.reading.source.pairs import Pairs, factor_key, pair_in
from pyomo_diseconomy.reading.symbolic.deadline import check_time, in_time
from pyomo_diseconomy.reading.symbolic.forms import Form, constant_form, form_of, net, symbol_form
from pyomo_diseconomy.reading.symbolic.limits import LARGEST_EXPONENT
from pyomo_diseconomy.reading.symbolic.operations import Node, Op

Result = TypeVar("Result")
Task = Generator[Any, Form, Result]


class WalkerParams(NamedTuple):
    """When the walk changes to ways that suit large models.

    Attributes
    ----------
    long_sum
        A sum with more terms than this is worth remembering in case it comes again.
    few_products
        Arrays pay for themselves only on many products, so a model's first few each get a symbol.
    few_uses
        An expression that is a factor of more products is taken to be part of a multiplied-out square.
    terms_per_check, steps_per_check
        The clock is asked after this many terms of one sum, and after this many other nodes.
    """

    long_sum: int = 32
    few_products: int = 500
    few_uses: int = 4
    terms_per_check: int = 4096
    steps_per_check: int = 64


PARAMS = WalkerParams()

_VARIABLES = frozenset((VarData, ScalarVar))
_FUNCTIONS = {"abs": Op.ABS, "exp": Op.EXP, "log": Op.LOG}
# These change their curvature at most once, so samples can be trusted to show it.
_CALLED = frozenset((CURVE, "sinh", "cosh", "tanh", "atan", "asinh"))


class Entries(NamedTuple):
    """The parts of sums as they were met. A constant is (the factor of its sum, its value in that sum)."""

    symbols: list[int]
    weights: list[float]
    constants: list[tuple[float, float]]


class _Gathering:
    """One expression on its way into `entries`.

    Attributes
    ----------
    pending
        The nodes still to look at, each with its factor.
    sums
        The sums still to open: each with its factor, its holder, and whether it is that holder's whole body.
    holder
        The named Expression around the sum that was opened last.
    has_curve
        Whether a nonlinear operation was met.
    """

    __slots__ = ("constant", "entries", "has_curve", "holder", "pairs", "pending", "sums")

    def __init__(self, pending: deque[tuple[Any, float]], entries: Entries) -> None:
        self.pending = pending
        self.sums: deque[tuple[Any, float, Any, bool]] = deque()
        self.holder: Any = None
        self.has_curve = False

        self.entries = entries
        self.constant = 0.0
        self.pairs: Pairs | None = None

    def add(self, factor: float, form: Form) -> None:
        self.entries.symbols.extend(form.symbols.tolist())
        self.entries.weights.extend((factor * form.coefficients).tolist())
        if form.constant:
            self.add_constant(factor, form.constant)

    def add_constant(self, factor: float, value: float) -> None:
        self.entries.constants.append((factor, value))
        self.constant = net(self.constant, factor * value)


class Walker:
    """Numbers the variables and operations of the expressions that it reads.

    Attributes
    ----------
    model_variables, definitions, labels
        As in `Symbols`, which is made from them.
    component
        The objective or row being read.
    closed_blocks
        The identities of the blocks whose variables no expression may use.
    released
        The identities of the fixed variables to read as if they were free.
    """

    def __init__(self, model_variables: list[Any]) -> None:
        self.model_variables = model_variables
        self.definitions: dict[int, Form | Node] = {}
        self.labels: dict[int, Any] = {}
        self.component: Any = None
        self.closed_blocks: set[int] = set()
        self.released: set[int] = set()
        self.data = Data()

        self._products_met = 0
        self._steps = 0
        # By identity: each model variable's symbol, the forms worked out, and the sums that were opened once.
        # The last two hold on to their expressions, so that no identity is used twice.
        self._index = dict(zip(map(id, model_variables), range(len(model_variables)), strict=True))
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
        """The symbol of a model variable. One from outside the block gets a new symbol."""
        if id(variable) not in self._index:
            if getattr(variable, "ctype", None) is not Var:
                raise Unreadable(f"'{variable}' is a {type(variable).__name__}. Use ordinary Var components.")
            block = variable.parent_block()
            while block is not None and id(block) not in self.closed_blocks:
                block = block.parent_block()
            if block is not None:
                raise Unreadable(f"'{variable}' is internal to block '{block}'. Use your own variables only.")
            self._index[id(variable)] = len(self.model_variables)
            self.model_variables.append(variable)
        return self._index[id(variable)]

    def _gather(self, pending: deque[tuple[Any, float]], entries: Entries, root: Any = None) -> Task[float]:
        """`gather` as a task. `root` is the expression whose form is being worked out, if there is one."""
        state = _Gathering(pending, entries)
        # Sums wait until last: by then it is known which of them are also loads under a curve.
        sums = state.sums
        while pending or sums:
            self._steps += 1
            if not self._steps % PARAMS.steps_per_check:
                check_time()
            if pending:
                node, factor = pending.popleft()
                if self._take_linear(node, factor, state):
                    continue
                form = yield from self._operation(node, state.holder)
                state.has_curve |= len(form.symbols) > 0 and int(form.symbols[-1]) in self.definitions
                state.add(factor, form)
                continue
            node, factor, state.holder, is_named = sums.popleft()
            if state.has_curve and id(node) in self._forms:
                # A symbol of its own keeps the load whole, so that it can join its curve.
                state.add(factor, self._add(self._forms[id(node)][0], None))
            elif node is not root and (id(node) in self._seen or id(node) in self._forms):
                state.add(factor, (yield node))
            else:
                for terms in self._opened(node, is_named):
                    if others := self._take_plain(terms, factor, entries):
                        state.pairs = state.pairs or Pairs(holder=state.holder)
                        pending += yield from self._take_pairs(others, factor, state.pairs)
        if state.pairs is not None and state.pairs.first:
            state.add(1.0, self._add(state.pairs.node(self.component), state.pairs.holder))
        return state.constant

    def _take_linear(self, node: Any, factor: float, state: _Gathering) -> bool:
        """Take or queue any node but a nonlinear operation. Returns whether it did."""
        kind = node.__class__
        if kind is LinearExpression or kind is SumExpression:
            state.sums.append((node, factor, state.holder, False))
        elif kind is VarData:
            state.entries.symbols.append(self.symbol_of(node))
            state.entries.weights.append(factor)
        elif is_data(node):
            state.add_constant(factor, self.data.checked(node))
        elif (scaled := self.data.scaled(node)) is not None:
            inner, inner_factor = scaled
            state.pending.appendleft((inner, factor * inner_factor))
        elif node.is_named_expression_type():
            state.sums.append((_body(node), factor, node, True))
        elif isinstance(node, SumExpression):
            state.sums.append((node, factor, state.holder, False))
        elif node.is_expression_type():
            return False
        else:
            state.add(factor, symbol_form(self.symbol_of(node)))
        return True

    def _opened(self, node: Any, is_named: bool) -> Iterable[Any]:
        """The terms of a sum, in batches. Remembers a sum that may come again."""
        terms = node.args if isinstance(node, SumExpression) else (node,)
        is_long = len(terms) > PARAMS.long_sum
        if is_named or is_long:
            self._seen[id(node)] = node
        return _batches(terms) if is_long else (terms,)

    def _take_plain(self, terms: Any, factor: float, entries: Entries) -> list[Any]:
        """Take the plain terms of a sum and return the others. Nearly all of a large model passes here."""
        symbols, weights, _ = entries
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
        few_products = PARAMS.few_products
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
            if self._products_met <= few_products or not coefficient:
                others.append((term, factor))
                continue
            first = index.get(id(left))
            second = index.get(id(right))
            left_is_fixed = first is not None and left._fixed and self._is_fixed(left)
            if left_is_fixed or (second is not None and right._fixed and self._is_fixed(right)):
                fixed, rest = (left, right) if left_is_fixed else (right, left)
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
            return None if self._is_fixed(node) else self.symbol_of(node)
        key = factor_key(node)
        if key not in self._aliases:
            self._uses[key] += 1
            if self._uses[key] <= PARAMS.few_uses:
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
                name = node
                node = _body(node)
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
        """The form of a nonlinear node: a number if its operands are fixed, and otherwise see `_apply`."""
        if id(node) not in self._forms:
            if isinstance(node, Expr_ifExpression):
                form = yield node.args[1 if self._holds(node.args[0]) else 2]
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
        """The node in terms of our own operations, each of which gets a symbol."""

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
            if first.constant == 1:
                return first
            exponent = last.times(math.log(first.constant))
            return self._add(Node(Op.EXP, (exponent,), None, self.component, first.constant), holder)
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
        """A new symbol with this definition, as a form."""
        symbol = len(self.model_variables)
        self.model_variables.append(None)
        self.definitions[symbol] = definition
        self.labels[symbol] = holder
        return symbol_form(symbol)

    def _settled(self, form: Form) -> Form:
        """The form, or its value if all its variables are fixed."""
        if not (math.isfinite(form.constant + form.scale) and np.isfinite(form.weights).all()):
            raise Unreadable(
                "a load has a weight or offset that is NaN or infinite. Give all data finite values."
            )
        if not all(self._is_fixed(self.model_variables[symbol]) for symbol in form.symbols):
            return form
        values = [
            weight * self.data.checked(self.model_variables[symbol]) for symbol, weight in form.entries()
        ]
        return constant_form(net(form.constant, math.fsum(values)))

    def _is_fixed(self, variable: Any) -> bool:
        return getattr(variable, "fixed", False) and id(variable) not in self.released

    def _holds(self, condition: Any) -> bool:
        if condition.__class__ in native_types or all(map(self._is_fixed, identify_variables(condition))):
            return bool(self.data.checked(condition))
        raise Unreadable("Expr_if tests a variable. Write the cost with piecewise_linear() or curve().")


def _batches(terms: Any) -> Iterator[Any]:
    for start in range(0, len(terms), PARAMS.terms_per_check):
        check_time()
        yield terms[start : start + PARAMS.terms_per_check]


def _is_binary(node: Any) -> bool:
    return node.__class__ in _VARIABLES and node.is_binary()


def _body(named: Any) -> Any:
    if named.expr is None:
        raise Unreadable(f"Expression '{named.name}' is unset. Give it a value.")
    return named.expr


def _folded(node: Any, operands: list[float]) -> float:
    try:
        return float(node._apply_operation(operands))
    except (ArithmeticError, TypeError, ValueError) as error:
        raise Unreadable(f"{node.getname()}{tuple(operands)} has no value ({error}).") from error
