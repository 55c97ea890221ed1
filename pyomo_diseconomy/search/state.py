"""What the tactics of the search share."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.core.pool import Solution
from pyomo_diseconomy.core.progress import Progress
from pyomo_diseconomy.pricing.audit import Auditor, sets_of
from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.pricing.interface import Workspace
from pyomo_diseconomy.relaxation.column_generation import Relaxation
from pyomo_diseconomy.search.completion import completed
from pyomo_diseconomy.search.guide import Guide
from pyomo_diseconomy.search.sharing.interface import SharedState
from pyomo_diseconomy.support.arrays import Floats


class StateParams(NamedTuple):
    """How many solutions are kept, and when the LP may be solved again on a subspace.

    Attributes
    ----------
    elite_size
        The number of best solutions kept.
    item_effort, variable_items
        A subspace takes this effort for each open item, and any variable counts for this part of one.
    subspace_rounds
        It takes at least the open items' part of so many rounds of the whole LP.
    free_effort, time_part, effort_part
        It may take this effort, and this part of the time left or, without a limit, of the effort so far.
    """

    elite_size: int = 8
    item_effort: float = 3e-5
    variable_items: float = 0.05
    subspace_rounds: int = 200
    free_effort: float = 0.5
    time_part: float = 0.25
    effort_part: float = 0.5


PARAMS = StateParams()


class SearchState(SharedState):
    """What the tactics for sums of curves share.

    Attributes
    ----------
    start
        A point that keeps the structures, and stands in until there is a solution.
    elite
        The best solutions seen, cheapest first.
    relaxation
        The LP, if it is at hand. `on_lp_solved` is then to be called once it is proven solved.
    draw
        A new random rounding of the LP's point, if the chosen scheme is random.
    task_effort
        On an executor's worker, the effort of its whole task.
    """

    def __init__(
        self, instance: Instance, guide: Guide, progress: Progress, start: Floats, seed: int
    ) -> None:
        super().__init__(progress, seed)
        self.instance = instance
        self.guide = guide
        self.start = start
        self.elite: list[Solution] = []
        self.relaxation: Relaxation | None = None
        self.on_lp_solved: Callable[[], None] | None = None
        self.draw: Callable[[np.random.Generator], Floats] | None = None
        self.task_effort = 0.0

    @property
    def has_gap(self) -> bool:
        """Whether there is a solution, and a certificate whose bound lies under its cost."""
        return -math.inf < self.guide.certificate.bound < self.progress.cost < math.inf

    def best(self) -> Floats:
        """The best solution, or the start while there is none."""
        return self.start if self.progress.x is None else self.progress.x

    def affords_subspace(self, cutoff: float) -> bool:
        """Whether solving the LP again on the variables open under the cutoff is a small part of the work."""
        seconds = self.subspace_seconds(cutoff)
        if self.clock.limited:
            return seconds < PARAMS.free_effort + PARAMS.time_part * self.clock.remaining()
        return seconds < PARAMS.free_effort + PARAMS.effort_part * self.progress.effort

    def subspace_seconds(self, cutoff: float) -> float:
        """About how long that takes."""
        problem = self.instance.problem
        is_open = self.guide.open_variables(problem, cutoff)[self.instance.items.variable]
        by_size = PARAMS.item_effort * (np.count_nonzero(is_open) + PARAMS.variable_items * problem.size)
        if self.relaxation is None or not len(is_open):
            return float(by_size)
        return float(max(by_size, PARAMS.subspace_rounds * self.relaxation.round_seconds * is_open.mean()))

    def offer(self, x: Floats) -> float:
        """Take a feasible point, and return the cutoff."""
        cost = self.instance.cost(x)
        with self._lock:
            if all(cost != known.cost for known in self.elite):
                ranked = sorted([*self.elite, Solution(cost, x)], key=lambda each: each.cost)
                self.elite = ranked[: PARAMS.elite_size]
        if self.progress.wants(cost):
            self.progress.offer(x)
            self._audit(x)
        return self.progress.cutoff

    def _audit(self, x: Floats) -> None:
        """Bounds and fixings have been built on the guide's pricing, so a fault in that takes them all."""
        certificate = self.guide.certificate
        answers = certificate.priced.answers.copy()
        with self._lock:
            is_false = self._audit_answers(certificate.prices, answers, sets_of(self.instance, x))
        if is_false:
            self.progress.withdraw()

    @cached_property
    def _audit_answers(self) -> Auditor:
        return Auditor(Workspace.of(self.instance))

    def consider(self, x: Floats) -> None:
        """Offer these values of the binaries if they can be made a solution."""
        if (solution := completed(self.instance, x, self.clock)) is not None:
            self.offer(solution)
