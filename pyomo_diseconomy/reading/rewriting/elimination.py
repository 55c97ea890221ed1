"""From the model as written to linear rows over the symbols that must be variables."""

from dataclasses import dataclass

import numpy as np

from pyomo_diseconomy.reading.rewriting.chains import flatten_deep_operands, row_forms
from pyomo_diseconomy.reading.rewriting.helpers import Failures, HelperSearch, Move
from pyomo_diseconomy.reading.rewriting.monotonicity import Ranges, harmful_pushes
from pyomo_diseconomy.reading.rewriting.presolve import presolved, without_idle_bounds
from pyomo_diseconomy.reading.source.transcript import Source
from pyomo_diseconomy.reading.source.variables import encode_domain
from pyomo_diseconomy.reading.symbolic.bounds import Bounds, implied_bounds
from pyomo_diseconomy.reading.symbolic.deadline import in_time
from pyomo_diseconomy.reading.symbolic.forms import form_of
from pyomo_diseconomy.reading.symbolic.limits import MOST_INTEGER_VALUES
from pyomo_diseconomy.reading.symbolic.rows import FormRow, Rows
from pyomo_diseconomy.reading.symbolic.symbols import Encoding, Symbols

# After this many attempts, the helpers of a failing one are all given up.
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
    """Presolve and substitute the helpers. Tries no move in `failures`, and adds those that fail."""
    symbols, rows, implied = _bounded(source)
    helpers, rows = _with_helpers(source, symbols, rows, failures)
    symbols = helpers.symbols
    in_loads = helpers.in_loads & symbols.is_variable & symbols.integer & ~symbols.binary & ~symbols.declared
    for symbol in in_time(np.flatnonzero(in_loads).tolist()):
        _write_in_binaries(symbols, symbol, implied.lower[symbol], implied.upper[symbol])

    curved = rows.count(symbols.nonlinear()) > 0
    linear = rows.only(~curved)
    forms, defining_rows = row_forms(symbols, linear)
    flatten_deep_operands(symbols)
    if forms:
        linear = linear.substituted(forms, symbols.size).plus(defining_rows, symbols.size)
        linear = presolved(source, symbols, without_idle_bounds(symbols, linear))
    return Reduction(symbols, linear, rows.only(curved), list(helpers.pushed))


def _bounded(source: Source) -> tuple[Symbols, Rows, Bounds]:
    """The presolved model, in which integers that can only be 0 or 1 are binary, and its implied bounds."""
    symbols = source.symbols.copy()
    choices: list[FormRow] = []
    for symbol, domain in in_time(source.gapped.items()):
        if symbols.used[symbol] and (digits := encode_domain(symbols, symbol, domain)) is not None:
            choices.append(FormRow(digits, -np.inf, 1.0, ~symbol))
    rows = presolved(source, symbols, source.rows.plus(choices, symbols.size))
    general = symbols.is_variable & symbols.integer & ~symbols.binary
    if not general.any():
        return symbols, rows, Bounds(symbols.lower, symbols.upper)
    lower, upper = implied_bounds(symbols, rows)
    if (binary := general & (lower >= 0) & (upper <= 1)).any():
        symbols.lower[binary] = lower[binary]
        symbols.upper[binary] = upper[binary]
        rows = presolved(source, symbols, rows)
    return symbols, rows, Bounds(np.maximum(lower, symbols.lower), np.minimum(upper, symbols.upper))


def _with_helpers(
    source: Source, symbols: Symbols, rows: Rows, failures: Failures
) -> tuple[HelperSearch, Rows]:
    """The first attempt whose definitions are proven right, and the rows that it leaves."""
    attempts = 0
    while True:
        helpers = HelperSearch(source, symbols.copy(), rows, failures)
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
            left = rows.only(~helpers.spent).plus(ranges.bound_rows, trial.size)
            if helpers.pushed:
                cost = source.objective_form.times(source.sense)
                failed.update(harmful_pushes(trial, order, helpers.pushed, ranges, cost, left))
            if not failed:
                return helpers, left
        for symbol in failed.intersection(helpers.moves):
            failures.setdefault(symbol, set()).add(helpers.moves[symbol])
        attempts += 1
        if attempts >= _MOST_ATTEMPTS:
            failures.update({symbol: set(Move) for symbol in helpers.moves})


def _write_in_binaries(symbols: Symbols, symbol: int, lower: float, upper: float) -> None:
    """Write a small integer in binaries of weight 1, 2, 4, ... and a remainder, which needs no row."""
    if not 0 <= upper - lower < MOST_INTEGER_VALUES:
        return
    span = int(upper - lower)
    weights = [2**place for place in range((span + 1).bit_length() - 1)]
    if span > sum(weights):
        weights.append(span - sum(weights))
    model_variable = symbols.model_variables[symbol]
    label = symbols.labels[symbol] if model_variable is None else model_variable
    form = form_of([symbols.add(label, 0, 1, True) for _ in weights], weights, float(lower))
    symbols.define(symbol, form._replace(name=label))
    symbols.encodings.append(Encoding(symbol, form))
