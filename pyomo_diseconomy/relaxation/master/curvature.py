"""Curvatures, and from them the penalty weights: how far a price should move per unit of residual."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.support.arrays import Floats, owners_of, sums_by
from pyomo_diseconomy.support.linear_rows import typical_entries


class CurvatureParams(NamedTuple):
    """How curvatures are estimated and averaged.

    Attributes
    ----------
    slope_part
        Where a curve is straight, this part of its rise over two weights stands in for its curvature.
    in_use
        The level above which an item counts towards the typical cost of a move.
    absent
        What a variable at level 0 counts for in an average, beside one at level 1.
    passes
        How many times curvatures are passed on through rows to variables in no term.
    """

    slope_part: float = 1e-3
    in_use: float = 0.01
    absent: float = 1e-3
    passes: int = 3


PARAMS = CurvatureParams()

# A curvature under this part of the cost is rounding error.
COST_NOISE = 1e-12
# These keep quotients finite: the least reach as a part of a weight, and the least square of an entry.
LEAST_REACH = 1e-9
LEAST_SQUARE = 1e-30


def item_curvatures(instance: Instance, x: Floats) -> Floats:
    """For each item, how far its term's curve leaves its tangent over one weight, near x's load. Never 0."""
    items = instance.items
    heads = instance.curves.heads
    term = items.term
    if not len(term):
        return items.weight
    size = np.where(items.weight == 0, instance.knapsacks.terms["usual_weight"][term], np.abs(items.weight))
    low, high = heads["lowest"][term], heads["highest"][term]
    reach = np.minimum(size, (high - low) / 2)
    middle = np.clip(instance.problem.loads(x)[term] + reach / 2, low + reach, high - reach)
    left = instance.curves.costs(term, middle - reach)
    centre = instance.curves.costs(term, middle)
    right = instance.curves.costs(term, middle + reach)
    curvature = (left + right - 2 * centre) / 2 * (size / np.maximum(reach, LEAST_REACH * size)) ** 2
    # Where a curve is straight at this load, its slope must give the scale, or failing that the other items.
    curvature = np.maximum(curvature, PARAMS.slope_part * np.abs(right - left))
    telling = curvature > COST_NOISE * np.abs(centre)
    if telling.all():
        return curvature
    if telling.any():
        return np.where(telling, curvature, np.median((curvature / size)[telling]) * size)
    return np.full(len(size), np.abs(instance.problem.linear).max() or 1.0)


def typical_move_cost(instance: Instance, x: Floats) -> float:
    """The median curvature of the items in use; without terms, the median linear cost."""
    curvatures = item_curvatures(instance, x)
    used = x[instance.items.variable] > PARAMS.in_use
    sizes = curvatures[used] if used.any() else np.append(curvatures, np.abs(instance.problem.linear))
    return float(np.median(sizes[sizes > 0])) if sizes.any() else 1.0


def presence(levels: Floats) -> Floats:
    """What variables at these levels count for in an average."""
    return levels + PARAMS.absent


def row_penalty_weights(rows: csr_array, variable_curvatures: Floats, x: Floats) -> Floats:
    """The harmonic mean of curvature / entry**2 over each row's variables, weighted towards those in use.

    Variables in no term take their curvature from their rows, and pass it on to rows that have no item.
    """
    row = owners_of(rows.indptr)
    variable = rows.indices
    squares = rows.data**2
    count, size = rows.shape
    present = presence(np.clip(x[variable], 0, 1))
    penalty_weights = np.zeros(count)
    for _ in range(PARAMS.passes):
        counted = present * (variable_curvatures[variable] > 0)
        inverses = sums_by(row, _ratio(counted * squares, variable_curvatures[variable]), count)
        penalty_weights = np.where(
            penalty_weights > 0, penalty_weights, _ratio(sums_by(row, counted, count), inverses)
        )
        if penalty_weights.all():
            return penalty_weights
        passed = _ratio(
            sums_by(variable, squares * penalty_weights[row], size),
            sums_by(variable, penalty_weights[row] > 0, size),
        )
        variable_curvatures = np.where(variable_curvatures > 0, variable_curvatures, passed)
    typical = np.median(variable_curvatures[variable_curvatures > 0]) if variable_curvatures.any() else 1.0
    return np.where(
        penalty_weights > 0, penalty_weights, typical / np.maximum(typical_entries(rows) ** 2, LEAST_SQUARE)
    )


def _ratio(top: Floats, bottom: Floats) -> Floats:
    return np.divide(top, bottom, out=np.zeros(len(top)), where=bottom > 0)
