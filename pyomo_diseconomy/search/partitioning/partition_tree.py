"""One pass of the enumeration: branch and bound on a set partitioning problem, in its own unit of cost."""

import math
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.search.partitioning.branch_and_bound import AT_LEAF, TreeState, search_partitions
from pyomo_diseconomy.search.partitioning.dual_simplex import BARRED, Tableau
from pyomo_diseconomy.search.partitioning.partition_problem import PartitionProblem
from pyomo_diseconomy.support.arrays import Floats


class PartitionTreeParams(NamedTuple):
    """What a tree costs in memory and time.

    Attributes
    ----------
    inverse_entries
        Each depth keeps a dense inverse. Their entries together limit the depth.
    call_effort
        What each call of the kernel takes.
    """

    inverse_entries: float = 2e7
    call_effort: float = 1e-4


PARAMS = PartitionTreeParams()


class PartitionTree:
    """A `Pass` among listed configurations. Its effort counts on from the one that it is made with."""

    def __init__(self, problem: PartitionProblem, cutoff: float, effort: float = 0.0) -> None:
        self._problem = problem
        self._cutoff = cutoff
        self._unit = cutoff - problem.origin
        self.effort = effort
        rows = problem.row_count
        self._tree = TreeState.sized(rows)
        self.pseudocosts = self._tree.pseudocosts
        if self._unit <= 0:
            self._tree.cursor["depth"] = -1
            return
        self._sets = problem.sets._replace(cost=problem.sets.cost / self._unit)
        depths = 2 + min(rows, int(PARAMS.inverse_entries / rows**2))
        self._tableau = Tableau.at_root(self._sets, rows, depths)

    @property
    def exhausted(self) -> bool:
        return bool(self._tree.cursor["depth"][0] < 0)

    @property
    def bound(self) -> float:
        depth, least = self._tree.cursor[0].tolist()
        if not self.exhausted:
            least = self._tableau.nodes["bound"][: depth + 1].min(initial=least)
        if least == math.inf:
            return self._cutoff
        return min(self._cutoff, self._problem.origin + self._unit * least)

    def job_duals(self) -> Floats:
        """What each job of the whole problem earns in the root's LP, as far as that has been solved."""
        problem = self._problem
        return (
            problem.job_duals[:-1]
            + max(self._unit, 0) * self._tree.root_duals[problem.terms : problem.row_count]
        )

    def advance(self, effort: float, cutoff: float) -> Floats | None:
        self._cutoff = min(self._cutoff, cutoff)
        work = np.array([1e9 * effort])
        scaled_cutoff = (self._cutoff - self._problem.origin) / self._unit
        verdict = search_partitions(self._sets, self._tableau, self._tree, scaled_cutoff, work)
        self.effort += effort - 1e-9 * float(work[0]) + PARAMS.call_effort
        if verdict != AT_LEAF:
            return None
        basic = self._tableau.basic[self._tree.cursor["depth"][0] + 1]
        return self._problem.solution(basic[(basic != BARRED) & (self._tableau.value > 0.5)])
