"""Helper variables: those whose value follows from the others at some optimum.

An equality defines a helper outright. Inequalities define one that is *pushed* against them, as `t` is by
`t >= load**2` when less is better. The choices made here are guesses; monotonicity.py proves each push
harmless, and a variable that fails is tried with another move, until none is left.
"""

import math
from collections import deque
from enum import Enum, IntEnum, auto
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.errors import UnsupportedModelError
from pyomo_diseconomy.reading.rewriting.decisions import Decisions
from pyomo_diseconomy.reading.source.transcript import Source
from pyomo_diseconomy.reading.symbolic.deadline import check_time, in_time
from pyomo_diseconomy.reading.symbolic.forms import Form, constant_form, is_whole, symbol_form
from pyomo_diseconomy.reading.symbolic.operations import Node, Op
from pyomo_diseconomy.reading.symbolic.rows import Rows
from pyomo_diseconomy.reading.symbolic.symbols import Symbols
from pyomo_diseconomy.support.arrays import Bools


class HelperParams(NamedTuple):
    """Which helpers are worth defining.

    Attributes
    ----------
    growth, allowance
        The rows may gain so many entries for each one in the definition of a helper that no curve needs
        substituted, and so many more.
    sample, most_amounts
        So many continuous variables in loads get a glance. If more than these look like decisions, the model
        is taken to be mixed, which spares it a long and vain search.
    """

    growth: int = 20
    allowance: int = 1000
    sample: int = 200
    most_amounts: int = 40


PARAMS = HelperParams()


class Depth(Enum):
    """Which helpers are substituted. The first must leave loads of binaries, and the others need not."""

    LOADS = auto()  # all that can be
    COSTS = auto()  # those of the next, and those that only carry a cost, as t does under `t >= load**2`
    EQUALITIES = auto()  # those that an equality gives outright


class PlainlyMixed(UnsupportedModelError):
    """Too many variables in loads are no helpers."""


class Move(IntEnum):
    """A way to define a helper: by a push, by an equality, or as one side of `over - under == form`.

    The two pushes are the sign of a cost that would drive them.
    """

    DOWN = 1
    UP = -1
    EQUATE = 2
    SPLIT = 3


# The moves that were tried in vain, by symbol.
Failures = dict[int, set[Move]]


