"""The configuration LP over the generated columns alone: small, and feasible for any LP solver."""

from dataclasses import dataclass

import numpy as np

from pyomo_diseconomy.arrays import Floats, Ints
from pyomo_diseconomy.highs import Program
from pyomo_diseconomy.prepared.instance import Instance
from pyomo_diseconomy.relaxation.columns import TermColumns
from pyomo_diseconomy.relaxation.oracles import add_polytope
from pyomo_diseconomy.relaxation.projection import add_bases, reweighted
from pyomo_diseconomy.rounding.point import BaseMixture


@dataclass(frozen=True, eq=False)
class Layout:
    """What the variables of a restricted LP stand for. The first are copies of the problem's `columns`.

    Then come the `configurations`, each a term and the columns that it sets to 1, and then the `bases`.
    """

    columns: Ints
    configurations: list[tuple[int, Ints]]
    bases: tuple[BaseMixture, ...]
    base_weights: list[np.ndarray]

    def point(self, size: int, values: Floats) -> tuple[Floats, tuple[BaseMixture, ...]]:
        """The problem's columns, and the matroids' mixtures, at a solution of the LP."""
        x = np.zeros(size)
        x[self.columns] = values[: len(self.columns)]
        return x, reweighted(self.bases, self.base_weights, values)


def restricted_lp(
    instance: Instance, x: Floats, bases: tuple[BaseMixture, ...], terms: list[TermColumns]
) -> tuple[Program, Layout]:
    """The binaries that are 0 in x are left out. The terms' columns must have been fitted to x."""
    problem, program = instance.problem, Program(offset=instance.problem.constant)
    columns = np.flatnonzero((x > 0) | ~problem.binary)
    place = np.full(problem.size, -1)
    place[columns] = add_polytope(program, problem, columns, problem.linear[columns])
    configurations = []
    for term, fitted in enumerate(terms):
        distinct = np.unique(fitted.holds, axis=0, return_index=True)[1] if fitted.holds.size else slice(1)
        holds, own_columns = fitted.holds[distinct], instance.items.column[fitted.items]
        shares = program.add_columns(fitted.costs[distinct], 0, np.inf)
        program.add_entries(program.add_rows(1, 1), shares, 1)
        links = program.add_rows(np.zeros(len(own_columns)), 0)
        program.add_entries(links, place[own_columns], -1)
        share, item = np.nonzero(holds)
        program.add_entries(links[item], shares[share], 1)
        configurations += [(term, own_columns[inside]) for inside in holds]
    return program, Layout(columns, configurations, bases, add_bases(program, instance, place, bases))
