"""The model as it was written, copied into arrays before anything is substituted."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.core.expr.relational_expr import EqualityExpression, InequalityExpression, RangedExpression
from scipy.sparse import csr_array

from pyomo_diseconomy.errors import InfeasibleError, UnsupportedModelError
from pyomo_diseconomy.modelling.declaration import Declaration
from pyomo_diseconomy.reading.source.big_m import WrittenConstants, form_with_huge_costs_apart, with_small_ms
from pyomo_diseconomy.reading.source.components import Components
from pyomo_diseconomy.reading.source.data import Data, Unreadable, is_data
from pyomo_diseconomy.reading.source.expressions import Entries, Walker
from pyomo_diseconomy.reading.source.variables import check_bounds, symbols_of
from pyomo_diseconomy.reading.symbolic.deadline import in_time
from pyomo_diseconomy.reading.symbolic.forms import Form, netted
from pyomo_diseconomy.reading.symbolic.rows import Rows
from pyomo_diseconomy.reading.symbolic.symbols import Symbols, title
from pyomo_diseconomy.support.arrays import Ints

# A row's bounds may cross by this many times the noise of one sum before it counts as infeasible.
_CROSSING_LENIENCE = 50


# The parts of a row's body as (expression, factor), and its two bounds. Naming them would slow every row.
_Relation = tuple[list[tuple[Any, float]], float, float]


@dataclass(frozen=True, eq=False)
class Source:
    """The model as written: minimise `sense * objective_form` over the rows.

    Attributes
    ----------
    objective
        The ObjectiveData.
    constraints
        The ConstraintData of each row.
    gapped
        The domains that are no interval of reals or integers, by symbol.
    declarations
        Each with the symbols of its variables.
    """

    symbols: Symbols
    objective: Any
    sense: float
    objective_form: Form
    rows: Rows
    constraints: list[Any]
    gapped: dict[int, Any]
    declarations: list[tuple[Declaration, Ints]]

    def origin_name(self, origin: int) -> str:
        """The name of the user's row behind one of ours; see `Rows.origin`."""
        if origin < 0:
            return f"bounds of {self.symbols.name(~origin)}"
        return str(self.constraints[origin].name)

    def origin_title(self, origin: int) -> str:
        """The same, as the subject of a message."""
        if origin < 0:
            return f"A bound of '{self.symbols.name(~origin)}'"
        return title(self.constraints[origin])

    def infeasible(self, origin: int) -> InfeasibleError:
        """The error for a row that cannot hold."""
        return InfeasibleError(
            f"{self.origin_title(origin)} cannot hold, given the bounds and the fixed variables."
        )


def source_of(components: Components) -> Source:
    """Copy the components into arrays, and refuse numbers and domains that we cannot use."""
    return checked(*copy_of(components, Walker(list(components.model_variables))))


def copy_of(components: Components, walker: Walker) -> tuple[Source, WrittenConstants]:
    """The bare copy, in which no row depends on the bounds or on the other rows."""
    (objective,) = components.objectives
    try:
        declarations = []
        for block, declaration in components.declarations:
            walker.component = block
            members = list(map(walker.symbol_of, (*declaration.variables(), *declaration.times())))
            declarations.append((declaration, np.array(members, np.int64)))
        walker.closed_blocks = {id(block) for block, _ in components.declarations}
        objective_form = _read_objective(walker, objective)
        rows, constraints, written = _read_rows(walker, components.rows)
    except (Unreadable, OverflowError) as error:
        raise UnsupportedModelError(f"{title(walker.component)}: {error}") from None
    symbols, gapped = symbols_of(walker.model_variables)
    symbols.labels = walker.labels
    for symbol, definition in walker.definitions.items():
        symbols.define(symbol, definition)
    for (block, declaration), (_, declared) in zip(components.declarations, declarations, strict=True):
        binaries, times = np.split(declared, [len(declaration.variables())])
        _declare(symbols, block, binaries)
        _declare_times(symbols, block, times, gapped)
    mark_used(symbols, objective_form, rows)
    source = Source(
        symbols, objective, float(objective.sense), objective_form, rows, constraints, gapped, declarations
    )
    return source, written


def checked(source: Source, written: WrittenConstants) -> Source:
    """The copy with its big-Ms lowered. Raises if its numbers are unusable, or plainly cannot hold."""
    _check_numbers(source)
    check_bounds(source.symbols)
    return replace(source, rows=with_small_ms(source.symbols, source.rows, written, source.constraints))


def _read_objective(walker: Walker, objective: Any) -> Form:
    walker.component = objective
    if objective.expr is None:
        raise Unreadable("it has no expression. Give it one.")
    entries = Entries([], [], [])
    constant = walker.gather([(objective.expr, 1.0)], entries)
    return form_with_huge_costs_apart(walker, entries, constant, float(objective.sense))


