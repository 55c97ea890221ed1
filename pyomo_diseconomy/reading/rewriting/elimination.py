"""From the model as written to linear rows over the symbols that must be variables."""

from dataclasses import dataclass

import numpy as np

from pyomo_diseconomy.reading.rewriting.chains import flatten_deep_operands, row_forms
from pyomo_diseconomy.reading.rewriting.helpers import Depth, Failures, HelperSearch, Move
from pyomo_diseconomy.reading.rewriting.integers import small_integers, write_in_digits
from pyomo_diseconomy.reading.rewriting.monotonicity import Ranges, harmful_pushes
from pyomo_diseconomy.reading.rewriting.presolve import presolved, without_idle_bounds
from pyomo_diseconomy.reading.source.transcript import Source
from pyomo_diseconomy.reading.source.variables import encode_domain
from pyomo_diseconomy.reading.symbolic.bounds import Bounds, implied_bounds
from pyomo_diseconomy.reading.symbolic.deadline import in_time
from pyomo_diseconomy.reading.symbolic.rows import FormRow, Rows
from pyomo_diseconomy.reading.symbolic.substitutions import Substitution
from pyomo_diseconomy.reading.symbolic.symbols import Symbols
from pyomo_diseconomy.support.arrays import Bools

# After this many attempts, the helpers of a failing one are all given up.
_MOST_ATTEMPTS = 10


@dataclass(frozen=True, eq=False)
class Reduction:
    """The symbols with all helpers defined, and the rows that remain.

    Attributes
    ----------
    rows
        Linear, and free of fixed and defined symbols and of those in digits.
    nonlinear_rows
        Those that hold an operation or a helper defined through one.
    pushed
        The helpers that inequalities define.
    took_decisions
        Whether any integer was written in digits without being tried as a helper.
    """

    symbols: Symbols
    rows: Rows
    nonlinear_rows: Rows
    pushed: list[int]
    took_decisions: bool


def reduction_of(source: Source, failures: Failures, depth: Depth, try_all: bool = False) -> Reduction:
    """Presolve and substitute the helpers. Tries no move in `failures`, and adds those that fail.

    With `try_all`, even the integers that look like decisions are tried as helpers.
    """
    symbols, rows, implied = _bounded(source)
    untried = np.zeros(symbols.size, bool) if try_all else small_integers(symbols, implied)
    helpers, rows = _with_helpers(source, symbols, rows, failures, untried, depth)
    symbols = helpers.symbols

    curved = rows.count(symbols.nonlinear()) > 0
    linear = written = rows.only(~curved)
    forms, defining_rows = row_forms(symbols, linear)
    flatten_deep_operands(symbols)
    linear = linear.substituted(Substitution.of(forms, symbols.size), symbols.size)
    linear = linear.plus(defining_rows, symbols.size)
    if depth is Depth.LOADS:
        write_in_digits(symbols, helpers.in_loads, implied, linear)
    if linear.count(symbols.in_digits).any():
        linear = linear.substituted(symbols.digits, symbols.size)
    if linear is not written:
        linear = presolved(source, symbols, without_idle_bounds(symbols, linear))
    return Reduction(symbols, linear, rows.only(curved), list(helpers.pushed), helpers.took_decisions)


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
    source: Source, symbols: Symbols, rows: Rows, failures: Failures, untried: Bools, depth: Depth
) -> tuple[HelperSearch, Rows]:
    """The first attempt whose definitions are proven right, and the rows that it leaves."""
    attempts = 0
    while True:
        helpers = HelperSearch(source, symbols.copy(), rows, failures, untried, depth)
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
