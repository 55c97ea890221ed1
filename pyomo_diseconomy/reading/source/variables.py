"""The bounds and domains of the model's variables, read in bulk."""

import math
from operator import attrgetter
from typing import Any

import numpy as np
from pyomo.core import Var

from pyomo_diseconomy.errors import InfeasibleError, UnsupportedModelError
from pyomo_diseconomy.reading.source.data import Data, Unreadable
from pyomo_diseconomy.reading.symbolic.bounds import whole_bounds
from pyomo_diseconomy.reading.symbolic.deadline import in_time
from pyomo_diseconomy.reading.symbolic.forms import Form, form_of
from pyomo_diseconomy.reading.symbolic.limits import MOST_SET_MEMBERS
from pyomo_diseconomy.reading.symbolic.symbols import Encoding, Symbols
from pyomo_diseconomy.support.arrays import Floats

# How far from whole the value of an integer variable may be, as other solvers leave it.
INTEGRALITY = 1e-6
# Stands in for the symbols that are not variables.
_FREE = Var(initialize=0.0)
_FREE.construct()


def symbols_of(model_variables: list[Any]) -> tuple[Symbols, dict[int, Any]]:
    """The variables as symbols, with NaN for unusable bounds, and the domains that have gaps."""
    members = [_FREE if variable is None else variable for variable in model_variables]
    domains, lower, upper, step = _domains_of(members)
    lower = np.maximum(lower, _numbers(list(map(attrgetter("_lb"), members)), -math.inf))
    upper = np.minimum(upper, _numbers(list(map(attrgetter("_ub"), members)), math.inf))
    integer = step == 1
    lower, upper = whole_bounds(lower, upper, integer)

    fixed = np.flatnonzero(np.fromiter(map(attrgetter("_fixed"), members), bool))
    values = _numbers([members[k].value for k in fixed.tolist()], math.nan)
    nearly_whole = integer[fixed] & (np.abs(values - np.rint(values)) <= INTEGRALITY)
    lower[fixed] = upper[fixed] = np.where(nearly_whole, np.rint(values), values)
    integer[fixed] = nearly_whole
    step[fixed] = 0

    gapped = {k: domains[k] for k in np.flatnonzero((step != 0) & ~integer).tolist()}
    declared, used, defined, in_digits = np.zeros((4, len(members)), bool)
    return Symbols(model_variables, lower, upper, integer, declared, used, defined, in_digits), gapped


def bare_symbols_of(model_variables: list[Any]) -> tuple[Symbols, dict[int, Any]]:
    """As `symbols_of`, were the variables rid of their bounds and fixings, and left with their domains."""
    members = [_FREE if variable is None else variable for variable in model_variables]
    domains, lower, upper, step = _domains_of(members)
    integer = step == 1
    gapped = {k: domains[k] for k in np.flatnonzero((step != 0) & ~integer).tolist()}
    declared, used, defined, in_digits = np.zeros((4, len(members)), bool)
    return Symbols(model_variables, lower, upper, integer, declared, used, defined, in_digits), gapped


def _domains_of(members: list[Any]) -> tuple[list[Any], Floats, Floats, Floats]:
    """Each variable's domain, and the ends and the step of that."""
    # The public properties of a variable take ten times as long as its slots.
    domains = list(map(attrgetter("_domain"), members))
    identities = np.fromiter(map(id, domains), np.int64)
    _, first, which = np.unique(identities, return_index=True, return_inverse=True)
    intervals = np.reshape([_interval(domains[k]) for k in first], (-1, 3))
    lower, upper, step = intervals[which].T
    return domains, lower, upper, step


def check_bounds(symbols: Symbols) -> None:
    """Raise if a used variable's bounds are no numbers, or leave it no value."""
    unusable = symbols.used & ~((symbols.lower < math.inf) & (symbols.upper > -math.inf))
    if unusable.any():
        variable = symbols.model_variables[unusable.argmax()]
        fault = (
            f"is fixed at {variable.value}" if variable.fixed else "has a bound that is unset or not a number"
        )
        raise UnsupportedModelError(f"Variable '{variable.name}' {fault}. Give it a finite value.")
    if (crossed := symbols.used & (symbols.lower > symbols.upper)).any():
        raise InfeasibleError(
            f"Variable '{symbols.name(int(crossed.argmax()))}' has no value within its bounds."
        )


def encode_domain(symbols: Symbols, symbol: int, domain: Any) -> Form | None:
    """Define a variable whose domain has gaps by new integers. Returns a form that must be at most 1."""
    variable = symbols.model_variables[symbol]
    lower = symbols.lower[symbol]
    upper = symbols.upper[symbol]
    start, end, step = _interval(domain, any_step=True)
    members = None
    if domain.isfinite() and len(domain) <= MOST_SET_MEMBERS:
        members = members_of(domain, lower, upper)
        if not len(members):
            raise InfeasibleError(f"Variable '{variable.name}' has no value within its bounds.")
    offset = start if math.isfinite(start) else end
    if step > 0 and math.isfinite(offset):
        least, most = whole_bounds((lower - offset) / step, (upper - offset) / step, True)
        form = form_of([symbols.add(variable, float(least), float(most), True)], [step], offset)
    elif members is not None:
        digits = [symbols.add(variable, 0, 1, True) for _ in members[1:]]
        form = form_of(digits, members[1:] - members[0], float(members[0]))
    else:
        raise UnsupportedModelError(
            f"Variable '{variable.name}' has the domain {domain.name[:60]}. Use an interval of reals or "
            f"integers, or a set of at most {MOST_SET_MEMBERS:,} numbers."
        )
    symbols.define(symbol, form)
    symbols.encodings.append(Encoding(symbol, form, members))
    return form_of(form.symbols, np.ones(len(form.symbols))) if len(form.symbols) > 1 else None


def members_of(domain: Any, lower: float, upper: float) -> Floats:
    """The numbers of a finite domain that lie within the bounds, in order."""
    members = np.unique(_numbers(list(domain), math.nan))
    return members[(members >= lower) & (members <= upper)]


def _interval(domain: Any, any_step: bool = False) -> tuple[float, float, float]:
    """The ends and the step: 0 for reals, 1 for integers, and otherwise NaN unless `any_step`."""
    try:
        start, end, step = domain.get_interval()
        ends = -math.inf if start is None else float(start), math.inf if end is None else float(end)
    except (AttributeError, TypeError, ValueError):
        return -math.inf, math.inf, math.nan
    plain = step == 0 or (step == 1 and all(math.isinf(side) or side.is_integer() for side in ends))
    return *ends, abs(step) if plain or (any_step and step) else math.nan


def _numbers(items: list[Any], missing: float) -> Floats:
    kinds = set(map(type, items))
    if kinds <= {type(None)}:
        return np.full(len(items), missing)
    if kinds <= {int, float}:
        return np.array(items, float)
    data = Data()
    return np.array(
        [missing if item is None else _number_or_nan(data, item) for item in in_time(items)], float
    )


def _number_or_nan(data: Data, item: Any) -> float:
    try:
        return data.number(item)
    except Unreadable:
        return math.nan
