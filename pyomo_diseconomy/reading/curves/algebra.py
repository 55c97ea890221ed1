"""Operations on functions of one load, with the result in closed form wherever there is one.

The caller has checked that each operand stays within the domain of its operation.
"""

from collections import deque
from collections.abc import Sequence
from itertools import combinations, pairwise
from typing import Any

import numpy as np

from pyomo_diseconomy.core.curve import Piece, Shape
from pyomo_diseconomy.reading.curves.functions import (
    EXPONENT_NOISE,
    Applied,
    Function,
    piece_function,
    total_of,
)
from pyomo_diseconomy.reading.curves.intervals import Interval
from pyomo_diseconomy.reading.symbolic.deadline import in_time
from pyomo_diseconomy.reading.symbolic.forms import net
from pyomo_diseconomy.reading.symbolic.limits import MOST_TABULATED_LOADS
from pyomo_diseconomy.reading.symbolic.operations import SHAPES, Op

# Multiplying out further than this loses more digits than it is worth.
_HIGHEST_EXPANSION = 8
_MOST_PRODUCTS = 200
# The product of two lines is written around a root if their roots differ by less than this share.
_CLOSE_ROOTS = 1e-3
# Pieces whose root is this many times further out than any load cancel in their sum.
_FAR_ROOT = 1e6
# A load of no more items than this is sure to be tabulated exactly.
_FEW_ITEMS = MOST_TABULATED_LOADS.bit_length() - 1
_POWERS = (Shape.POWER, Shape.ABS, Shape.HINGE)


def applied(op: Op, parameter: Any, operands: Sequence[Function], loads: Interval, items: int) -> Function:
    """`op(operands)` for a load of this many items, within an interval."""
    first = operands[0]
    closed = None
    if op is Op.PRODUCT:
        closed = _product(first, operands[1])
        if closed is not None and items <= _FEW_ITEMS and _is_inaccurate(closed, operands, loads):
            closed = None
    elif op is Op.MAX:
        closed = _envelope(operands, loads) if all(operand.is_linear for operand in operands) else None
    elif first.is_linear and op in SHAPES:
        closed = piece_function(SHAPES[op], 1.0, first.slope, first.constant, parameter or 1.0)
    elif op is Op.POWER:
        closed = _power(first, parameter)
    return closed or Function(others=(Applied(1.0, op, parameter, tuple(operands)),))


def _is_inaccurate(product: Function, factors: Sequence[Function], loads: Interval) -> bool:
    """Whether a table of the product's values would be much nearer to them than this closed form."""
    size = max(abs(loads.low), abs(loads.high))
    if all(factor.is_linear for factor in factors) or not all(f.slope or f.pieces for f in factors):
        return False
    # Like `1 - c/(c + load)`, a product is written around the roots of its pieces, and far ones cancel.
    return len(product.pieces) + bool(product.constant) > 1 and any(
        abs(piece.shift) > _FAR_ROOT * abs(piece.scale) * size for piece in product.pieces
    )


def _power(base: Function, exponent: float) -> Function | None:
    if base.others:
        return None
    if not (base.constant or base.slope) and all(_disjoint(*pair) for pair in combinations(base.pieces, 2)):
        # At most one piece is nonzero at any load, so each is raised by itself.
        return _total([_piece_power(piece, exponent) for piece in base.pieces])
    if not (exponent.is_integer() and 1 < exponent <= _HIGHEST_EXPANSION):
        return None
    result: Function | None = base
    for _ in range(int(exponent) - 1):
        result = result and _product(result, base)
    return result


def _piece_power(piece: Piece, exponent: float) -> Function | None:
    shape, coefficient, scale, shift, inner = piece
    if coefficient < 0 and not exponent.is_integer():
        return None
    factor = float(np.power(coefficient, exponent))
    if shape is Shape.EXP:
        return piece_function(shape, factor, exponent * scale, exponent * shift)
    if shape is Shape.POWER and inner % 2 == 0 and not exponent.is_integer():
        shape = Shape.ABS
    if shape is Shape.POWER or (shape in _POWERS and inner * exponent >= 1 - EXPONENT_NOISE):
        return piece_function(shape, factor, scale, shift, inner * exponent)
    return None


def _product(first: Function, second: Function) -> Function | None:
    if first.others or second.others or len(first.pieces) * len(second.pieces) > _MOST_PRODUCTS:
        return None
    parts = [_line_product(first, second)]
    parts += [_line_times_piece(first, piece) for piece in second.pieces]
    parts += [_line_times_piece(second, piece) for piece in first.pieces]
    return _total(parts + [_piece_product(one, other) for one in first.pieces for other in second.pieces])


