"""A cost curve for the reader: its slope at a load, and its formula."""

from bisect import bisect_right

import numpy as np

from pyomo_diseconomy.core.curves.curve import Curve, Piece, Shape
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
        step = STEP * (term.highest - term.lowest) or STEP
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
        return "a Python function of L"
    parts = []
    for piece in curve.pieces:
        inner = _sum([(piece.scale, "L"), (piece.shift, "")])
        grouped = inner if inner == "L" else f"({inner})"
        text = _FORMULAS[piece.shape].format(inner=inner, grouped=grouped, exponent=piece.exponent)
        parts.append((factor * piece.coefficient, text))
    parts += [(factor * curve.slope, "L"), (factor * curve.constant, "")]
    return _sum([*parts, (bool(curve.knots), f"a broken line through {len(curve.knots)} points")])


def _sum(parts: list[tuple[float, str]]) -> str:
    texts = [
        f"{weight:g}" if not text else {1.0: text, -1.0: f"-{text}"}.get(weight, f"{weight:g}*{text}")
        for weight, text in parts
        if weight
    ]
    return " + ".join(texts).replace("+ -", "- ") or "0"
