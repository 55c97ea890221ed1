"""From a point of the problem to the values of the model's variables, and the other way."""

from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from pyomo_diseconomy.core.problem import CONTINUOUS_TOLERANCE, ROW_TOLERANCE
from pyomo_diseconomy.errors import DiseconomyError
from pyomo_diseconomy.reading.source.transcript import Source
from pyomo_diseconomy.reading.source.variables import INTEGRALITY, members_of
from pyomo_diseconomy.reading.stages import Assembly
from pyomo_diseconomy.reading.symbolic.forms import CANCELLATION
from pyomo_diseconomy.reading.symbolic.substitutions import Substitution
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, owners_of

# The user's rows hold the constants that ours were rid of, so they may show a little more noise.
_LENIENCE = 2
# As in `Problem.violated_rows`, entries past this many times a row's least count as big-Ms.
_ORDINARY_SPAN = 1e3
# A large integer may be off by this share of itself, from the rounding of its definition.
_INTEGER_ROUNDING = 1e-14


class Values(NamedTuple):
    """Model variables, and a value for each."""

    variables: list[Any]
    values: list[float]


class Recovery:
    """Undoes the substitutions of reading. Its arrays of values are indexed by symbol."""

    def __init__(self, source: Source, assembly: Assembly) -> None:
        self._source = source
        self._symbols = assembly.symbols
        self._variable_symbols = assembly.variable_symbols
        self._singletons = assembly.singletons
        self._size = source.symbols.size

    @cached_property
    def _unfixed(self) -> Ints:
        """The symbols of the model variables that get values."""
        written = self._source.symbols
        settable = written.lower < written.upper
        for symbol in np.flatnonzero(written.lower == written.upper).tolist():
            settable[symbol] = not written.model_variables[symbol].fixed
        settable[list(written.labels)] = False
        for symbol, domain in self._source.gapped.items():
            settable[symbol] &= written.used[symbol] or len(self._members(symbol, domain)) > 0
        return np.flatnonzero(settable)

    @cached_property
    def _unfixed_model_variables(self) -> list[Any]:
        model_variables = self._source.symbols.model_variables
        return [model_variables[symbol] for symbol in self._unfixed.tolist()]

    @cached_property
    def _helper_order(self) -> list[int]:
        symbols = self._symbols
        return symbols.order(key for key in symbols.definitions if symbols.model_variables[key] is not None)

    def symbol_values(self, x: Floats) -> Floats:
        """The value at the point x of every symbol of the model as written, but for its operations."""
        symbols = self._symbols
        if np.shape(x) != self._variable_symbols.shape:
            raise DiseconomyError(
                f"A solution needs {len(self._variable_symbols)} values, not the shape {np.shape(x)}."
            )
        values = np.where(symbols.lower == symbols.upper, symbols.lower, 0.0)
        values[self._variable_symbols] = x
        values = _rounded_where_close(values, symbols.integer)
        for solved in reversed(self._singletons):
            # Their bounds were rows, with a tolerance. Whatever is cut off here shows in `check`.
            values[solved.symbols] = solved.at(values).clip(
                symbols.lower[solved.symbols], symbols.upper[solved.symbols]
            )
        values[symbols.digits.symbols] = symbols.digits.at(values)
        symbols.evaluate(self._helper_order, values)
        values = self._without_noise(values)
        for symbol, _, members in symbols.encodings:
            if members is not None:
                values[symbol] = _nearest(members, values[symbol])
        self._fill_unused(values)
        # Adding zero turns -0.0 into 0.0.
        return values + 0.0

    def _without_noise(self, values: Floats) -> Floats:
        """The values of the written symbols, put into their domains where only noise keeps them out."""
        written = self._source.symbols
        magnitudes = np.abs(values)
        values = _rounded_where_close(values[: self._size], written.integer)
        clipped = values.clip(written.lower, written.upper)
        noise = CONTINUOUS_TOLERANCE * np.maximum(np.abs(clipped), 1)
        for symbol in np.flatnonzero((values != clipped) & self._symbols.defined[: self._size]).tolist():
            # A helper's bound was a row on its definition, and has that row's tolerance.
            for form in self._symbols.operands(symbol):
                noise[symbol] += ROW_TOLERANCE * (np.abs(form.coefficients) @ magnitudes[form.symbols])
        close = np.abs(values - clipped) <= _LENIENCE * noise
        return np.where(close & ~written.integer, clipped, values)

    def _fill_unused(self, values: Floats) -> None:
        """What decides nothing keeps its value if that is valid, or else gets the valid one nearest to 0."""
        written = self._source.symbols
        unused = self._unfixed[~written.used[self._unfixed]]
        present = _present_values(written.model_variables, unused)
        lower, upper = written.lower[unused], written.upper[unused]
        valid = np.isfinite(present) & (present >= lower) & (present <= upper)
        valid &= ~written.integer[unused] | (present == np.rint(present))
        values[unused] = np.where(valid, present, np.clip(0.0, lower, upper))
        for symbol, domain in self._source.gapped.items():
            if not written.used[symbol] and len(members := self._members(symbol, domain)):
                values[symbol] = _nearest(members, values[symbol])

    def _members(self, symbol: int, domain: Any) -> Floats:
        written = self._source.symbols
        return members_of(domain if domain.isfinite() else (), written.lower[symbol], written.upper[symbol])

    def assignments(self, values: Floats) -> Values:
        """The unfixed model variables and their values, those of declared blocks too."""
        model_variables = list(self._unfixed_model_variables)
        numbers = values[self._unfixed].tolist()
        for declaration, members in self._source.declarations:
            identities = (id(self._symbols.model_variables[symbol]) for symbol in members.tolist())
            value_of = partial(_value_in, dict(zip(identities, values[members].tolist(), strict=True)))
            for model_variable, value in declaration.complete(value_of):
                model_variables.append(model_variable)
                numbers.append(value)
        return Values(model_variables, numbers)

    def check(self, values: Floats) -> None:
        """Raise unless the values satisfy the bounds, domains and rows as the user wrote them."""
        source = self._source
        written = self._source.symbols
        rows = self._source.rows
        valid = np.isfinite(values) & (values >= written.lower) & (values <= written.upper)
        valid &= ~written.integer | (values == np.rint(values))
        if (invalid := ~valid & written.used & ~written.defined).any():
            symbol = int(invalid.argmax())
            raise DiseconomyError(
                f"The solution gives variable '{written.name(symbol)}' the value {values[symbol]:g}, outside "
                "its bounds or domain. No value was written."
            )
        values = values.copy()
        held = rows.present(written.size) & written.defined
        written.evaluate(written.order(np.flatnonzero(held).tolist()), values)
        amounts = rows.matrix.data * values[rows.matrix.indices]
        activity = rows.sums(amounts)
        excess = np.maximum(rows.lower - activity, activity - rows.upper)
        if (broken := ~(excess <= _LENIENCE * self._tolerances(amounts))).any():
            row = int(broken.argmax())
            raise DiseconomyError(
                f"The solution breaks row '{source.origin_name(row)}' by {excess[row]:g}. "
                "No value was written."
            )

    def _tolerances(self, amounts: Floats) -> Floats:
        """How far each row may be missed, given what its entries add. A big-M excuses only rounding."""
        rows = self._source.rows
        integer = self._source.symbols.integer
        members = rows.matrix.indices
        size = rows.sums(np.abs(amounts)) + rows.moved
        continuous = rows.sums(np.where(integer[members], 0.0, np.abs(amounts)))
        least = rows.without(~self._symbols.is_variable, np.zeros(self._symbols.size)).least_entries
        ordinary = np.minimum(size, _ORDINARY_SPAN * least)
        # A helper's value carries the noise of its definition, whose entries this row does not show.
        substituted = rows.count(self._symbols.defined | self._symbols.in_digits) > 0
        continuous[substituted] = ordinary[substituted] = size[substituted]
        solved = np.where(rows.count(~integer) > 0, CONTINUOUS_TOLERANCE * np.maximum(continuous, 1), 0.0)
        return solved + ROW_TOLERANCE * ordinary + CANCELLATION * size

    def current_values(self) -> Floats:
        """The model's present values as a point, with NaN where there is none."""
        symbols = self._symbols
        gapped = Substitution.of({each.symbol: each.form for each in symbols.encodings}, symbols.size)
        wanted = np.concatenate((self._variable_symbols, gapped.symbols, symbols.digits.symbols))
        values = np.full(symbols.size, np.nan)
        values[wanted] = _present_values(symbols.model_variables, wanted)
        values = _rounded_where_close(values, symbols.integer)
        # The steps of a domain with gaps may themselves be in digits.
        self._fill_digits(gapped, values)
        self._fill_digits(symbols.digits, values)
        return values[self._variable_symbols]

    def _fill_digits(self, written: Substitution, values: Floats) -> None:
        """Spell each variable's value greedily; its digits stay NaN if it has no spelling."""
        symbols = self._symbols
        bodies = written.bodies
        owners = owners_of(bodies.indptr)
        heaviest_first = np.lexsort((-bodies.data, owners))
        sizes = np.diff(bodies.indptr)
        rest = values[written.symbols] - written.constants
        for place in range(sizes.max(initial=0)):
            longer = np.flatnonzero(sizes > place)
            entries = heaviest_first[bodies.indptr[longer] + place]
            digits = bodies.indices[entries]
            counts = np.floor(rest[longer] / bodies.data[entries] + INTEGRALITY)
            values[digits] = np.clip(counts, symbols.lower[digits], symbols.upper[digits])
            rest[longer] -= bodies.data[entries] * values[digits]
        values[bodies.indices[~(np.abs(rest) <= INTEGRALITY)[owners]]] = np.nan


def _rounded_where_close(values: Floats, integer: Bools) -> Floats:
    whole = np.rint(values)
    close = np.abs(values - whole) <= INTEGRALITY + _INTEGER_ROUNDING * np.abs(whole)
    return np.where(integer & close, whole, values)


def _nearest(members: Floats, value: float) -> float:
    return members[np.abs(members - value).argmin()]


def _value_in(values: dict[int, float], model_variable: Any) -> float:
    return values[id(model_variable)]


def _present_values(model_variables: list[Any], symbols: Ints) -> Floats:
    return np.array([getattr(model_variables[symbol], "value", None) for symbol in symbols.tolist()], float)
