"""Forms over operations and helpers, rewritten as sums of functions of single loads."""

import math
from collections.abc import Hashable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.errors import UnsupportedModelError
from pyomo_diseconomy.reading.curves.algebra import applied
from pyomo_diseconomy.reading.curves.convexity import is_nonnegative
from pyomo_diseconomy.reading.curves.functions import Function
from pyomo_diseconomy.reading.curves.intervals import Interval, point
from pyomo_diseconomy.reading.rewriting.chains import deep_helpers, flattened
from pyomo_diseconomy.reading.symbolic.deadline import check_time, in_time
from pyomo_diseconomy.reading.symbolic.forms import Form, netted, symbol_form
from pyomo_diseconomy.reading.symbolic.limits import DEEPEST_NESTING, MOST_INTEGER_VALUES
from pyomo_diseconomy.reading.symbolic.operations import Node, Op, evaluate
from pyomo_diseconomy.reading.symbolic.rows import Rows
from pyomo_diseconomy.reading.symbolic.symbols import Symbols
from pyomo_diseconomy.reading.terms.loads import Load, LoadRegistry
from pyomo_diseconomy.reading.terms.products import Products, total_products
from pyomo_diseconomy.reading.terms.sums import Norm, Sum, sum_of
from pyomo_diseconomy.reading.terms.switched import (
    is_switch,
    switch_fault,
    switched_product,
    without_switch_products,
)
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, sums_by

ONLY_BINARY_LOADS = (
    "Beside a schedule, a spanning tree or a matroid, a row may have a curve of one load at most, and a load "
    f"must depend only on binaries or on integers of at most {MOST_INTEGER_VALUES:,} values. Otherwise state "
    "that block by rows of your own."
)
_SEVERAL_LOADS = (
    "combines different loads. Write it as a sum of functions of one linear expression each, as a positive "
    "semidefinite quadratic, or as a norm. The logarithm of a product is such a sum."
)
# In a sum of more linear helpers than this, the deep ones are written out together and not one by one.
_MANY_HELPERS = 100


class _Factors(NamedTuple):
    """Symbols as `slope * factor + shift`, with factors as `LoadRegistry.factor` numbers them.

    A `curved` one is not linear, and has no such form.
    """

    numbers: Ints
    slopes: Floats
    shifts: Floats
    curved: Bools


