"""The parts that the builders' models have in common: binaries, loads and the cost."""

from collections.abc import Iterable, Sequence
from itertools import product
from typing import Any

from pyomo.core.base import Binary, ConcreteModel, Expression, Set, Var
from pyomo.core.expr.numvalue import is_constant
from pyomo.core.util import quicksum

from pyomo_diseconomy.modelling.components import flattened, linear


def add_binary_table(model: ConcreteModel, name: str, rows: Set, columns: Set) -> list[list[Any]]:
    """Add a binary for every row and column, and return them by position."""
    variable = Var(rows, columns, domain=Binary)
    model.add_component(name, variable)
    width = len(columns)
    if len(variable) < len(rows) * width:
        flattened(product(rows, columns))  # raises, naming the two pairs that fell together
    members = list(variable.values())
    return [members[row * width : (row + 1) * width] for row in range(len(rows))]


def forbid(variable: Any) -> None:
    """Keep a binary at 0, also after a user unfixes all the variables."""
    variable.setub(0)
    variable.fix(0)


def add_loads(model: ConcreteModel, index: Set, items: Sequence[Iterable[tuple[float, Any]]]) -> None:
    """Add `loads` over the index, each the sum of its (weight, binary) items. Pyomo reserves `load`."""
    model.loads = Expression(index)
    for label, terms in zip(index, items, strict=True):
        model.loads[label] = linear(terms)


def power_sum(bases: Iterable[Any], coefficients: Iterable[float], exponents: Iterable[float]) -> Any:
    """The sum of coefficient * base**exponent, without the terms that are always 0."""
    return quicksum(
        # Some solver interfaces recognise a square only by the integer 2.
        coefficient * base ** (int(exponent) if exponent.is_integer() else exponent)
        for base, coefficient, exponent in zip(bases, coefficients, exponents, strict=True)
        if coefficient and not (base.is_named_expression_type() and is_constant(base.expr))
    )
