"""An instance as arrays for the peers, with a variable for each load and one for each load's cost."""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo
from ingredients import Instance
from pyomo.repn import generate_standard_repn
from scipy import sparse

# Loads keep their own unit while their costs stay below this, so that presolve can see that they are whole.
LARGEST_COST = 1e7
MOST_FINE_CUTS, COARSE_CUTS = 200, 12
# Tangents reach so many times the typical load, and as far below it: the fine ones, and the coarse ones.
FINE_REACH, COARSE_REACH = 4, 1000


class MatrixForm:
    """Minimise `scale * (cost @ x + offset)` over x = (the model's variables, `levels`, `heights`).

    The rows tie each level to its load, counted in its unit. It is left to the peer to keep each height above
    its `level**q`. The loads of a good solution, `typical`, set the units and say where cuts are needed.
    """

    def __init__(self, instance: Instance, typical: list[float]) -> None:
        self.variables = list(instance.model.component_data_objects(pyo.Var))
        self._column = {id(variable): k for k, variable in enumerate(self.variables)}
        self.q, self._typical = instance.q, np.array(typical)
        self._peak = np.abs(self._typical).max()
        self._units, self.scale = self._units_and_scale()
        size, terms = len(self.variables), len(instance.loads)
        self.levels, self.heights = size + np.arange(2 * terms).reshape(2, terms)

        rows = list(instance.model.component_data_objects(pyo.Constraint, active=True))
        if instance.budget is not None:
            rows = [row for row in rows if row is not instance.model.budget]
        self.rows, constants = self._coefficients([row.body for row in rows])
        self.weights, self.bases = self._coefficients(instance.loads)
        in_units = sparse.diags(1 / self._units) @ self.weights
        self.matrix = sparse.bmat(
            [[self.rows, None], [in_units, -sparse.eye(terms, 2 * terms)]], format="csr"
        )
        self.matrix.sort_indices()
        self.row_lower, self.row_upper = (
            np.append(side - constants, -self.bases / self._units) for side in _bounds(rows)
        )

        lower, upper = _bounds(self.variables)
        rising, falling = self.weights.maximum(0).copy(), self.weights.minimum(0).copy()
        # An older scipy shares the indices, and stores zeros that an infinite bound would turn into NaN.
        rising.eliminate_zeros()
        falling.eliminate_zeros()
        self.least = self.bases + rising @ lower + falling @ upper
        self.most = self.bases + rising @ upper + falling @ lower
        self.lower = np.concatenate([lower, self.least / self._units, np.zeros(terms)])
        self.upper = np.concatenate([upper, self.most / self._units, np.full(terms, math.inf)])
        self.integer = np.array([variable.is_integer() for variable in self.variables] + [False] * 2 * terms)

        linear, (constant,) = self._coefficients([instance.linear])
        self.linear = linear.toarray()[0]
        self.factors = np.array(instance.factors, float)
        per_height = self.factors * self._units**self.q
        self.cost = np.concatenate([self.linear, np.zeros(terms), per_height]) / self.scale
        self.offset = constant / self.scale
        if instance.budget is not None:
            self._move_heights_to_a_row(instance.budget)

    def _move_heights_to_a_row(self, budget: float) -> None:
        row = np.zeros_like(self.cost)
        row[self.heights], self.cost[self.heights] = self.cost[self.heights], 0
        self.matrix = sparse.vstack([self.matrix, sparse.csr_matrix(row)], format="csr")
        self.row_lower = np.append(self.row_lower, -math.inf)
        self.row_upper = np.append(self.row_upper, budget / self.scale)

    def _units_and_scale(self) -> tuple[np.ndarray, float]:
        """Under a negative power the loads span many powers of ten, so each has a unit of its own."""
        if self.q < 0:
            return self._typical, 1.0
        unit = max(1.0, self._peak / LARGEST_COST ** (1 / self.q))
        return np.full(len(self._typical), unit), unit**self.q

    def true_cost(self, x: np.ndarray) -> float:
        """The model's objective, which cuts can only underestimate."""
        own = x[: len(self.variables)]
        powers = np.abs(self.weights @ own + self.bases) ** self.q
        return self.factors @ powers + self.linear @ own + self.scale * self.offset

    def cuts(self, term: int) -> tuple[np.ndarray, np.ndarray]:
        """Slopes and intercepts of lines that lie under a term's height at every level that it can have."""
        return self._tangents(term) if self.q < 0 else self._secants(term)

    def anchors(self, term: int) -> np.ndarray:
        """The whole loads at which secants begin. They are dense around the typical load."""
        weights = np.abs(self.weights[[term]].data)
        if (weights % 1).any() or self.bases[term] % 1:
            raise ValueError("Secants need whole weights.")
        reach = min(2 * weights.max(), max(self._peak, np.median(weights)))
        low = max(self._typical[term] - reach, self.least[term])
        high = min(self._typical[term] + reach, self.most[term])
        # A secant is exact at both of its ends, so every second one is enough.
        fine = np.arange(round(low), high + 1, max(2, math.ceil((high - low) / MOST_FINE_CUTS)))
        coarse = np.linspace(-2 * self._peak, 2 * self._peak, 2 * COARSE_CUTS + 1).round()
        return np.union1d(fine, coarse.clip(self.least[term], self.most[term]))

    def _secants(self, term: int) -> tuple[np.ndarray, np.ndarray]:
        """Through the curve at whole loads a and a + 1, and so under it at every other whole load."""
        unit = self._units[term]
        left = self.anchors(term) / unit
        slopes = (np.abs(left + 1 / unit) ** self.q - np.abs(left) ** self.q) * unit
        return slopes, np.abs(left) ** self.q - slopes * left

    def _tangents(self, term: int) -> tuple[np.ndarray, np.ndarray]:
        """At levels that are evenly spaced in their logarithm. The typical load has the level 1."""
        fine = np.geomspace(1 / FINE_REACH, FINE_REACH, MOST_FINE_CUTS // 2 + 1)
        coarse = np.geomspace(1 / COARSE_REACH, COARSE_REACH, 2 * COARSE_CUTS + 1)
        level = self.levels[term]
        touching = np.unique(np.append(fine, coarse).clip(self.lower[level], self.upper[level]))
        return self.q * touching ** (self.q - 1), (1 - self.q) * touching**self.q

    def _coefficients(self, expressions: list[Any]) -> tuple[sparse.csr_matrix, np.ndarray]:
        forms = [generate_standard_repn(expression) for expression in expressions]
        values = np.array([a for form in forms for a in form.linear_coefs], float)
        columns = [self._column[id(variable)] for form in forms for variable in form.linear_vars]
        starts = np.cumsum([0, *(len(form.linear_vars) for form in forms)])
        matrix = sparse.csr_matrix((values, columns, starts), (len(forms), len(self.variables)))
        return matrix, np.array([form.constant for form in forms], float)


def _bounds(components: list[Any]) -> tuple[np.ndarray, np.ndarray]:
    lower = [-math.inf if component.lb is None else component.lb for component in components]
    upper = [math.inf if component.ub is None else component.ub for component in components]
    return np.array(lower, float), np.array(upper, float)
