"""The start for large assignments, where Frank-Wolfe steps would send every job to the same machine."""

from collections.abc import Callable

import numpy as np

from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.support.arrays import Floats, sums_by

SHARES = 40
FEWEST_ITEMS = 500


def can_pour(instance: Instance) -> bool:
    groups = instance.groups
    items = instance.items
    one_each = groups.number and (groups.least == 1).all() and (groups.most == 1).all()
    if not one_each or len(items.term) < FEWEST_ITEMS or instance.decomposition.in_block.any():
        return False
    return (
        not instance.decomposition.loose[items.variable].any() and not (instance.knapsacks.fixed >= 0).any()
    )


def poured(instance: Instance, late: Callable[[], bool]) -> tuple[Floats, Floats]:
    """A fractional point, and a whole one made greedily, largest job first."""
    from pyomo_diseconomy.relaxation.start.placement import VESSEL, Choices, pour

    problem = instance.problem
    items = instance.items
    groups = instance.groups
    entries = problem.term_matrix().T.tocsr()[groups.variables]
    first = entries.indptr.astype(np.int64)
    term = entries.indices.astype(np.int64)
    choices = Choices(groups.start, problem.linear[groups.variables], first, term, entries.data)
    sizes = np.minimum.reduceat(
        sums_by(items.variable, np.abs(items.weight), problem.size)[groups.variables], groups.start[:-1]
    )
    order = np.argsort(-sizes, kind="stable")
    picks = np.empty(groups.number, np.int64)
    vessels = np.zeros(instance.term_count, VESSEL)
    total = np.zeros(problem.size)
    vessels["reach"] = np.maximum(instance.lightest, np.median(sizes))
    rng = np.random.default_rng(0)
    for count in range(1, SHARES + 1):
        pour(
            instance.curves,
            choices,
            order if count == 1 else rng.permutation(order),
            vessels,
            1 / count,
            picks,
        )
        total[groups.variables[picks]] += 1
        if count == 1:
            whole = total.copy()
        if late():
            break
    return total / count, whole
