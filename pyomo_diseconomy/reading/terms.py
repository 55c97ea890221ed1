"""The objective as an outer power of convex terms plus a linear part."""

import math
from dataclasses import replace

import numpy as np

from pyomo_diseconomy.arrays import Floats
from pyomo_diseconomy.problem import Outer, Term
from pyomo_diseconomy.reading.convexity import lowest_point
from pyomo_diseconomy.reading.forms import Form, ratio_of
from pyomo_diseconomy.reading.functions import Function
from pyomo_diseconomy.reading.intervals import Interval
from pyomo_diseconomy.reading.limits import LARGEST_COST
from pyomo_diseconomy.reading.loads import Load
from pyomo_diseconomy.reading.operations import Op
from pyomo_diseconomy.reading.separation import Separator
from pyomo_diseconomy.reading.squares import without_products, without_squared_mean
from pyomo_diseconomy.reading.sums import Norm, Sum, sum_of
from pyomo_diseconomy.reading.tables import Unfit, curve_of


def cost_of(separator: Separator, goal: Form, sense: float) -> tuple[Sum, Outer, Norm | None]:
    """The separable cost to minimise, the way from it to the user's objective, and the outer power."""
    total = _with_outer_root(sum_of([(sense, separator.separate(goal))]))
    norm, outer = None, Outer(sense)
    if total.norms:
        norm = total.norms[0]
        if len(total.norms) > 1 or total.parts or total.products or norm.coefficient < 0 or norm.inner.norms:
            raise separator.symbols.refusal(
                norm.operation,
                "is a power of a sum over different loads. That is accepted only as the whole objective, "
                "and only where a smaller sum is better. Drop the outer power, or apply it load by load.",
            )
        total, outer = norm.inner, Outer(sense * norm.coefficient, norm.exponent, sense * total.constant)
    return without_squared_mean(separator, without_products(separator, total)), outer, norm


def _with_outer_root(total: Sum) -> Sum:
    """An objective that is only the root of one curve needs no table: the root goes outside."""
    if len(total.parts) == 1 and total.is_separable:
        (load,), function = total.parts, total.function()
        if len(function.others) == 1 and not (function.pieces or function.slope):
            coefficient, op, exponent, (inner, *_) = function.others[0]
            if op is Op.POWER and 0 < exponent < 1 and coefficient > 0 and not inner.others:
                norm = Norm(coefficient, exponent, Sum(0.0, {load: inner}), load.operation)
                return Sum(function.constant, norms=(norm,))
    return total


def terms_of(separator: Separator, cost: Sum) -> tuple[dict[Load, Term], Floats, float]:
    """The terms, over symbols, with the linear cost of each symbol and the constant."""
    for load, function in cost.parts.items():
        if load.is_one_binary and not function.is_linear:
            if not (np.abs(function([0.0, load.form.weights[0]])) <= LARGEST_COST).all():
                reason = (
                    f"is undefined or past the limit of {LARGEST_COST:g} at 0 or at 1. Rescale or shift it."
                )
                raise separator.symbols.refusal(load.operation, reason)
    form, curved = cost.straightened().split()
    linear = np.zeros(separator.symbols.size)
    linear[form.symbols] = form.coefficients
    terms = {}
    for load, function in curved.items():
        term = _term(separator, load, function)
        # A sum flattens `load + load**2`, so the linear part of a curve may have to be found again.
        slope = ratio_of(linear[term.columns], term.weights)
        if slope is not None and slope > 0 and term.curve.truth is None:
            linear[term.columns] = 0.0
            term = replace(term, curve=replace(term.curve, slope=term.curve.slope + slope))
        terms[load] = term
    return terms, linear, form.constant


def _term(separator: Separator, load: Load, function: Function) -> Term:
    if not load.is_binary:
        raise separator.not_binary(load, load.operation)
    try:
        try:
            curve, reach = curve_of(function, load.form.weights, load.range)
        except Unfit:
            if (narrowest := separator.loads.narrowest(load)) == load.range:
                raise
            curve, reach = curve_of(function, load.form.weights, narrowest)
        else:
            if curve.truth is not None and (narrowest := separator.loads.narrowest(load)) != load.range:
                curve, reach = curve_of(function, load.form.weights, narrowest)
    except Unfit as error:
        raise separator.symbols.refusal(load.operation, str(error)) from None
    return Term(load.form.symbols, load.form.weights, curve, reach.low, reach.high)


def check_nonnegative(
    separator: Separator, norm: Norm, terms: list[Term], linear: Floats, constant: float
) -> None:
    """Refuse an outer power unless the sum under it is never negative."""
    if separator.stays_above(norm.inner, 0.0):
        return
    symbols, priced = separator.symbols, np.flatnonzero(linear)
    least = [constant, Form(priced, linear[priced]).extremes(symbols.lower, symbols.upper)[0]]
    size = sum(abs(float(term.curve(term.highest))) for term in terms)
    for term in terms:
        least.append(float(term.curve(lowest_point(term.curve, Interval(term.lowest, term.highest)))))
    if not math.fsum(least) >= -1e-14 * size:
        raise symbols.refusal(
            norm.operation,
            "is a power of a sum that may be negative. Minimise the sum without the outer power.",
        )
