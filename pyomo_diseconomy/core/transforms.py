"""Write a curve as a sum of `u**degree * exp(-rate * u)`, whose means multiply over independent summands.

Whole powers and exponentials have that form already. Other powers and logarithms are integrals of it, which
the trapezoid rule in log(rate) gives to about eight digits. A curve with kinks is tabulated at every load
that can occur, and the table's Fourier series has that form with imaginary rates.
"""

import math
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyomo_diseconomy.core.curve import Curve, Piece, Shape
from pyomo_diseconomy.support.arrays import Floats

# A higher power would overflow, and is tabulated instead.
LARGEST_DEGREE = 40
# With more possible loads than this, the weights are rounded and the table is no longer exact.
LARGEST_TABLE = 4096
# The trapezoid rule's step, which sets the eight digits.
LOG_RATE_STEP = 0.4
# The rates run from where exp(-rate * u) is 1 at every load to where it is 0 at every positive one.
FLAT = 1e-9
VANISHED = 40.0
# A ratio of weights this near a fraction is that fraction.
RATIO_NOISE = 1e-12


class _Codes(NamedTuple):
    """A whole code for each item, such that the items taken weigh `loads[the sum of their codes]`."""

    codes: Floats
    loads: Floats


class Transform(NamedTuple):
    """`Re sum(coefficients * u**degree * exp(-rates * u))`, at u = offset + the steps of the items taken."""

    rates: NDArray[Any]
    coefficients: NDArray[Any]
    degree: int
    steps: Floats
    offset: float


def transforms(curve: Curve, weights: Floats, base: float) -> list[Transform]:
    """Transforms that sum to `curve(base + the weights taken)`, less its constant and its slope."""
    smooth, kinked = _sorted_pieces(curve, weights, base)
    found = [_smooth_transform(piece, weights, base) for piece in smooth]
    return found if kinked is None else [*found, _table_transform(kinked, weights, base)]


def is_exact(curve: Curve, weights: Floats) -> bool:
    """Whether `transforms` is exact for these positive weights. It then is for any part of them too."""
    kinked = _sorted_pieces(curve, weights, 0.0)[1]
    if kinked is None:
        return True
    # A Fourier series loses the small values of a steep power.
    return all(piece.exponent == 1 for piece in kinked.pieces) and _exact_codes(weights) is not None


def _sorted_pieces(curve: Curve, weights: Floats, base: float) -> tuple[list[Piece], Curve | None]:
    """The pieces that have a formula, and the rest of the curve if there is any."""
    smooth: list[Piece] = []
    kinked: list[Piece] = []
    for piece in curve.pieces:
        if piece.coefficient:
            (smooth if _has_formula(piece, weights, base) else kinked).append(piece)
    if not kinked and not curve.knots:
        return smooth, None
    return smooth, replace(curve, pieces=tuple(kinked), slope=0.0, constant=0.0, truth=None)


def _has_formula(piece: Piece, weights: Floats, base: float) -> bool:
    """Whether `_smooth_transform` holds at every load that these weights can add to the base."""
    shape = piece.shape
    exponent = piece.exponent
    if abs(exponent) > LARGEST_DEGREE:
        return False
    if shape == Shape.EXP or (shape == Shape.POWER and exponent >= 0 and exponent == int(exponent)):
        return True
    least = piece.shift + piece.scale * base + np.minimum(piece.scale * weights, 0).sum()
    from_zero = least == 0 and (piece.scale * weights > 0).all()
    return bool(least > 0 or (from_zero and shape != Shape.LOG and exponent > 0))


