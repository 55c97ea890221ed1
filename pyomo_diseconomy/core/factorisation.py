"""A positive semidefinite matrix as a sum of squares, with as much of it on the diagonal as is of use.

The square of a binary is linear, that of a count has secants, and that of a switched amount has a
perspective. So the more of the form lies in such squares, the stronger the bound.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.sparse import csr_array, triu

from pyomo_diseconomy.core.problem import SUM_ERROR
from pyomo_diseconomy.core.switches import NO_SWITCH, Switches
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints


class FactorParams(NamedTuple):
    """How a matrix is split.

    Attributes
    ----------
    most_pairs_per_row
        A diagonally dominant matrix with no more entries becomes squares of pairs.
    most_optimised
        Up to this size the diagonal is chosen by a barrier method, and past it by the least eigenvalue.
    barrier_steps, barrier_fall, least_barrier
        The Newton steps of that method, and how its barrier falls after each that was not cut short.
    """

    most_pairs_per_row: int = 4
    most_optimised: int = 300
    barrier_steps: int = 40
    barrier_fall: float = 0.4
    least_barrier: float = 1e-4


PARAMS = FactorParams()

# The most variables in one dense form. docs/models.md states it.
MOST_FACTORISED = 3_000
# With a diagonal of ones, eigenvalues this near 0 are rounding error, for each unit of the greatest.
_EIGENVALUE_NOISE = 2e-14
# A matrix with a lower eigenvalue has no diagonal worth splitting off.
_LEAST_ROOM = 1e-6


class Squares(NamedTuple):
    """The form `sum(diagonal * x**2) + sum(coefficients * (rows @ x)**2)`."""

    diagonal: Floats
    coefficients: Floats
    rows: csr_array


class Indefinite(Exception):
    """Says why a matrix is no sum of squares."""


def gains_by_diagonal(members: csr_array, integer: Bools, switches: Switches) -> Bools:
    """Which rows of `members` are loads whose squares strengthen a bound."""
    return (abs(members) @ ~integer == 0) | (switches.common(members) != NO_SWITCH)


def squares_of(matrix: csr_array, gains: Bools) -> Squares:
    """Of a symmetric matrix. `gains` marks the variables whose squares are of use."""
    diagonal = matrix.diagonal()
    if not (diagonal > 0).all():
        raise Indefinite("a variable in it lacks a positive square of its own")
    if matrix.nnz <= (1 + 2 * PARAMS.most_pairs_per_row) * len(diagonal) and (pairs := _as_pairs(matrix)):
        return pairs
    if len(diagonal) > MOST_FACTORISED:
        raise Indefinite(f"it joins over {MOST_FACTORISED:,} variables, too many to find out")
    roots = np.sqrt(diagonal)
    scaled = matrix.toarray() / np.outer(roots, roots)
    values, vectors = np.linalg.eigh(scaled)
    noise = _EIGENVALUE_NOISE * values[-1]
    if not values[0] >= -noise:
        raise Indefinite(f"scaled to a diagonal of ones, its matrix has the eigenvalue {values[0]:.3g}")
    apart = np.zeros(len(diagonal))
    if values[0] > _LEAST_ROOM and gains.any():
        apart[gains] = _largest_diagonal(scaled, gains, values[0])
        values, vectors = np.linalg.eigh(scaled - np.diag(apart))
    kept = values > noise
    rows = vectors[:, kept].T * roots
    rows[np.abs(vectors[:, kept].T) < _EIGENVALUE_NOISE] = 0
    sizes = np.abs(rows).max(axis=1)
    return Squares(apart * diagonal, values[kept] * sizes**2, csr_array(rows / sizes[:, None]))


def _as_pairs(matrix: csr_array) -> Squares | None:
    """Each product as the square of a sum or a difference, if the diagonal has enough for that."""
    diagonal = matrix.diagonal()
    left = 2 * diagonal - abs(matrix).sum(axis=1)
    left[np.abs(left) <= SUM_ERROR * diagonal] = 0
    if (left < 0).any():
        return None
    pairs = triu(matrix, 1).tocoo()
    count = len(pairs.data)
    places = np.tile(np.arange(count), 2), np.append(pairs.row, pairs.col)
    rows = csr_array((np.append(np.ones(count), np.sign(pairs.data)), places), (count, len(diagonal)))
    return Squares(left, np.abs(pairs.data), rows)


def _largest_diagonal(matrix: Floats, gains: Bools, least_eigenvalue: float) -> Floats:
    """Positive entries for the `gains`, of a large sum, that leave the matrix positive definite."""
    places = np.flatnonzero(gains)
    if len(matrix) > PARAMS.most_optimised:
        return np.full(len(places), (1 - PARAMS.least_barrier) * least_eigenvalue)
    apart = np.full(len(places), least_eigenvalue / 2)
    inverse = _inverse_without(matrix, places, apart)
    barrier = 1 / float(inverse.diagonal().mean())
    for _ in range(PARAMS.barrier_steps):
        gradient = 1 / barrier + 1 / apart - inverse.diagonal()
        step = np.linalg.solve(inverse**2 + np.diag(apart**-2.0), gradient)
        decrement = np.sqrt(abs(step @ gradient))
        trial = apart + step
        while (trial <= 0).any() or not len(inverse := _inverse_without(matrix, places, trial)):
            trial = (trial + apart) / 2
        if decrement < 1 or np.array_equal(trial, apart + step):
            barrier = max(barrier * PARAMS.barrier_fall, PARAMS.least_barrier * trial.mean())
        apart = trial
    return apart


def _inverse_without(matrix: Floats, places: Ints, apart: Floats) -> Floats:
    """These rows and columns of the inverse of what is left. Empty unless that is positive definite."""
    rest = matrix.copy()
    rest[places, places] -= apart
    try:
        return cho_solve(cho_factor(rest), np.eye(len(matrix))[:, places])[places]
    except np.linalg.LinAlgError:
        return np.empty((0, 0))
