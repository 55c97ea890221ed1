"""From the columns of a problem to the model's own variables, and the other way."""

from functools import cached_property, partial
from typing import Any

import numpy as np

from pyomo_diseconomy.core.problem import CONTINUOUS_TOLERANCE, ROW_TOLERANCE
from pyomo_diseconomy.errors import DiseconomyError
from pyomo_diseconomy.reading.source.transcript import Source
from pyomo_diseconomy.reading.source.variables import INTEGRALITY, members_of
from pyomo_diseconomy.reading.stages import Assembly
from pyomo_diseconomy.reading.symbolic.forms import CANCELLATION
from pyomo_diseconomy.reading.symbolic.symbols import Encoding
from pyomo_diseconomy.support.arrays import Floats, Ints

# The user's rows hold the constants that ours were rid of, so they may show a little more noise.
_LENIENCE = 2
# As in `Problem.violated_rows`, entries past this many times a row's least count as big-Ms.
_ORDINARY_SPAN = 1e3


class Recovery:
    def __init__(self, source: Source, assembly: Assembly) -> None:
        self._source = source
        self._symbols = assembly.symbols
        self._columns = assembly.columns
        self._size = source.symbols.size

    @cached_property
    def _unfixed(self) -> tuple[Ints, list[Any]]:
        """The variables that get values, as symbols and as VarData."""
        written = self._source.symbols
        settable = written.lower < written.upper
        for symbol in np.flatnonzero(written.lower == written.upper).tolist():
            settable[symbol] = not written.variables[symbol].fixed
        settable[list(written.labels)] = False
        for symbol, domain in self._source.gapped.items():
            settable[symbol] &= written.used[symbol] or len(self._members(symbol, domain)) > 0
        symbols = np.flatnonzero(settable)
        return symbols, [written.variables[symbol] for symbol in symbols.tolist()]

    @cached_property
    def _helper_order(self) -> list[int]:
        symbols = self._symbols
        return symbols.order(key for key in symbols.definitions if symbols.variables[key] is not None)

    def point(self, x: Floats) -> Floats:
        """The value of every symbol of the model as written, but for its operations."""
        symbols = self._symbols
        written = self._source.symbols
        if np.shape(x) != self._columns.shape:
            raise DiseconomyError(
                f"A solution needs {len(self._columns)} values, not the shape {np.shape(x)}."
            )
        values = np.where(symbols.lower == symbols.upper, symbols.lower, 0.0)
        values[self._columns] = x
        values = self._tidied(values, symbols.integer)
        symbols.evaluate(self._helper_order, values)
        magnitudes = np.abs(values)
        values = self._tidied(values[: self._size], written.integer)
        near = values.clip(written.lower, written.upper)
        noise = CONTINUOUS_TOLERANCE * np.maximum(np.abs(near), 1)
        for symbol in np.flatnonzero((values != near) & symbols.defined[: self._size]).tolist():
            # A helper's bound was a row on its definition, and has that row's tolerance.
            for form in symbols.operands(symbol):
                noise[symbol] += ROW_TOLERANCE * (np.abs(form.coefficients) @ magnitudes[form.symbols])
        close = np.abs(values - near) <= _LENIENCE * noise
        values = np.where(close & ~written.integer, near, values)
        for variable, _, members in symbols.encodings:
            if members is not None:
                values[variable] = members[np.abs(members - values[variable]).argmin()]
        self._fill_unused(values)
        return values + 0.0

    @staticmethod
    def _tidied(values: Floats, integer: Any) -> Floats:
        whole = np.rint(values)
        return np.where(
            integer & (np.abs(values - whole) <= INTEGRALITY + 1e-14 * np.abs(whole)), whole, values
        )

    def _fill_unused(self, values: Floats) -> None:
        written = self._source.symbols
        (unfixed, _) = self._unfixed
        unused = unfixed[~written.used[unfixed]]
        present = _present_values(written.variables, unused)
        lower, upper = written.lower[unused], written.upper[unused]
        valid = np.isfinite(present) & (present >= lower) & (present <= upper)
        valid &= ~written.integer[unused] | (present == np.rint(present))
        values[unused] = np.where(valid, present, np.clip(0.0, lower, upper))
        for symbol, domain in self._source.gapped.items():
            if not written.used[symbol] and len(members := self._members(symbol, domain)):
                values[symbol] = members[np.abs(members - values[symbol]).argmin()]

    def _members(self, symbol: int, domain: Any) -> Floats:
        written = self._source.symbols
        return members_of(domain if domain.isfinite() else (), written.lower[symbol], written.upper[symbol])

    def assignments(self, values: Floats) -> tuple[list[Any], list[float]]:
        """The unfixed variables and their values, those of declared blocks too."""
        unfixed, variables = self._unfixed
        variables = list(variables)
        numbers = values[unfixed].tolist()
        for declaration, members in self._source.declarations:
            own = (id(self._symbols.variables[symbol]) for symbol in members.tolist())
            value_of = partial(_value_in, dict(zip(own, values[members].tolist(), strict=True)))
            for variable, value in declaration.complete(value_of):
                variables.append(variable)
                numbers.append(value)
        return variables, numbers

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
        least = rows.without(~self._symbols.columns, np.zeros(self._symbols.size)).least_entries
        ordinary = np.minimum(size, _ORDINARY_SPAN * least)
        # A helper's value carries the noise of its definition, whose entries this row does not show.
        substituted = rows.count(self._symbols.defined) > 0
        continuous[substituted] = ordinary[substituted] = size[substituted]
        solved = np.where(rows.count(~integer) > 0, CONTINUOUS_TOLERANCE * np.maximum(continuous, 1), 0.0)
        return solved + ROW_TOLERANCE * ordinary + CANCELLATION * size

    def current_point(self) -> Floats | None:
        symbols = self._symbols
        encoded = np.array([encoding.variable for encoding in symbols.encodings], np.int64)
        wanted = np.append(self._columns, encoded)
        values = np.full(symbols.size, np.nan)
        values[wanted] = _present_values(symbols.variables, wanted)
        values = self._tidied(values, symbols.integer)
        for encoding in symbols.encodings:
            self._fill_digits(encoding, values)
        point = values[self._columns]
        return None if np.isnan(point[symbols.integer[self._columns]]).any() else point

    def _fill_digits(self, encoding: Encoding, values: Floats) -> None:
        """Spell a variable's value greedily; its digits stay NaN if it has no spelling."""
        symbols = self._symbols
        form = encoding.form
        rest = values[encoding.variable] - form.constant
        for digit, weight in sorted(form.entries(), key=lambda entry: -entry[1]):
            count = np.floor(rest / weight + INTEGRALITY)
            values[digit] = np.clip(count, symbols.lower[digit], symbols.upper[digit])
            rest -= weight * values[digit]
        if not abs(rest) <= INTEGRALITY:
            values[form.symbols] = np.nan


def _value_in(values: dict[int, float], variable: Any) -> float:
    return values[id(variable)]


def _present_values(variables: list[Any], symbols: Ints) -> Floats:
    return np.array([getattr(variables[symbol], "value", None) for symbol in symbols.tolist()], float)
