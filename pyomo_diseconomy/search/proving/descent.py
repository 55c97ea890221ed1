"""The tactic that proves bounds on small models by a tree of very cheap nodes.

Its nodes solve the continuous relaxation, so it pays where the configuration LP is little better than that:
where terms sum many small items, or weights have both signs.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.search.assignments import is_partition
from pyomo_diseconomy.search.proving.deepening import Deepening
from pyomo_diseconomy.search.proving.descent_tree import DescentTree, sweep_overhead
from pyomo_diseconomy.search.sharing.interface import Share
from pyomo_diseconomy.search.state import SearchState
from pyomo_diseconomy.support.arrays import Ints


class DescentParams(NamedTuple):
    """Where the tree is tried, and what it may claim.

    Attributes
    ----------
    share, weak_least
        The second stands for the least share while a pass's bound is more than a gap behind the best.
    expected_growth, half_life_part
        A pass is expected to take so many times the last one's effort. This part of that is the half-life.
    turn_effort, least_power
        See `Deepening`.
    most_variables, most_entries
        It waits until reduced costs leave no more open.
    most_overhead
        The most nanoseconds that the terms and rows may take in a sweep.
    fewest_jobs
        An assignment with fewer jobs per term is far better searched by its configurations.
    """

    share: Share = Share(12.0, 3.0)
    weak_least: float = 0.05
    expected_growth: float = 10.0
    half_life_part: float = 0.7
    turn_effort: float = 0.03
    least_power: float = 1.5
    most_variables: int = 500
    most_entries: int = 100_000
    most_overhead: float = 300_000
    fewest_jobs: int = 8


PARAMS = DescentParams()


def can_descend(instance: Instance) -> bool:
    """Whether the tree suits the model, once reduced costs have fixed enough of its variables."""
    terms = instance.term_count
    suits = terms and instance.problem.binary.all() and not instance.decomposition.implicit
    listable = is_partition(instance) and instance.groups.number < PARAMS.fewest_jobs * terms
    return bool(suits) and sweep_overhead(instance) < PARAMS.most_overhead and not listable


class Descent(Deepening):
    """A pass that takes far longer than the last loses share, and nearly all if its root is weak too."""

    turn_effort = PARAMS.turn_effort
    least_power = PARAMS.least_power

    @classmethod
    def fits(cls, state: SearchState) -> bool:
        return can_descend(state.instance)

    def share(self) -> Share:
        progress = self.state.progress
        gap = self.state.guide.gap_to(progress.cost)
        competes = self._pass is None or progress.bound - self._pass.bound < gap
        last_effort = self._completed[-1].effort if self._completed else 0.0
        expected_effort = self.turn_effort + PARAMS.expected_growth * last_effort
        least = PARAMS.share.least if competes else PARAMS.weak_least
        return Share(PARAMS.share.full, least, half_life=PARAMS.half_life_part * expected_effort)

    @cached_property
    def _entries(self) -> Ints:
        """For each variable, the number of terms and rows that it is in."""
        problem = self.state.instance.problem
        return self.state.instance.term_counts + np.bincount(problem.rows.indices, minlength=problem.size)

    def _usable(self) -> bool:
        entries = self._entries[self._open(self.state.progress.cutoff)]
        return len(entries) <= PARAMS.most_variables and entries.sum() <= PARAMS.most_entries

    def _begin(self, cutoff: float) -> DescentTree:
        return DescentTree(self.state.instance, self._open(cutoff), self.state.guide.fractional, cutoff)

    def _open(self, cutoff: float) -> Ints:
        return np.flatnonzero(self.state.guide.open_variables(self.state.instance.problem, cutoff))