class HelperSearch:
    """One attempt at defining the helpers. It adds their definitions to `symbols`.

    `small` marks the integers that may be taken for decisions without a try.

    Attributes
    ----------
    open
        The symbols that may yet be defined.
    spent
        The rows that went into definitions.
    moves
        How each helper was defined.
    pushed
        The direction of each helper that inequalities define.
    in_loads
        The symbols under a nonlinear operation of the user's, directly or through definitions.
    took_decisions
        Whether any integer was taken for a decision without a try.
    """

    def __init__(
        self, source: Source, symbols: Symbols, rows: Rows, failures: Failures, small: Bools, depth: Depth
    ) -> None:
        self._depth = depth
        self.source = source
        self.symbols = symbols
        self.rows = rows
        self.failures = failures
        # Each helper may add one maximum, and the arrays below must have room for it.
        symbols.reserve(int(np.count_nonzero(symbols.is_variable & ~symbols.binary)))

        self.open = symbols.is_variable & ~symbols.binary & ~symbols.declared
        self.spent = np.zeros(len(rows), bool)
        self.moves: dict[int, Move] = {}
        self.pushed: dict[int, Move] = {}
        self.in_loads = np.zeros(symbols.size, bool)
        self.took_decisions = False
        self._small = np.pad(small, (0, symbols.size - len(small)))
        self._equality_of: dict[int, int] = {}
        self._whole = symbols.integer.copy()

        self._equal = rows.lower == rows.upper
        self._one_sided = np.isinf(rows.lower) | np.isinf(rows.upper)
        self._operations = [key for key, value in symbols.definitions.items() if isinstance(value, Node)]

    def define_all(self) -> None:
        """Define every helper that can be guessed, the surest first."""
        if not (self.open.any() or self.symbols.encodings):
            return
        self._nonlinear = self.symbols.nonlinear()
        self._in_source_rows = self.source.rows.present(self.symbols.size)
        for symbol in in_time(self._operations):
            self.in_loads[self.symbols.inputs(symbol)] = True
        self._decisions = Decisions(self.rows, self._small)
        self._decisions.add(np.flatnonzero(self.in_loads & self.open))
        if (self.open & self.symbols.integer).any():
            for symbol in in_time(self.symbols.order(self.symbols.definitions)):
                self._whole[symbol] = self._is_whole(self.symbols.definitions[symbol])
        self._solve_equalities()
        self._spend_nonlinear_rows()
        if self._depth is Depth.LOADS:
            self._check_for_amounts()
            self._define_load_variables()
            self._solve_equalities()

    def restore_dense(self) -> None:
        """Take back the definitions that no curve needs and that would fill the rows with entries."""
        symbols = self.symbols
        sizes = np.ones(self.symbols.size)
        if not self._equality_of:
            return
        for symbol in in_time(symbols.order(symbols.definitions)):
            inputs = symbols.inputs(symbol)
            if isinstance(symbols.definitions[symbol], Node) or symbol in self.pushed:
                sizes[symbol] = math.inf
                continue
            sizes[symbol] = sizes[inputs].sum()
            if symbol in self._equality_of and not self.in_loads[symbol] and math.isfinite(sizes[symbol]):
                entries = sizes[symbol] * len(self.rows.holding(symbol)[0])
                if entries > PARAMS.growth * len(inputs) + PARAMS.allowance:
                    del symbols.definitions[symbol]
                    symbols.defined[symbol] = False
                    self.spent[self._equality_of[symbol]] = False
                    sizes[symbol] = 1

    def _solve_equalities(self) -> None:
        """Define each variable that is the last open one of an equality; then so with integers as given."""
        for unknown in (self.open.copy(), self.open & ~self.symbols.integer):
            counts = self.rows.count(unknown & self.open)
            queue = deque(np.flatnonzero(self._equal & ~self.spent & (counts == 1)).tolist())
            while queue:
                check_time()
                row = queue.popleft()
                members = self.rows.form(row).symbols
                for symbol in members[(unknown[members] & self.open[members])].tolist():
                    if self._equate(symbol, row):
                        its_rows = self.rows.holding(symbol)[0]
                        counts[its_rows] -= 1
                        queue += its_rows[(counts[its_rows] == 1) & self._equal[its_rows]].tolist()

    def _spend_nonlinear_rows(self) -> None:
        """Give each nonlinear row to the variable that it most likely defines."""
        costs = np.zeros(self.symbols.size)
        costs[self.source.objective_form.symbols] = (
            self.source.sense * self.source.objective_form.coefficients
        )
        queue = deque(np.flatnonzero(self.rows.count(self._nonlinear) > 0).tolist())
        while queue:
            check_time()
            row = queue.popleft()
            if self.spent[row] or not (self._equal[row] or self._one_sided[row]):
                continue
            form = self.rows.form(row)
            ranked = []
            for symbol, weight in form.only(self.open[form.symbols]).entries():
                direction = Move.DOWN if (weight > 0) == math.isfinite(self.rows.lower[row]) else Move.UP
                incentive = abs(costs[symbol]) if self._equal[row] else direction * costs[symbol]
                rank = self.in_loads[symbol], incentive <= 0, len(self.rows.holding(symbol)[0])
                ranked.append((rank, symbol, direction))
            for _, symbol, direction in sorted(ranked):
                if self._equal[row]:
                    defined = self._equate(symbol, row)
                else:
                    defined = self._may_push(symbol, direction * costs[symbol]) and self._push(
                        symbol, direction
                    )
                if defined:
                    queue += self.rows.holding(symbol)[0].tolist()
                    break

    def _may_push(self, symbol: int, incentive: float) -> bool:
        """Whether the depth lets a variable be pushed against a nonlinear row."""
        if self._depth is Depth.COSTS:
            return incentive > 0 and not self.in_loads[symbol] and len(self.rows.holding(symbol)[0]) == 1
        return self._depth is Depth.LOADS

    def _check_for_amounts(self) -> None:
        suspects = np.flatnonzero(self.in_loads & self.open & ~self.symbols.integer)
        amounts = [
            symbol
            for symbol in suspects[:: 1 + len(suspects) // PARAMS.sample].tolist()
            if self._decisions.is_amount(symbol, self.spent)
        ]
        if len(amounts) > PARAMS.most_amounts and not self.source.declarations:
            raise PlainlyMixed(f"The variable '{self.symbols.name(amounts[0])}' is in a load, and no helper.")

    def _define_load_variables(self) -> None:
        """Work down from the operations, defining the variables under them that are not binary."""
        symbols = self.symbols
        defined = np.flatnonzero(self.in_loads & symbols.defined).tolist()
        undefined = deque(np.flatnonzero(self.in_loads & self.open).tolist())
        while defined or undefined:
            check_time()
            if defined:
                inputs = symbols.inputs(defined.pop())
                fresh = np.unique(inputs[~self.in_loads[inputs]])
                self.in_loads[fresh] = True
                defined += fresh[symbols.defined[fresh]].tolist()
                if len(unknowns := fresh[self.open[fresh]]):
                    self._decisions.add(unknowns)
                    undefined += unknowns.tolist()
                continue
            symbol = undefined.popleft()
            if self.open[symbol] and self._decisions.is_decision(symbol, self.spent):
                self.took_decisions = True
            elif self.open[symbol]:
                self._define_load_variable(symbol)
            if symbols.defined[symbol]:
                defined.append(symbol)

    def _define_load_variable(self, symbol: int) -> None:
        blocked = [move for move in (Move.DOWN, Move.UP) if self._blocking(symbol, move)]
        likely = blocked[0] if len(blocked) == 1 else Move(int(self.source.sense))
        if blocked and self._push(symbol, likely):
            return
        its_rows, weights = self.rows.holding(symbol)
        equalities = self._equal[its_rows] & ~self.spent[its_rows]
        for row, weight in zip(its_rows[equalities].tolist(), weights[equalities].tolist(), strict=True):
            form = self.rows.form(row)
            others = form.only(self.open[form.symbols] & (form.symbols != symbol))
            opposed = bool((others.weights * weight < 0).all())
            if opposed and len(others.symbols) == 1 and self._split(row, symbol, int(others.symbols[0])):
                return
            alone = not self.in_loads[others.symbols].any()
            if alone and (opposed or not self.symbols.integer[symbol]) and self._equate(symbol, row):
                return
        # With no row at all it is a decision of its own, and not a helper.
        if blocked or (not equalities.any() and self._in_source_rows[symbol]):
            for direction in (likely, Move(-likely)):
                if self._push(symbol, direction):
                    return

    def _blocking(self, symbol: int, direction: Move) -> list[int]:
        """The one-sided rows that stop a variable from moving in this direction."""
        its_rows, weights = self.rows.holding(symbol)
        stops = (direction * weights > 0) == np.isfinite(self.rows.lower[its_rows])
        return list(its_rows[stops & self._one_sided[its_rows] & ~self.spent[its_rows]].tolist())

    def _equate(self, symbol: int, row: int) -> bool:
        """Define a variable by an equality, if that is allowed. Returns whether it did."""
        form = self._solved(row, symbol)
        if self.spent[row] or self._has_failed(symbol, Move.EQUATE) or not self._fits(symbol, form):
            return False
        self._define(symbol, form, [row])
        self._equality_of[symbol] = row
        self.moves[symbol] = Move.EQUATE
        return True

    def _push(self, symbol: int, direction: Move) -> bool:
        """Define a variable by the rows and the bound that stop it, if allowed. Returns whether it did."""
        if self._has_failed(symbol, direction):
            return False
        rows = self._blocking(symbol, direction)
        if self.symbols.integer[symbol] and self._decisions.most_unknowns(rows) > self.in_loads[symbol]:
            return False
        stops = [self._solved(row, symbol) for row in rows]
        bound = float((self.symbols.lower if direction is Move.DOWN else self.symbols.upper)[symbol])
        if math.isfinite(bound):
            stops.append(constant_form(bound))
        if not stops or not all(self._fits(symbol, form) for form in stops):
            return False
        self._define_pushed(symbol, direction, stops, rows)
        return True

    def _split(self, row: int, first: int, second: int) -> bool:
        """Read `over - under == form` as two excesses, of which at most one is above its lower bound."""
        form = self.rows.form(row)
        stops = {}
        for symbol, partner in ((first, second), (second, first)):
            floor, partner_floor = self.symbols.lower[[symbol, partner]].tolist()
            if self._has_failed(symbol, Move.SPLIT) or math.isinf(floor + partner_floor):
                return False
            solved = self._solved(row, symbol)
            shift = solved.scale * float(form.weights[form.symbols == partner][0]) * partner_floor
            excess = solved.only(solved.symbols != partner).times(1.0, shift)
            if not (self._fits(symbol, excess) and self._fits(symbol, solved)):
                return False
            stops[symbol] = [excess, constant_form(floor)]
        for symbol, forms in stops.items():
            self._define_pushed(symbol, Move.DOWN, forms, [row])
            self.moves[symbol] = Move.SPLIT
        return True

    def _define_pushed(self, symbol: int, direction: Move, stops: list[Form], rows: list[int]) -> None:
        """Define a variable as the first of the `stops` that it meets: their maximum, or their minimum."""
        form = stops[0]
        if len(stops) > 1:
            origin = self.rows.origin[rows[0]]
            node = self.symbols.add(None)
            operands = tuple(stop.times(direction) for stop in stops)
            self.symbols.define(node, Node(Op.MAX, operands, None, self.source.constraints[origin]))
            self._nonlinear[node] = True
            self._whole[node] = all(map(self._is_whole, stops))
            form = symbol_form(node).times(direction)
        self._define(symbol, form, rows)
        self.pushed[symbol] = self.moves[symbol] = direction

    def _define(self, symbol: int, form: Form, rows: list[int]) -> None:
        model_variable = self.symbols.model_variables[symbol]
        self.symbols.define(symbol, form._replace(name=model_variable))
        self.open[symbol] = False
        if self.in_loads[symbol]:
            self._decisions.remove(symbol)
        self.spent[rows] = True
        self._whole[symbol] = self._is_whole(form)
        below = form.symbols[self._nonlinear[form.symbols]].tolist()
        self._nonlinear[symbol] = bool(below)
        for node in below:
            if self.symbols.labels.get(node) is None:
                self.symbols.labels[node] = model_variable

    def _solved(self, row: int, symbol: int) -> Form:
        """The value of a variable at which the row is tight."""
        form = self.rows.form(row)
        lower = self.rows.lower[row]
        own: Bools = form.symbols == symbol
        weight = float(form.weights[own][0])
        bound = lower if math.isfinite(lower) else self.rows.upper[row]
        return Form(form.symbols[~own], form.weights[~own], float(bound) / weight, -1 / weight)

    def _has_failed(self, symbol: int, move: Move) -> bool:
        return move in self.failures.get(symbol, ())

    def _fits(self, symbol: int, form: Form) -> bool:
        """An integer may be defined only by a form that is always whole."""
        return not self.symbols.integer[symbol] or self._is_whole(form)

    def _is_whole(self, definition: Form | Node) -> bool:
        if not isinstance(definition, Node):
            numbers = np.append(definition.coefficients, definition.constant)
            return bool(self._whole[definition.symbols].all()) and is_whole(numbers)
        keeps_whole = definition.op in (Op.PRODUCT, Op.PAIRS, Op.ABS, Op.MAX) or (
            definition.op is Op.POWER and definition.parameter > 0 and definition.parameter.is_integer()
        )
        return keeps_whole and all(map(self._is_whole, definition.operands))
