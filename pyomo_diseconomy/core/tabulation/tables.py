"""Turn the terms' curves into the tables that kernels read."""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.core.curve import Curve, Piece, Shape
from pyomo_diseconomy.core.lattice import common_step
from pyomo_diseconomy.core.problem import ROW_TOLERANCE, Term
from pyomo_diseconomy.core.tabulation.evaluation import BROKEN_LINE, HEAD, PIECE, Curves
from pyomo_diseconomy.support.arrays import Floats, Record, joined

# Past this many steps, rounding error could carry a load from one to the next.
MOST_STEPS_IN_ALL = 1e13
# An end of a range reaches out to a multiple of the step by less than half a step, however large it is.
WIDEST_REACH = 0.4
# Closed forms are used only for factors between these, and powers of so many digits, far from overflow.
LARGEST_FACTOR = 1e150
SMALLEST_FACTOR = 1e-150
MOST_DIGITS = 100


class TableParams(NamedTuple):
    """How many values of curves are kept in tables. Loads past a table's end are computed.

    Attributes
    ----------
    budget
        The values that the distinct curves share equally.
    longest
        The most for one curve.
    most_numbers
        No table is begun past this, as one curve can need several for different steps.
    """

    budget: int = 2_000_000
    longest: int = 65_536
    most_numbers: int = 4_000_000


PARAMS = TableParams()


class _Numbers:
    """The knots and tables of all curves, one after another. Each is stored once, and found by its key."""

    def __init__(self) -> None:
        self.parts: list[Floats] = []
        self.places: dict[object, int] = {}
        self.size = 0

    def add(self, key: object, values: Floats) -> None:
        self.places[key] = self.size
        self.parts.append(values)
        self.size += len(values)


def onto_lattice(low: float, high: float, step: float) -> tuple[float, float]:
    """The multiples of the step that are nearest to the range's ends from within."""
    if not step:
        return low, high
    below = min(ROW_TOLERANCE * (1 + abs(low / step)), WIDEST_REACH)
    above = min(ROW_TOLERANCE * (1 + abs(high / step)), WIDEST_REACH)
    return np.ceil(low / step - below) * step, np.floor(high / step + above) * step


def tabulate(terms: tuple[Term, ...]) -> Curves:
    """The terms' curves for kernels. Of a curve with a `truth`, that is its minorant."""
    heads = np.zeros(len(terms), HEAD)
    pieces: list[tuple[float, ...]] = []
    numbers = _Numbers()
    distinct_curves = len({term.curve for term in terms})
    longest = min(PARAMS.longest, PARAMS.budget // max(distinct_curves, 1))
    for head, term in zip(heads, terms, strict=True):
        _set_range(head, term)
        _set_formulas(head, term.curve)
        if head["exponent"] == 2:
            # The head alone holds a square.
            continue
        head["first_piece"] = len(pieces)
        pieces += _piece_records(term.curve, numbers)
        head["end_piece"] = len(pieces)
        _set_table(head, term.curve, numbers, longest)
    return Curves(heads, np.array(pieces, PIECE), joined(numbers.parts, float))


def _set_range(head: Record, term: Term) -> None:
    step = common_step(term.weights)
    if max(np.abs(term.weights).sum(), -term.lowest, term.highest) > MOST_STEPS_IN_ALL * step:
        step = 0.0
    head["lowest"], head["highest"] = onto_lattice(term.lowest, term.highest, step)
    head["step"] = step
    head["per_step"] = 1 / step if step else 0.0


def _set_formulas(head: Record, curve: Curve) -> None:
    """Note what closed forms the curve and its derivative have on the head's range."""
    head["constant"] = curve.constant
    head["slope"] = curve.slope
    power = _single_power(curve, head["lowest"])
    if power is None:
        head["smooth"] = _is_smooth(curve, head["lowest"], head["highest"])
        return
    head["exponent"] = power.exponent
    head["center"] = -power.shift / power.scale
    head["steepness"] = power.exponent * power.coefficient * abs(power.scale) ** power.exponent
    if power.exponent == 2:
        head["square"] = head["steepness"] / 2


def _piece_records(curve: Curve, numbers: _Numbers) -> list[tuple[float, ...]]:
    """The fields of `PIECE` for each piece, and for the broken line."""
    records: list[tuple[float, ...]] = [(*piece, 0, 0) for piece in curve.pieces]
    if curve.knots:
        if curve not in numbers.places:
            numbers.add(curve, np.array(curve.knots + curve.heights))
        records.append((BROKEN_LINE, 1.0, 1.0, 0.0, 1.0, numbers.places[curve], len(curve.knots)))
    return records


def _set_table(head: Record, curve: Curve, numbers: _Numbers, longest: int) -> None:
    """Tabulate the curve at the multiples of its step, if it has one and there is room."""
    low = head["lowest"]
    high = head["highest"]
    step = head["step"]
    if not (step and low <= high):
        return
    needed = min(round((high - low) / step) + 1, longest)
    # Terms of one curve share a table, rounded up in length so that more of them can.
    size = min(1 << needed.bit_length(), longest)
    key = curve, low, step, size
    if key not in numbers.places:
        if numbers.size >= PARAMS.most_numbers:
            return
        numbers.add(key, curve.minorant(low + step * np.arange(size)))
    head["table"] = numbers.places[key]
    head["table_size"] = needed


def _is_smooth(curve: Curve, lowest: float, highest: float) -> bool:
    """Whether the curve is one strictly convex piece, on loads that keep it on one side of its pole."""
    if curve.knots or len(curve.pieces) != 1:
        return False
    shape, coefficient, scale, shift, exponent = curve.pieces[0]
    if not SMALLEST_FACTOR < abs(coefficient * scale) < LARGEST_FACTOR:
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
    moderate = abs(np.log10(abs(piece.scale))) * piece.exponent < MOST_DIGITS
    return piece if (rises or symmetric) and moderate else None
