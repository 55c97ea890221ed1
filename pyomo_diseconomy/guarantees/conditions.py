"""When the paper's ratio is proven for a model.

Write each curve as f(0) + g. By decoupling, independent draws with the LP's marginals have E g(load) within
the ratio of the LP's value for that term, and every scheme here does at least as well as independent draws.
Linear costs keep their mean and constants their value, so both are within the ratio if they are not negative.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from pyomo_diseconomy.core.curve import Curve
from pyomo_diseconomy.core.problem import Problem
from pyomo_diseconomy.core.transforms import is_exact
from pyomo_diseconomy.guarantees.growth import curve_growth
from pyomo_diseconomy.guarantees.ratios import expected_growth
from pyomo_diseconomy.structures.decomposition import Decomposition

# Constants that cancel may sum to this share of their magnitudes below 0.
SUMMING_NOISE = 1e-12


@dataclass(frozen=True)
class Guarantee:
    """What is proven about a rounding's objective, relative to that of the LP solution it was given.

    Attributes
    ----------
    ratio
        At least 1 when minimising and at most 1 when maximising; None where nothing is proven.
    reason
        One sentence on why the ratio holds, or on which condition fails.
    """

    ratio: float | None
    reason: str


def proven_guarantee(
    problem: Problem, decomposition: Decomposition, random: bool, argument: str
) -> Guarantee:
    """The guarantee of a scheme that fits. `argument` says why it does as well as independent draws."""
    if len(decomposition.side_rows):
        return Guarantee(
            None, "Some rows belong to no structure that the rounding keeps, so it may break them."
        )
    when = "in expectation" if random else "on every run"
    if not problem.terms:
        return Guarantee(1.0, f"The objective is linear, so rounding loses nothing {when}.")
    if fault := _term_fault(problem, decomposition, random) or _sign_fault(problem, random):
        return Guarantee(None, fault)
    convex = problem.outer.factor > 0
    curves = {term.curve for term in problem.terms}
    found = [curve_growth(curve if convex else _negated(curve), convex) for curve in curves]
    growths = [growth for growth in found if growth is not None]
    shape = "increasing and convex" if convex else "nondecreasing and concave"
    if len(growths) < len(found):
        return Guarantee(
            None, f"A curve is not known to be {shape} from a load of zero on, with a finite ratio."
        )
    with np.errstate(over="ignore"):
        ratio = float(np.float64(expected_growth(growths, convex)) ** problem.outer.power)
    if ratio == math.inf:
        return Guarantee(None, "The ratio is too large for a float.")
    return Guarantee(
        ratio, f"The ratio holds {when}: weights are nonnegative, curves are {shape}, and {argument}."
    )


def _term_fault(problem: Problem, decomposition: Decomposition, random: bool) -> str | None:
    """Why the terms' expected cost may exceed the ratio, or None."""
    if (problem.items.weight < 0).any():
        return "A load has a negative weight."
    if any(term.curve.truth is not None for term in problem.terms):
        return "A curve is a Python function that is known only at some of its loads."
    for each in decomposition.structures:
        if fault := each.guarantee_fault(problem):
            return fault
    if not random and not all(is_exact(term.curve, term.weights) for term in problem.terms):
        return "A curve is too steep or has too many possible loads for its expected cost to be exact."
    return None


def _sign_fault(problem: Problem, random: bool) -> str | None:
    """A ratio survives adding something to both sides only if that is not negative, in the user's sense."""
    factor, power, offset = problem.outer
    sense = math.copysign(1, factor)
    if power != 1 and (factor < 0 or offset < 0):
        return "The objective takes a power of the sum and then negates it or subtracts a constant."
    if power > 1 and random:
        return "The objective is a power above 1 of the sum, and the sum's mean does not bound the power's."
    priced = problem.linear != 0
    linear = sense * problem.linear[priced]
    lower = problem.lower[priced]
    upper = problem.upper[priced]
    if ((np.minimum(linear * lower, linear * upper) < 0) & (lower < upper)).any():
        return "A linear part of the objective can be negative."
    constants = [sense * problem.constant, *(linear * lower)[lower == upper].tolist()]
    constants += [sense * float(term.curve(0.0)) for term in problem.terms]
    constants.append(offset / abs(factor) if power == 1 else 0.0)
    if sum(constants) < -SUMMING_NOISE * sum(map(abs, constants)):
        return "The objective is negative when every load is zero."
    return None


def _negated(curve: Curve) -> Curve:
    pieces = tuple(piece._replace(coefficient=-piece.coefficient) for piece in curve.pieces)
    heights = tuple(-height for height in curve.heights)
    return replace(curve, pieces=pieces, slope=-curve.slope, constant=-curve.constant, heights=heights)
