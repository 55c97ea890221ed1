"""How far a problem is a plain assignment of jobs to terms, for the tactics that depend on that."""

import numpy as np

from pyomo_diseconomy.pricing.instance import Instance

# The own rows of one machine that ejection chains can keep track of.
MOST_CHAIN_ROWS = 2


def is_partition(instance: Instance, most_rows: float = np.inf) -> bool:
    """Whether the terms are bound together only by jobs that take one option at most.

    The terms and the jobs may number `most_rows` together.
    """
    problem = instance.problem
    groups = instance.groups
    term_counts = instance.term_counts
    return bool(
        groups.number
        and 0 < instance.term_count <= most_rows - groups.number
        and problem.binary.all()
        and not (instance.decomposition.in_block.any() or problem.lower.any())
        and (groups.most == 1).all()
        and term_counts.max() == 1
        and term_counts[instance.decomposition.loose].all()
        and _has_only_own_rows(instance)
    )


def is_assignment(instance: Instance) -> bool:
    """Whether each job takes exactly one term, and the only other rows are a few of each term's own."""
    groups = instance.groups
    problem = instance.problem
    all_in_groups = len(groups.variables) == problem.size > 0
    one_each = (groups.least == 1).all() and (groups.most == 1).all()
    if not (all_in_groups and one_each and (instance.term_counts == 1).all() and problem.in_load.all()):
        return False
    few_rows = np.bincount(instance.enforced.own_sources[:, 0]).max(initial=0) <= MOST_CHAIN_ROWS
    return bool(few_rows and _has_only_own_rows(instance) and not problem.lower.any())


def is_tangled(instance: Instance) -> bool:
    """Whether side rows, or binaries in several terms, make the LP slow and its rounding poor."""
    decomposition = instance.decomposition
    has_side_rows = len(decomposition.side_rows) > len(decomposition.kept_rows)
    return (has_side_rows or instance.has_copies) and not is_assignment(instance)


def _has_only_own_rows(instance: Instance) -> bool:
    return len(instance.enforced.rows) == len(instance.decomposition.side_rows)
