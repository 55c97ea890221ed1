"""The dual ray of an infeasible LP: a proof, and a guess at a conflict.

A ray from a basis is all but irreducible. HiGHS's `getIis` would add little: it takes no domains as given,
knows no integers, and means different things in the releases that we admit.
"""

import numpy as np

from pyomo_diseconomy.methods.conflicts.linear_part import LinearPart
from pyomo_diseconomy.relaxation.start.rays import Contradiction, contradiction
from pyomo_diseconomy.support.arrays import Floats, Ints
from pyomo_diseconomy.support.clock import Clock
from pyomo_diseconomy.support.highs import Answer, Verdict
from pyomo_diseconomy.support.linear_rows import LinearRows
from pyomo_diseconomy.support.live_lp import LiveLp
from pyomo_diseconomy.support.program import Program

# Steering costs differ by up to this share, which breaks their ties.
JITTER = 0.01


def ray_conflict(part: LinearPart, clock: Clock) -> Ints | None:
    """The members that add up to a contradiction, or None if the LP shows none."""
    if not part.rows.matrix.nnz:
        return None
    _, certificate = solve_lp(part.rows, part.lower, part.upper, clock)
    return None if certificate is None else part.members(*certificate)


def solve_lp(
    rows: LinearRows, lower: Floats, upper: Floats, clock: Clock
) -> tuple[Answer, Contradiction | None]:
    """HiGHS's answer on the rows, and the proof if it finds no point and its ray holds."""
    program = Program()
    columns = program.add_columns(steering_costs(rows, lower, upper), lower, upper)
    program.add_matrix(rows.matrix, columns, rows.lower, rows.upper)
    # Presolve leaves no ray, and HiGHS would solve again for one, where nothing could stop it.
    lp = LiveLp(program, 1.0, presolve="off")
    answer = lp.solve(clock)
    ray = lp.ray() if answer.verdict is Verdict.INFEASIBLE else None
    return answer, None if ray is None else contradiction(rows, lower, upper, ray)


def steering_costs(rows: LinearRows, lower: Floats, upper: Floats) -> Floats:
    """Costs that draw each column to a bound, by how much of the rows it takes.

    Without costs every step of the dual simplex is a tie, and a large assignment takes 20 times as long.
    """
    sizes = abs(rows.matrix).T @ (1 / rows.extremes().greatest)
    sizes *= 1 + JITTER * np.random.default_rng(0).random(len(sizes))
    signs = np.where(np.abs(lower) <= np.abs(upper), 1.0, -1.0)
    return np.where(np.isfinite(lower) | np.isfinite(upper), signs * sizes, 0.0)