def _line_product(first: Function, second: Function) -> Function | None:
    """The product of the linear parts."""
    a = first.slope
    b = first.constant
    c = second.slope
    d = second.constant
    if a and c and not net(a * d, -b * c):
        return piece_function(Shape.POWER, a * c, 1.0, b / a, 2.0)
    if a and c and abs(b / a - d / c) < _CLOSE_ROOTS * abs(b / a):
        # Powers of the load itself would cancel near the roots, so the square is centred on one.
        gap = a * d - b * c
        return total_of([Function(gap * (b / a), gap), piece_function(Shape.POWER, a * c, 1.0, b / a, 2.0)])
    return total_of([Function(b * d, net(a * d, b * c)), piece_function(Shape.POWER, a * c, 1.0, 0.0, 2.0)])


def _line_times_piece(line: Function, piece: Piece) -> Function | None:
    """The linear part of a function, rewritten as `rate * u + rest` in the piece's own u, times the piece."""
    shape, coefficient, scale, shift, exponent = piece
    rate = line.slope / scale
    rest = Function(pieces=(piece,)).times(net(line.constant, -rate * shift))
    if not rate:
        return rest
    if shape is Shape.LOG:
        return total_of([rest, piece_function(Shape.XLOGX, rate * coefficient, scale, shift)])
    if shape in (Shape.POWER, Shape.HINGE):
        return total_of([rest, piece_function(shape, rate * coefficient, scale, shift, exponent + 1)])
    return None


def _piece_product(first: Piece, second: Piece) -> Function | None:
    coefficient = first.coefficient * second.coefficient
    ratio = second.scale / first.scale
    if _disjoint(first, second):
        return Function()
    if first.shape is second.shape is Shape.EXP and (scale := net(first.scale, second.scale)):
        return piece_function(Shape.EXP, coefficient, scale, first.shift + second.shift)
    same_root = not net(second.shift, -ratio * first.shift)
    if first.shape is second.shape and first.shape in _POWERS and same_root and ratio > 0:
        factor = coefficient * float(np.power(ratio, second.exponent))
        return piece_function(first.shape, factor, first.scale, first.shift, first.exponent + second.exponent)
    for polynomial, other in ((first, second), (second, first)):
        if polynomial.shape is Shape.POWER and polynomial.exponent in range(2, _HIGHEST_EXPANSION + 1):
            result: Function | None = Function(pieces=(other,)).times(polynomial.coefficient)
            for _ in range(int(polynomial.exponent)):
                result = result and _product(Function(polynomial.shift, polynomial.scale), result)
            return result
    return None


def _disjoint(first: Piece, second: Piece) -> bool:
    """Whether these are hinges that open away from each other."""
    if not (first.shape is second.shape is Shape.HINGE and first.scale * second.scale < 0):
        return False
    return net(first.shift / abs(first.scale), second.shift / abs(second.scale)) <= 0


def _total(parts: list[Function | None]) -> Function | None:
    return None if None in parts else total_of(filter(None, parts))


def _upper_hull(lines: Sequence[Function], loads: Interval) -> deque[Function]:
    """The lines that are highest at some load, by rising slope."""
    hull: deque[Function] = deque()
    for line in in_time(sorted(lines, key=lambda line: (line.slope, line.constant))):
        if hull and not net(line.slope, -hull[-1].slope):
            line = max(line, hull.pop(), key=lambda line: line.constant)
        while len(hull) > 1 and net(_crossing(hull[-1], line), -_crossing(hull[-2], hull[-1])) <= 0:
            hull.pop()
        hull.append(line)
    while len(hull) > 1 and _crossing(hull[0], hull[1]) <= loads.low:
        hull.popleft()
    while len(hull) > 1 and _crossing(hull[-2], hull[-1]) >= loads.high:
        hull.pop()
    return hull


def _envelope(lines: Sequence[Function], loads: Interval) -> Function:
    """The maximum of lines, as its flattest line plus hinges that open away from it."""
    hull = _upper_hull(lines, loads)
    if len(hull) == 2 and not net(hull[0].slope, hull[1].slope):
        middle = net(hull[0].constant, hull[1].constant) / 2
        return piece_function(Shape.ABS, 1.0, hull[1].slope, hull[1].constant - middle).times(1.0, middle)
    for place, (left, right) in enumerate(pairwise(hull), 1):
        if left.slope < 0 < right.slope:
            hull.insert(place, Function(net(left.constant, left.slope * _crossing(left, right))))
            break
    base = int(np.argmin([abs(line.slope) for line in hull]))
    parts = [hull[base]]
    for place, (left, right) in in_time(enumerate(pairwise(hull))):
        outer, inner = (right, left) if place >= base else (left, right)
        parts.append(
            piece_function(Shape.HINGE, 1.0, outer.slope - inner.slope, outer.constant - inner.constant)
        )
    return total_of(parts)


def _crossing(left: Function, right: Function) -> float:
    return (left.constant - right.constant) / (right.slope - left.slope)
