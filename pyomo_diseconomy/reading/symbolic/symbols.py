"""Everything that has a value: the model's variables, its nonlinear operations and our own unknowns."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from pyomo_diseconomy.errors import UnsupportedModelError
from pyomo_diseconomy.reading.symbolic.deadline import in_time, popped
from pyomo_diseconomy.reading.symbolic.forms import Form, combination, net, symbol_form
from pyomo_diseconomy.reading.symbolic.operations import Node, Op, evaluate
from pyomo_diseconomy.reading.symbolic.substitutions import Substitution
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints

_ARRAYS = ("lower", "upper", "integer", "declared", "used", "defined", "in_digits")
# On the stack of `Symbols.order`: all inputs of the last symbol on the path are done.
_LEAVE = -1
# Messages show this many entries of a form, and this many levels of definitions.
_SHOWN = 3


class Encoding(NamedTuple):
    """A variable written as a form over new integer *digits*. `members` lists a domain that has gaps."""

    symbol: int
    form: Form
    members: Floats | None = None


def title(component: Any) -> str:
    """A component as messages name it, such as `Constraint 'cap[2]'`."""
    return f"{component.ctype.__name__} '{component.name}'"


@dataclass
class Symbols:
    """The symbols by number, with their bounds and definitions.

    The arrays may be longer than `model_variables`, so that adding a symbol is cheap.

    Attributes
    ----------
    model_variables
        The VarData of each symbol, or None.
    declared
        Which ones belong to a declared structure. They stay variables also when fixed.
    used
        Which ones the objective, a row or a declaration depends on.
    defined
        Which ones have an entry in `definitions`: an operation, or a form in other symbols.
    in_digits
        Which ones are integers that `digits` writes in binaries. They can be very many, so they have no
        definitions, and stay in forms until those become loads or the problem's rows.
    labels
        For an operation, its holder. For an unknown of ours, the component that it serves.
    as_written
        The definitions that we have replaced or dropped. Messages quote these.
    """

    model_variables: list[Any]
    lower: Floats
    upper: Floats
    integer: Bools
    declared: Bools
    used: Bools
    defined: Bools
    in_digits: Bools
    definitions: dict[int, Form | Node] = field(default_factory=dict)
    labels: dict[int, Any] = field(default_factory=dict)
    encodings: list[Encoding] = field(default_factory=list)
    digits: Substitution = field(default_factory=lambda: Substitution.of({}, 0))
    as_written: dict[int, Form | Node] = field(default_factory=dict)

    def copy(self) -> "Symbols":
        names = (*_ARRAYS, "model_variables", "definitions", "labels", "encodings")
        return replace(self, **{name: getattr(self, name).copy() for name in names})

    @property
    def size(self) -> int:
        return len(self.lower)

    @property
    def fixed(self) -> Bools:
        return (self.lower == self.upper) & ~self.declared & ~self.defined

    @property
    def binary(self) -> Bools:
        return self.integer & (self.lower >= 0) & (self.upper <= 1) & ~self.defined

    @property
    def is_variable(self) -> Bools:
        """Which symbols would be the problem's variables, as things stand."""
        return self.used & ~self.defined & ~self.in_digits & ~self.fixed

    def reserve(self, count: int) -> None:
        """Make room in the arrays for this many more symbols."""
        if len(self.model_variables) + count > self.size:
            for name in _ARRAYS:
                setattr(self, name, np.pad(getattr(self, name), (0, count + len(self.model_variables) // 4)))

    def add(self, label: Any, lower: float = -np.inf, upper: float = np.inf, integer: bool = False) -> int:
        """A new symbol that is no model variable."""
        self.reserve(1)
        symbol = len(self.model_variables)
        self.model_variables.append(None)
        self.lower[symbol] = lower
        self.upper[symbol] = upper
        self.integer[symbol] = integer
        self.used[symbol] = True
        self.labels[symbol] = label
        return symbol

    def add_binaries(self, labels: list[Any]) -> Ints:
        """A new binary for each label."""
        self.reserve(len(labels))
        added = len(self.model_variables) + np.arange(len(labels))
        self.model_variables += [None] * len(labels)
        self.lower[added] = 0.0
        self.upper[added] = 1.0
        self.integer[added] = self.used[added] = True
        self.labels.update(zip(added.tolist(), labels, strict=True))
        return added

    def label(self, symbol: int) -> Any:
        """The model variable that a symbol is, or else its label."""
        model_variable = self.model_variables[symbol]
        return self.labels[symbol] if model_variable is None else model_variable

    def define(self, symbol: int, definition: Form | Node) -> None:
        self.definitions[symbol] = definition
        self.defined[symbol] = True

    def operands(self, symbol: int) -> tuple[Form, ...]:
        """The forms in a symbol's definition."""
        definition = self.definitions[symbol]
        return definition.operands if isinstance(definition, Node) else (definition,)

    def inputs(self, symbol: int) -> Ints:
        """The symbols in a symbol's definition, which may repeat."""
        forms = self.operands(symbol)
        return forms[0].symbols if len(forms) == 1 else np.concatenate([form.symbols for form in forms])

    def order(
        self, roots: Iterable[int], among: Bools | None = None, cycles: set[int] | None = None
    ) -> list[int]:
        """The roots and the defined symbols below them, each after its inputs. Fills `cycles` if given."""
        among = self.defined if among is None else among
        done: dict[int, None] = {}
        # The path from a root, as each symbol's depth, and the least depth that a cycle through it reaches.
        path: dict[int, int] = {}
        reached: list[int] = []
        stack = list(roots)[::-1]
        for symbol in in_time(popped(stack)):
            if symbol == _LEAVE:
                symbol, depth = path.popitem()
                done[symbol] = None
                if (top := reached.pop()) <= depth and cycles is not None:
                    cycles.add(symbol)
                    if top < depth:
                        reached[-1] = min(reached[-1], top)
            elif symbol in path and cycles is not None:
                reached[-1] = min(reached[-1], path[symbol])
            elif symbol not in done:
                path[symbol] = len(reached)
                reached.append(len(reached) + 1)
                inputs = self.inputs(symbol)
                stack += [_LEAVE, *inputs[among[inputs]][::-1].tolist()]
        return list(done)

    def nonlinear(self) -> Bools:
        """Which symbols are operations or are defined through one."""
        found = np.zeros(self.size, bool)
        for symbol in in_time(self.order(self.definitions)):
            found[symbol] = isinstance(self.definitions[symbol], Node) or found[self.inputs(symbol)].any()
        return found

    def substituted(self, form: Form, among: Bools) -> Form:
        """The form without the symbols `among`, which forms define, in time linear in their definitions."""
        inner = among[form.symbols]
        if not inner.any():
            return form
        factors = dict(form.only(inner).entries())
        parts = [(1.0, form.only(~inner))]
        for symbol in in_time(reversed(self.order(factors, among))):
            (definition,) = self.operands(symbol)
            factor = factors[symbol]
            inner = among[definition.symbols]
            for below, weight in definition.only(inner).entries():
                factors[below] = net(factors.get(below, 0.0), factor * weight)
            parts.append((factor, definition.only(~inner)))
        return combination(parts)

    def with_digits(self, form: Form) -> Form:
        """The form with its small integers written in their digits."""
        replaced = self.in_digits[form.symbols]
        return self.digits.applied(form, replaced) if replaced.any() else form

    def evaluate(self, order: Iterable[int], values: Floats) -> None:
        """Fill in the values of these defined symbols."""
        for symbol in order:
            definition = self.definitions[symbol]
            if isinstance(definition, Node) and definition.op is Op.PAIRS:
                first, second = definition.operands
                values[symbol] = (first.weights * values[first.symbols] * values[second.symbols]).sum()
            elif isinstance(definition, Node):
                operands = [form.at(values) for form in definition.operands]
                values[symbol] = evaluate(definition.op, definition.parameter, operands)
            else:
                values[symbol] = definition.at(values)

    def name(self, symbol: int, depth: int = _SHOWN) -> str:
        """A variable's name, or a short formula."""
        if self.model_variables[symbol] is not None:
            return str(self.model_variables[symbol].name)
        definition = self._written(symbol)
        if definition is None:
            return f"part {symbol} of {self.labels[symbol].name}"
        if not depth:
            return "..."
        if not isinstance(definition, Node):
            return self._factor_text(definition, depth - 1)
        first, last = definition.operands[0], definition.operands[-1]
        if definition.op is Op.PAIRS:
            pair = [symbol_form(int(form.symbols[0])) for form in (first, last)]
            return f"{self._product_text(pair)} + ..."
        if definition.op is Op.PRODUCT:
            sign = "*" if (divisor := self._divisor(last)) is None else "/"
            right = self._factor_text(last if divisor is None else divisor, depth - 1)
            return f"{self._factor_text(first, depth - 1)}{sign}{right}"
        if definition.op is Op.POWER and definition.parameter != 0.5:
            base = self._factor_text(first, depth - 1)
            return f"1/{base}" if definition.parameter == -1 else f"{base}**{definition.parameter:g}"
        if definition.base is not None:
            exponent = first.times(1 / math.log(definition.base))
            return f"{definition.base:g}**{self._factor_text(exponent, depth - 1)}"
        function = "sqrt" if definition.op is Op.POWER else definition.op.value
        return f"{function}({', '.join(self.text(form, depth - 1) for form in definition.operands[:_SHOWN])})"

    def _written(self, symbol: int) -> Form | Node | None:
        return self.as_written.get(symbol, self.definitions.get(symbol))

    def _factor_text(self, form: Form, depth: int) -> str:
        text = self.text(form, depth)
        return f"({text})" if any(sign in text for sign in " */") else text

    def _divisor(self, form: Form) -> Form | None:
        """What the form is the reciprocal of, if it is one."""
        is_bare = not form.constant and form.coefficients.tolist() == [1]
        node = self._written(int(form.symbols[0])) if is_bare else None
        is_reciprocal = isinstance(node, Node) and node.op is Op.POWER and node.parameter == -1
        return node.operands[0] if isinstance(node, Node) and is_reciprocal else None

    def text(self, form: Form, depth: int = _SHOWN) -> str:
        """The form, abbreviated."""
        shown = form._replace(symbols=form.symbols[:_SHOWN], weights=form.weights[:_SHOWN])
        parts = []
        for symbol, weight in shown.entries():
            prefix = {"1": "", "-1": "-"}.get(f"{weight:g}", f"{weight:g}*")
            parts.append(prefix + self.name(symbol, depth))
        if len(form.symbols) > _SHOWN:
            parts.append("...")
        if form.constant or not parts:
            comes_first = form.constant > 0 and bool((shown.coefficients < 0).all())
            parts.insert(0 if comes_first else len(parts), f"{form.constant:g}")
        return " + ".join(parts).replace("+ -", "- ")

    def refusal(self, symbol: int, reason: str, factors: list[Form] | None = None) -> UnsupportedModelError:
        """The error for an operation that puts the model outside the class.

        `factors` say which product is at fault, should the operation hold many.
        """
        node = self.definitions[symbol]
        label = self.labels.get(symbol)
        assert isinstance(node, Node)
        holder = "" if label is None else f" (in '{label.name}')"
        part = self._product_text(factors) if factors and node.op is Op.PAIRS else self.name(symbol)
        if node.op is Op.POWER and node.parameter == -1:
            # The user may have written it as the lower half of a fraction.
            users = (
                key
                for key, each in self.definitions.items()
                if isinstance(each, Node) and each.op is Op.PRODUCT
            )
            part = next((self.name(key) for key in users if symbol in self.operands(key)[1].symbols), part)
        return UnsupportedModelError(f"{title(node.component)}: {part}{holder} {reason}")

    def _product_text(self, factors: list[Form]) -> str:
        return "*".join(f"({text})" if " " in text else text for text in map(self.text, factors))
