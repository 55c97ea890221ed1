"""The kernels that the configuration method will call on a problem, for compiling them side by side."""

import numpy as np

from pyomo_diseconomy.core.problem import Problem
from pyomo_diseconomy.core.tabulation.evaluation import costs_at, tangents_at
from pyomo_diseconomy.pricing.audit import find_undercut
from pyomo_diseconomy.pricing.knapsack.expanding_core import price_terms
from pyomo_diseconomy.pricing.own_rows.subsets import search_subsets
from pyomo_diseconomy.relaxation.master.mixtures import sweep
from pyomo_diseconomy.search.annealing.ejection_chains import anneal_assignment
from pyomo_diseconomy.search.partitioning.branch_and_bound import search_partitions
from pyomo_diseconomy.search.partitioning.layers import grow_layer
from pyomo_diseconomy.search.proving import tiny
from pyomo_diseconomy.structures.decomposition import Decomposition
from pyomo_diseconomy.support.jit.ahead import Forecast


def forecast_for(problem: Problem, decomposition: Decomposition) -> Forecast:
    """A wrong guess only costs time."""
    sure = [costs_at, tangents_at, price_terms, find_undercut, sweep]
    is_tiny = len(problem.items.term) <= tiny.PARAMS.most_items
    if is_tiny:
        return Forecast(sure, [search_subsets] if len(decomposition.side_rows) else [])
    groups = decomposition.groups
    if len(groups.variables) == problem.size and np.all(groups.most == 1):
        return Forecast(sure, [search_subsets, anneal_assignment, grow_layer, search_partitions])
    moves = [kernel for each in decomposition.structures for kernel in each.move_kernels()]
    return Forecast(sure, [search_subsets, *moves])
