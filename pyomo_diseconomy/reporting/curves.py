"""A cost curve for the reader: its slope at a load, and its formula."""

from bisect import bisect_right

import numpy as np

from pyomo_diseconomy.core.curve import Curve, Piece, Shape
from pyomo_diseconomy.core.problem import Term

# The step of a difference quotient, relative to the range of the load.
STEP = 1e-7

_FORMULAS = {
    Shape.POWER: "{grouped}**{exponent:g}",
    Shape.ABS: "abs({inner})**{exponent:g}",
    Shape.HINGE: "max({inner}, 0)**{exponent:g}",
    Shape.EXP: "exp({inner})",
    Shape.LOG: "log({inner})",
    Shape.XLOGX: "{grouped}*log({inner})",
}


def slope(term: Term, load: float) -> float:
    """The slope of the term's curve as the load rises from here."""
    curve = term.curve
    if curve.truth is not None:
        # A user's function may be undefined beyond the highest load.
        width = term.highest - term.lowest
        step = STEP * (width if width < np.inf else abs(load)) or STEP
        left = min(load, term.highest - step)
        return float(curve(left + step) - curve(left)) / step
    with np.errstate(all="ignore"):
        total = curve.slope + sum(_piece_slope(piece, load) for piece in curve.pieces)
    if curve.knots:
        at = min(max(bisect_right(curve.knots, load) - 1, 0), len(curve.knots) - 2)
        total += (curve.heights[at + 1] - curve.heights[at]) / (curve.knots[at + 1] - curve.knots[at])
    return float(total)


def _piece_slope(piece: Piece, load: float) -> float:
    u = np.float64(piece.scale * load + piece.shift)
    p = piece.exponent
    side = np.sign(u) or np.sign(piece.scale)
    match piece.shape:
        case Shape.POWER:
            rise = p * (u if p == int(p) else np.maximum(u, 0.0)) ** (p - 1)
        case Shape.ABS:
            rise = p * side * abs(u) ** (p - 1)
        case Shape.HINGE:
            rise = p * (side > 0) * abs(u) ** (p - 1)
        case Shape.EXP:
            rise = np.exp(u)
        case Shape.LOG:
            rise = 1 / u
        case Shape.XLOGX:
            rise = 1 + np.log(np.maximum(u, 0.0))
    return piece.coefficient * piece.scale * rise


def formula(curve: Curve, factor: float) -> str:
    """`factor * curve`, with L for the load."""
    if curve.truth is not None:
        return "a Python function of L" if curve.has_minorant else "a function of L"
    parts = []
    for piece in curve.pieces:
        inner = _sum([(piece.scale, "L"), (piece.shift, "")])
        grouped = inner if inner == "L" else f"({inner})"
        text = _FORMULAS[piece.shape].format(inner=inner, grouped=grouped, exponent=piece.exponent)
        parts.append((factor * piece.coefficient, text))
    parts += [(factor * curve.slope, "L"), (factor * curve.constant, "")]
    if curve.knots:
        parts.append((1.0, f"a broken line through {len(curve.knots)} points"))
    return _sum(parts)


def _sum(parts: list[tuple[float, str]]) -> str:
    """Each part is a weight and what it multiplies, which is empty for a constant."""
    texts = [_product(weight, text) for weight, text in parts if weight]
    return " + ".join(texts).replace("+ -", "- ") or "0"


def _product(weight: float, text: str) -> str:
    if not text:
        return f"{weight:g}"
    if abs(weight) == 1:
        return text if weight > 0 else f"-{text}"
    return f"{weight:g}*{text}"
