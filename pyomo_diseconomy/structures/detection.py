"""Sort a problem's rows into structures and side rows."""

from dataclasses import dataclass

import numpy as np

from pyomo_diseconomy.core.problem import Problem
from pyomo_diseconomy.structures.flows.conservation import conservation_rows, find_flows, kept_by_simple_paths
from pyomo_diseconomy.structures.flows.graphs import Flows
from pyomo_diseconomy.structures.groups.counting import Groups, find_groups
from pyomo_diseconomy.structures.matroids.independence import Matroid, matroid_of
from pyomo_diseconomy.structures.rows import binding_sides, costly_variables, held_up_by
from pyomo_diseconomy.support.arrays import Bools, Ints, owners_of


@dataclass(frozen=True, eq=False)
class Structure:
    """No column is in two of the groups, flows and matroids; a *loose* column is in none.

    Rows count as a flow only where dropping a cycle can neither raise the cost nor break a side row. A row
    that is in no structure and no side row holds at every point made of simple paths.
    """

    groups: Groups
    flows: Flows
    matroids: tuple[Matroid, ...]
    side_rows: Ints
    loose: Bools


def detect(problem: Problem) -> Structure:
    open_rows = np.logical_or(*binding_sides(problem))
    loose = np.ones(problem.size, bool)
    for base in problem.matroids:
        loose[base.variables] = False
    costly = costly_variables(problem)
    conserving = conservation_rows(problem)
    usable = costly & ~held_up_by(problem, np.flatnonzero(~conserving))
    flows, flow_rows = find_flows(problem, conserving, usable)
    open_rows[flow_rows] = False
    open_rows &= ~kept_by_simple_paths(problem, flows)
    loose[flows.variables] = False
    groups = find_groups(problem, open_rows, loose)
    open_rows[groups.rows] = False
    loose[groups.variables] = False
    side_rows = np.flatnonzero(open_rows)
    groups = _without_surplus(groups, costly & ~held_up_by(problem, side_rows))
    return Structure(groups, flows, tuple(map(matroid_of, problem.matroids)), side_rows, loose)


def _without_surplus(groups: Groups, droppable: Bools) -> Groups:
    """'At least k' is as good as 'exactly k' where a further member can only cost."""
    exact = groups.least > 0
    exact[owners_of(groups.start)[~droppable[groups.variables]]] = False
    return groups._replace(most=np.where(exact, groups.least, groups.most))
