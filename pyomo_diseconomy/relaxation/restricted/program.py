"""The configuration LP over the generated configurations alone: small, and feasible for any LP solver."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.core.polytope import add_polytope
from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.relaxation.restricted.configurations import Configurations
from pyomo_diseconomy.relaxation.restricted.projection import add_mixtures, reweighted
from pyomo_diseconomy.structures.rounder import Mixture
from pyomo_diseconomy.support.arrays import Floats, Ints, joined, sums_by
from pyomo_diseconomy.support.program import Program


@dataclass(frozen=True, eq=False)
class Layout:
    """What the columns of a restricted LP stand for. The first are copies of the problem's `variables`.

    Then come the `configurations`, each a term and the variables that it sets to 1, and then the `mixtures`.
    """

    variables: Ints
    configurations: list[tuple[int, Ints]]
    mixtures: tuple[Mixture, ...]
    mixture_weights: list[np.ndarray]

    def point(self, size: int, values: Floats) -> tuple[Floats, tuple[Mixture, ...]]:
        """The problem's variables, and the mixed blocks' mixtures, at a solution of the LP."""
        x = np.zeros(size)
        x[self.variables] = values[: len(self.variables)]
        return x, reweighted(self.mixtures, self.mixture_weights, values)


class RestrictedLp(NamedTuple):
    """The LP, what its columns stand for, and their `values` in one of its solutions."""

    program: Program
    layout: Layout
    values: Floats


def restricted_lp(
    instance: Instance, x: Floats, mixtures: tuple[Mixture, ...], terms: list[Configurations]
) -> RestrictedLp:
    """The LP with a solution at x, to which the terms' configurations must have been fitted.

    The binaries that are 0 in x are left out.
    """
    problem = instance.problem
    program = Program(offset=problem.constant)
    variables = np.flatnonzero((x > 0) | ~problem.binary)
    column_of = np.full(problem.size, -1)
    column_of[variables] = add_polytope(program, problem, variables, problem.linear[variables])
    configurations = []
    values = [x[variables]]
    for term, fitted in enumerate(terms):
        distinct = _without_repeats(fitted)
        own_variables = instance.items.variable[distinct.items]
        _add_term(program, distinct, column_of[own_variables])
        configurations += [(term, own_variables[inside]) for inside in distinct.holds]
        values.append(distinct.weights)
    weight_columns = add_mixtures(program, instance, column_of, mixtures)
    values += [np.array([weight for weight, _ in mixture]) for mixture in mixtures]
    layout = Layout(variables, configurations, mixtures, weight_columns)
    return RestrictedLp(program, layout, joined(values, float))


def _without_repeats(fitted: Configurations) -> Configurations:
    keys = np.array([row.tobytes() for row in np.packbits(fitted.holds, axis=1)], object)
    _, first, same_as = np.unique(keys, return_index=True, return_inverse=True)
    weights = sums_by(same_as, fitted.weights, len(first))
    return Configurations(
        fitted.items, fitted.holds[first], weights, fitted.costs[first], fitted.infeasible[first]
    )


def _add_term(program: Program, fitted: Configurations, item_columns: Ints) -> None:
    """A column per configuration, their convexity row, and a linking row per item."""
    shares = program.add_columns(fitted.costs, 0, np.inf)
    program.add_entries(program.add_rows(1, 1), shares, 1)
    linking_rows = program.add_rows(np.zeros(len(item_columns)), 0)
    program.add_entries(linking_rows, item_columns, -1)
    configuration, item = np.nonzero(fitted.holds)
    program.add_entries(linking_rows[item], shares[configuration], 1)
