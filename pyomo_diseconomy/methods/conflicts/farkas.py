"""The dual ray of an infeasible LP: a proof, and a guess at a conflict.

A ray from a basis is all but irreducible. HiGHS's `getIis` would add little: it takes no domains as given,
knows no integers, and means different things in the releases that we admit.
"""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.core.problem import ROW_TOLERANCE
from pyomo_diseconomy.methods.conflicts.linear_part import LinearPart
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints
from pyomo_diseconomy.support.clock import Clock
from pyomo_diseconomy.support.highs import Answer, Verdict
from pyomo_diseconomy.support.linear_rows import SUMMING_NOISE, LinearRows
from pyomo_diseconomy.support.live_lp import LiveLp
from pyomo_diseconomy.support.program import Program

# Steering costs differ by up to this share, which breaks their ties.
JITTER = 0.01


class Certificate(NamedTuple):
    """Rows that add up to one that cannot hold within these bounds of the columns."""

    rows: Bools
    at_lower: Bools
    at_upper: Bools


def ray_conflict(part: LinearPart, clock: Clock) -> Ints | None:
    """The members that add up to a contradiction, or None if the LP shows none."""
    if not part.rows.matrix.nnz:
        return None
    _, certificate = solve_lp(part.rows, part.lower, part.upper, clock)
    return None if certificate is None else part.members(*certificate)


def solve_lp(
    rows: LinearRows, lower: Floats, upper: Floats, clock: Clock
) -> tuple[Answer, Certificate | None]:
    """HiGHS's answer on the rows, and the proof if it finds no point and its ray holds."""
    program = Program()
    columns = program.add_columns(steering_costs(rows, lower, upper), lower, upper)
    program.add_matrix(rows.matrix, columns, rows.lower, rows.upper)
    # Presolve leaves no ray, and HiGHS would solve again for one, where nothing could stop it.
    lp = LiveLp(program, 1.0, presolve="off")
    answer = lp.solve(clock)
    ray = lp.ray() if answer.verdict is Verdict.INFEASIBLE else None
    return answer, None if ray is None else _certificate(rows, lower, upper, ray)


def steering_costs(rows: LinearRows, lower: Floats, upper: Floats) -> Floats:
    """Costs that draw each column to a bound, by how much of the rows it takes.

    Without costs every step of the dual simplex is a tie, and a large assignment takes 20 times as long.
    """
    sizes = abs(rows.matrix).T @ (1 / rows.extremes().greatest)
    sizes *= 1 + JITTER * np.random.default_rng(0).random(len(sizes))
    signs = np.where(np.abs(lower) <= np.abs(upper), 1.0, -1.0)
    return np.where(np.isfinite(lower) | np.isfinite(upper), signs * sizes, 0.0)


def _certificate(rows: LinearRows, lower: Floats, upper: Floats, ray: Floats) -> Certificate | None:
    """None unless the ray's sum of the rows misses its side by more than their tolerances."""
    sides = np.where(ray > 0, rows.lower, rows.upper)
    used = (ray != 0) & np.isfinite(sides)
    ray = np.where(used, ray, 0.0)
    entries = rows.matrix.T @ ray
    sizes = abs(rows.matrix).T @ np.abs(ray)
    matters = np.abs(entries) > SUMMING_NOISE * sizes
    ends = np.where(entries > 0, upper, lower)
    ends[np.isinf(ends) & ~matters] = 0.0
    needed = ray[used] * sides[used]
    noise = ROW_TOLERANCE * (np.abs(needed).sum() + sizes @ np.abs(ends))
    if not needed.sum() - entries @ ends > noise:
        return None
    return Certificate(used, at_lower=matters & (entries < 0), at_upper=matters & (entries > 0))
