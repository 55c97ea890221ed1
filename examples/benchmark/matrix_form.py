"""An instance as arrays for the peers, with a variable for each load and one for each load's cost."""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo
from instances import Instance
from pyomo.repn import generate_standard_repn
from scipy import sparse

# Loads keep their own unit while their costs stay below this, so that presolve can see that they are whole.
LARGEST_COST = 1e7
MOST_FINE_CUTS, COARSE_CUTS = 200, 12


class MatrixForm:
    """Minimise `scale * (cost @ x + offset)` over x = (the model's variables, `levels`, `heights`).

    The rows tie each level to its load, counted in `unit`. It is left to the peer to keep each height above
    its `level**q`. The loads of a good solution, `typical`, set the unit and say where cuts are needed.
    """

    def __init__(self, instance: Instance, typical: list[float]) -> None:
        self.variables = list(instance.model.component_data_objects(pyo.Var))
        self._column = {id(variable): k for k, variable in enumerate(self.variables)}
        self.q, self._typical = instance.q, np.array(typical)
        self._peak = np.abs(self._typical).max()
        self.unit = max(1.0, self._peak / LARGEST_COST ** (1 / self.q))
        self.scale = self.unit**self.q
        size, terms = len(self.variables), len(instance.loads)
        self.levels, self.heights = size + np.arange(2 * terms).reshape(2, terms)

        rows = list(instance.model.component_data_objects(pyo.Constraint, active=True))
        body, constants = self._coefficients([row.body for row in rows])
        self._weights, self._bases = self._coefficients(instance.loads)
        self.matrix = sparse.bmat(
            [[body, None], [self._weights / self.unit, -sparse.eye(terms, 2 * terms)]], format="csr"
        )
        self.row_lower, self.row_upper = (
            np.append(side - constants, -self._bases / self.unit) for side in _bounds(rows)
        )

        lower, upper = _bounds(self.variables)
        rising, falling = self._weights.maximum(0), self._weights.minimum(0)
        self._least = self._bases + rising @ lower + falling @ upper
        self._most = self._bases + rising @ upper + falling @ lower
        self.lower = np.concatenate([lower, self._least / self.unit, np.zeros(terms)])
        self.upper = np.concatenate([upper, self._most / self.unit, np.full(terms, math.inf)])
        self.integer = np.array([variable.is_integer() for variable in self.variables] + [False] * 2 * terms)

        linear, (constant,) = self._coefficients([instance.linear])
        self.cost = np.concatenate([linear.toarray()[0] / self.scale, np.zeros(terms), np.ones(terms)])
        self.offset = constant / self.scale

    def true_cost(self, x: np.ndarray) -> float:
        """The model's objective, which cuts can only underestimate."""
        own = x[: len(self.variables)]
        powers = np.abs(self._weights @ own + self._bases) ** self.q
        return powers.sum() + self.scale * (self.cost[: len(own)] @ own + self.offset)

    def secants(self, term: int) -> tuple[np.ndarray, np.ndarray]:
        """Slopes and intercepts of lines through the curve at whole loads a and a + 1.

        They lie under the curve at every other whole load. They are dense around the typical load.
        """
        weights = np.abs(self._weights[[term]].data)
        if (weights % 1).any() or self._bases[term] % 1:
            raise ValueError("Secants need whole weights.")
        reach = min(2 * weights.max(), max(self._peak, np.median(weights)))
        low = max(self._typical[term] - reach, self._least[term])
        high = min(self._typical[term] + reach, self._most[term])
        # A secant is exact at both of its ends, so every second one is enough.
        fine = np.arange(round(low), high + 1, max(2, math.ceil((high - low) / MOST_FINE_CUTS)))
        coarse = np.linspace(-2 * self._peak, 2 * self._peak, 2 * COARSE_CUTS + 1).round()
        left = np.union1d(fine, coarse.clip(self._least[term], self._most[term])) / self.unit
        slopes = (np.abs(left + 1 / self.unit) ** self.q - np.abs(left) ** self.q) * self.unit
        return slopes, np.abs(left) ** self.q - slopes * left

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
