"""Sets that the reader refuses: without a fixing or a bound, a row may be no longer convex.

Pinning variables at values makes it so again. One feasible case shows that the set is feasible. It is
infeasible if a relaxation is, or every case of variables that have few values.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.errors import UnsupportedModelError
from pyomo_diseconomy.methods.conflicts.findings import FEASIBLE, INFEASIBLE, OPEN, Finding
from pyomo_diseconomy.reading.conditions.members import Members
from pyomo_diseconomy.reading.source.variables import members_of
from pyomo_diseconomy.reading.symbolic.deadline import check_time
from pyomo_diseconomy.support.arrays import Bools

Pins = dict[int, float]


class CaseParams(NamedTuple):
    """The work on one such set.

    Attributes
    ----------
    most_cases
        For finding a solution, and again for proving that there is none.
    most_values
        An integer with up to so many values is tried at each.
    trial_steps
        Any other variable is tried so far to either side of its bounds in the model, in units of their size.
    """

    most_cases: int = 200
    most_values: int = 16
    trial_steps: tuple[float, ...] = (0.5, 1.0, 2.0, 10.0, 1e3, 0.999)


PARAMS = CaseParams()


class Cases:
    """`ask` takes the pins and whether to relax products, and raises if the reader refuses that."""

    def __init__(self, members: Members, kept: Bools, ask: Callable[[Pins, bool], Finding]) -> None:
        self._members = members
        self._ask = ask
        self._lower, self._upper = members.bounds_in(kept)
        self._cases_left = 0

        operands = np.flatnonzero(members.held_by(kept, members.operands) & (self._lower < self._upper))
        has_lost_bounds = (members.all() & ~kept)[members.first_variable :]
        # What was fixed comes first, and then what was bounded, as the model was convex with those.
        order = np.lexsort((~has_lost_bounds[operands], ~members.is_fixed[operands]))
        self._operands = operands[order].tolist()

    def finding(self) -> Finding:
        enumerable = [symbol for symbol in self._operands if self._all_values(symbol) is not None]
        for symbols in (self._operands, enumerable):
            self._cases_left = PARAMS.most_cases
            if not (finding := self._split({}, symbols)).is_open:
                break
        return finding

    def _split(self, pins: Pins, symbols: list[int]) -> Finding:
        """Settle a case that the reader has refused, by pinning the next of these symbols."""
        with suppress(UnsupportedModelError):
            if self._ask(pins, True).is_infeasible:
                return INFEASIBLE
        if len(pins) == len(symbols):
            return OPEN
        symbol = symbols[len(pins)]
        values = self._all_values(symbol)
        is_proof = values is not None
        for value in self._trial_values(symbol) if values is None else values:
            check_time()
            self._cases_left -= 1
            if self._cases_left < 0:
                return OPEN
            finding = self._case(pins | {symbol: value}, symbols)
            if finding.is_feasible:
                return FEASIBLE
            is_proof &= finding.is_infeasible
        return INFEASIBLE if is_proof else OPEN

    def _case(self, pins: Pins, symbols: list[int]) -> Finding:
        with suppress(UnsupportedModelError):
            return self._ask(pins, False)
        return self._split(pins, symbols)

    def _all_values(self, symbol: int) -> list[float] | None:
        """None if the variable has too many."""
        lower = self._lower[symbol]
        upper = self._upper[symbol]
        if (domain := self._members.domains.get(symbol)) is not None:
            return members_of(domain, lower, upper).tolist() if domain.isfinite() else None
        if self._members.bare.integer[symbol] and upper - lower < PARAMS.most_values:
            return np.arange(lower, upper + 1).tolist()
        return None

    def _trial_values(self, symbol: int) -> list[float]:
        members = self._members
        ends = np.array([members.bounded.lower[symbol], members.bounded.upper[symbol]])
        ends = np.nan_to_num(ends, posinf=0.0, neginf=0.0)
        steps = np.outer(PARAMS.trial_steps, (-1, 1)) * (np.abs(ends).max() or 1.0)
        values = np.concatenate(((ends + steps).ravel(), (0.0, 1.0), ends))
        if members.bare.integer[symbol] or symbol in members.domains:
            values = np.rint(values)
        values = values.clip(self._lower[symbol], self._upper[symbol])
        domain = members.domains.get(symbol)
        return [value for value in dict.fromkeys(values.tolist()) if domain is None or value in domain]
