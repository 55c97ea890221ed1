"""The stages of reading in their order, ending in a `Problem`.

A model is first read with loads of binaries alone, which the configuration LP's pricers need. If that
fails, it is read again as a mixed one.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
from scipy.sparse import csr_array

from pyomo_diseconomy.core.problem import ConvexRow, NormRow, Outer, Problem, Term
from pyomo_diseconomy.errors import UnsupportedModelError
from pyomo_diseconomy.reading.rewriting.elimination import Reduction, reduction_of
from pyomo_diseconomy.reading.rewriting.exponentials import with_exponentials
from pyomo_diseconomy.reading.rewriting.helpers import Depth, Failures, Move
from pyomo_diseconomy.reading.rewriting.integers import is_better_as_counts
from pyomo_diseconomy.reading.rewriting.presolve import without_idle_bounds, without_short_rows
from pyomo_diseconomy.reading.rewriting.singletons import LinearPart, without_singletons
from pyomo_diseconomy.reading.source.transcript import Source
from pyomo_diseconomy.reading.symbolic.rows import Rows
from pyomo_diseconomy.reading.symbolic.substitutions import Substitution, matrix_of
from pyomo_diseconomy.reading.symbolic.symbols import Symbols, title
from pyomo_diseconomy.reading.terms.loads import Load
from pyomo_diseconomy.reading.terms.nonlinear_rows import RewrittenRows, rewritten_rows
from pyomo_diseconomy.reading.terms.norms import FormNorm, lifted_norms
from pyomo_diseconomy.reading.terms.objective import Terms, check_nonnegative, cost_of, terms_of
from pyomo_diseconomy.reading.terms.separation import ONLY_BINARY_LOADS, Separator
from pyomo_diseconomy.reading.terms.variances import define_means
from pyomo_diseconomy.support.arrays import Ints


@dataclass(frozen=True, eq=False)
class Assembly:
    """A problem, with the symbol of each variable, the origin of each row and the load of each term.

    `singletons` are as in `LinearPart`.
    """

    problem: Problem
    symbols: Symbols
    variable_symbols: Ints
    origins: Ints
    loads: list[Load]
    singletons: tuple[Substitution, ...]


def assembly_of(source: Source) -> Assembly:
    """Substitute the helpers, separate the objective into terms and build the problem.

    The last refusal is that of the plainest reading, so it speaks of the model as the user wrote it.
    """
    with suppress(UnsupportedModelError):
        return _over_binaries(source)
    spellings = [source]
    if (rewritten := with_exponentials(source)) is not None:
        spellings.append(rewritten)
        with suppress(UnsupportedModelError):
            return _over_binaries(rewritten)
    if any(declaration.times() for declaration, _ in source.declarations):
        return _over_binaries(spellings[-1])
    for spelling in spellings[:-1]:
        with suppress(UnsupportedModelError):
            return _mixed(spelling)
    return _mixed(spellings[-1])


def _over_binaries(source: Source) -> Assembly:
    """With loads of binaries alone, unless its integers are better left as counts."""
    failures: Failures = {}
    reduction = reduction_of(source, failures, Depth.LOADS)
    if is_better_as_counts(reduction.symbols) and not source.declarations:
        with suppress(UnsupportedModelError):
            return _mixed(source)
    try:
        return _assemble(source, reduction, mixed=False)
    except UnsupportedModelError:
        for other in _other_reductions(source, reduction, failures):
            with suppress(UnsupportedModelError):
                return _assemble(source, other, mixed=False)
        raise


def _other_reductions(source: Source, refused: Reduction, failures: Failures) -> Iterator[Reduction]:
    """Those that guess otherwise which integers are helpers."""
    # An integer that was taken for a helper can also be written in binaries.
    if integers := [symbol for symbol in refused.pushed if refused.symbols.integer[symbol]]:
        failures.update({symbol: {Move.DOWN, Move.UP, Move.SPLIT} for symbol in integers})
        yield reduction_of(source, failures, Depth.LOADS)
    # One that was taken for a decision may be best at a bound, where its curve need not be convex.
    if refused.took_decisions:
        yield reduction_of(source, {}, Depth.LOADS, try_all=True)


def _mixed(source: Source) -> Assembly:
    """With variables of any kind in loads, and with convex rows."""
    reduction = reduction_of(source, {}, Depth.COSTS)
    if reduction.pushed:
        with suppress(UnsupportedModelError):
            return _assemble(source, reduction, mixed=True)
        reduction = reduction_of(source, {}, Depth.EQUALITIES)
    return _assemble(source, reduction, mixed=True)


def _assemble(source: Source, reduction: Reduction, mixed: bool) -> Assembly:
    symbols = reduction.symbols
    separator = Separator(symbols, reduction.rows, mixed)
    nonlinear = rewritten_rows(source, separator, reduction.nonlinear_rows)
    new_rows = nonlinear.linear
    in_new_rows = {symbol for row in new_rows for symbol in row.form.symbols.tolist()}
    cost = cost_of(separator, source.objective_form, source.sense)
    while not mixed and define_means(separator, cost.total, in_new_rows):
        separator = Separator(symbols, reduction.rows.plus(new_rows, symbols.size), mixed)
        cost = cost_of(separator, source.objective_form, source.sense)
    in_norms, norms = lifted_norms(separator, cost.total.norms)
    nonlinear.norms.extend(norms)
    terms = terms_of(separator, cost.total)
    terms.linear[in_norms.symbols] = in_norms.coefficients
    _check_finite(source, cost.outer, terms)
    if cost.norm is not None:
        check_nonnegative(separator, cost.norm, cost.total, terms.by_load)

    # From here on a variable whose bounds meet stays a variable.
    is_variable = symbols.is_variable
    rows = _final_rows(source, symbols, reduction.rows.plus(new_rows, symbols.size))
    part = LinearPart(rows, terms.linear, terms.constant)
    # A shop's rows and costs are recognised by their shape, and a mixed model's singletons may be in loads.
    if not (separator.loads.has_times or mixed):
        part = without_singletons(source, symbols, part, cache(partial(terms.least_cost, symbols.integer)))
    for solved in part.singletons:
        is_variable[solved.symbols] = False
    variable_symbols = np.flatnonzero(is_variable)
    problem = _problem(source, symbols, variable_symbols, part, terms, cost.outer, nonlinear, mixed)
    return Assembly(
        problem, symbols, variable_symbols, part.rows.origin, list(terms.by_load), part.singletons
    )


def _problem(
    source: Source,
    symbols: Symbols,
    variable_symbols: Ints,
    part: LinearPart,
    terms: Terms,
    outer: Outer,
    nonlinear: RewrittenRows,
    mixed: bool,
) -> Problem:
    rows = part.rows
    variable_of = np.full(symbols.size, -1)
    variable_of[variable_symbols] = np.arange(len(variable_symbols))
    matrix = rows.matrix
    shape = len(rows), len(variable_symbols)

    def renumbered(term: Term) -> Term:
        return replace(term, variables=variable_of[term.variables])

    def norm_row(norm: FormNorm) -> NormRow:
        entries = matrix_of(norm.entries, symbols.size)[:, variable_symbols]
        offsets = np.array([entry.constant for entry in norm.entries])
        return NormRow(int(variable_of[norm.symbol]), entries, offsets, norm.power)

    problem = Problem(
        lower=symbols.lower[variable_symbols],
        upper=symbols.upper[variable_symbols],
        integer=symbols.integer[variable_symbols],
        linear=part.costs[variable_symbols],
        rows=csr_array((matrix.data.copy(), variable_of[matrix.indices], matrix.indptr), shape),
        row_lower=np.minimum(rows.lower, rows.upper),
        row_upper=rows.upper.copy(),
        terms=tuple(map(renumbered, terms.by_load.values())),
        constant=float(part.constant),
        outer=outer,
        convex_rows=tuple(
            ConvexRow(variable_of[row.variables], row.weights, tuple(map(renumbered, row.terms)), row.upper)
            for row in nonlinear.convex
        ),
        norm_rows=tuple(map(norm_row, nonlinear.norms)),
    )
    if mixed and source.declarations and problem.is_mixed:
        raise UnsupportedModelError(
            f"{title(source.objective)} or a row needs a convex row, or a load with a count or a continuous "
            f"variable. {ONLY_BINARY_LOADS}"
        )
    for declaration, members in source.declarations:
        problem = declaration.attach(problem, variable_of[members])
    return problem


def _check_finite(source: Source, outer: Outer, terms: Terms) -> None:
    if not (math.isfinite(terms.constant + outer.factor + outer.offset) and np.isfinite(terms.linear).all()):
        raise UnsupportedModelError(
            f"{title(source.objective)} overflows or is undefined at the fixed values. Rescale or shift it."
        )


def _final_rows(source: Source, symbols: Symbols, rows: Rows) -> Rows:
    """The rows after a last presolve, which also tightens the symbols' bounds."""
    rows = without_short_rows(source, symbols, without_idle_bounds(symbols, rows))
    overflows = (rows.sums(~np.isfinite(rows.matrix.data)) > 0) | ~np.isfinite(rows.moved)
    if overflows.any():
        culprit = source.origin_title(rows.origin[overflows.argmax()])
        raise UnsupportedModelError(f"{culprit} overflows. Rescale it.")
    return rows
