"""Cost curves that Pyomo has no formula for: broken lines and Python functions of a load."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from pyomo.common.numeric_types import check_if_numeric_type
from pyomo.core.expr.numeric_expr import NPV_UnaryFunctionExpression, UnaryFunctionExpression

from pyomo_diseconomy.errors import DataError
from pyomo_diseconomy.storage import Shared

# The names of our expression nodes, by which the reader knows them.
PIECEWISE_LINEAR = "piecewise_linear"
CURVE = "curve"
# Slopes that differ by less than this share are one slope, rounded in two ways.
_SAME_SLOPE = 1e-12


@dataclass(frozen=True)
class BrokenLine(Shared):
    """The line through `(knots, heights)`, going on straight beyond both ends."""

    knots: tuple[float, ...]
    heights: tuple[float, ...]

    @property
    def slopes(self) -> list[float]:
        points = zip(self.knots, self.heights, strict=True)
        return [(y1 - y0) / (x1 - x0) for (x0, y0), (x1, y1) in pairwise(points)]

    @property
    def slope_changes(self) -> list[float]:
        """The change of slope at each inner knot, and 0 where it is only rounding noise."""
        return [0.0 if math.isclose(a, b, rel_tol=_SAME_SLOPE) else b - a for a, b in pairwise(self.slopes)]

    def __call__(self, load: float) -> float:
        left = min(max(bisect_right(self.knots, load) - 1, 0), len(self.knots) - 2)
        x0, x1 = self.knots[left : left + 2]
        y0, y1 = self.heights[left : left + 2]
        return y0 + (y1 - y0) * (load - x0) / (x1 - x0)


def piecewise_linear(load: Any, points: Iterable[tuple[float, float]]) -> Any:
    """The broken line through the points, as a Pyomo expression of the load.

    Parameters
    ----------
    load
        A linear expression.
    points
        Two or more (load, cost) pairs of numbers, in any order. The line goes on straight beyond the first
        and the last. It must be convex to be minimised and concave to be maximised.

    Raises
    ------
    DataError
        If the points are unusable, or the line is neither convex nor concave.

    Examples
    --------
    `piecewise_linear(load, [(0, 0), (1, 1), (2, 1)])` is `min(load, 1)`.
    """
    try:
        pairs = sorted({(float(x), float(y)) for x, y in points})
    except (TypeError, ValueError) as error:
        raise DataError(f"piecewise_linear needs (load, cost) pairs of plain numbers: {error}") from error
    if len(pairs) < 2 or not all(math.isfinite(number) for pair in pairs for number in pair):
        raise DataError(f"piecewise_linear needs two or more points, all finite, but got {pairs[:5]}.")
    for (x0, y0), (x1, y1) in pairwise(pairs):
        if x0 == x1:
            raise DataError(f"piecewise_linear got two costs, {y0:g} and {y1:g}, for the load {x0:g}.")
    line = BrokenLine(*zip(*pairs, strict=True))
    changes = zip(line.knots[1:-1], line.slope_changes, strict=True)
    turns = {change > 0: knot for knot, change in changes if change}
    if len(turns) == 2:
        raise DataError(
            f"piecewise_linear bends up at the load {turns[True]:g} and down at {turns[False]:g}. "
            "Its slopes must only rise (to minimise it) or only fall (to maximise it)."
        )
    return _applied(PIECEWISE_LINEAR, line, load)


def curve(function: Callable[[float], float], load: Any) -> Any:
    """`function(load)` as a Pyomo expression, for a Python function of one number.

    Parameters
    ----------
    function
        Convex to be minimised, concave to be maximised. That is checked when the model is read: at every
        load that can occur if those are few, and otherwise on a fine grid.
    load
        A linear expression.

    Raises
    ------
    DataError
        If the function is not callable or the load is not a numeric expression.
    """
    if not callable(function) or hasattr(function, "is_expression_type"):
        raise DataError("curve(function, load) takes a Python function first and the load second.")
    return _applied(CURVE, function, load)


def _applied(name: str, function: Callable[[float], float], load: Any) -> Any:
    if not hasattr(load, "is_numeric_type"):
        if check_if_numeric_type(load):
            return function(load)
    elif load.is_numeric_type() and not load.is_indexed():
        node = UnaryFunctionExpression if load.is_potentially_variable() else NPV_UnaryFunctionExpression
        return node((load,), name, function)
    raise DataError(f"The load of {name} must be one numeric expression, not a {type(load).__name__}.")
