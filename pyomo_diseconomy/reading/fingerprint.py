"""A digest of everything that decides a model's answer, as this release reads the model.

It may change with the reader. A stored model whose digest differs is only solved afresh.
"""

import hashlib
from typing import Any

import numpy as np

from pyomo_diseconomy.core.problem import Problem
from pyomo_diseconomy.reading.source.transcript import Source
from pyomo_diseconomy.reading.symbolic.forms import Form
from pyomo_diseconomy.reading.symbolic.operations import Node


def fingerprint_of(source: Source, problem: Problem) -> str:
    """Covers the model as written, and the parts of the problem that come from functions and declarations."""
    digest = hashlib.sha256()
    _add_source(digest, source)
    _add_problem(digest, problem)
    return digest.hexdigest()


def _add(digest: Any, *arrays: Any) -> None:
    for array in arrays:
        # Adding zero makes one number of 0.0 and -0.0.
        numbers = np.asarray(array, "<f8").ravel() + 0.0
        digest.update(len(numbers).to_bytes(8, "little") + numbers.tobytes())


def _add_source(digest: Any, source: Source) -> None:
    symbols = source.symbols
    rows = source.rows
    used = symbols.used
    # Variables that appear nowhere decide nothing, so they must not shift the numbers of the others.
    rank = np.cumsum(used)

    def add_form(form: Form) -> None:
        _add(digest, rank[form.symbols], form.coefficients, form.constant)

    _add(digest, source.sense, symbols.lower[used], symbols.upper[used], symbols.integer[used])
    constant = np.flatnonzero(used & (symbols.lower == symbols.upper))
    _add(digest, [symbols.model_variables[symbol].fixed for symbol in constant])
    _add(digest, rows.matrix.indptr, rank[rows.matrix.indices], rows.matrix.data, rows.lower, rows.upper)
    add_form(source.objective_form)
    for symbol, definition in symbols.definitions.items():
        if isinstance(definition, Node):
            digest.update(definition.op.value.encode())
            _add(digest, definition.parameter if isinstance(definition.parameter, float) else ())
        for form in symbols.operands(symbol):
            add_form(form)


def _add_problem(digest: Any, problem: Problem) -> None:
    _add(digest, problem.lower, problem.upper, problem.linear, problem.constant, problem.outer)
    _add(digest, problem.rows.data, problem.row_lower, problem.row_upper)
    for term in problem.terms:
        curve = term.curve
        _add(digest, term.weights, curve.pieces, curve.slope, curve.constant, curve.knots, curve.heights)
    if problem.schedule is not None:
        _add(digest, problem.schedule.variables, problem.schedule.times, problem.schedule.completions)
    for matroid in problem.matroids:
        _add(digest, matroid.variables, () if matroid.ends is None else matroid.ends)
        if matroid.independent is not None:
            elements = range(len(matroid.variables))
            _add(digest, _greedy_base(matroid.independent, elements))
            _add(digest, _greedy_base(matroid.independent, reversed(elements)))


def _greedy_base(independent: Any, elements: Any) -> list[int]:
    """An oracle cannot be hashed, but most changes to it show in the bases that it gives."""
    base: list[int] = []
    for element in elements:
        if independent([*base, element]):
            base.append(element)
    return base