class Separator:
    """Turns forms into `Sum`s, working out each operation once, from the bottom up.

    Raises `UnsupportedModelError` at the first operation that is no function of one load.
    """

    def __init__(self, symbols: Symbols, rows: Rows, mixed: bool) -> None:
        self.symbols = symbols
        self.loads = LoadRegistry(symbols, rows, mixed)

        operations = [key for key, value in symbols.definitions.items() if isinstance(value, Node)]
        self.is_operation = np.zeros(symbols.size, bool)
        self.is_operation[operations] = True
        nonlinear = symbols.nonlinear()
        self._nonlinear_helpers = nonlinear & ~self.is_operation

        # The nonlinear symbols that were not reached yet, and the sums of the symbols that were.
        self._waiting = nonlinear
        self._sums: dict[int, Sum] = {}
        self._functions: dict[Hashable, Function] = {}
        self._loads_at_poles: set[Load] = set()

    def separate(self, form: Form) -> Sum:
        """The form as a sum of functions of single loads, with any products and norms beside them."""
        roots = form.symbols[self._waiting[form.symbols]].tolist()
        for symbol in self.symbols.order(roots, self._waiting):
            check_time()
            node = self.symbols.definitions[symbol]
            if isinstance(node, Node):
                work_out = self._pairs if node.op is Op.PAIRS else self._operate
                self._sums[symbol] = work_out(symbol, node)
            self._waiting[symbol] = False
        return self._sum(form)

    def shared(self, function: Function) -> Function:
        """The first function that was written like this one, so that their loads are evaluated together."""
        return self._functions.setdefault(function.key, function)

    def is_foreign(self, load: Load) -> bool:
        """Whether the load holds a variable of a kind that this reading cannot take."""
        return not (load.is_binary or self.loads.mixed or self.loads.is_time(load))

    def not_binary(self, load: Load, operation: int) -> UnsupportedModelError:
        """The refusal of a load that holds a variable which could not be written in binaries."""
        symbol = int(load.form.symbols[~self.loads.binary[load.form.symbols]][0])
        name = self.symbols.name(symbol)
        kind = "integer" if self.symbols.integer[symbol] else "continuous"
        return self.symbols.refusal(
            operation,
            f"is a nonlinear function of the {kind} variable '{name}'. {ONLY_BINARY_LOADS}",
        )

    def _sum(self, form: Form) -> Sum:
        """The sum for a form all of whose operations are done."""
        if len(form.symbols) == 1 and not self._nonlinear_helpers[symbol := int(form.symbols[0])]:
            return sum_of([(form.scale * float(form.weights[0]), self._symbol_sum(symbol))], form.constant)
        form = self.symbols.substituted(form, self._nonlinear_helpers)
        if not self.is_operation[form.symbols].any():
            return self._linear(self.symbols.substituted(form, self.symbols.defined)._replace(name=form.name))
        # Linear helpers stay whole, so that `a * load` joins the curve on the same load.
        apart = self.symbols.defined[form.symbols]
        if np.count_nonzero(apart & ~self.is_operation[form.symbols]) > _MANY_HELPERS:
            # But the links of a long chain, each written out, would take its length squared.
            apart &= ~self._deep[form.symbols]
        # So do the small integers that are loads by themselves.
        integers = self.symbols.in_digits[form.symbols]
        apart[integers] = [symbol in self._sums for symbol in form.symbols[integers].tolist()]
        terms = [(weight, self._symbol_sum(symbol)) for symbol, weight in in_time(form.only(apart).entries())]
        rest = self.symbols.substituted(form.only(~apart), self.symbols.defined)
        return sum_of([*terms, (1.0, self._linear(rest))])

    @cached_property
    def _deep(self) -> Bools:
        return deep_helpers(self.symbols, self.symbols.defined & ~self.symbols.nonlinear())

    def _symbol_sum(self, symbol: int) -> Sum:
        if symbol not in self._sums:
            form = flattened(self.symbols, symbol) if self.symbols.defined[symbol] else symbol_form(symbol)
            if self.symbols.in_digits[symbol]:
                form = form._replace(name=self.symbols.label(symbol))
            self._sums[symbol] = self._linear(form)
        return self._sums[symbol]

    def _linear(self, form: Form) -> Sum:
        return Sum.of(self.loads.of(form))

    def gathered(self, total: Sum) -> Sum:
        """The sum over as few loads as can be: its linear parts as one, in its simplest spelling."""
        total = without_switch_products(total)
        if len(total.parts) > 1 or total.products is not None:
            total = total.straightened()
            linear, curved = total.split()
            total = sum_of(
                [(1.0, Sum(0.0, curved, total.products, total.norms)), (1.0, self._linear(linear))]
            )
        terms = [(1.0, Sum(total.constant, {}, total.products, total.norms))]
        for load, function in in_time(total.parts.items()):
            if function.is_linear and (simplest := self.loads.simplest(load)).load is not load:
                terms += [(function.slope, Sum.of(simplest)), (1.0, Sum(function.constant))]
            else:
                terms.append((1.0, Sum(0.0, {load: function})))
        return sum_of(terms)

    def _factors(self, members: Ints) -> _Factors:
        """A free binary is its own factor."""
        numbers = members.copy()
        slopes = np.ones(len(members))
        shifts = np.zeros(len(members))
        curved = np.zeros(len(members), bool)
        for k in in_time(np.flatnonzero(~self.loads.binary[members] | self.loads.fixed[members]).tolist()):
            total = self.gathered(self._sum(symbol_form(int(members[k]))))
            curved[k] = not total.is_linear
            line = total.function()
            numbers[k], weight = self.loads.factor(next(iter(total.parts))) if total.parts else (0, 0.0)
            slopes[k] = weight * line.slope
            shifts[k] = line.constant
        return _Factors(numbers, slopes, shifts, curved)

    def _pairs(self, symbol: int, node: Node) -> Sum:
        """The sum for many products at once. `one` and `two` place each product's symbols in `members`."""
        left, right = node.operands
        members, places = np.unique(np.append(left.symbols, right.symbols), return_inverse=True)
        one, two = np.split(places, 2)
        factors, slopes, shifts, curved = self._factors(members)

        # Products with a curve, and squares of loads, go the way of any other operation.
        terms = []
        singly = curved[one] | curved[two] | ((factors[one] == factors[two]) & (factors[one] < 0))
        for k in in_time(np.flatnonzero(singly).tolist()):
            operands = symbol_form(int(left.symbols[k])), symbol_form(int(right.symbols[k]))
            product = self._operate(symbol, Node(Op.PRODUCT, operands, None, node.component))
            terms.append((float(left.weights[k]), product))

        # The others multiply out into a product of factors and, with shifts, two linear parts and a constant.
        weights = np.where(singly, 0.0, left.weights)
        coefficients = weights * slopes[one] * slopes[two]
        products = Products(self.loads, factors[one], factors[two], coefficients, np.full(len(one), symbol))
        terms.append((1.0, Sum(products=total_products([products]))))
        if shifts.any():
            amounts = np.append(weights * shifts[two], weights * shifts[one]) * slopes[places]
            magnitudes = sums_by(places, np.abs(amounts), len(members))
            rates = netted(sums_by(places, amounts, len(members)), magnitudes)
            for k in in_time(np.flatnonzero(rates).tolist()):
                terms.append((float(rates[k]), self._linear(self.loads.factor_form(int(factors[k])))))
            amounts = weights * shifts[one] * shifts[two]
            terms.append((1.0, Sum(float(netted(amounts.sum(), np.abs(amounts).sum())))))
        return sum_of(terms)

    def _operate(self, symbol: int, node: Node) -> Sum:
        """The sum for one operation, all of whose inputs are done."""
        op = node.op
        written = [self._sum(form) for form in in_time(node.operands)]
        if op is Op.PRODUCT and _are_two_binaries(*written):
            return self._across_loads(symbol, node, written)
        if op is Op.MAX:
            written = self._contenders(written)
        if (op is Op.MAX and len(written) == 1) or (op is Op.ABS and written[0].reach().low >= 0):
            return self._noted(symbol, written[0])
        is_root = op is Op.POWER and 0 < node.parameter < 1
        if is_root and len(written[0].parts) > 1 and not written[0].is_linear:
            return Sum(norms=(Norm(1.0, node.parameter, written[0], symbol),))

        operands = [self.gathered(operand) for operand in in_time(written)]
        loads = list(dict.fromkeys(load for operand in operands for load in operand.parts))
        if len(loads) > 1 or not all(operand.is_separable for operand in operands):
            return self._across_loads(symbol, node, operands)
        functions = [operand.function() for operand in operands]
        if not loads:
            return Sum(self._constant(symbol, node, [function.constant for function in functions]))

        (load,) = loads
        only_scales = op is Op.PRODUCT and not all(operand.parts for operand in operands)
        if op is not Op.MAX and not only_scales:
            self._check_operand(symbol, node, load, functions[0])
        result = applied(op, node.parameter, functions, load.range, len(load.form.symbols))
        if load in self._loads_at_poles and _hides_pole(functions, result, load.range):
            raise self.symbols.refusal(
                symbol,
                "divides by zero at an end of its load's range, with no rise in cost to keep the load from "
                "there. Cancel the divisor, or add a bound that keeps it away from 0.",
            )
        if result.depth > DEEPEST_NESTING:
            raise self.symbols.refusal(
                symbol, f"nests over {DEEPEST_NESTING} functions. State it with curve()."
            )
        return self._noted(symbol, sum_of([(1.0, Sum(0.0, {load: result}))]))

    def _noted(self, symbol: int, total: Sum) -> Sum:
        """The same sum. Its load, if it has one, remembers the operation for names and messages."""
        if len(total.parts) == 1:
            (load,) = total.parts
            load.operation = symbol
            load.holder = self.symbols.labels.get(symbol) if load.holder is None else load.holder
        return total

    def _contenders(self, operands: list[Sum]) -> list[Sum]:
        """The operands of a maximum, less the constants that another operand never falls below."""
        varying = [operand for operand in operands if operand.parts or not operand.is_separable]
        floor = max((operand.constant for operand in set(operands).difference(varying)), default=-math.inf)
        if floor == -math.inf or any(self.stays_above(operand, floor) for operand in varying):
            return varying
        return [*varying, Sum(floor)]

    def stays_above(self, total: Sum, floor: float) -> bool:
        """True only with a proof that the sum is at least `floor` wherever the rows hold."""

        def claim() -> bool:
            if total.reach().low >= floor:
                return True
            if len(total.parts) != 1 or not total.is_separable or total.is_linear:
                return False
            (load,) = total.parts
            return is_nonnegative(total.function().times(1.0, -floor), load.range, lambda jet: jet.value)

        return self.loads.proves(total.parts, claim)

    def _constant(self, symbol: int, node: Node, operands: list[float]) -> float:
        value = float(evaluate(node.op, node.parameter, operands))
        is_root = node.op is Op.POWER and not node.parameter.is_integer()
        # The logarithm of 0 may yet be multiplied by 0.
        is_usable = math.isfinite(value) or (node.op is Op.LOG and operands[0] == 0)
        if not is_usable or (is_root and operands[0] < 0):
            raise self.symbols.refusal(symbol, f"has no value at {operands[0]:g}, where the rows fix it.")
        return value

    def _check_operand(self, symbol: int, node: Node, load: Load, operand: Function) -> None:
        """Refuse a load that is not over binaries, and one that can leave the domain of the operation."""
        members = load.form.symbols
        is_foreign = self.is_foreign(load)
        if is_foreign and (self.loads.in_rows[members] & ~self.loads.binary[members]).any():
            raise self.not_binary(load, symbol)
        exponent = node.parameter if node.op is Op.POWER else 1.0
        needs_sign = node.op is Op.LOG or not exponent.is_integer()
        fault = "negative" if needs_sign and not self.stays_above(Sum(0.0, {load: operand}), 0.0) else None
        if exponent < 0 and not self.loads.proves([load], lambda: self._avoids_pole(load, operand)):
            fault = "zero"
        if fault and is_foreign:
            raise self.not_binary(load, symbol)
        if fault:
            text = self.symbols.text(node.operands[0])
            way_out = "at 0 or above"
            if fault == "zero":
                way_out = "on one side of 0" + " and away from it" * (load.is_binary or not operand.is_linear)
            is_power = fault == "negative" and exponent > 1
            raise self.symbols.refusal(
                symbol,
                f"is undefined where its operand is {fault}, which the rows do not rule out. "
                f"Add a row or a bound that keeps {text} {way_out}{', or use abs()' * is_power}.",
            )

    def _avoids_pole(self, load: Load, operand: Function) -> bool:
        """An amount may run up to a pole, as a queue's load does under `load <= capacity`."""
        values = operand.jet(load.range).value
        may_touch = self.loads.mixed and not load.is_binary and operand.is_linear and values.low < values.high
        if may_touch and values.has(0):
            self._loads_at_poles.add(load)
        return not (values.low < 0 < values.high if may_touch else values.has(0))

    def _across_loads(self, symbol: int, node: Node, operands: list[Sum]) -> Sum:
        """An operation on several loads. Only products and powers may yet turn out to be separable."""
        result = None
        if node.op is Op.PRODUCT:
            result = self._product_across(symbol, *operands)
        elif node.op is Op.POWER and node.parameter > 0:
            result = self._power_across(symbol, operands[0], node.parameter)
        if result is not None:
            return result
        for operand in operands:
            for load in operand.parts:
                if self.is_foreign(load):
                    raise self.not_binary(load, symbol)
        has_switch = node.op is Op.PRODUCT and self.loads.mixed and sum(map(is_switch, operands)) == 1
        if not has_switch:
            raise self.symbols.refusal(symbol, _SEVERAL_LOADS)
        (cost,) = (operand for operand in operands if not is_switch(operand))
        raise self.symbols.refusal(symbol, switch_fault(cost))

    def _product_across(self, symbol: int, first: Sum, second: Sum) -> Sum | None:
        for factor, other in ((first, second), (second, first)):
            if factor.is_linear and not factor.parts:
                return sum_of([(factor.constant, other)])
            if not other.is_linear and (switched := switched_product(self.loads, factor, other)) is not None:
                return switched
        if not (first.is_linear and second.is_linear):
            return None
        ((left, one),) = first.parts.items()
        ((right, two),) = second.parts.items()
        product = self._product(left, right, one.slope * two.slope, symbol)
        if not (first.constant or second.constant or one.constant or two.constant):
            return Sum(products=product)
        one = first.function()
        two = second.function()
        parts = {
            left: Function(slope=one.slope * two.constant),
            right: Function(slope=two.slope * one.constant),
        }
        return sum_of([(1.0, Sum(one.constant * two.constant, parts, product))])

    def _power_across(self, symbol: int, base: Sum, exponent: float) -> Sum | None:
        if not base.norms:
            return Sum(norms=(Norm(1.0, exponent, base, symbol),))
        norm, *others = base.norms
        if others or base.constant or base.parts or base.products or not norm.coefficient > 0:
            return None
        coefficient = norm.coefficient**exponent
        combined = norm.exponent * exponent
        if combined == 1 and self.stays_above(norm.inner, 0.0):
            return sum_of([(coefficient, norm.inner)])
        return Sum(norms=(Norm(coefficient, combined, norm.inner, symbol),))

    def _product(self, left: Load, right: Load, coefficient: float, operation: int) -> Products | None:
        first, first_weight = self.loads.factor(left)
        second, second_weight = self.loads.factor(right)
        coefficient *= first_weight * second_weight
        entry = first, second, coefficient, operation
        return Products(self.loads, *(np.array([item]) for item in entry)) if coefficient else None


def _hides_pole(operands: list[Function], result: Function, reach: Interval) -> bool:
    """Whether the result is finite at an end where an operand is not, as that of `x * x**-1` is."""

    def is_finite(function: Function, load: float) -> bool:
        value = function.jet(point(load)).value
        return math.isfinite(value.low) and math.isfinite(value.high)

    return any(
        is_finite(result, end) and not all(is_finite(operand, end) for operand in operands)
        for end in (reach.low, reach.high)
        if math.isfinite(end)
    )


def _are_two_binaries(first: Sum, second: Sum) -> bool:
    """A multiplied-out square has very many such products, and they need no simplifying."""
    loads = first.parts.keys() | second.parts.keys()
    simple = all(len(total.parts) == 1 and total.is_linear for total in (first, second))
    return simple and len(loads) == 2 and all(load.is_one_binary for load in loads)
