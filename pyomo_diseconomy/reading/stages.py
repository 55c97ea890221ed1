"""The stages of reading in their order, ending in a `Problem`."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from pyomo_diseconomy.core.problem import Problem, Term
from pyomo_diseconomy.errors import UnsupportedModelError
from pyomo_diseconomy.reading.rewriting.elimination import Reduction, reduction_of
from pyomo_diseconomy.reading.rewriting.helpers import Failures, Move
from pyomo_diseconomy.reading.rewriting.presolve import without_idle_bounds, without_short_rows
from pyomo_diseconomy.reading.source.transcript import Source
from pyomo_diseconomy.reading.symbolic.symbols import Symbols, title
from pyomo_diseconomy.reading.terms.loads import Load
from pyomo_diseconomy.reading.terms.nonlinear_rows import linear_limits
from pyomo_diseconomy.reading.terms.objective import check_nonnegative, cost_of, terms_of
from pyomo_diseconomy.reading.terms.separation import Separator
from pyomo_diseconomy.reading.terms.squares import define_means
from pyomo_diseconomy.support.arrays import Ints


@dataclass(frozen=True, eq=False)
class Assembly:
    """A problem, with the symbol of each column, the origin of each row and the load of each term."""

    problem: Problem
    symbols: Symbols
    columns: Ints
    origins: Ints
    loads: list[Load]


def assembly_of(source: Source) -> Assembly:
    failures: Failures = {}
    reduction = reduction_of(source, failures)
    try:
        return _assemble(source, reduction, failures)
    except UnsupportedModelError as refusal:
        # An integer that was taken for a helper can also be written in binaries.
        integers = [symbol for symbol in reduction.pushed if reduction.symbols.integer[symbol]]
        if not integers:
            raise
        failures.update({symbol: {Move.DOWN, Move.UP, Move.SPLIT} for symbol in integers})
        try:
            return _assemble(source, reduction_of(source, failures), failures)
        except UnsupportedModelError:
            raise refusal from None


def _assemble(source: Source, reduction: Reduction, failures: Failures) -> Assembly:
    symbols = reduction.symbols
    rows = reduction.rows
    separator = Separator(symbols, rows, failures)
    limits = linear_limits(source, separator, reduction.nonlinear_rows)
    in_limits = {symbol for form, *_ in limits for symbol in form.symbols.tolist()}
    cost, outer, norm = cost_of(separator, source.goal, source.sense)
    while define_means(separator, cost, in_limits):
        separator = Separator(symbols, rows.plus(limits, symbols.size), failures)
        cost, outer, norm = cost_of(separator, source.goal, source.sense)
    terms, linear, constant = terms_of(separator, cost)
    if not (math.isfinite(constant + outer.factor + outer.offset) and np.isfinite(linear).all()):
        raise UnsupportedModelError(
            f"{title(source.objective)} overflows or is undefined at the fixed values. Rescale or shift it."
        )
    if norm is not None:
        check_nonnegative(separator, norm, cost, terms)

    # From here on nothing is substituted: a column whose bounds meet stays a column.
    columns = np.flatnonzero(symbols.columns)
    rows = without_idle_bounds(symbols, rows.plus(limits, symbols.size))
    rows = without_short_rows(source, symbols, rows)
    if (broken := (rows.sums(~np.isfinite(rows.matrix.data)) > 0) | ~np.isfinite(rows.moved)).any():
        raise UnsupportedModelError(
            f"{source.origin_title(rows.origin[broken.argmax()])} overflows. Rescale it."
        )
    column_of = np.full(symbols.size, -1)
    column_of[columns] = np.arange(len(columns))
    matrix = rows.matrix
    problem = Problem(
        lower=symbols.lower[columns],
        upper=symbols.upper[columns],
        integer=symbols.integer[columns],
        linear=linear[columns],
        rows=csr_array(
            (matrix.data.copy(), column_of[matrix.indices], matrix.indptr), (len(rows), len(columns))
        ),
        row_lower=np.minimum(rows.lower, rows.upper),
        row_upper=rows.upper.copy(),
        terms=tuple(
            Term(column_of[t.variables], t.weights, t.curve, t.lowest, t.highest) for t in terms.values()
        ),
        constant=float(constant),
        outer=outer,
    )
    for declaration, members in source.declarations:
        problem = declaration.attach(problem, column_of[members])
    return Assembly(problem, symbols, columns, rows.origin, list(terms))
