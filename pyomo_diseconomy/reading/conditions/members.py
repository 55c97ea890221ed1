"""The conditions of a model, copied once, and the variables that each one holds."""

from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.core import Objective
from pyomo.core.expr.visitor import identify_variables
from scipy.sparse import csr_array

from pyomo_diseconomy.reading.conditions.operands import Operands
from pyomo_diseconomy.reading.source.components import Components
from pyomo_diseconomy.reading.source.expressions import Walker
from pyomo_diseconomy.reading.source.transcript import copy_of
from pyomo_diseconomy.reading.source.variables import bare_symbols_of, members_of, symbols_of
from pyomo_diseconomy.reading.symbolic.deadline import check_time, in_time
from pyomo_diseconomy.support.arrays import Bools, Ints, joined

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
    holds, operands, folded
        Rows and blocks by symbols: the variables that each holds, those that it holds other than linearly,
        and the fixed ones among these, whose values went into the copy as numbers.
    """

    def __init__(self, components: Components) -> None:
        self.components = components
        self.first_block = len(components.rows)
        self.first_variable = self.first_block + len(components.declarations)

        walker = Walker(list(components.model_variables))
        source, self.written = copy_of(replace(components, objectives=[NO_COST]), walker)
        self.source = source
        number = {id(row): member for member, row in enumerate(components.rows)}
        self.row_members = np.array([number[id(row)] for row in source.constraints], np.int64)
        operands = self._operands(walker)
        self._in_objectives = self._objective_symbols(walker)

        check_time()
        self.variables = walker.model_variables
        self.bounded = source.symbols
        if len(self.variables) > source.symbols.size:
            self.bounded = symbols_of(self.variables)[0]
        self.bare, self.domains = bare_symbols_of(self.variables)
        self.size = self.first_variable + len(self.variables)
        self.is_fixed = np.zeros(len(self.variables), bool)
        for symbol in np.flatnonzero(self.bounded.lower == self.bounded.upper).tolist():
            self.is_fixed[symbol] = self.variables[symbol].fixed
        self._admit_fixed_values()

        check_time()
        self.operands = self._incidence(*operands)
        is_folded = self.is_fixed[operands[1]] & (operands[0] < self.first_block)
        self.folded = self._incidence(operands[0][is_folded], operands[1][is_folded])
        rows = source.rows
        self.holds = self.operands + self._incidence(self.row_members[rows.owners], rows.matrix.indices)

    def _operands(self, walker: Walker) -> tuple[Ints, Ints]:
        """Members and symbols in pairs. All the variables of a declared block count."""
        operands = Operands()
        by_member = {}
        for member, row in enumerate(in_time(self.components.rows)):
            if variables := operands.of(row):
                by_member[member] = list(map(walker.symbol_of, variables))
        for member, (_, symbols) in enumerate(self.source.declarations, self.first_block):
            by_member[member] = symbols.tolist()
        members = joined([np.full(len(symbols), member) for member, symbols in by_member.items()])
        return members, joined(list(by_member.values()))

    def _objective_symbols(self, walker: Walker) -> list[int]:
        """Those that may have no value within their bounds, which the solver minds only if they are used."""
        symbols = self.source.symbols
        is_suspect = symbols.lower > symbols.upper
        is_suspect[list(self.source.gapped)] = True
        if not (is_suspect & ~symbols.used).any():
            return []
        suspects = {id(walker.model_variables[k]): k for k in np.flatnonzero(is_suspect).tolist()}
        bodies = [objective.expr for objective in self.components.objectives]
        used = {id(variable) for body in bodies for variable in identify_variables(body)}
        return [suspects[key] for key in used & suspects.keys()]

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

    def held_by(self, kept: Bools, incidence: csr_array) -> Bools:
        """The symbols that some kept row or block has in this matrix."""
        return incidence.T @ kept[: self.first_variable] > 0

    def without_value(self) -> int | None:
        """The member of the first variable in use whose bounds leave it no value."""
        symbols = self.bounded
        is_used = self.held_by(self.all(), self.holds)
        is_used[self._in_objectives] = True
        is_empty = is_used & (symbols.lower > symbols.upper)
        for symbol, domain in in_time(self.source.gapped.items()):
            if is_used[symbol] and domain.isfinite():
                is_empty[symbol] = not len(members_of(domain, symbols.lower[symbol], symbols.upper[symbol]))
        return self.first_variable + int(is_empty.argmax()) if is_empty.any() else None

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
