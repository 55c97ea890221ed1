"""Functions of one load: sums of the pieces that kernels know, and of operations that have no such form."""

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pyomo_diseconomy.core.curve import Piece, Shape
from pyomo_diseconomy.reading.curves.intervals import Interval, Jet, operation_jet, point, shape_jet
from pyomo_diseconomy.reading.symbolic.forms import net
from pyomo_diseconomy.reading.symbolic.operations import Op, evaluate

# An exponent this near a whole number is that number, as in `(load**(1/3))**3`.
EXPONENT_NOISE = 1e-14


class Applied(NamedTuple):
    """`coefficient * op(operands)`, kept as written because it is no sum of pieces."""

    coefficient: float
    op: Op
    parameter: Any
    operands: tuple["Function", ...]


@dataclass(frozen=True, eq=False)
class Function:
    """`constant + slope * load`, plus the pieces and the other operations."""

    constant: float = 0.0
    slope: float = 0.0
    pieces: tuple[Piece, ...] = ()
    others: tuple[Applied, ...] = ()

    @property
    def is_linear(self) -> bool:
        return not (self.pieces or self.others)

    @cached_property
    def depth(self) -> int:
        """How deep the operations without a closed form are nested."""
        return max((1 + inner.depth for other in self.others for inner in other.operands), default=0)

    @cached_property
    def calls_python(self) -> bool:
        return any(
            other.op is Op.CALL or any(inner.calls_python for inner in other.operands)
            for other in self.others
        )

    @cached_property
    def key(self) -> Hashable:
        """Equal for functions that are written alike."""
        others = (
            (coefficient, op, parameter if op is Op.POWER else id(parameter), tuple(f.key for f in operands))
            for coefficient, op, parameter, operands in self.others
        )
        return self.constant, self.slope, self.pieces, tuple(others)

    def times(self, factor: float, plus: float = 0.0) -> "Function":
        """`factor * self + plus`."""
        if factor == 0:
            return Function(plus)
        pieces = tuple(piece._replace(coefficient=factor * piece.coefficient) for piece in self.pieces)
        others = tuple(other._replace(coefficient=factor * other.coefficient) for other in self.others)
        return Function(net(factor * self.constant, plus), factor * self.slope, pieces, others)

    def quadratic(self) -> tuple[float, float] | None:
        """The coefficients of `load**2` and `load`, if the function is a polynomial of degree 2 or less."""
        if self.others or any(piece.shape is not Shape.POWER or piece.exponent != 2 for piece in self.pieces):
            return None
        square = sum(piece.coefficient * piece.scale**2 for piece in self.pieces)
        slope = sum(2 * piece.coefficient * piece.scale * piece.shift for piece in self.pieces)
        return square, self.slope + slope

    def __call__(self, load: Any) -> Any:
        loads = np.asarray(load, float)
        with np.errstate(all="ignore"):
            total = self.constant + self.slope * loads + sum(piece.value(loads) for piece in self.pieces)
            for other in self.others:
                operands = [inner(loads) for inner in other.operands]
                total = total + other.coefficient * evaluate(other.op, other.parameter, operands)
        return total

    def jet(self, loads: Interval) -> Jet:
        """What the function and its derivatives can be on an interval."""
        total = _line_jet(self.slope, self.constant, loads)
        for piece in self.pieces:
            inner = _line_jet(piece.scale, piece.shift, loads)
            outer = shape_jet(piece.shape, piece.exponent, inner.value)
            total = total.plus(outer.after(inner), piece.coefficient)
        for other in self.others:
            operands = [inner.jet(loads) for inner in other.operands]
            total = total.plus(operation_jet(other.op, other.parameter, operands), other.coefficient)
        return total


def _line_jet(slope: float, constant: float, loads: Interval) -> Jet:
    return Jet(loads.times(slope) + point(constant), point(slope))


def total_of(functions: Iterable[Function]) -> Function:
    """The sum, with equal pieces merged."""
    constant = 0.0
    slope = 0.0
    coefficients: dict[Piece, float] = {}
    others: list[Applied] = []
    for function in functions:
        constant = net(constant, function.constant)
        slope = net(slope, function.slope)
        others += function.others
        for piece in function.pieces:
            key = piece._replace(coefficient=1.0)
            coefficients[key] = net(coefficients.get(key, 0.0), piece.coefficient)
    pieces = tuple(key._replace(coefficient=value) for key, value in coefficients.items() if value)
    return Function(constant, slope, pieces, tuple(others))


def piece_function(
    shape: Shape, coefficient: float, scale: float, shift: float, exponent: float = 1.0
) -> Function:
    """One piece in its plainest spelling."""
    if not (math.isfinite(scale) and math.isfinite(shift) and math.isfinite(exponent)):
        raise OverflowError("a piece of a curve is not finite")
    if abs(exponent - round(exponent)) < EXPONENT_NOISE:
        exponent = float(round(exponent))
    if shape is Shape.ABS and exponent % 2 == 0:
        shape = Shape.POWER
    if shape is Shape.POWER and exponent in (0, 1):
        return Function(coefficient * shift, coefficient * scale) if exponent else Function(coefficient)
    if scale < 0 and (shape is Shape.ABS or (shape is Shape.POWER and exponent > 0 and exponent % 2 == 0)):
        scale = -scale
        shift = -shift
    return Function(pieces=(Piece(shape, coefficient, scale, shift + 0.0, exponent),) if coefficient else ())
