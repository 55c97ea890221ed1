"""The objective as an outer power of convex terms plus a linear part."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.core.curve import Curve, Piece, Shape
from pyomo_diseconomy.core.problem import Outer, Term
from pyomo_diseconomy.reading.curves.convexity import lowest_point
from pyomo_diseconomy.reading.curves.functions import Function
from pyomo_diseconomy.reading.curves.intervals import Interval, point
from pyomo_diseconomy.reading.curves.tables import Unfit, amount_curve, curve_of
from pyomo_diseconomy.reading.symbolic.deadline import check_time, in_time
from pyomo_diseconomy.reading.symbolic.forms import Form, combination, constant_form, ratio_of
from pyomo_diseconomy.reading.symbolic.limits import LARGEST_COST, LARGEST_EXPONENT
from pyomo_diseconomy.reading.symbolic.operations import Op
from pyomo_diseconomy.reading.terms.loads import Load
from pyomo_diseconomy.reading.terms.quadratic_forms import separable
from pyomo_diseconomy.reading.terms.separation import Separator
from pyomo_diseconomy.reading.terms.sums import Norm, Sum, sum_of
from pyomo_diseconomy.support.arrays import Bools, Floats

# A curve of one binary is no linear cost if it is this high at 0, and falls by this factor.
_HUGE_COST = 1e9
_STEEP_FALL = 1e6
# A sum may fall below 0 by this share of its parts, through rounding.
_SUMMING_NOISE = 1e-13


class Cost(NamedTuple):
    """The separable sum to minimise, the way from it to the user's objective, and any power around it."""

    total: Sum
    outer: Outer
    norm: Norm | None


class Terms(NamedTuple):
    """A cost as terms over symbols, a linear cost for each symbol, and a constant."""

    by_load: dict[Load, Term]
    linear: Floats
    constant: float

    def least_cost(self, integer: Bools) -> float:
        """The smallest cost that rounding must not hide: a linear one, or a term's first step.

        It is 0 if all costs may be for missing targets, since the optimum is then often exactly 0.
        """
        steps = []
        for term in in_time(self.by_load.values()):
            second = min(term.lowest + np.abs(term.weights).min(), term.highest)
            steps.append(float(term.curve(second) - term.curve(term.lowest)))
        if not (any(step > 0 for step in steps) or self.linear[integer].any()):
            return 0.0
        sizes = np.abs(np.append(self.linear, steps))
        return float(sizes[sizes > 0].min(initial=math.inf))


def cost_of(separator: Separator, objective: Form, sense: float) -> Cost:
    """The objective as a sum of functions of single loads and of norms, with no products left."""
    total = _with_outer_root(sum_of([(sense, separator.separate(objective))]))
    norm = None
    outer = Outer(sense)
    if len(total.norms) == 1 and not (total.parts or total.products) and total.norms[0].coefficient > 0:
        norm = total.norms[0]
        outer = Outer(sense * norm.coefficient, norm.exponent, sense * total.constant)
        total = norm.inner
    return Cost(separable(separator, total), outer, norm)


def _with_outer_root(total: Sum) -> Sum:
    """An objective that is only the root of one curve needs no table: the root goes outside."""
    if len(total.parts) == 1 and total.is_separable:
        (load,) = total.parts
        function = total.function()
        if len(function.others) == 1 and not (function.pieces or function.slope):
            coefficient, op, exponent, (inner, *_) = function.others[0]
            if op is Op.POWER and 0 < exponent < 1 and coefficient > 0 and not inner.others:
                norm = Norm(coefficient, exponent, Sum(0.0, {load: inner}), load.operation)
                return Sum(function.constant, norms=(norm,))
    return total


def terms_of(separator: Separator, cost: Sum) -> Terms:
    """Each function of the cost as a curve that is proven convex, or else a refusal."""
    check_single_binaries(separator, cost)
    huge = _huge_cost_terms(separator, cost)
    cost = replace(cost, parts={load: part for load, part in cost.parts.items() if load not in huge})
    form, curved = cost.straightened().split()
    linear = np.zeros(separator.symbols.size)
    linear[form.symbols] = form.coefficients
    terms = {}
    for load, function in curved.items():
        check_time()
        term = term_of(separator, load, function)
        # A sum flattens `load + load**2`, so the linear part of a curve may have to be found again.
        slope = ratio_of(linear[term.variables], term.weights)
        if slope is not None and slope > 0 and term.curve.truth is None:
            linear[term.variables] = 0.0
            term = replace(term, curve=replace(term.curve, slope=term.curve.slope + slope))
        terms[load] = term
    return Terms(terms | huge, linear, form.constant)


def check_single_binaries(separator: Separator, total: Sum) -> None:
    """Refuse a function of one binary that is too large to be written as a line."""
    for load, function in in_time(total.parts.items()):
        ends = [0.0, load.form.weights[0]]
        is_curve = load.is_one_binary and not function.is_linear
        if is_curve and not np.abs(function(ends)).max() <= LARGEST_COST:
            reason = f"is undefined or past the limit of {LARGEST_COST:g} at 0 or at 1. Rescale or shift it."
            raise separator.symbols.refusal(load.operation, reason)


