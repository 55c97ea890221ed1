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

    def add(*arrays: Any) -> None:
        for array in arrays:
            # Adding zero makes one number of 0.0 and -0.0.
            numbers = np.asarray(array, "<f8").ravel() + 0.0
            digest.update(len(numbers).to_bytes(8, "little") + numbers.tobytes())

    def add_form(form: Form) -> None:
        add(rank[form.symbols], form.coefficients, form.constant)

    symbols = source.symbols
    rows = source.rows
    used = source.symbols.used
    # Variables that appear nowhere decide nothing, so they must not shift the numbers of the others.
    rank = np.cumsum(used)
    add(source.sense, symbols.lower[used], symbols.upper[used], symbols.integer[used])
    add(
        [
            symbols.variables[symbol].fixed
            for symbol in np.flatnonzero(used & (symbols.lower == symbols.upper))
        ]
    )
    add(rows.matrix.indptr, rank[rows.matrix.indices], rows.matrix.data, rows.lower, rows.upper)
    add_form(source.goal)
    for symbol, definition in symbols.definitions.items():
        if isinstance(definition, Node):
            digest.update(definition.op.value.encode())
            add(definition.parameter if isinstance(definition.parameter, float) else ())
        for form in symbols.operands(symbol):
            add_form(form)
    add(problem.lower, problem.upper, problem.linear, problem.constant, problem.outer)
    add(problem.rows.data, problem.row_lower, problem.row_upper)
    for term in problem.terms:
        curve = term.curve
        add(term.weights, curve.pieces, curve.slope, curve.constant, curve.knots, curve.heights)
    if problem.schedule is not None:
        add(problem.schedule.variables, problem.schedule.times, problem.schedule.completions)
    for matroid in problem.matroids:
        add(matroid.variables, () if matroid.ends is None else matroid.ends)
        if matroid.independent is not None:
            add(_greedy_base(matroid.independent, range(len(matroid.variables))))
            add(_greedy_base(matroid.independent, reversed(range(len(matroid.variables)))))
    return digest.hexdigest()


def _greedy_base(independent: Any, elements: Any) -> list[int]:
    """An oracle cannot be hashed, but most changes to it show in the bases that it gives."""
    base: list[int] = []
    for element in elements:
        if independent([*base, element]):
            base.append(element)
    return base
