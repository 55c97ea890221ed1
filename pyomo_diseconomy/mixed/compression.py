"""Many squares of few variables, as in a least-squares fit, written as no more squares than variables."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pyomo_diseconomy.core.curve import Curve, Piece, Shape
from pyomo_diseconomy.core.factorisation import gains_by_diagonal, squares_of
from pyomo_diseconomy.core.problem import SUM_ERROR, Problem, Term
from pyomo_diseconomy.core.switches import Switches
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, joined


class CompressionParams(NamedTuple):
    """When it is done.

    Attributes
    ----------
    most_variables, most_entries
        Of the dense matrix.
    least_fill
        The squares must have so many entries for each pair of variables, as the new ones will.
    """

    most_variables: int = 1000
    most_entries: int = 20_000_000
    least_fill: float = 1.2


PARAMS = CompressionParams()

# Going through the normal equations squares the condition, and this keeps ten digits even so.
WORST_CONDITION = 1e3


def compressed(problem: Problem) -> Problem:
    """A problem with the same variables and rows, and up to rounding error the same cost."""
    squares = [term for term in problem.terms if _is_square(term)]
    variables = np.unique(joined([term.variables for term in squares]))
    count = len(variables)
    is_dense = sum(len(term.variables) for term in squares) > PARAMS.least_fill * count**2
    if not (is_dense and count <= PARAMS.most_variables and count * len(squares) <= PARAMS.most_entries):
        return problem
    linear = problem.linear.copy()
    residuals = np.zeros((len(squares), count + 1))
    for residual, term in zip(residuals, squares, strict=True):
        ((_, coefficient, scale, shift, _),) = term.curve.pieces
        residual[np.searchsorted(variables, term.variables)] = scale * term.weights
        residual[-1] = shift
        residual *= np.sqrt(coefficient)
        linear[term.variables] += term.curve.slope * term.weights
    triangle = np.asarray(np.linalg.qr(residuals, mode="r"))
    constant = problem.constant + sum(term.curve.constant for term in squares) + triangle[count, count] ** 2

    lower, upper = problem.linear_rows.finite_bounds(problem.lower, problem.upper)
    members = csr_array((np.ones(count), variables, np.arange(count + 1)), (count, problem.size))
    gains = gains_by_diagonal(
        members, problem.integer, Switches(problem.linear_rows, lower, upper, problem.binary)
    )
    rows, shifts = _with_diagonal_apart(triangle[:count, :count], triangle[:count, count], gains)
    constant += float(np.sum(shifts[~rows.any(axis=1)] ** 2))
    terms = [
        _square(variables, *pair, lower, upper) for pair in zip(rows, shifts, strict=True) if pair[0].any()
    ]
    others = (term for term in problem.terms if not _is_square(term))
    return replace(problem, linear=linear, constant=float(constant), terms=(*others, *terms))


def _is_square(term: Term) -> bool:
    curve = term.curve
    if len(curve.pieces) != 1 or curve.knots or curve.truth is not None or len(term.variables) == 1:
        return False
    (piece,) = curve.pieces
    return piece.shape is Shape.POWER and piece.exponent == 2 and piece.coefficient > 0


def _with_diagonal_apart(rows: Floats, shifts: Floats, gains: Bools) -> tuple[Floats, Floats]:
    """Other residuals with the same sum of squares, all of which vanish at the same point."""
    if not (gains.any() and np.linalg.cond(rows / np.linalg.norm(rows, axis=0)) < WORST_CONDITION):
        return rows, shifts
    centre = np.linalg.solve(rows, -shifts)
    diagonal, coefficients, others = squares_of(csr_array(rows.T @ rows), gains)
    rows = np.vstack((np.diag(np.sqrt(diagonal)), np.sqrt(coefficients)[:, None] * others.toarray()))
    return rows, -rows @ centre


def _square(variables: Ints, row: Floats, shift: float, lower: Floats, upper: Floats) -> Term:
    size = np.abs(row).max()
    variables, weights = variables[row != 0], row[row != 0] / size
    ends = np.sort([weights * lower[variables], weights * upper[variables]], axis=0)
    lowest, highest = ends.sum(axis=1) + SUM_ERROR * np.abs(ends).sum(axis=1) * [-1, 1]
    return Term(variables, weights, Curve((Piece(Shape.POWER, 1.0, size, shift, 2.0),)), lowest, highest)
