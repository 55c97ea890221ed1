"""Sums of functions of single loads: the shape into which every nonlinear expression is brought."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from pyomo_diseconomy.reading.forms import Form, combination, constant_form, net
from pyomo_diseconomy.reading.functions import Function, total_of
from pyomo_diseconomy.reading.intervals import Interval, point
from pyomo_diseconomy.reading.loads import Affine, Load


class Product(NamedTuple):
    """The coefficient of a product of two different loads, and the operation that made it."""

    coefficient: float
    operation: int


class Norm(NamedTuple):
    """`coefficient * inner**exponent` for a sum over several loads. Only a whole objective may be one."""

    coefficient: float
    exponent: float
    inner: "Sum"
    operation: int


@dataclass(frozen=True, eq=False)
class Sum:
    constant: float = 0.0
    parts: dict[Load, Function] = field(default_factory=dict)
    products: dict[tuple[Load, Load], Product] = field(default_factory=dict)
    norms: tuple[Norm, ...] = ()

    @classmethod
    def of(cls, affine: Affine) -> "Sum":
        parts = {} if affine.load is None else {affine.load: Function(slope=affine.factor)}
        return cls(affine.constant, parts)

    @property
    def is_separable(self) -> bool:
        return not (self.products or self.norms)

    @property
    def is_linear(self) -> bool:
        return self.is_separable and all(function.is_linear for function in self.parts.values())

    def function(self) -> Function:
        """All of a sum that has at most one load."""
        return total_of([Function(self.constant), *self.parts.values()])

    def split(self) -> tuple[Form, dict[Load, Function]]:
        """The linear parts with the constant as one form, and the other parts."""
        linear, curved = [(1.0, constant_form(self.constant))], {}
        for load, function in self.parts.items():
            if function.is_linear:
                linear.append((1.0, load.form.times(function.slope, function.constant)))
            else:
                curved[load] = function
        return combination(linear), curved

    def straightened(self) -> "Sum":
        """The sum with each function of a single binary written as the line that it is."""
        parts = dict(self.parts)
        for load, function in self.parts.items():
            if load.is_one_binary and not function.is_linear:
                weight = float(load.form.weights[0])
                off, on = function([0.0, weight]).tolist()
                parts[load] = Function(off, (on - off) / weight)
        return Sum(self.constant, parts, self.products, self.norms)

    def reach(self) -> Interval:
        """An interval that holds every feasible value."""
        total = point(self.constant)
        for load, function in self.parts.items():
            total += function.jet(load.range).value
        for (first, second), product in self.products.items():
            total += (first.range * second.range).times(product.coefficient)
        for norm in self.norms:
            total += norm.inner.reach().power(norm.exponent).times(norm.coefficient)
        return total


def sum_of(terms: Iterable[tuple[float, Sum]], constant: float = 0.0) -> Sum:
    """`constant` plus the sum of `factor * sum`."""
    functions: dict[Load, list[Function]] = {}
    products: dict[tuple[Load, Load], Product] = {}
    norms: list[Norm] = []
    for factor, term in terms:
        constant = net(constant, factor * term.constant)
        for load, function in term.parts.items():
            functions.setdefault(load, []).append(function if factor == 1 else function.times(factor))
        for pair, product in term.products.items():
            key = pair[::-1] if pair[::-1] in products else pair
            before = products[key].coefficient if key in products else 0.0
            products[key] = Product(net(before, factor * product.coefficient), product.operation)
        norms += [norm._replace(coefficient=factor * norm.coefficient) for norm in term.norms]
    parts = {}
    for load, listed in functions.items():
        total = listed[0] if len(listed) == 1 else total_of(listed)
        if total.is_linear and not total.slope:
            constant = net(constant, total.constant)
        else:
            parts[load] = total
    products = {pair: product for pair, product in products.items() if product.coefficient}
    return Sum(constant, parts, products, tuple(norms))
