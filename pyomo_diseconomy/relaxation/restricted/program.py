"""The configuration LP over the generated columns alone: small, and feasible for any LP solver."""

from dataclasses import dataclass

import numpy as np

from pyomo_diseconomy.core.polytope import add_polytope
from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.relaxation.restricted.configurations import Configurations
from pyomo_diseconomy.relaxation.restricted.projection import add_mixtures, reweighted
from pyomo_diseconomy.structures.rounder import Mixture
from pyomo_diseconomy.support.arrays import Floats, Ints, joined, sums_by
from pyomo_diseconomy.support.highs import Program


@dataclass(frozen=True, eq=False)
class Layout:
    """What the variables of a restricted LP stand for. The first are copies of the problem's `variables`.

    Then come the `configurations`, each a term and the columns that it sets to 1, and then the `mixtures`.
    """

    variables: Ints
    configurations: list[tuple[int, Ints]]
    mixtures: tuple[Mixture, ...]
    mixture_weights: list[np.ndarray]

    def point(self, size: int, values: Floats) -> tuple[Floats, tuple[Mixture, ...]]:
        """The problem's columns, and the implicit structures' mixtures, at a solution of the LP."""
        x = np.zeros(size)
        x[self.variables] = values[: len(self.variables)]
        return x, reweighted(self.mixtures, self.mixture_weights, values)


def restricted_lp(
    instance: Instance, x: Floats, mixtures: tuple[Mixture, ...], terms: list[Configurations]
) -> tuple[Program, Layout, Floats]:
    """The LP, its layout, and its solution at x, to which the terms' columns must have been fitted.

    The binaries that are 0 in x are left out.
    """
    problem = instance.problem
    program = Program(offset=instance.problem.constant)
    variables = np.flatnonzero((x > 0) | ~problem.binary)
    place = np.full(problem.size, -1)
    place[variables] = add_polytope(program, problem, variables, problem.linear[variables])
    configurations = []
    values = [x[variables]]
    for term, fitted in enumerate(terms):
        keys = np.array([row.tobytes() for row in np.packbits(fitted.holds, axis=1)], object)
        _, distinct, same_as = np.unique(keys, return_index=True, return_inverse=True)
        values.append(sums_by(same_as, fitted.weights, len(distinct)))
        holds = fitted.holds[distinct]
        own_variables = instance.items.variable[fitted.items]
        shares = program.add_columns(fitted.costs[distinct], 0, np.inf)
        program.add_entries(program.add_rows(1, 1), shares, 1)
        links = program.add_rows(np.zeros(len(own_variables)), 0)
        program.add_entries(links, place[own_variables], -1)
        share, item = np.nonzero(holds)
        program.add_entries(links[item], shares[share], 1)
        configurations += [(term, own_variables[inside]) for inside in holds]
    layout = Layout(variables, configurations, mixtures, add_mixtures(program, instance, place, mixtures))
    values += [np.array([weight for weight, _ in mixture]) for mixture in mixtures]
    return program, layout, joined(values, float)