def _smooth_transform(piece: Piece, weights: Floats, base: float) -> Transform:
    steps = piece.scale * weights
    offset = piece.shift + piece.scale * base
    exponent = piece.exponent
    if piece.shape == Shape.EXP:
        return Transform(np.array([-1.0]), np.array([piece.coefficient]), 0, steps, offset)
    logarithmic = piece.shape in (Shape.LOG, Shape.XLOGX)
    if not logarithmic and exponent >= 0 and exponent == int(exponent):
        return Transform(np.zeros(1), np.array([piece.coefficient]), int(exponent), steps, offset)
    least = offset + np.minimum(steps, 0).sum()
    least = least if least > 0 else steps.min()
    most = offset + np.maximum(steps, 0).sum()
    if logarithmic:
        # log(u) is the integral of exp(-rate) - exp(-rate * u) over log(rate).
        degree = int(piece.shape == Shape.XLOGX)
        rates = _rates(min(least, 1), max(most, 1))
        shares = np.append(-np.ones(len(rates)), np.exp(-rates).sum())
    else:
        # u**-a is the integral of rate**a * exp(-rate * u) / Gamma(a). The rates left out below act as 0.
        degree = max(math.ceil(exponent), 0)
        a = degree - exponent
        rates = _rates(least / max(a, 1), most)
        shares = np.append(rates**a, rates[0] ** a / math.expm1(a * LOG_RATE_STEP)) / math.gamma(a)
    return Transform(np.append(rates, 0.0), piece.coefficient * LOG_RATE_STEP * shares, degree, steps, offset)


def _rates(least: float, most: float) -> Floats:
    return np.exp(np.arange(math.log(FLAT / most), math.log(VANISHED / least) + LOG_RATE_STEP, LOG_RATE_STEP))


def _table_transform(curve: Curve, weights: Floats, base: float) -> Transform:
    codes, loads = _exact_codes(weights) or _lattice_codes(weights, np.abs(weights).sum() / LARGEST_TABLE)
    table = curve(base + loads)
    # Independent draws can make loads that the rows forbid, where the curve need not be finite.
    finite = np.isfinite(table)
    table = np.where(finite, table, table[finite].max(initial=0.0))
    coefficients = np.fft.rfft(table) / len(table)
    coefficients[1 : (len(table) + 1) // 2] *= 2  # these stand for their conjugates too
    return Transform(-2j * np.pi * np.arange(len(coefficients)) / len(table), coefficients, 0, codes, 0.0)


def _exact_codes(weights: Floats) -> _Codes | None:
    """The shortest exact codes; None if there are too many sums."""
    distinct, kind, counts = np.unique(weights, return_inverse=True, return_counts=True)
    choices = []
    if unit := _common_unit(np.abs(distinct), np.abs(weights).sum()):
        choices.append(_lattice_codes(weights, unit))
    if np.log2(counts + 1).sum() <= math.log2(LARGEST_TABLE):
        # Digit k of a sum of codes counts the items taken of the k-th weight.
        places = np.cumprod(np.append(1, counts + 1))
        digits = np.arange(places[-1])[:, None] // places[:-1] % (counts + 1)
        choices.append(_Codes(places[kind].astype(float), digits @ distinct))
    return min(choices, key=lambda choice: len(choice.loads), default=None)


def _common_unit(sizes: Floats, total: float) -> float | None:
    """The largest unit of which all sizes are multiples, if the total is few enough of them."""
    smallest = float(sizes.min())
    parts = 1
    for ratio in (sizes / smallest).tolist():
        fraction = Fraction(ratio).limit_denominator(LARGEST_TABLE)
        parts = math.lcm(parts, fraction.denominator)
        too_many = total * parts / smallest > LARGEST_TABLE + 0.5
        if too_many or not math.isclose(fraction, ratio, rel_tol=RATIO_NOISE):
            return None
    return smallest / parts


def _lattice_codes(weights: Floats, unit: float) -> _Codes:
    codes = np.round(weights / unit)
    # The series is periodic, so negative sums sit at the end of the table.
    sums = np.concatenate((np.arange(codes[codes > 0].sum() + 1), np.arange(codes[codes < 0].sum(), 0)))
    return _Codes(codes, unit * sums)
