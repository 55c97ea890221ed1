"""The LP that the transformation leaves on a mixed model."""

import numpy as np
from scipy.sparse import csr_array

from pyomo_diseconomy.mixed.relaxation.epigraphs import Cuts
from pyomo_diseconomy.mixed.relaxation.lifting import Lifting
from pyomo_diseconomy.mixed.relaxation.points import Root
from pyomo_diseconomy.relaxation.restricted.program import Layout, RestrictedLp
from pyomo_diseconomy.support.program import Program


def restricted_lp(lifting: Lifting, root: Root) -> RestrictedLp:
    """The root's LP with only the cuts around its point, and without the variables that are 0 there."""
    values = root.point.values
    assert values is not None
    whole = lifting.with_cuts(root.binding.plus(_brackets(lifting, root)).distinct())
    size = lifting.problem.size
    kept = np.flatnonzero((values != 0) | (whole.lower != 0) | (np.arange(len(values)) >= size))
    matrix, lower, upper = whole.rows()
    # The variables keep their own units, and the heights and loads take those that suit an LP solver.
    sizes = np.where(kept < size, 1.0, root.scales.sizes[kept])
    matrix = csr_array(matrix[:, kept] * sizes)
    filled = np.diff(matrix.indptr) > 0
    program = Program(whole.offset, has_tangents=True)
    columns = program.add_columns(
        whole.cost[kept] * sizes, whole.lower[kept] / sizes, whole.upper[kept] / sizes
    )
    program.add_matrix(matrix[filled], columns, lower[filled], upper[filled])
    return RestrictedLp(program, Layout(kept[kept < size], [], (), []), values[kept] / sizes)


def _brackets(lifting: Lifting, root: Root) -> Cuts:
    """Each curve's nearest cut on either side, so that no solver slides far along a binding one."""
    assert root.point.values is not None
    cuts = root.cuts
    offsets = cuts.point - lifting.epigraphs.points(root.point.values)[cuts.owner]
    order = np.argsort(np.abs(offsets))
    _, nearest = np.unique((2 * cuts.owner + (offsets > 0))[order], return_index=True)
    return cuts.only(order[nearest])
