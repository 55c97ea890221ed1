"""Rows that are still nonlinear once the helpers are defined, such as a budget on energy."""

import math
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.core.curve import Shape
from pyomo_diseconomy.core.problem import ConvexRow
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
from pyomo_diseconomy.reading.terms.norms import FormNorm, lifted_norms
from pyomo_diseconomy.reading.terms.objective import check_single_binaries, term_of
from pyomo_diseconomy.reading.terms.quadratic_forms import separable
from pyomo_diseconomy.reading.terms.separation import ONLY_BINARY_LOADS, Separator
from pyomo_diseconomy.reading.terms.sums import Sum, sum_of
from pyomo_diseconomy.reading.terms.switched import without_switch_products

_NO_EQUALITY = (
    "Such an equality is not convex. If the objective pushes against one side of it, keep only that side, "
    "with a convex sum on the smaller side or a concave one on the larger."
)
_NOTHING = Interval(math.inf, -math.inf)
# A bound on a cost is widened by this share, for the rounding in evaluating the cost.
_COST_MARGIN = 1e-12
# A search may stop this share short of a load that meets the bound exactly.
_LOAD_MARGIN = 1e-13
# A load this share short of a pole is clear of it.
_POLE_MARGIN = 1e-13


class RewrittenRows(NamedTuple):
    """Rows over symbols that say the same as the nonlinear ones."""

    linear: list[FormRow]
    convex: list[ConvexRow]
    norms: list[FormNorm]


def rewritten_rows(source: Source, separator: Separator, rows: Rows) -> RewrittenRows:
    """Each row as linear ones where that is exact, and otherwise as a convex row."""
    rewritten = RewrittenRows([], [], [])
    for row, origin in enumerate(rows.origin.tolist()):
        check_time()
        form = rows.form(row)
        lower = float(rows.lower[row])
        upper = float(rows.upper[row])
        written = separator.separate(form)
        check_single_binaries(separator, written)
        total = without_switch_products(written).straightened()
        if total.is_linear:
            linear = total.split()[0]
            if not math.isfinite(linear.constant + linear.coefficients.sum()):
                raise _refusal(source, separator, form, origin, "That overflows. Rescale it.")
            rewritten.linear.append(FormRow(linear, lower, upper, origin))
            continue
        for sign, bound in ((1.0, upper), (-1.0, -lower)):
            if math.isinf(bound) or separator.stays_above(sum_of([(-sign, total)]), -bound):
                continue
            side = separator.gathered(sum_of([(sign, total)]))
            found = _on_load(source, separator, side, bound, origin)
            if found is None:
                found = _with_excesses(source, separator, side, bound, origin)
            if found is not None:
                rewritten.linear.extend(found)
            elif not separator.loads.mixed:
                raise _refusal(source, separator, form, origin, ONLY_BINARY_LOADS)
            elif lower == upper and not separator.stays_above(sum_of([(sign, total)]), bound):
                raise _refusal(source, separator, form, origin, _NO_EQUALITY)
            else:
                _add_convex(rewritten, separator, sum_of([(sign, written)]), bound, origin)
    return rewritten


def _add_convex(rewritten: RewrittenRows, separator: Separator, side: Sum, bound: float, origin: int) -> None:
    """Add `side <= bound`, with a variable for each of its norms."""
    side = separable(separator, side)
    in_norms, norms = lifted_norms(separator, side.norms)
    rewritten.norms.extend(norms)
    linear, curved = side.straightened().split()
    linear = combination([(1.0, linear), (1.0, in_norms)])
    if terms := tuple(term_of(separator, load, function) for load, function in curved.items()):
        rewritten.convex.append(
            ConvexRow(linear.symbols, linear.coefficients, terms, bound - linear.constant)
        )
    else:
        rewritten.linear.append(FormRow(linear, -math.inf, bound, origin))


def _refusal(
    source: Source, separator: Separator, form: Form, origin: int, reason: str
) -> UnsupportedModelError:
    symbols = separator.symbols
    is_operation = separator.is_operation[form.symbols]
    culprits = is_operation if is_operation.any() else symbols.nonlinear()[form.symbols]
    part = symbols.name(int(form.symbols[culprits][0]))
    return UnsupportedModelError(f"{source.origin_title(origin)} is nonlinear through {part}. {reason}")


def _on_load(
    source: Source, separator: Separator, side: Sum, bound: float, origin: int
) -> list[FormRow] | None:
    """`side <= bound` as a row on its only load, if the loads that satisfy it form an interval."""
    if len(side.parts) != 1 or not side.is_separable:
        return None
    (load,) = side.parts
    function = side.function()
    if not load.is_binary:
        return _on_amount(separator, load, function, bound, origin) if separator.loads.mixed else None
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


def _on_amount(
    separator: Separator, load: Load, function: Function, bound: float, origin: int
) -> list[FormRow] | None:
    """The same for a load with counts or continuous variables. If none seems to do, the search will tell."""
    reach = separator.loads.narrowest(load).finite()
    if function.calls_python or not (is_convex(function, reach) or is_monotone(function, reach)):
        return None
    # An end may be a pole, at which rounding gives the function either sign.
    inner = Interval(reach.low + _POLE_MARGIN * abs(reach.low), reach.high - _POLE_MARGIN * abs(reach.high))
    best = inner.low if function.jet(inner).slope.low >= 0 else lowest_point(function, inner)
    if not (inner.low < inner.high and function(best) <= bound):
        return None
    low, high = (last_within(function, bound, best, end) for end in (inner.low, inner.high))
    low = low - _LOAD_MARGIN * abs(low) if low > inner.low else -math.inf
    high = high + _LOAD_MARGIN * abs(high) if high < inner.high else math.inf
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
