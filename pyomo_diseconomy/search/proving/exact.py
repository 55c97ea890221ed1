"""The exact finish: all that reduced costs leave open, handed to HiGHS."""

import math
from functools import cached_property

import numpy as np

from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.search.annealing.cooling import can_anneal
from pyomo_diseconomy.search.milp.outer_approximation import Milp
from pyomo_diseconomy.search.milp.symmetry import twin_tables
from pyomo_diseconomy.search.sharing.turns import Tactic
from pyomo_diseconomy.search.state import Field
from pyomo_diseconomy.support.arrays import Floats, Ints

# A problem with at most this many items is first handed to HiGHS whole.
TINY = 150
TINY_NODES, TINY_SECONDS = 300, 0.5
MOST_PATIENCE = 1e6
# After so many attempts in a row that HiGHS could not follow through, it gets no more on that ceiling.
MOST_FAILURES = 2


def is_tiny(instance: Instance) -> bool:
    return len(instance.items.term) <= TINY and instance.problem.size <= 2 * TINY


def finish_tiny(field: Field, exactly: bool) -> None:
    """A short try at the optimum by cuts alone, which spares most tiny problems any more kernels."""
    progress, guide, problem = field.progress, field.guide, field.instance.problem

    def ceiling(x: Floats | None = None) -> float:
        if x is not None:
            field.offer(x)
        return progress.ceiling_for(0, 0) if exactly else progress.ceiling

    # Loading the libraries can use up a short limit, and so little work should not be lost to that.
    hurried = progress.x is not None and (field.clock.stopped or not field.clock.limit)
    clock = field.clock if hurried else field.clock.overtime()
    if progress.bound < ceiling():
        whole = Milp(
            field.instance, guide, guide.open_columns(problem, ceiling()), np.zeros(problem.size), ceiling()
        )
        whole.twins, whole.lists = twin_tables(field.instance), False
        progress.prove(whole.solve(clock, ceiling, clock.after(TINY_SECONDS), TINY_NODES, proving=True)[0])


class ExactFinish(Tactic):
    """All that reduced costs leave open, as one MILP. Each attempt may do more work than the last."""

    share, raises_bound = 2.0, True

    def __init__(self, field: Field, bounded: bool) -> None:
        self._field, self._bounded, self._attempts = field, bounded, 0
        self._last_room, self._patience = math.inf, 1.0
        self._failures = 0
        self._failed_under = math.inf
        # Where nothing can be annealed, HiGHS is the search.
        self._only_hope = not can_anneal(field.instance)

    @cached_property
    def _twins(self) -> list[Ints]:
        return twin_tables(self._field.instance)

    def ready(self) -> bool:
        field = self._field
        if self._failures >= MOST_FAILURES and field.progress.ceiling >= self._failed_under:
            return False
        if field.progress.x is None:
            return True
        count = int(field.guide.open_columns(field.instance.problem, field.progress.ceiling).sum())
        if self._bounded:
            return count < 600 and self._attempts < 2
        # Large MILPs get nowhere in a short time, so they wait for a long one.
        return self._only_hope or count < 1_000 + 100 * (
            field.clock.limit if field.clock.limited else field.progress.effort
        )

    def run(self) -> float:
        field, clock, progress = self._field, self._field.clock, self._field.progress
        guide, ceiling, began, floor = field.guide, progress.ceiling, clock.elapsed(), progress.bound
        room, free = ceiling - guide.certificate.bound, guide.open_columns(field.instance.problem, ceiling)
        self._patience = min(self._patience * (3 if room > 0.7 * self._last_room else 1), MOST_PATIENCE)
        self._last_room, self._attempts = room, self._attempts + 1
        seconds = self._patience * (4.0 if self._only_hope else 1.5)

        def give_up(bound: float) -> bool:
            """When a better solution allows a much smaller MILP, or this one is late and far from done."""
            shrunk = progress.ceiling - guide.certificate.bound < 0.5 * room and not self._only_hope
            done = (
                (bound - floor) / (progress.ceiling - floor)
                if floor < bound and floor < progress.ceiling
                else 0.0
            )
            return (
                progress.finished
                or shrunk
                or (clock.limited and clock.elapsed() - began > seconds * (1 + 6 * done))
            )

        milp = Milp(field.instance, guide, free, np.zeros(len(free)), ceiling, self._twins)
        nodes = None if clock.limited else int(self._patience * (100 if self._bounded else 1_000))
        progress.prove(
            milp.solve(
                clock,
                field.offer,
                math.inf,
                nodes,
                give_up,
                proving=progress.x is not None and not self._only_hope,
            )[0]
        )
        self._failures = self._failures + 1 if milp.failed else 0
        if self._failures >= MOST_FAILURES:
            self._failed_under = progress.ceiling
            progress.wind_down()
        return 0.01 + milp.effort
