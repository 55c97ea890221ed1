"""From the model as written to linear rows over the variables that need columns."""

from dataclasses import dataclass

import numpy as np

from pyomo_diseconomy.reading.rewriting.chains import flatten_deep_operands, row_forms
from pyomo_diseconomy.reading.rewriting.helpers import Failures, Helpers, Move
from pyomo_diseconomy.reading.rewriting.presolve import presolved, without_idle_bounds
from pyomo_diseconomy.reading.rewriting.pressure import Ranges, harmful_pushes
from pyomo_diseconomy.reading.source.implied import implied_bounds
from pyomo_diseconomy.reading.source.transcript import Source
from pyomo_diseconomy.reading.source.variables import encode_domain
from pyomo_diseconomy.reading.symbolic.deadline import in_time
from pyomo_diseconomy.reading.symbolic.forms import form_of
from pyomo_diseconomy.reading.symbolic.limits import MOST_INTEGER_VALUES
from pyomo_diseconomy.reading.symbolic.rows import Limit, Rows
from pyomo_diseconomy.reading.symbolic.symbols import Encoding, Symbols
from pyomo_diseconomy.support.arrays import Floats

_MOST_ATTEMPTS = 10


@dataclass(frozen=True, eq=False)
class Reduction:
    """The symbols with all helpers defined, and the rows that remain.

    Attributes
    ----------
    rows
        Linear, and free of defined and fixed symbols.
    nonlinear_rows
        Those that hold an operation or a helper defined through one.
    pushed
        The helpers that inequalities define.
    """

    symbols: Symbols
    rows: Rows
    nonlinear_rows: Rows
    pushed: list[int]


def reduction_of(source: Source, failures: Failures) -> Reduction:
    """Tries none of the moves in `failures`, and adds those that fail."""
    symbols, rows, implied = _bounded(source)
    helpers, rows = _with_helpers(source, symbols, rows, failures)
    symbols = helpers.symbols
    in_loads = helpers.in_loads & symbols.columns & symbols.integer & ~symbols.binary & ~symbols.declared
    for symbol in in_time(np.flatnonzero(in_loads).tolist()):
        _expand(symbols, symbol, implied[0][symbol], implied[1][symbol])

    curved = rows.count(symbols.nonlinear()) > 0
    linear = rows.only(~curved)
    forms, levels = row_forms(symbols, linear)
    flatten_deep_operands(symbols)
    if forms:
        linear = linear.substituted(forms, symbols.size).plus(levels, symbols.size)
        linear = presolved(source, symbols, without_idle_bounds(symbols, linear))
    return Reduction(symbols, linear, rows.only(curved), list(helpers.pushed))


def _bounded(source: Source) -> tuple[Symbols, Rows, tuple[Floats, Floats]]:
    """The presolved model, in which integers that can only be 0 or 1 are binary, and its implied bounds."""
    symbols = source.symbols.copy()
    choices: list[Limit] = []
    for symbol, domain in in_time(source.gapped.items()):
        if symbols.used[symbol] and (digits := encode_domain(symbols, symbol, domain)) is not None:
            choices.append((digits, -np.inf, 1.0, ~symbol))
    rows = presolved(source, symbols, source.rows.plus(choices, symbols.size))
    general = symbols.columns & symbols.integer & ~symbols.binary
    if not general.any():
        return symbols, rows, (symbols.lower, symbols.upper)
    lower, upper = implied_bounds(symbols, rows)
    if (binary := general & (lower >= 0) & (upper <= 1)).any():
        symbols.lower[binary] = lower[binary]
        symbols.upper[binary] = upper[binary]
        rows = presolved(source, symbols, rows)
    return symbols, rows, (np.maximum(lower, symbols.lower), np.minimum(upper, symbols.upper))


def _with_helpers(source: Source, symbols: Symbols, rows: Rows, failures: Failures) -> tuple[Helpers, Rows]:
    """The first attempt whose definitions are proven right, and the rows that it leaves."""
    attempts = 0
    while True:
        helpers = Helpers(source, symbols.copy(), rows, failures)
        helpers.define_all()
        trial = helpers.symbols
        if not (trial.encodings or len(trial.definitions) > len(symbols.definitions)):
            return helpers, rows
        failed: set[int] = set()
        trial.order(trial.definitions, cycles=failed)
        if not failed:
            helpers.restore_dense()
            order = trial.order(trial.definitions)
            ranges = Ranges(trial, order, helpers.pushed)
            left = rows.only(~helpers.spent).plus(ranges.limits, trial.size)
            if helpers.pushed:
                cost = source.goal.times(source.sense)
                failed.update(harmful_pushes(trial, order, helpers.pushed, ranges, cost, left))
            if not failed:
                return helpers, left
        for symbol in failed.intersection(helpers.moves):
            failures.setdefault(symbol, set()).add(helpers.moves[symbol])
        attempts += 1
        if attempts >= _MOST_ATTEMPTS:
            failures.update({symbol: set(Move) for symbol in helpers.moves})


def _expand(symbols: Symbols, symbol: int, lower: float, upper: float) -> None:
    """Write a small integer in binaries of weight 1, 2, 4, ... and a remainder, which needs no row."""
    if not 0 <= upper - lower < MOST_INTEGER_VALUES:
        return
    span = int(upper - lower)
    weights = [2**place for place in range((span + 1).bit_length() - 1)]
    weights += [span - sum(weights)] * (span > sum(weights))
    variable = symbols.variables[symbol]
    label = symbols.labels[symbol] if variable is None else variable
    form = form_of([symbols.add(label, 0, 1, True) for _ in weights], weights, float(lower))
    symbols.define(symbol, form._replace(name=label))
    symbols.encodings.append(Encoding(symbol, form))
