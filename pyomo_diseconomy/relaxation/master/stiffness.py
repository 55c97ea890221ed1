"""How far a price should move per unit of residual: about as far as the curves bend over one item."""

import numpy as np
from scipy.sparse import csr_array

from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.support.arrays import Floats, owners_of, sums_by
from pyomo_diseconomy.support.linear_rows import typical_entries

# What a column at level 0 counts for in an average, beside one at level 1.
ABSENT = 1e-3


def item_curvatures(instance: Instance, x: Floats) -> Floats:
    """For each item, how far its term's curve leaves its tangent over one weight, near x's load. Never 0."""
    items = instance.items
    heads = instance.curves.heads
    term = items.term
    size = np.abs(items.weight)
    if not len(term):
        return size
    low, high = heads["lowest"][term], heads["highest"][term]
    reach = np.minimum(size, (high - low) / 2)
    middle = np.clip(instance.problem.loads(x)[term] + reach / 2, low + reach, high - reach)
    left, centre, right = (instance.curves.costs(term, middle + side * reach) for side in (-1, 0, 1))
    curvature = (left + right - 2 * centre) / 2 * (size / np.maximum(reach, 1e-9 * size)) ** 2
    # Where a curve is straight at this load, its slope must give the scale, or failing that the other items.
    curvature = np.maximum(curvature, 1e-3 * np.abs(right - left))
    telling = curvature > 1e-12 * np.abs(centre)
    if telling.all():
        return curvature
    if telling.any():
        return np.where(telling, curvature, np.median((curvature / size)[telling]) * size)
    return np.full(len(size), np.abs(instance.problem.linear).max() or 1.0)


def typical_move_cost(instance: Instance, x: Floats) -> float:
    """The median bend of the items in use; without terms, the median linear cost."""
    curvatures = item_curvatures(instance, x)
    used = x[instance.items.variable] > 0.01
    sizes = curvatures[used] if used.any() else np.append(curvatures, np.abs(instance.problem.linear))
    return float(np.median(sizes[sizes > 0])) if sizes.any() else 1.0


def row_stiffness(rows: csr_array, variable_curvatures: Floats, x: Floats) -> Floats:
    """The harmonic mean of bend / coefficient**2 over each row's columns, weighted towards those in use.

    Columns in no term take their bend from their rows, and pass it on to rows that have no item.
    """
    row = owners_of(rows.indptr)
    variable = rows.indices
    squares = rows.data**2
    count, size = rows.shape
    presence = np.clip(x[variable], 0, 1) + ABSENT
    stiffness = np.zeros(count)
    for _ in range(3):
        counted = presence * (variable_curvatures[variable] > 0)
        give = sums_by(row, _ratio(counted * squares, variable_curvatures[variable]), count)
        stiffness = np.where(stiffness > 0, stiffness, _ratio(sums_by(row, counted, count), give))
        if stiffness.all():
            return stiffness
        passed = _ratio(
            sums_by(variable, squares * stiffness[row], size), sums_by(variable, stiffness[row] > 0, size)
        )
        variable_curvatures = np.where(variable_curvatures > 0, variable_curvatures, passed)
    typical = np.median(variable_curvatures[variable_curvatures > 0]) if variable_curvatures.any() else 1.0
    return np.where(stiffness > 0, stiffness, typical / np.maximum(typical_entries(rows) ** 2, 1e-30))


def _ratio(top: Floats, bottom: Floats) -> Floats:
    return np.divide(top, bottom, out=np.zeros(len(top)), where=bottom > 0)
