"""The model as it was written, copied into arrays before anything is substituted."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.core.expr.relational_expr import EqualityExpression, InequalityExpression, RangedExpression
from scipy.sparse import csr_array

from pyomo_diseconomy.errors import InfeasibleError, UnsupportedModelError
from pyomo_diseconomy.modelling.declaration import Declaration
from pyomo_diseconomy.reading.source.big_m import Written, objective_form, with_small_ms
from pyomo_diseconomy.reading.source.components import Components
from pyomo_diseconomy.reading.source.data import Data, Unreadable, is_data
from pyomo_diseconomy.reading.source.expressions import Entries, Walker
from pyomo_diseconomy.reading.source.variables import check_bounds, symbols_of
from pyomo_diseconomy.reading.symbolic.deadline import in_time
from pyomo_diseconomy.reading.symbolic.forms import Form, netted
from pyomo_diseconomy.reading.symbolic.rows import Rows
from pyomo_diseconomy.reading.symbolic.symbols import Symbols, title
from pyomo_diseconomy.support.arrays import Ints

# The parts of a row's body as (expression, factor), and its two bounds.
_Side = tuple[list[tuple[Any, float]], float, float]


@dataclass(frozen=True, eq=False)
class Source:
    """Minimise `sense * goal` over the rows.

    Attributes
    ----------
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
    goal: Form
    rows: Rows
    constraints: list[Any]
    gapped: dict[int, Any]
    declarations: list[tuple[Declaration, Ints]]

    def origin_name(self, origin: int) -> str:
        """The name of the user's row behind one of ours; see `Rows.origin`."""
        return (
            str(self.constraints[origin].name) if origin >= 0 else f"bounds of {self.symbols.name(~origin)}"
        )

    def origin_title(self, origin: int) -> str:
        return (
            title(self.constraints[origin]) if origin >= 0 else f"A bound of '{self.symbols.name(~origin)}'"
        )

    def infeasible(self, origin: int) -> InfeasibleError:
        return InfeasibleError(
            f"{self.origin_title(origin)} cannot hold, given the bounds and the fixed variables."
        )


def source_of(components: Components) -> Source:
    walker = Walker(list(components.variables))
    (objective,) = components.objectives
    try:
        declarations = []
        for walker.component, declaration in components.declarations:
            members = [
                walker.symbol_of(variable) for variable in (*declaration.variables(), *declaration.times())
            ]
            declarations.append((declaration, np.array(members, np.int64)))
        walker.closed_blocks = {id(block) for block, _ in components.declarations}
        goal = _read_objective(walker, objective)
        rows, constraints, written = _read_rows(walker, components.rows)
    except (Unreadable, OverflowError) as error:
        raise UnsupportedModelError(f"{title(walker.component)}: {error}") from None
    symbols, gapped = symbols_of(walker.variables)
    symbols.labels = walker.labels
    for symbol, definition in walker.definitions.items():
        symbols.define(symbol, definition)
    for (block, declaration), (_, declared) in zip(components.declarations, declarations, strict=True):
        binaries, times = np.split(declared, [len(declaration.variables())])
        _declare(symbols, block, binaries)
        _declare_times(symbols, block, times, gapped)
    _mark_used(symbols, goal, rows)
    source = Source(symbols, objective, float(objective.sense), goal, rows, constraints, gapped, declarations)
    _check_numbers(source)
    check_bounds(symbols)
    return replace(source, rows=with_small_ms(symbols, rows, written, constraints))


def _read_objective(walker: Walker, objective: Any) -> Form:
    walker.component = objective
    if objective.expr is None:
        raise Unreadable("it has no expression. Give it one.")
    entries = Entries([], [], [])
    constant = walker.gather([(objective.expr, 1.0)], entries)
    return objective_form(walker, entries, constant, float(objective.sense))


def _read_rows(walker: Walker, active: list[Any]) -> tuple[Rows, list[Any], Written]:
    symbols, weights, parts_of_constants = entries = Entries([], [], [])
    start = [0]
    first_part = [0]
    numbers = []
    constraints = []
    for walker.component in in_time(active):
        for parts, lower, upper in _sides(walker.component, walker.data):
            numbers.append((lower, upper, walker.gather(parts, entries)))
            start.append(len(symbols))
            first_part.append(len(parts_of_constants))
            constraints.append(walker.component)
    lowers, uppers, constants = np.array(numbers, float).reshape(-1, 3).T
    layout = np.array(symbols, np.int64), np.array(start, np.int64)
    matrix = csr_array((np.array(weights, float), *layout), (len(constraints), len(walker.variables)))
    if not matrix.has_canonical_format:
        sizes = csr_array((np.abs(matrix.data), matrix.indices.copy(), matrix.indptr.copy()), matrix.shape)
        matrix.sum_duplicates()
        if matrix.nnz < sizes.nnz:
            sizes.sum_duplicates()
            matrix.data = netted(matrix.data, sizes.data)
    matrix.eliminate_zeros()
    rows = Rows(matrix, lowers, uppers, np.arange(len(constraints)), np.zeros(len(constraints)))
    return rows.less(constants), constraints, Written(lowers, uppers, first_part, parts_of_constants)


def _sides(constraint: Any, data: Data) -> list[_Side]:
    relation = constraint.expr
    if isinstance(relation, EqualityExpression | InequalityExpression):
        return [_compare(relation.arg(0), relation.arg(1), isinstance(relation, EqualityExpression), data)]
    if not isinstance(relation, RangedExpression):
        raise Unreadable("it is no equality or inequality. Give it one, or deactivate it.")
    lower, body, upper = relation.args
    lower, upper = -math.inf if lower is None else lower, math.inf if upper is None else upper
    if is_data(lower) and is_data(upper):
        return [([(body, 1.0)], data.checked(lower), data.checked(upper))]
    return [_compare(lower, body, False, data), _compare(body, upper, False, data)]


def _compare(left: Any, right: Any, equal: bool, data: Data) -> _Side:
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


def _mark_used(symbols: Symbols, goal: Form, rows: Rows) -> None:
    """Mark what has a nonzero weight somewhere, and forget the other operations."""
    symbols.used[goal.symbols] = symbols.used[rows.matrix.indices] = True
    for symbol in in_time(reversed(list(symbols.definitions))):
        if symbols.used[symbol]:
            symbols.used[symbols.inputs(symbol)] = True
        else:
            del symbols.definitions[symbol]
            symbols.defined[symbol] = False


def _check_numbers(source: Source) -> None:
    rows = source.rows
    goal = source.goal
    broken = (rows.sums(~np.isfinite(rows.matrix.data)) > 0) | np.isnan(rows.lower) | np.isnan(rows.upper)
    suspects = [(source.objective, goal, not math.isfinite(goal.constant))]
    suspects += [(source.constraints[row], rows.form(row), True) for row in np.flatnonzero(broken)[:1]]
    for component, form, is_broken in suspects:
        if (unusable := ~np.isfinite(form.weights)).any() or is_broken:
            part = source.symbols.text(form.only(unusable)) if unusable.any() else "a constant"
            raise UnsupportedModelError(
                f"{title(component)}: {part} is not finite. Give all data finite values."
            )
    impossible = (rows.lower == math.inf) | (rows.upper == -math.inf)
    impossible |= netted(rows.lower - rows.upper, 50 * np.abs(rows.upper)) > 0
    if impossible.any():
        raise source.infeasible(int(impossible.argmax()))