def _huge_cost_terms(separator: Separator, cost: Sum) -> dict[Load, Term]:
    """Huge costs on a binary's being 0. As a constant and a linear cost they would round all else away."""
    terms = {}
    for load, function in in_time(cost.parts.items()):
        if load.is_one_binary and not function.is_linear and not separator.loads.has_times:
            off, on = function([0.0, load.form.weights[0]]).tolist()
            if off >= _HUGE_COST and off > _STEEP_FALL * abs(on):
                curve = Curve((Piece(Shape.HINGE, off - on, -1.0, 1.0),), constant=on)
                terms[load] = Term.over(load.form.symbols, np.ones(1), curve)
    return terms


def _time_term(separator: Separator, load: Load, function: Function) -> Term:
    """The curve of a declared time, which is never negative and need have no upper bound."""
    (weight,) = load.form.weights.tolist()
    pieces = tuple(piece._replace(scale=piece.scale * weight) for piece in function.pieces)
    if not all(map(_is_convex_power, pieces)):
        earliest = separator.loads.narrowest(load).low / weight
        pieces = tuple(_as_hinge(piece, earliest) for piece in pieces)
    if function.others or not all(map(_is_convex_power, pieces)):
        raise separator.symbols.refusal(
            load.operation,
            "is no cost that we can put on a completion time C. Minimise sums of a*C, and of "
            "w*C**q, w*abs(C - d)**q or w*max(C - d, 0)**q with w >= 0 and q >= 1.",
        )
    curve = Curve(pieces, function.slope * weight, function.constant)
    return Term(load.form.symbols, np.ones(1), curve, 0.0, math.inf)


def _as_hinge(piece: Piece, earliest: float) -> Piece:
    """A power whose base cannot be negative is its own hinge, which is convex at earlier times too."""
    is_hinge = piece.shape is Shape.POWER and piece.scale > 0 and piece.scale * earliest + piece.shift >= 0
    return piece._replace(shape=Shape.HINGE) if is_hinge and piece.shift < 0 else piece


def _is_convex_power(piece: Piece) -> bool:
    if piece.shape is Shape.POWER and piece.exponent % 2 == 1 and min(piece.scale, piece.shift) < 0:
        return False
    is_power = piece.shape in (Shape.POWER, Shape.ABS, Shape.HINGE)
    return is_power and piece.coefficient > 0 and 1 <= piece.exponent <= LARGEST_EXPONENT


def term_of(separator: Separator, load: Load, function: Function) -> Term:
    """The function as a curve that is proven convex, or else a refusal."""
    if separator.loads.is_time(load):
        return _time_term(separator, load, function)
    if separator.is_foreign(load):
        raise separator.not_binary(load, load.operation)
    try:
        curve, reach = _curve_on_best_range(separator, load, function)
    except Unfit as error:
        raise separator.symbols.refusal(load.operation, str(error)) from None
    return Term(load.form.symbols, load.form.weights, curve, reach.low, reach.high)


def _curve_on_best_range(separator: Separator, load: Load, function: Function) -> tuple[Curve, Interval]:
    """Narrowing the range takes time, so it is done only if the wide one gives no exact curve."""
    curve_on = partial(curve_of, function, load.form.weights)
    if not load.is_binary:
        whole = separator.loads.is_whole(load)
        curve_on = partial(amount_curve, separator.shared(function), load.form.weights, whole=whole)
    try:
        curve, reach = curve_on(load.range)
    except Unfit:
        if separator.loads.narrowest(load) == load.range:
            raise
    else:
        if curve.truth is None or separator.loads.narrowest(load) == load.range:
            return curve, reach
    return curve_on(separator.loads.narrowest(load))


def check_nonnegative(separator: Separator, norm: Norm, cost: Sum, terms: dict[Load, Term]) -> None:
    """Refuse an outer power unless the sum under it is never negative."""
    if separator.stays_above(norm.inner, 0.0):
        return
    linear, curved = cost.straightened().split()
    # Two linear forms below the cost: each curve's least value, or its tangent at a balanced point.
    floors = [(1.0, linear)]
    tangents = [(1.0, linear)]
    size = abs(linear.constant)
    for load, term in terms.items():
        check_time()
        if (function := curved.get(load)) is None:
            continue
        # A tabulated function is known to be convex only on its knots.
        places = [lowest_point(function, Interval(term.lowest, term.highest).finite()), *term.curve.knots]
        least = float(function(places).min())
        floors.append((least, constant_form(1.0)))
        centre = min(max(separator.loads.equalities.centre(load.form), term.lowest), term.highest)
        height = float(function(centre))
        slope = function.jet(point(centre)).slope
        is_smooth = not function.others and slope.low == slope.high and math.isfinite(slope.low)
        tangents.append(
            (1.0, load.form.times(slope.low, height - slope.low * centre)) if is_smooth else floors[-1]
        )
        size += abs(height)
    below = (Sum.of(separator.loads.of(combination(forms))) for forms in (floors, tangents))
    if not any(separator.stays_above(total, -_SUMMING_NOISE * size) for total in below):
        raise separator.symbols.refusal(
            norm.operation,
            "is a power of a sum that may be negative. Minimise the sum without the outer power.",
        )
