"""Rows that are still nonlinear once the helpers are defined, such as an upper bound on `t >= load**2`."""

import math

import numpy as np

from pyomo_diseconomy.core.curve import Shape
from pyomo_diseconomy.errors import UnsupportedModelError
from pyomo_diseconomy.reading.curves.convexity import is_convex, is_monotone, last_within, lowest_point
from pyomo_diseconomy.reading.curves.functions import Function
from pyomo_diseconomy.reading.curves.intervals import Interval
from pyomo_diseconomy.reading.curves.tables import possible_loads
from pyomo_diseconomy.reading.source.transcript import Source
from pyomo_diseconomy.reading.symbolic.deadline import check_time
from pyomo_diseconomy.reading.symbolic.forms import CANCELLATION, Form, combination, is_whole, symbol_form
from pyomo_diseconomy.reading.symbolic.rows import FormRow, Rows
from pyomo_diseconomy.reading.terms.loads import Load
from pyomo_diseconomy.reading.terms.separation import Separator
from pyomo_diseconomy.reading.terms.sums import Sum, sum_of

_NOTHING = Interval(math.inf, -math.inf)
# A bound on a cost is widened by this share, for the rounding in evaluating the cost.
_COST_MARGIN = 1e-12
# A search may stop this share short of a load that meets the bound exactly.
_LOAD_MARGIN = 1e-13


def linearised_rows(source: Source, separator: Separator, rows: Rows) -> list[FormRow]:
    """Linear rows that say the same. A nonlinear row that the user wrote as such is refused."""
    new_rows: list[FormRow] = []
    for row, origin in enumerate(rows.origin.tolist()):
        check_time()
        form = rows.form(row)
        lower = float(rows.lower[row])
        upper = float(rows.upper[row])
        total = separator.separate(form).straightened()
        if total.is_linear:
            linear = total.split()[0]
            if not math.isfinite(linear.constant + linear.coefficients.sum()):
                raise _refusal(source, separator, form, origin)
            new_rows.append(FormRow(linear, lower, upper, origin))
            continue
        if origin >= 0 and separator.is_operation[form.symbols].any():
            raise _refusal(source, separator, form, origin)
        for sign, bound in ((1.0, upper), (-1.0, -lower)):
            if math.isinf(bound) or separator.stays_above(sum_of([(-sign, total)]), -bound):
                continue
            side = separator.gathered(sum_of([(sign, total)]))
            found = _on_load(source, separator, side, bound, origin)
            if found is None:
                found = _with_excesses(source, separator, side, bound, origin)
            if found is None:
                raise _refusal(source, separator, form, origin)
            new_rows += found
    return new_rows


def _refusal(source: Source, separator: Separator, form: Form, origin: int) -> UnsupportedModelError:
    symbols = separator.symbols
    culprits = separator.is_operation if separator.is_operation[form.symbols].any() else symbols.nonlinear()
    part = symbols.name(int(form.symbols[culprits[form.symbols]][0]))
    return UnsupportedModelError(
        f"{source.origin_title(origin)} is nonlinear through {part}. A nonlinear row may only define a cost, "
        "as `t >= load**2` does for a variable t that is minimised. Write limits as linear rows on the load."
    )


def _on_load(
    source: Source, separator: Separator, side: Sum, bound: float, origin: int
) -> list[FormRow] | None:
    """`side <= bound` as a row on its only load, if the loads that satisfy it form an interval."""
    if len(side.parts) != 1 or not side.is_separable:
        return None
    (load,) = side.parts
    if not load.is_binary:
        return None
    function = side.function()
    bound += _COST_MARGIN * abs(bound) + CANCELLATION * abs(function.constant)
    for loads in (load.range, separator.loads.narrowest(load)):
        if (allowed := _allowed(function, load, loads, bound)) is not None:
            break
    else:
        return None
    if allowed is _NOTHING:
        raise source.infeasible(origin)
    least = float(np.abs(load.form.weights).min())
    low = allowed.low - _LOAD_MARGIN * (abs(allowed.low) + least) if allowed.low > loads.low else -math.inf
    high = (
        allowed.high + _LOAD_MARGIN * (abs(allowed.high) + least) if allowed.high < loads.high else math.inf
    )
    if is_whole(load.form.weights):
        low, high = float(np.ceil(low)), float(np.floor(high))
    if low > high:
        raise source.infeasible(origin)
    separator.loads.restrict(load, low, high)
    return [FormRow(load.form, low, high, origin)]


def _allowed(function: Function, load: Load, loads: Interval, bound: float) -> Interval | None:
    """The loads at which the function is within the bound; None unless they are known to be an interval."""
    if not function.calls_python and (is_convex(function, loads) or is_monotone(function, loads)):
        slope = function.jet(loads).slope
        best = loads.low if slope.low >= 0 else lowest_point(function, loads)
        if function(best) <= bound:
            return Interval(*(last_within(function, bound, best, end) for end in (loads.low, loads.high)))
        if (places := possible_loads(load.form.weights, loads)) is None:
            # Where the bound only just holds, no search hits the one load that it allows.
            near = Interval(best - _LOAD_MARGIN * abs(best), best + _LOAD_MARGIN * abs(best))
            return near if function.jet(near).value.low <= bound else _NOTHING
    elif (places := possible_loads(load.form.weights, loads)) is None:
        return None
    values = function(places)
    if not is_whole(load.form.weights):
        # The listed loads are rounded otherwise than the model's own sums.
        values = values - np.nan_to_num(np.abs(function(places * (1 + CANCELLATION)) - values), posinf=0.0)
    within = np.flatnonzero(values <= bound)
    if not len(within):
        return _NOTHING
    # The limits lie halfway to the next load, out of reach of rounding.
    edges = np.concatenate(([loads.low], (places[1:] + places[:-1]) / 2, [loads.high]))
    unbroken = within[-1] - within[0] + 1 == len(within)
    return Interval(float(edges[within[0]]), float(edges[within[-1] + 1])) if unbroken else None


def _with_excesses(
    source: Source, separator: Separator, side: Sum, bound: float, origin: int
) -> list[FormRow] | None:
    """`side <= bound` with a continuous variable above each of its kinks, if it is piecewise linear."""
    linear, curved = side.split()
    pieces = [(load, piece) for load, function in curved.items() for piece in function.pieces]
    kinks = all(
        p.shape in (Shape.ABS, Shape.HINGE) and p.exponent == 1 and p.coefficient > 0 for _, p in pieces
    )
    if not kinks or not side.is_separable or any(function.others for function in curved.values()):
        return None
    label = source.constraints[origin] if origin >= 0 else source.symbols.model_variables[~origin]
    new_rows: list[FormRow] = []
    body = [(1.0, linear)] + [(1.0, load.form.times(f.slope, f.constant)) for load, f in curved.items()]
    for load, piece in pieces:
        excess = symbol_form(separator.symbols.add(label, 0.0))
        body.append((piece.coefficient, excess))
        signs = (1.0, -1.0) if piece.shape is Shape.ABS else (1.0,)
        for sign in signs:
            gap = combination([(sign, load.form.times(piece.scale, piece.shift)), (-1.0, excess)])
            new_rows.append(FormRow(gap, -math.inf, 0.0, origin))
    return [*new_rows, FormRow(combination(body), -math.inf, bound, origin)]
