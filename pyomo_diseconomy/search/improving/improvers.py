"""The tactics that look for cheaper solutions."""

import math
from collections.abc import Callable

import numpy as np

from pyomo_diseconomy.search.annealing.cooling import Plan, can_anneal
from pyomo_diseconomy.search.improving.neighbourhoods import around_terms, recombined
from pyomo_diseconomy.search.milp.outer_approximation import Milp
from pyomo_diseconomy.search.sharing.turns import Tactic
from pyomo_diseconomy.search.state import Field
from pyomo_diseconomy.support.arrays import Floats


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


class Annealing(Tactic):
    """Runs that grow longer, each at a random heat and breadth, from the best solution or a new rounding."""

    alone, head_start = False, 0.1

    def __init__(
        self, field: Field, draw: Callable[[np.random.Generator], Floats] | None = None, effort: float = 0.0
    ) -> None:
        self._field, self._draw, self._runs = field, draw, 0
        self._usable = can_anneal(field.instance)
        self._first_effort = effort or min(2e-5 * np.count_nonzero(field.start), 0.3)
        self._longest = max(0.3, 10 * self._first_effort)

    def ready(self) -> bool:
        return self._usable

    def run(self) -> float:
        field, rng, first = self._field, self._field.rng(), self._runs == 0
        effort = min(
            self._first_effort * 2.0 ** min(self._runs, 20) + 1e-3, self._longest, field.clock.remaining() / 2
        )
        self._runs += 1
        heat = field.guide.bend * (0.1 if first else _log_uniform(rng, 0.03, 1.5))
        gap = field.progress.cost - field.guide.certificate.bound
        if not first and 10 * field.guide.bend < gap < math.inf and rng.random() < 0.5:
            # Where a few items dwarf the typical one, only a far greater heat moves them.
            heat = _log_uniform(rng, field.guide.bend, gap / 2)
        breadth = math.inf if field.progress.x is None and not first else _log_uniform(rng, 3, 12)
        afresh = self._draw is not None and not first and rng.random() < 0.4
        x = field.anneal(
            self._draw(rng) if self._draw and afresh else field.best(),
            Plan(heat, breadth, effort, int(rng.integers(2**62))),
        )
        if field.progress.x is None:
            field.start = x
        return effort + 2e-3


class Neighbourhoods(Tactic):
    """MILPs around the best solution, which grow while HiGHS finishes them and shrink when it does not."""

    alone = False
    SECONDS, NODES = 0.4, 15

    def __init__(self, field: Field) -> None:
        self._field, self._sizes, self._runs = field, [60.0, 60.0], 0

    def ready(self) -> bool:
        return self._field.progress.x is not None

    def run(self) -> float:
        field, self._runs = self._field, self._runs + 1
        guide, x, ceiling, rng = field.guide, field.best(), field.progress.cost, field.rng()
        recombines = self._runs % 4 == 0
        size, open_columns = (
            int(self._sizes[recombines]),
            guide.open_columns(field.instance.problem, ceiling) | (x != 0),
        )
        if recombines:
            others = [field.elite[k][1] for k in rng.permutation(len(field.elite))]
            free = recombined(field.instance, open_columns, [x, *others], guide, size)
        else:
            free = around_terms(field.instance, open_columns, x, guide, size, rng)
        until = field.clock.after(self.SECONDS)
        milp = Milp(field.instance, guide, free, x, ceiling - 1e-3 * (ceiling - field.progress.ceiling))
        finished = milp.solve(field.clock, field.offer, until, self.NODES)[1]
        self._sizes[recombines] = min(max(self._sizes[recombines] * (1.15 if finished else 0.7), 20), len(x))
        return 0.01 + milp.effort
