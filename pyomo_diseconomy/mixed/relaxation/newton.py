"""Newton's method on the rows that an LP's point holds tight.

Cuts settle a cost to nine digits, but the amounts themselves to only four or five. This gives the rest.
"""

import numpy as np
from scipy.sparse import bmat, coo_array, csr_array, eye, vstack
from scipy.sparse.linalg import splu

from pyomo_diseconomy.mixed.relaxation.epigraphs import LEAST_SHARE, Cuts
from pyomo_diseconomy.mixed.relaxation.lifting import Lifting
from pyomo_diseconomy.mixed.relaxation.points import LpPoint
from pyomo_diseconomy.mixed.relaxation.scales import Scales
from pyomo_diseconomy.support.arrays import Bools, Floats

STEPS = 8
# In the LP's scales: what keeps the system regular, and how near a bound or a side counts as being at it.
REGULARITY = 1e-11
NEAR = 1e-9
# Between two cuts, a slope that turns this many times faster than the curve bends shows a kink.
KINK = 3.0
# A larger system would take longer to factorise than the LP did.
MOST_ENTRIES = 200_000


def polished(lifting: Lifting, scales: Scales, point: LpPoint, binding: Cuts) -> Floats | None:
    """The columns after some steps, with the integers held. They may be no solution, or no better."""
    assert point.values is not None
    program, epigraphs, (matrix, lower, upper) = lifting.program, lifting.epigraphs, lifting.rows
    v = np.where(program.integer, point.values.round(), point.values).clip(program.lower, program.upper)
    weights = lifting.weights(point.duals)
    is_smooth = (weights > 0) & (epigraphs.shares(v) > LEAST_SHARE) & ~_is_kinked(lifting, v, binding)
    if not is_smooth.any():
        return None
    kinks = binding.only(~is_smooth[binding.owner])
    is_free = ~program.integer & (np.minimum(v - program.lower, program.upper - v) > NEAR * scales.sizes)
    is_free[epigraphs.heights[is_smooth]] = True
    sides = np.where(point.duals > 0, lower, np.where((point.duals < 0) | (lower == upper), upper, np.nan))
    for _ in range(STEPS):
        tangents = epigraphs.cuts(epigraphs.points(v)).only(is_smooth).plus(kinks)
        tight = np.flatnonzero(np.isfinite(sides))
        rows = csr_array(vstack((matrix[tight], tangents.matrix(len(v))), "csr"))
        misses = np.append(sides[tight], tangents.lower) - rows @ v
        step = _step(
            program.cost / scales.unit,
            _hessian(lifting, v, weights * is_smooth) / scales.unit,
            rows,
            misses,
            is_free,
            scales,
        )
        if step is None:
            return None
        v += step
        activity = matrix @ v
        noise = NEAR * 1e-3 * (abs(matrix) @ np.abs(v))
        broken = np.where(activity < lower - noise, lower, np.where(activity > upper + noise, upper, np.nan))
        broken[lifting.budget_rows] = np.nan
        is_outside = (v < program.lower) | (v > program.upper)
        is_outside[epigraphs.heights] = False
        is_settled = not (is_outside.any() or (np.isfinite(broken) & np.isnan(sides)).any())
        if is_settled and (np.abs(step) <= NEAR * np.maximum(np.abs(v), scales.sizes)).all():
            break
        sides = np.where(np.isnan(sides), broken, sides)
        is_free &= ~is_outside
        v[is_outside] = v.clip(program.lower, program.upper)[is_outside]
    # Where the tight rows contradict each other, the steps break all of them a little.
    activity = matrix @ v
    is_broken = np.maximum(lower - activity, activity - upper) > NEAR * (
        abs(matrix) @ np.maximum(np.abs(v), scales.sizes)
    )
    return None if is_broken[: lifting.problem.rows.shape[0]].any() else v


def _is_kinked(lifting: Lifting, v: Floats, binding: Cuts) -> Bools:
    """Which curves are straight at v, or have a kink there. Their binding cuts stand for them."""
    epigraphs = lifting.epigraphs
    bends = lifting.curves.bends(epigraphs.points(v))
    spreads = []
    for numbers in (binding.values[:, 1] / epigraphs.stretch[binding.owner], binding.point):
        least, most = np.full(len(bends), np.inf), np.full(len(bends), -np.inf)
        np.minimum.at(least, binding.owner, numbers)
        np.maximum.at(most, binding.owner, numbers)
        spreads.append((most - least).clip(0))
    return ~((bends > 0) & np.isfinite(bends) & (spreads[0] <= KINK * bends * spreads[1])) | (
        epigraphs.step > 0
    )


def _hessian(lifting: Lifting, v: Floats, weights: Floats) -> csr_array:
    """Of the weighted heights. A perspective bends only across the rays from its tip."""
    epigraphs = lifting.epigraphs
    curves = np.flatnonzero(weights)
    points = epigraphs.points(v)
    roots = np.sqrt(weights * lifting.curves.bends(points) / epigraphs.shares(v))[curves]
    across = np.column_stack((epigraphs.stretch, (epigraphs.idle_load - points) * epigraphs.share_slope))[
        curves
    ]
    places = np.arange(len(curves)).repeat(2), epigraphs.columns[curves, 1:].ravel()
    factor = coo_array(((across * roots[:, None]).ravel(), places), (len(curves), len(v))).tocsr()
    return csr_array(factor.T @ factor)


def _step(
    cost: Floats, hessian: csr_array, rows: csr_array, misses: Floats, is_free: Bools, scales: Scales
) -> Floats | None:
    """The least of the quadratic model among the steps that make up the rows' misses."""
    free = np.flatnonzero(is_free)
    sizes = scales.sizes[free]
    rows = csr_array(rows[:, free] * sizes)
    norms = np.sqrt((rows * rows).sum(axis=1))
    rows, misses = csr_array(rows[norms > 0] / norms[norms > 0, None]), (misses / norms)[norms > 0]
    hessian = csr_array(hessian[free][:, free] * sizes * sizes[:, None])
    if not (rows.nnz <= MOST_ENTRIES and np.isfinite(rows.data).all() and np.isfinite(hessian.data).all()):
        return None
    system = bmat([[hessian + REGULARITY * eye(len(free)), rows.T], [rows, None]], "csc")
    wanted = np.append(-cost[free] * sizes, misses)
    damping = eye(system.shape[0], format="csc").multiply(np.arange(system.shape[0]) >= len(free))
    try:
        factors = splu((system - REGULARITY * damping).tocsc())
    except RuntimeError:
        return None
    solution = factors.solve(wanted)
    solution += factors.solve(wanted - system @ solution)
    step = np.zeros(len(is_free))
    step[free] = solution[: len(free)] * sizes
    return step if np.isfinite(step).all() else None
