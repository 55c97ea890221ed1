"""The search for sums of curves on an executor's workers."""

from typing import NamedTuple

from pyomo_diseconomy.core.problem import Problem
from pyomo_diseconomy.core.progress import Progress
from pyomo_diseconomy.core.settings import Settings
from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.search.guide import Guide
from pyomo_diseconomy.search.portfolio import TACTICS
from pyomo_diseconomy.search.sharing.interface import fitting_tactics
from pyomo_diseconomy.search.sharing.remote import Remote
from pyomo_diseconomy.search.sharing.turns import TimeSharing
from pyomo_diseconomy.search.state import SearchState
from pyomo_diseconomy.structures.detection import detect
from pyomo_diseconomy.support.arrays import Floats
from pyomo_diseconomy.support.clock import Clock


class Improvement(NamedTuple):
    """The task of improving on x by the portable tactics."""

    problem: Problem
    guide: Guide
    x: Floats

    def search(self, effort: float, seed: int, clock: Clock) -> Floats | None:
        instance = Instance(self.problem, detect(self.problem))
        progress = Progress(self.problem, Settings(rel_gap=0), clock)
        progress.most_effort = effort
        state = SearchState(instance, self.guide, progress, self.x, seed)
        state.task_effort = effort
        if instance.is_feasible(self.x):
            state.offer(self.x)
        tactics = fitting_tactics([kind for kind in TACTICS if kind.portable], state)
        TimeSharing(tactics, progress).run(threads=1)
        return progress.x


class Workers(Remote[SearchState]):
    """The tactic that has an executor's workers improve on the best solution."""

    def _task(self) -> Improvement:
        return Improvement(self.state.instance.problem, self.state.guide, self.state.best())

    def _accept(self, x: Floats) -> bool:
        if is_solution := self.state.instance.is_feasible(x):
            self.state.offer(x)
        return is_solution
