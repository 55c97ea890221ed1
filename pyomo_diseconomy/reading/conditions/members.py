"""The conditions of a model, copied once, and the variables that each one holds."""

from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
from pyomo.core import Objective
from pyomo.core.expr.visitor import identify_variables
from scipy.sparse import csr_array

from pyomo_diseconomy.reading.conditions.operands import Operands
from pyomo_diseconomy.reading.source.big_m import WrittenConstants
from pyomo_diseconomy.reading.source.components import Components
from pyomo_diseconomy.reading.source.expressions import Walker
from pyomo_diseconomy.reading.source.transcript import Source, copy_of
from pyomo_diseconomy.reading.source.variables import bare_symbols_of, members_of
from pyomo_diseconomy.reading.symbolic.bounds import Bounds
from pyomo_diseconomy.reading.symbolic.deadline import check_time, in_time
from pyomo_diseconomy.support.arrays import Bools, Ints, owners_of, starts_of

# Stands in for the objective, on which no conflict depends.
NO_COST = Objective(expr=0.0, name="(ignored)")
NO_COST.construct()


class Members:
    """The rows come first, the declared blocks from `first_block` on, and variables from `first_variable` on.

    Attributes
    ----------
    source, written
        The bare copy of all the conditions.
    row_members
        The member of each of its rows. A range with variables in an end has two rows.
    bounded, bare
        The symbols with their bounds and fixings, and with their domains alone.
    domains
        Those that have gaps, by symbol.
    is_fixed
        By symbol.
    holds, operands, folded
        Rows and blocks by symbols: the variables that each holds, those that it holds other than linearly,
        and the fixed ones among these, whose values went into the copy as numbers.
    """

    def __init__(self, components: Components) -> None:
        self.components = components
        self.first_block = len(components.rows)
        self.first_variable = self.first_block + len(components.declarations)

        source, self.written, operands = _copy_with_operands(components)
        self.source = source
        number = {id(row): member for member, row in enumerate(components.rows)}
        self.row_members = np.array([number[id(row)] for row in source.constraints], np.int64)

        check_time()
        self.variables = source.symbols.model_variables
        self.size = self.first_variable + len(self.variables)
        self.bounded = source.symbols
        self.bare, self.domains = bare_symbols_of(self.variables)
        self.is_fixed = np.zeros(len(self.variables), bool)
        for symbol in np.flatnonzero(self.bounded.lower == self.bounded.upper).tolist():
            self.is_fixed[symbol] = self.variables[symbol].fixed
        self._admit_fixed_values()

        check_time()
        operands += [declared.tolist() for _, declared in source.declarations]
        owners = owners_of(starts_of(list(map(len, operands))))
        symbols = np.fromiter(chain.from_iterable(operands), np.int64)
        self.operands = self._incidence(owners, symbols)
        is_folded = self.is_fixed[symbols] & (owners < self.first_block)
        self.folded = self._incidence(owners[is_folded], symbols[is_folded])
        rows = source.rows
        self.holds = self.operands + self._incidence(self.row_members[rows.owners], rows.matrix.indices)

    def _admit_fixed_values(self) -> None:
        """The solver takes a fixed value as it is. Widen a domain that lacks it, so that unfixing relaxes."""
        fixed = np.flatnonzero(self.is_fixed)
        values = self.bounded.lower[fixed]
        self.bare.lower[fixed] = np.minimum(self.bare.lower[fixed], values)
        self.bare.upper[fixed] = np.maximum(self.bare.upper[fixed], values)
        self.bare.integer[fixed] &= self.bounded.integer[fixed]
        for symbol in self.domains.keys() & set(fixed.tolist()):
            if self.variables[symbol].value not in self.domains[symbol]:
                del self.domains[symbol]

    def _incidence(self, members: Ints, symbols: Ints) -> csr_array:
        shape = self.first_variable, len(self.variables)
        return csr_array((np.ones(len(members)), (members, symbols)), shape).sign()

    def all(self) -> Bools:
        """Every row and block, and each variable whose bounds or fixing say more than its domain."""
        says_more = (self.bounded.lower != self.bare.lower) | (self.bounded.upper != self.bare.upper)
        return np.concatenate((np.ones(self.first_variable, bool), says_more | self.is_fixed))

    def bounds_in(self, kept: Bools) -> Bounds:
        """The symbols' bounds where only these members hold."""
        is_bounded = kept[self.first_variable :]
        lower = np.where(is_bounded, self.bounded.lower, self.bare.lower)
        upper = np.where(is_bounded, self.bounded.upper, self.bare.upper)
        return Bounds(lower, upper)

    def held_by(self, kept: Bools, incidence: csr_array) -> Bools:
        """The symbols that some kept row or block has in this matrix."""
        return incidence.T @ kept[: self.first_variable] > 0

    def without_value(self) -> int | None:
        """The member of the first variable whose bounds leave it no value.

        Like the solver, it passes over those that are in no row and no objective.
        """
        symbols = self.bounded
        is_empty = symbols.lower > symbols.upper
        for symbol, domain in in_time(self.source.gapped.items()):
            if domain.isfinite():
                is_empty[symbol] = not len(members_of(domain, symbols.lower[symbol], symbols.upper[symbol]))
        if not is_empty.any():
            return None
        in_rows = self.held_by(self.all(), self.holds)
        bodies = [objective.expr for objective in self.components.objectives]
        in_objectives = {id(variable) for body in bodies for variable in identify_variables(body)}
        for symbol in np.flatnonzero(is_empty).tolist():
            if in_rows[symbol] or id(self.variables[symbol]) in in_objectives:
                return self.first_variable + symbol
        return None

    def component(self, member: int) -> Any:
        """The row, block or variable."""
        if member < self.first_block:
            return self.components.rows[member]
        if member < self.first_variable:
            return self.components.declarations[member - self.first_block][0]
        return self.variables[member - self.first_variable]

    def spelt_out(self, members: Ints) -> list[Any]:
        """The rows and then the variables, with those of a declared block in its place."""
        kept = np.zeros(self.size, bool)
        kept[members] = True
        kept[self.first_block : self.first_variable] = False
        symbols = np.flatnonzero(self.held_by(kept, self.holds) | kept[self.first_variable :])
        involved = {id(self.variables[symbol]) for symbol in symbols.tolist()}
        listed = []
        for member in members.tolist():
            if self.first_block <= member < self.first_variable:
                block, declaration = self.components.declarations[member - self.first_block]
                listed += declaration.spelling(block, lambda variable: id(variable) in involved)
            else:
                listed.append(self.component(member))
        return sorted(listed, key=lambda component: component.is_variable_type())


def _copy_with_operands(components: Components) -> tuple[Source, WrittenConstants, list[list[int]]]:
    """The bare copy without the objective, and for each row the symbols that it holds other than linearly."""
    components = replace(components, objectives=[NO_COST])
    walker = Walker(list(components.model_variables))
    source, written = copy_of(components, walker)
    finder = Operands()
    operands = [list(map(walker.symbol_of, finder.of(row))) for row in in_time(components.rows)]
    if len(walker.model_variables) > source.symbols.size:
        # A fixed variable from outside the block went in as a number, without a symbol.
        variables = [variable for variable in walker.model_variables if variable is not None]
        return _copy_with_operands(replace(components, model_variables=variables))
    return source, written, operands
