"""A guess at a conflict: the rows and bounds in the dual ray of an infeasible LP.

A ray from a basis is all but irreducible. HiGHS's `getIis` would add little: it takes no domains as given,
knows no integers, and means different things in the releases that we admit.
"""

import numpy as np

from pyomo_diseconomy.methods.conflicts.linear_part import LinearPart
from pyomo_diseconomy.support.arrays import Ints
from pyomo_diseconomy.support.clock import Clock
from pyomo_diseconomy.support.highs import Verdict
from pyomo_diseconomy.support.linear_rows import SUMMING_NOISE
from pyomo_diseconomy.support.live_lp import LiveLp
from pyomo_diseconomy.support.program import Program


def ray_conflict(part: LinearPart, clock: Clock) -> Ints | None:
    """The members that add up to a contradiction, or None if the LP shows none."""
    rows = part.rows
    if not rows.matrix.nnz:
        return None
    program = Program()
    columns = program.add_columns(np.zeros(len(part.lower)), part.lower, part.upper)
    program.add_matrix(rows.matrix, columns, rows.lower, rows.upper)
    # Presolve leaves no ray, and HiGHS would solve again for one, where nothing could stop it.
    lp = LiveLp(program, 1.0, presolve="off")
    if lp.solve(clock).verdict is not Verdict.INFEASIBLE or (ray := lp.ray()) is None:
        return None
    entries = rows.matrix.T @ ray
    noise = SUMMING_NOISE * (abs(rows.matrix).T @ np.abs(ray))
    return part.members(ray != 0, at_lower=entries < -noise, at_upper=entries > noise)
