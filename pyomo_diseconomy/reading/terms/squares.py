"""The squares of loads within a `Sum`: finding them, and writing new ones."""

from pyomo_diseconomy.core.curve import Piece, Shape
from pyomo_diseconomy.reading.curves.functions import Function, piece_function
from pyomo_diseconomy.reading.symbolic.forms import Form
from pyomo_diseconomy.reading.terms.loads import Load
from pyomo_diseconomy.reading.terms.separation import Separator
from pyomo_diseconomy.reading.terms.sums import Sum


def square_coefficient(total: Sum, load: Load) -> float:
    """The coefficient of `load**2` in the sum."""
    return sum(piece.coefficient * piece.scale**2 for piece in _square_pieces(total, load))


def written_squares(total: Sum, load: Load) -> Sum:
    """A multiple of `load**2`, spelt so that it cancels the load's own squares piece by piece."""
    pieces = _square_pieces(total, load)
    slope = -sum(2 * piece.coefficient * piece.scale * piece.shift for piece in pieces)
    constant = -sum(piece.coefficient * piece.shift**2 for piece in pieces)
    return Sum(0.0, {load: Function(constant, slope, pieces)})


def _square_pieces(total: Sum, load: Load) -> tuple[Piece, ...]:
    pieces = total.parts.get(load, Function()).pieces
    return tuple(piece for piece in pieces if piece.shape is Shape.POWER and piece.exponent == 2)


def square(load: Load, scale: float = 1.0, shift: float = 0.0) -> Sum:
    """`(scale * load + shift)**2`."""
    return Sum(0.0, {load: piece_function(Shape.POWER, 1.0, scale, shift, 2.0)})


def square_of(separator: Separator, form: Form, operation: int) -> Sum:
    """The square of a form, on its simplest load. Messages about that load will name the operation."""
    linear = separator.gathered(Sum.of(separator.loads.of(form)))
    line = linear.function()
    if not linear.parts:
        return Sum(line.constant**2)
    load = next(iter(linear.parts))
    load.operation = operation
    return square(load, line.slope, shift=line.constant)
