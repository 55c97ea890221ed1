"""Quadratic spellings: squares that were multiplied out, and the free mean of a variance."""

import math

import numpy as np

from pyomo_diseconomy.arrays import Floats
from pyomo_diseconomy.costs import Shape
from pyomo_diseconomy.reading.forms import Form, combination, common_step, constant_form, net, ratio_of
from pyomo_diseconomy.reading.functions import Function, piece_function
from pyomo_diseconomy.reading.loads import Load
from pyomo_diseconomy.reading.separation import Separator
from pyomo_diseconomy.reading.sums import Product, Sum, sum_of

_Neighbours = dict[Load, dict[Load, Product]]
_NO_SQUARE = (
    "is a product of different loads that does not add up to a square with the other products. "
    "Write the cost as a sum of squares of linear expressions, or linearise the product."
)


def without_products(separator: Separator, total: Sum) -> Sum:
    """The sum with each connected block of products written as the square that it came from."""
    if not total.products:
        return total
    neighbours: _Neighbours = {}
    for (first, second), product in total.products.items():
        neighbours.setdefault(first, {})[second] = neighbours.setdefault(second, {})[first] = product
    terms, done, lone = [(1.0, Sum(total.constant, total.parts, {}, total.norms))], set(), []
    for start, around in neighbours.items():
        if start in done:
            continue
        block, operation = [start, *around], next(iter(around.values())).operation
        done.update(block)
        written = np.array([_square_coefficient(total, load) for load in block])
        weights = _block_weights(block, neighbours, written)
        if weights is None:
            raise separator.symbols.refusal(operation, _NO_SQUARE)
        has_diagonal = np.allclose(written, weights**2, rtol=1e-12, atol=0)
        lone.append(operation if len(block) == 2 and not has_diagonal else None)
        for load, square, own in zip(block, (weights**2).tolist(), written.tolist(), strict=True):
            if math.isclose(square, own, rel_tol=1e-12):
                terms.append((-1.0, _written_squares(total, load)))
            elif load.is_one_binary or square < own:
                terms.append((-square, _square(load, 1.0)))
            else:
                raise separator.symbols.refusal(operation, _NO_SQUARE)
        step = common_step(weights, 1e7) or 1.0
        whole = weights / step if step == 1 else np.rint(weights / step)
        form = combination(zip(whole.tolist(), (load.form for load in block), strict=True))
        terms.append((step**2, _square_of(separator, form, operation)))
    # Any two binaries multiply to a square less a line, but that alone does not show a cost on a load.
    if None not in lone:
        raise separator.symbols.refusal(lone[0] or 0, _NO_SQUARE)
    return sum_of(terms)


def _block_weights(block: list[Load], neighbours: _Neighbours, written: Floats) -> Floats | None:
    """Weights w such that each product has the coefficient `2 * w[i] * w[j]`, if there are any."""
    members = set(block)
    if any(
        len(neighbours[load]) != len(block) - 1 or not members.issuperset(neighbours[load]) for load in block
    ):
        return None
    halves = np.array(
        [[neighbours[a][b].coefficient / 2 if a is not b else 0.0 for b in block] for a in block]
    )
    if len(block) > 2:
        first_square = halves[0, 1] * halves[0, 2] / halves[1, 2]
    elif written.min() > 0:
        first_square = abs(halves[0, 1]) * math.sqrt(written[0] / written[1])
    else:
        first_square = abs(halves[0, 1])
    if first_square <= 0:
        return None
    halves[0, 0] = first_square
    weights = halves[0] / math.sqrt(first_square)
    np.fill_diagonal(halves, weights**2)
    return weights if np.allclose(np.outer(weights, weights), halves, rtol=1e-12, atol=0) else None


def _square_coefficient(total: Sum, load: Load) -> float:
    pieces = total.parts.get(load, Function()).pieces
    return sum(p.coefficient * p.scale**2 for p in pieces if p.shape is Shape.POWER and p.exponent == 2)


def _square(load: Load, scale: float, shift: float = 0.0) -> Sum:
    return Sum(0.0, {load: piece_function(Shape.POWER, 1.0, scale, shift, 2.0)})


def _square_of(separator: Separator, form: Form, operation: int) -> Sum:
    linear = separator.gathered(Sum.of(separator.loads.of(form)))
    line = linear.function()
    for load in linear.parts:
        load.operation = operation
        return _square(load, line.slope, shift=line.constant)
    return Sum(line.constant**2)


def without_squared_mean(separator: Separator, total: Sum) -> Sum:
    """Rewrite a variance given as the mean of the squares less the square of the mean.

    Let S = sum(a*L) and r = sum(a**2/c), over the loads L. Then sum(c*L**2) - k*S**2 equals
    sum(c*(L - t*a/c*S)**2) if k = 2*t - r*t**2, which has a root t whenever k*r <= 1.
    """
    squares = {load: _square_coefficient(total, load) for load in total.parts}
    for mean in [load for load, square in squares.items() if square < 0 and len(load.form.symbols) > 1]:
        spread = np.zeros(separator.symbols.size)
        spread[mean.form.symbols] = mean.form.weights
        shares = {}
        for load, square in squares.items():
            if square > 0 and (share := ratio_of(spread[load.form.symbols], load.form.weights)):
                shares[load], spread[load.form.symbols] = share, 0.0
        ratio = sum(share**2 / squares[load] for load, share in shares.items())
        room = net(1.0, ratio * squares[mean])
        if spread.any() or room < 0:
            break
        root = (1 - math.sqrt(room)) / ratio
        terms = [(1.0, total)] + [(-1.0, _written_squares(total, load)) for load in (mean, *shares)]
        for load, share in shares.items():
            form = combination([(1.0, load.form), (-root * share / squares[load], mean.form)])
            terms.append((squares[load], _square_of(separator, form, mean.operation)))
        total = sum_of(terms)
        squares.update(dict.fromkeys(shares, 0.0))
    return total


def _written_squares(total: Sum, load: Load) -> Sum:
    """A multiple of `load**2`, spelt so that it cancels the load's own squares piece by piece."""
    pieces = tuple(p for p in total.parts[load].pieces if p.shape is Shape.POWER and p.exponent == 2)
    slope = -sum(2 * p.coefficient * p.scale * p.shift for p in pieces)
    return Sum(0.0, {load: Function(-sum(p.coefficient * p.shift**2 for p in pieces), slope, pieces)})


def define_means(separator: Separator, total: Sum, in_rows: set[int]) -> bool:
    """Define continuous variables that are in no row and only under squares by their best values.

    Returns whether it defined any; the objective must then be separated again.
    """
    symbols, loads = separator.symbols, separator.loads
    linear, curved = total.split()
    holders: dict[int, list[Load]] = {}
    for load in (load for load in curved if not load.is_binary):
        for symbol in load.form.symbols[~loads.binary[load.form.symbols]].tolist():
            holders.setdefault(symbol, []).append(load)
    touched: set[Load] = set()
    for symbol, own in holders.items():
        free = not (symbols.integer[symbol] or loads.in_rows[symbol] or symbol in in_rows)
        if not free or len(own) < 2 or not touched.isdisjoint(own):
            continue
        # The derivative with respect to the mean, as a form in all variables.
        slopes = [(1.0, constant_form(float(linear.coefficients[linear.symbols == symbol].sum())))]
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
