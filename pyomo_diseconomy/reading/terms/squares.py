"""Variances: as the mean of the squares less the square of the mean, and around a free mean."""

import math

import numpy as np

from pyomo_diseconomy.core.curves.curve import Shape
from pyomo_diseconomy.reading.curves.functions import Function, piece_function
from pyomo_diseconomy.reading.symbolic.deadline import check_time, in_time
from pyomo_diseconomy.reading.symbolic.forms import Form, combination, constant_form, net, ratio_of
from pyomo_diseconomy.reading.terms.loads import Load
from pyomo_diseconomy.reading.terms.separation import Separator
from pyomo_diseconomy.reading.terms.sums import Sum, sum_of


def square_coefficient(total: Sum, load: Load) -> float:
    pieces = total.parts.get(load, Function()).pieces
    return sum(p.coefficient * p.scale**2 for p in pieces if p.shape is Shape.POWER and p.exponent == 2)


def square(load: Load, scale: float = 1.0, shift: float = 0.0) -> Sum:
    return Sum(0.0, {load: piece_function(Shape.POWER, 1.0, scale, shift, 2.0)})


def square_of(separator: Separator, form: Form, operation: int) -> Sum:
    linear = separator.gathered(Sum.of(separator.loads.of(form)))
    line = linear.function()
    for load in linear.parts:
        load.operation = operation
        return square(load, line.slope, shift=line.constant)
    return Sum(line.constant**2)


def without_squared_mean(separator: Separator, total: Sum) -> Sum:
    """Rewrite a variance given as the mean of the squares less the square of the mean.

    Let S = sum(a*L) and r = sum(a**2/c), over the loads L. Then sum(c*L**2) - k*S**2 equals
    sum(c*(L - t*a/c*S)**2) if k = 2*t - r*t**2, which has a root t whenever k*r <= 1.
    """
    squares = {load: square_coefficient(total, load) for load in in_time(total.parts)}
    means = [load for load, amount in squares.items() if amount < 0 and len(load.form.symbols) > 1]
    if not means:
        return total
    starting_at: dict[int, list[tuple[int, Load]]] = {}
    for place, load in enumerate(squares):
        starting_at.setdefault(int(load.form.symbols[0]), []).append((place, load))
    spread = np.zeros(separator.symbols.size)
    terms = [(1.0, total)]
    for mean in means:
        check_time()
        spread[mean.form.symbols] = mean.form.weights
        shares = {}
        near = [entry for symbol in mean.form.symbols.tolist() for entry in starting_at.get(symbol, ())]
        for _, load in sorted(near):
            if squares[load] > 0 and (share := ratio_of(spread[load.form.symbols], load.form.weights)):
                shares[load] = share
                spread[load.form.symbols] = 0.0
        ratio = sum(share**2 / squares[load] for load, share in shares.items())
        room = net(1.0, ratio * squares[mean])
        if spread[mean.form.symbols].any() or room < 0:
            break
        root = (1 - math.sqrt(room)) / ratio
        terms += [(-1.0, written_squares(total, load)) for load in (mean, *shares)]
        for load, share in shares.items():
            check_time()
            form = combination([(1.0, load.form), (-root * share / squares[load], mean.form)])
            terms.append((squares[load], square_of(separator, form, mean.operation)))
        squares.update(dict.fromkeys(shares, 0.0))
    return sum_of(terms)


def written_squares(total: Sum, load: Load) -> Sum:
    """A multiple of `load**2`, spelt so that it cancels the load's own squares piece by piece."""
    pieces = tuple(p for p in total.parts[load].pieces if p.shape is Shape.POWER and p.exponent == 2)
    slope = -sum(2 * p.coefficient * p.scale * p.shift for p in pieces)
    return Sum(0.0, {load: Function(-sum(p.coefficient * p.shift**2 for p in pieces), slope, pieces)})


def define_means(separator: Separator, total: Sum, in_rows: set[int]) -> bool:
    """Define continuous variables that are in no row and only under squares by their best values.

    Returns whether it defined any; the objective must then be separated again.
    """
    symbols = separator.symbols
    loads = separator.loads
    linear, curved = total.split()
    holders: dict[int, list[Load]] = {}
    for load in (load for load in curved if not load.is_binary):
        for symbol in load.form.symbols[~loads.binary[load.form.symbols]].tolist():
            holders.setdefault(symbol, []).append(load)
    touched: set[Load] = set()
    costs = dict(linear.entries()) if holders else {}
    for symbol, own in in_time(holders.items()):
        free = not (symbols.integer[symbol] or loads.in_rows[symbol] or symbol in in_rows)
        if not free or len(own) < 2 or not touched.isdisjoint(own):
            continue
        # The derivative with respect to the mean, as a form in all variables.
        slopes = [(1.0, constant_form(costs.get(symbol, 0.0)))]
        for load in own:
            if (quadratic := curved[load].quadratic()) is None:
                break
            weight = float(load.form.weights[load.form.symbols == symbol][0])
            slopes.append((weight, load.form.times(2 * quadratic[0], quadratic[1])))
        else:
            derivative = combination(slopes)
            curvature = float(derivative.coefficients[derivative.symbols == symbol].sum())
            if curvature > 0:
                best = derivative.only(derivative.symbols != symbol).times(-1 / curvature)
                symbols.define(symbol, _within_bounds(separator, symbol, best, own[0].operation))
                touched.update(own)
    return bool(touched)


def _within_bounds(separator: Separator, symbol: int, best: Form, operation: int) -> Form:
    lower, upper = float(separator.symbols.lower[symbol]), float(separator.symbols.upper[symbol])
    total = separator.gathered(Sum.of(separator.loads.of(best)))
    if not total.parts:
        return constant_form(min(max(total.constant, lower), upper))
    if separator.stays_above(total, lower) and separator.stays_above(sum_of([(-1.0, total)]), -upper):
        return best
    raise separator.symbols.refusal(
        operation,
        f"holds the continuous variable '{separator.symbols.name(symbol)}', whose bounds may keep it from "
        "the mean of the loads. Remove its bounds, or define it by an equality over binaries.",
    )