def _read_rows(walker: Walker, active: list[Any]) -> tuple[Rows, list[Any], WrittenConstants]:
    """The rows, the ConstraintData of each, and their constants as they were written."""
    entries = Entries([], [], [])
    entry_start = [0]
    constant_start = [0]
    numbers = []
    constraints = []
    for constraint in in_time(active):
        walker.component = constraint
        for parts, lower, upper in _relations(constraint, walker.data):
            numbers.append((lower, upper, walker.gather(parts, entries)))
            entry_start.append(len(entries.symbols))
            constant_start.append(len(entries.constants))
            constraints.append(constraint)
    lowers, uppers, constants = np.array(numbers, float).reshape(-1, 3).T
    matrix = _matrix_of(entries, entry_start, len(walker.model_variables))
    rows = Rows(matrix, lowers, uppers, np.arange(len(constraints)), np.zeros(len(constraints)))
    written = WrittenConstants(lowers, uppers, constant_start, entries.constants)
    return rows.less(constants), constraints, written


def _matrix_of(entries: Entries, start: list[int], width: int) -> csr_array:
    """The entries as a matrix, with the repeats of a symbol in a row added up."""
    weights = np.array(entries.weights, float)
    symbols = np.array(entries.symbols, np.int64)
    matrix = csr_array((weights, symbols, np.array(start, np.int64)), (len(start) - 1, width))
    if not matrix.has_canonical_format:
        sizes = csr_array((np.abs(matrix.data), matrix.indices.copy(), matrix.indptr.copy()), matrix.shape)
        matrix.sum_duplicates()
        if matrix.nnz < sizes.nnz:
            sizes.sum_duplicates()
            matrix.data = netted(matrix.data, sizes.data)
    matrix.eliminate_zeros()
    return matrix


def _relations(constraint: Any, data: Data) -> list[_Relation]:
    """One relation, or two for a range that has variables in an end."""
    relation = constraint.expr
    equal = isinstance(relation, EqualityExpression)
    if equal or isinstance(relation, InequalityExpression):
        left, right = relation.args
        return [_compare(left, right, equal, data)]
    if not isinstance(relation, RangedExpression):
        raise Unreadable("it is no equality or inequality. Give it one, or deactivate it.")
    lower, body, upper = relation.args
    lower = -math.inf if lower is None else lower
    upper = math.inf if upper is None else upper
    if is_data(lower) and is_data(upper):
        return [([(body, 1.0)], data.checked(lower), data.checked(upper))]
    return [_compare(lower, body, False, data), _compare(body, upper, False, data)]


def _compare(left: Any, right: Any, equal: bool, data: Data) -> _Relation:
    """`left == right` or `left <= right`."""
    if is_data(right):
        bound = data.checked(right)
        return [(left, 1.0)], bound if equal else -math.inf, bound
    if is_data(left):
        bound = data.checked(left)
        return [(right, 1.0)], bound, bound if equal else math.inf
    return [(left, 1.0), (right, -1.0)], 0.0 if equal else -math.inf, 0.0


def _declare(symbols: Symbols, block: Any, members: Ints) -> None:
    if not (binary := symbols.binary[members]).all():
        name = symbols.name(members[binary.argmin()])
        raise UnsupportedModelError(f"{title(block)}: variable '{name}' is not binary. Give it that domain.")
    symbols.declared[members] = symbols.used[members] = True


def _declare_times(symbols: Symbols, block: Any, members: Ints, gapped: dict[int, Any]) -> None:
    for symbol in gapped.keys() & set(members.tolist()):
        raise UnsupportedModelError(
            f"{title(block)}: the domain of '{symbols.name(symbol)}' has gaps. Give it the reals."
        )
    symbols.declared[members] = symbols.used[members] = True
    # A time that is fixed at 0 or 1 must not pass for a binary.
    symbols.integer[members] &= symbols.lower[members] < symbols.upper[members]


def mark_used(symbols: Symbols, objective_form: Form, rows: Rows) -> None:
    """Mark what has a nonzero weight somewhere, and forget the other operations."""
    symbols.used[objective_form.symbols] = symbols.used[rows.matrix.indices] = True
    for symbol in in_time(reversed(list(symbols.definitions))):
        if symbols.used[symbol]:
            symbols.used[symbols.inputs(symbol)] = True
        else:
            del symbols.definitions[symbol]
            symbols.defined[symbol] = False


def _check_numbers(source: Source) -> None:
    rows = source.rows
    objective_form = source.objective_form
    broken = (rows.sums(~np.isfinite(rows.matrix.data)) > 0) | np.isnan(rows.lower) | np.isnan(rows.upper)
    suspects = [(source.objective, objective_form, not math.isfinite(objective_form.constant))]
    suspects += [(source.constraints[row], rows.form(row), True) for row in np.flatnonzero(broken)[:1]]
    for component, form, is_broken in suspects:
        if (unusable := ~np.isfinite(form.weights)).any() or is_broken:
            part = source.symbols.text(form.only(unusable)) if unusable.any() else "a constant"
            raise UnsupportedModelError(
                f"{title(component)}: {part} is not finite. Give all data finite values."
            )
    impossible = (rows.lower == math.inf) | (rows.upper == -math.inf)
    impossible |= netted(rows.lower - rows.upper, _CROSSING_LENIENCE * np.abs(rows.upper)) > 0
    if impossible.any():
        raise source.infeasible(int(impossible.argmax()))
