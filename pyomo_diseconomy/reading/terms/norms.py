"""Norms beside other costs or in rows. Each gets a variable of its own that is at least the norm."""

from collections.abc import Sequence
from typing import NamedTuple

from pyomo_diseconomy.core.curve import Piece, Shape
from pyomo_diseconomy.reading.curves.functions import EXPONENT_NOISE, Function
from pyomo_diseconomy.reading.symbolic.deadline import in_time
from pyomo_diseconomy.reading.symbolic.forms import (
    Form,
    combination,
    constant_form,
    form_of,
    net,
    symbol_form,
)
from pyomo_diseconomy.reading.symbolic.operations import Node
from pyomo_diseconomy.reading.terms.loads import Load
from pyomo_diseconomy.reading.terms.quadratic_forms import separable
from pyomo_diseconomy.reading.terms.separation import ONLY_BINARY_LOADS, Separator
from pyomo_diseconomy.reading.terms.sums import Norm

_NO_NORM = (
    "is a power of a sum over different loads, but no norm. A norm is the p-th root, for p > 1, of a sum of "
    "p-th powers of linear expressions, such as sqrt(a**2 + b**2). Other powers must be the whole objective."
)
_WRONG_WAY = (
    "is a power of a sum over different loads. That is accepted only where a smaller sum is better: "
    "minimised, or kept below a limit."
)


class FormNorm(NamedTuple):
    """The symbol is at least the `power`-norm of the entries."""

    symbol: int
    entries: list[Form]
    power: float


def lifted_norms(separator: Separator, norms: Sequence[Norm]) -> tuple[Form, list[FormNorm]]:
    """The sum of these norms as a form in new symbols, and what each of those stands for."""
    symbols = separator.symbols
    lifted = []
    for norm in in_time(norms):
        if norm.coefficient < 0:
            raise symbols.refusal(norm.operation, _WRONG_WAY)
        if not separator.loads.mixed:
            raise symbols.refusal(norm.operation, f"is a norm beside other costs. {ONLY_BINARY_LOADS}")
        if (entries := _entries(separator, norm)) is None:
            raise symbols.refusal(norm.operation, _NO_NORM)
        node = symbols.definitions[norm.operation]
        assert isinstance(node, Node)
        lifted.append(FormNorm(symbols.add(node.component, 0.0), entries, 1 / norm.exponent))
    return form_of([each.symbol for each in lifted], [norm.coefficient for norm in norms]), lifted


def _entries(separator: Separator, norm: Norm) -> list[Form] | None:
    """Forms whose powers add up to the sum under the root."""
    power = 1 / norm.exponent
    if power <= 1 or norm.inner.norms:
        return None
    linear, curved = separable(separator, norm.inner).straightened().split()
    entries = []
    rest = [(1.0, linear)]
    for load, function in in_time(curved.items()):
        if power == 2 and function.slope and (quadratic := function.quadratic()) and quadratic[0] > 0:
            function = _completed(function, *quadratic)
        if function.others or not all(_is_entry(separator, load, piece, power) for piece in function.pieces):
            return None
        entries += [
            load.form.times(p.scale, p.shift).times(p.coefficient**norm.exponent) for p in function.pieces
        ]
        rest.append((1.0, load.form.times(function.slope, function.constant)))

    # A binary is its own power, and so is its complement.
    linear = combination(rest)
    constant = net(linear.constant, float(linear.coefficients.clip(max=0).sum()))
    if constant < 0 or not separator.loads.binary[linear.symbols].all():
        return None
    for symbol, weight in linear.entries():
        literal = symbol_form(symbol) if weight > 0 else symbol_form(symbol).times(-1.0, 1.0)
        entries.append(literal.times(abs(weight) ** norm.exponent))
    return entries + [constant_form(constant**norm.exponent)] * (constant > 0)


def _completed(function: Function, square: float, slope: float) -> Function:
    """A quadratic as one square and a constant."""
    shift = slope / (2 * square)
    constant = net(float(function(0.0)), -square * shift**2)
    return Function(constant, 0.0, (Piece(Shape.POWER, square, 1.0, shift, 2.0),))


def _is_entry(separator: Separator, load: Load, piece: Piece, power: float) -> bool:
    """Whether the piece is this power of an absolute value."""
    if piece.coefficient < 0 or abs(piece.exponent - power) > EXPONENT_NOISE * power:
        return False
    if piece.shape is Shape.ABS or (piece.shape is Shape.POWER and piece.exponent % 2 == 0):
        return True
    base = Function(piece.shift, piece.scale)
    is_power = piece.shape in (Shape.POWER, Shape.HINGE)
    return is_power and separator.loads.proves([load], lambda: base.jet(load.range).value.low >= 0)
