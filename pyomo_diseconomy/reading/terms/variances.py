"""Variances: as the mean of the squares less the square of the mean, and around a free mean."""

import math

import numpy as np

from pyomo_diseconomy.reading.curves.functions import Function
from pyomo_diseconomy.reading.symbolic.deadline import check_time, in_time
from pyomo_diseconomy.reading.symbolic.forms import Form, combination, constant_form, net, ratio_of
from pyomo_diseconomy.reading.terms.loads import Load
from pyomo_diseconomy.reading.terms.separation import Separator
from pyomo_diseconomy.reading.terms.squares import square_coefficient, square_of, written_squares
from pyomo_diseconomy.reading.terms.sums import Sum, sum_of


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
    unmatched = np.zeros(separator.symbols.size)
    terms = [(1.0, total)]
    for mean in means:
        check_time()
        unmatched[mean.form.symbols] = mean.form.weights
        # The loads that add up to the mean, each with its a.
        shares = {}
        near = [entry for symbol in mean.form.symbols.tolist() for entry in starting_at.get(symbol, ())]
        for _, load in sorted(near):
            if squares[load] > 0 and (share := ratio_of(unmatched[load.form.symbols], load.form.weights)):
                shares[load] = share
                unmatched[load.form.symbols] = 0.0
        ratio = sum(share**2 / squares[load] for load, share in shares.items())
        room = net(1.0, ratio * squares[mean])
        if unmatched[mean.form.symbols].any() or room < 0:
            break
        root = (1 - math.sqrt(room)) / ratio
        terms += [(-1.0, written_squares(total, load)) for load in (mean, *shares)]
        for load, share in shares.items():
            check_time()
            form = combination([(1.0, load.form), (-root * share / squares[load], mean.form)])
            terms.append((squares[load], square_of(separator, form, mean.operation)))
        squares.update(dict.fromkeys(shares, 0.0))
    return sum_of(terms)


def define_means(separator: Separator, total: Sum, in_rows: set[int]) -> bool:
    """Define continuous variables that are in no row and only under squares by their best values.

    Returns whether it defined any; the objective must then be separated again.
    """
    symbols = separator.symbols
    loads = separator.loads
    linear, curved = total.split()
    loads_with: dict[int, list[Load]] = {}
    for load in curved:
        if not load.is_binary:
            for symbol in load.form.symbols[~loads.binary[load.form.symbols]].tolist():
                loads_with.setdefault(symbol, []).append(load)
    touched: set[Load] = set()
    costs = dict(linear.entries()) if loads_with else {}
    for symbol, own in in_time(loads_with.items()):
        free = not (symbols.integer[symbol] or loads.in_rows[symbol] or symbol in in_rows)
        if not free or len(own) < 2 or not touched.isdisjoint(own):
            continue
        best = _minimiser(symbol, costs.get(symbol, 0.0), {load: curved[load] for load in own})
        if best is not None and (best := _within_bounds(separator, symbol, best)) is not None:
            symbols.define(symbol, best)
            touched.update(own)
    return bool(touched)


def _minimiser(symbol: int, linear_cost: float, functions: dict[Load, Function]) -> Form | None:
    """The symbol's best value as a form in the others, if its cost is a strictly convex quadratic."""
    slopes = [(1.0, constant_form(linear_cost))]
    for load, function in functions.items():
        if (quadratic := function.quadratic()) is None:
            return None
        square, slope = quadratic
        weight = float(load.form.weights[load.form.symbols == symbol][0])
        slopes.append((weight, load.form.times(2 * square, slope)))
    derivative = combination(slopes)
    second_derivative = float(derivative.coefficients[derivative.symbols == symbol].sum())
    if not second_derivative > 0:
        return None
    return derivative.only(derivative.symbols != symbol).times(-1 / second_derivative)


def _within_bounds(separator: Separator, symbol: int, best: Form) -> Form | None:
    """The best value, if it is proven to respect the symbol's bounds."""
    lower, upper = float(separator.symbols.lower[symbol]), float(separator.symbols.upper[symbol])
    total = separator.gathered(Sum.of(separator.loads.of(best)))
    if not total.parts:
        return constant_form(min(max(total.constant, lower), upper))
    if separator.stays_above(total, lower) and separator.stays_above(sum_of([(-1.0, total)]), -upper):
        return best
    return None
