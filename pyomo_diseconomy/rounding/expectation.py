"""F, the expected cost when a lottery's blocks draw independently, kept current as probabilities change.

Each curve is a sum of transforms (core/curves/transforms.py). What one block adds to a transform's argument
is a *summand*, and the transform's mean is a product with one factor for each summand.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import comb

from pyomo_diseconomy.core.problem import Problem
from pyomo_diseconomy.core.transforms import Transform, transforms
from pyomo_diseconomy.structures.lottery import Lottery
from pyomo_diseconomy.support.arrays import Floats, Ints, owners_of, spans, starts_of, sums_by

# Per rate, the matrix that takes the moments E[u**r * exp(-rate * u)] to those after a summand joins u.
Operator = NDArray[Any]


class _Product:
    """One transform's mean. Its summands' operators are the leaves of a tree of partial products.

    A tree, because dividing a summand out of the product would be unstable.
    """

    def __init__(self, transform: Transform, summands: int) -> None:
        self._rates = transform.rates
        self._summands = summands
        order = np.arange(transform.degree + 1)
        self._binomials = comb(order[:, None], order)
        self._powers = np.maximum(order[:, None] - order, 0)
        self._multiply = np.matmul if transform.degree else np.multiply
        self.identity, start = self.operators(np.array([0.0, transform.offset]))
        self._readout = transform.coefficients[:, None] * start[:, -1, :]
        self._tree = [self.identity] * (2 * summands)
        self.mean = 0.0

    def operators(self, steps: Floats) -> Operator:
        """The operator of each of these certain summands."""
        steps = steps[:, None, None, None]
        return np.exp(-self._rates[:, None, None] * steps) * (self._binomials * steps**self._powers)

    def fill(self, leaves: list[Operator]) -> None:
        """Set every summand's operator."""
        self._tree[self._summands :] = leaves
        for node in range(self._summands - 1, 0, -1):
            self._tree[node] = self._multiply(self._tree[2 * node], self._tree[2 * node + 1])
        self.mean = self._read(self._tree[1])

    def put(self, summand: int, operator: Operator) -> float:
        """Replace a summand, and return the change in the mean."""
        tree = self._tree
        multiply = self._multiply
        node = self._summands + summand
        tree[node] = operator
        while node > 1:
            operator = multiply(operator, tree[node ^ 1])
            node >>= 1
            tree[node] = operator
        before = self.mean
        self.mean = self._read(operator)
        return self.mean - before

    def means_with(self, summand: int, operators: Operator) -> list[float]:
        """The mean with each of these in the summand's place."""
        others = self.identity
        node = self._summands + summand
        while node > 1:
            others = self._multiply(others, self._tree[node ^ 1])
            node >>= 1
        return [self._read(product) for product in self._multiply(operators, others)]

    def _read(self, operator: Operator) -> float:
        return float(np.vdot(self._readout.conj(), operator[:, :, 0]).real)


class _Summand(NamedTuple):
    """What one block adds to one product: the block's option `options[k]` acts as `identity + changes[k]`."""

    product: _Product
    place: int
    options: Ints
    changes: Operator

    def operator(self, probabilities: Floats) -> Operator:
        identity = self.product.identity
        return identity + probabilities[self.options].dot(self.changes).reshape(identity.shape)


def _linear_costs(problem: Problem, lottery: Lottery) -> Floats:
    """What each option costs by the linear part and the curves' slopes, which the transforms leave out."""
    items = problem.items
    slopes = np.array([term.curve.slope for term in problem.terms])
    linear = problem.linear + sums_by(items.variable, slopes[items.term] * items.weight, problem.size)
    option = owners_of(starts_of(lottery.sizes))
    return sums_by(option, linear[lottery.variables], len(lottery.sizes))


class ExpectedCost:
    """The cost of `decided` plus one option from each block, in expectation and up to a constant."""

    def __init__(self, problem: Problem, decided: Floats, lottery: Lottery) -> None:
        self._probabilities = np.split(lottery.probabilities, lottery.start[1:-1])
        self._summands: list[list[_Summand]] = [[] for _ in self._probabilities]
        self._linear = np.split(_linear_costs(problem, lottery), lottery.start[1:-1])
        self._add_terms(problem, decided, lottery)

    def _add_terms(self, problem: Problem, decided: Floats, lottery: Lottery) -> None:
        # A *use* is one variable in one option.
        uses = np.bincount(lottery.variables, minlength=problem.size)
        first_use = starts_of(uses)
        option_of_use = owners_of(starts_of(lottery.sizes))[np.argsort(lottery.variables, kind="stable")]
        block = owners_of(lottery.start)
        for term, base in zip(problem.terms, problem.loads(decided).tolist(), strict=True):
            live = uses[term.variables] > 0
            if not live.any():
                continue
            variables = term.variables[live]
            item = np.repeat(np.arange(len(variables)), uses[variables])
            own_uses = spans(first_use[variables], uses[variables])
            options, which = np.unique(option_of_use[own_uses], return_inverse=True)
            for transform in transforms(term.curve, term.weights[live], base):
                steps = sums_by(which, transform.steps[item], len(options))
                self._add(transform, block[options], options - lottery.start[block[options]], steps)

    def _add(self, transform: Transform, block: Ints, options: Ints, steps: Floats) -> None:
        """Take in a transform, given the step of every option that moves it, block after block."""
        blocks, first = np.unique(block, return_index=True)
        product = _Product(transform, len(blocks))
        leaves = []
        changes = (product.operators(steps) - product.identity).reshape(len(steps), -1)
        parts = zip(blocks.tolist(), np.split(options, first[1:]), np.split(changes, first[1:]), strict=True)
        for place, (owner, own_options, own_changes) in enumerate(parts):
            summand = _Summand(product, place, own_options, own_changes)
            self._summands[owner].append(summand)
            leaves.append(summand.operator(self._probabilities[owner]))
        product.fill(leaves)

    def set_probabilities(self, block: int, probabilities: Floats) -> float:
        """Give a block's options new probabilities, and return the change in F."""
        change = float(self._linear[block].dot(probabilities - self._probabilities[block]))
        self._probabilities[block] = probabilities
        for summand in self._summands[block]:
            change += summand.product.put(summand.place, summand.operator(probabilities))
        return change

    def option_costs(self, block: int) -> Floats:
        """F given each of the block's options, up to a constant that they share."""
        costs = self._linear[block].copy()
        for product, place, options, changes in self._summands[block]:
            # The mean is linear in each operator, so a change reads as the rise over an empty summand.
            costs[options] += product.means_with(place, changes.reshape(-1, *product.identity.shape))
        return costs
