"""Sums of functions of single loads: the shape into which every nonlinear expression is brought."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from pyomo_diseconomy.reading.curves.functions import Function, total_of
from pyomo_diseconomy.reading.curves.intervals import Interval, point
from pyomo_diseconomy.reading.symbolic.deadline import in_time
from pyomo_diseconomy.reading.symbolic.forms import Form, combination, constant_form, net
from pyomo_diseconomy.reading.terms.loads import Affine, Load
from pyomo_diseconomy.reading.terms.products import Products, total_products


class Norm(NamedTuple):
    """`coefficient * inner**exponent` for a sum over several loads. Only a whole objective may be one."""

    coefficient: float
    exponent: float
    inner: "Sum"
    operation: int


@dataclass(frozen=True, eq=False)
class Sum:
    """`constant`, plus a function of each load in `parts`, plus what is not separable yet."""

    constant: float = 0.0
    parts: dict[Load, Function] = field(default_factory=dict)
    products: Products | None = None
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
        linear = [(1.0, constant_form(self.constant))]
        curved = {}
        for load, function in in_time(self.parts.items()):
            if function.is_linear:
                linear.append((1.0, load.form.times(function.slope, function.constant)))
            else:
                curved[load] = function
        return combination(linear), curved

    def straightened(self) -> "Sum":
        """The sum with each function of a single binary written as the line that it is."""
        if self.products is not None and self.products.on_diagonal.all():
            diagonal = Sum.of(self.products.loads.of(self.products.diagonal()))
            return sum_of([(1.0, replace(self, products=None).straightened()), (1.0, diagonal)])
        parts = dict(self.parts)
        for load, function in in_time(self.parts.items()):
            if load.is_one_binary and not function.is_linear:
                weight = float(load.form.weights[0])
                off, on = function([0.0, weight]).tolist()
                parts[load] = Function(off, (on - off) / weight)
        return Sum(self.constant, parts, self.products, self.norms)

    def reach(self) -> Interval:
        """An interval that holds every feasible value."""
        total = point(self.constant)
        for load, function in in_time(self.parts.items()):
            total += function.jet(load.range).value
        if self.products is not None:
            total += self.products.reach()
        for norm in self.norms:
            total += norm.inner.reach().power(norm.exponent).times(norm.coefficient)
        return total


def sum_of(terms: Iterable[tuple[float, Sum]], constant: float = 0.0) -> Sum:
    """`constant` plus the sum of `factor * sum`."""
    functions: dict[Load, list[Function]] = {}
    products: list[Products] = []
    norms: list[Norm] = []
    for factor, term in terms:
        constant = net(constant, factor * term.constant)
        for load, function in term.parts.items():
            functions.setdefault(load, []).append(function if factor == 1 else function.times(factor))
        if term.products is not None and factor:
            products.append(term.products.times(factor))
        norms += [norm._replace(coefficient=factor * norm.coefficient) for norm in term.norms]
    parts = {}
    for load, listed in functions.items():
        total = listed[0] if len(listed) == 1 else total_of(listed)
        if total.is_linear and not total.slope:
            constant = net(constant, total.constant)
        else:
            parts[load] = total
    return Sum(constant, parts, products[0] if len(products) == 1 else total_products(products), tuple(norms))
