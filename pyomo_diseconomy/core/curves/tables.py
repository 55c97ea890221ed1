"""Turn the terms' curves into the tables that kernels read."""

import numpy as np

from pyomo_diseconomy.core.curves.curve import Curve, Piece, Shape
from pyomo_diseconomy.core.curves.evaluation import BROKEN_LINE, HEAD, PIECE, Curves
from pyomo_diseconomy.core.lattice import common_step
from pyomo_diseconomy.core.problem import ROW_TOLERANCE, Term
from pyomo_diseconomy.support.arrays import Floats, joined

# Values of curves kept in tables, in all and for one curve. Loads past a table's end are computed.
TABLE_BUDGET = 2_000_000
LONGEST_TABLE = 65_536
# Past this many steps, rounding error could carry a load from one to the next.
MOST_STEPS_IN_ALL = 1e13


def onto_lattice(low: float, high: float, step: float) -> tuple[float, float]:
    """The multiples of the step that are nearest to the range's ends from within."""
    if not step:
        return low, high
    below, above = (min(ROW_TOLERANCE * (1 + abs(end / step)), 0.4) for end in (low, high))
    return np.ceil(low / step - below) * step, np.floor(high / step + above) * step


def tabulate(terms: tuple[Term, ...]) -> Curves:
    heads = np.zeros(len(terms), HEAD)
    pieces: list[tuple[float, ...]] = []
    numbers: list[Floats] = []
    places: dict[object, int] = {}
    used = 0

    def place(key: object, values: Floats) -> int:
        nonlocal used
        places[key] = used
        used = used + len(values)
        numbers.append(values)
        return places[key]

    longest = min(LONGEST_TABLE, TABLE_BUDGET // max(len({term.curve for term in terms}), 1))
    for head, term in zip(heads, terms, strict=True):
        curve = term.curve
        step = common_step(term.weights)
        if max(np.abs(term.weights).sum(), -term.lowest, term.highest) > MOST_STEPS_IN_ALL * step:
            step = 0.0
        low, high = onto_lattice(term.lowest, term.highest, step)
        head["constant"] = curve.constant
        head["slope"] = curve.slope
        head["lowest"] = low
        head["highest"] = high
        head["step"] = step
        head["per_step"] = step and 1 / step
        if power := _single_power(curve, low):
            head["exponent"] = power.exponent
            head["center"] = -power.shift / power.scale
            head["steepness"] = power.exponent * power.coefficient * abs(power.scale) ** power.exponent
            if power.exponent == 2:
                head["square"] = head["steepness"] / 2
                continue
        head["smooth"] = not power and _is_smooth(curve, low, high)
        head["first_piece"] = len(pieces)
        pieces += [(*piece, 0, 0) for piece in curve.pieces]
        if curve.knots:
            knots = places[curve] if curve in places else place(curve, np.array(curve.knots + curve.heights))
            pieces.append((BROKEN_LINE, 1.0, 1.0, 0.0, 1.0, knots, len(curve.knots)))
        head["end_piece"] = len(pieces)
        if step and low <= high:
            head["table_size"] = min(round((high - low) / step) + 1, longest)
            # Terms of one curve share a table, rounded up in length so that more of them can.
            size = min(1 << int(head["table_size"]).bit_length(), longest)
            key = curve, low, step, size
            if key not in places and used < 2 * TABLE_BUDGET:
                place(key, curve.minorant(low + step * np.arange(size)))
            head["table"] = places.get(key, 0)
            head["table_size"] = head["table_size"] * (key in places)
    return Curves(heads, np.array(pieces, PIECE), joined(numbers, float))


def _is_smooth(curve: Curve, lowest: float, highest: float) -> bool:
    """Whether the curve is one strictly convex piece, on loads that keep it on one side of its pole."""
    if curve.knots or len(curve.pieces) != 1:
        return False
    shape, coefficient, scale, shift, exponent = curve.pieces[0]
    if not 1e-150 < abs(coefficient * scale) < 1e150:
        return False
    if shape == Shape.EXP:
        return coefficient > 0
    curvature = {Shape.POWER: exponent * (exponent - 1), Shape.LOG: -1, Shape.XLOGX: 1}.get(shape, 0)
    return coefficient * curvature > 0 and min(scale * lowest, scale * highest) + shift >= 0


def _single_power(curve: Curve, lowest: float) -> Piece | None:
    """The curve's only piece, if its derivative can be inverted in closed form."""
    if curve.knots or len(curve.pieces) != 1:
        return None
    piece = curve.pieces[0]
    if piece.shape not in (Shape.POWER, Shape.ABS) or piece.coefficient <= 0 or piece.exponent <= 1:
        return None
    rises = piece.scale > 0 and piece.scale * lowest + piece.shift >= 0
    symmetric = piece.shape == Shape.ABS or piece.exponent % 2 == 0
    # Its steepness, and a load's power before it is scaled, must stay far from overflow.
    moderate = abs(np.log10(abs(piece.scale))) * piece.exponent < 100
    return piece if (rises or symmetric) and moderate else None
