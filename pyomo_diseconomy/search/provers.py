"""The tactics that raise the bound."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from pyomo_diseconomy.arrays import Floats, Ints
from pyomo_diseconomy.errors import InfeasibleError
from pyomo_diseconomy.prepared.instance import Instance
from pyomo_diseconomy.relaxation.solve import Relaxation
from pyomo_diseconomy.search.annealing import can_anneal
from pyomo_diseconomy.search.branching import Tree
from pyomo_diseconomy.search.field import Field
from pyomo_diseconomy.search.guide import guide_from
from pyomo_diseconomy.search.milp import Milp
from pyomo_diseconomy.search.scheduler import Tactic
from pyomo_diseconomy.search.subspace import Subspace
from pyomo_diseconomy.search.symmetry import twin_tables

# A problem with at most this many items is first handed to HiGHS whole.
TINY = 150
TINY_NODES, TINY_SECONDS = 300, 0.5


def is_tiny(instance: Instance) -> bool:
    return len(instance.items.term) <= TINY and instance.problem.size <= 2 * TINY


def finish_tiny(field: Field, exactly: bool) -> None:
    """A short try at the optimum by cuts alone, which spares most tiny problems the loading of more kernels."""
    progress, guide, problem = field.progress, field.guide, field.instance.problem

    def ceiling(x: Floats | None = None) -> float:
        if x is not None:
            field.offer(x)
        return progress.ceiling_for(0, 0) if exactly else progress.ceiling

    if progress.bound < ceiling():
        whole = Milp(
            field.instance, guide, guide.open_columns(problem, ceiling()), np.zeros(problem.size), ceiling()
        )
        whole.twins, whole.lists = twin_tables(field.instance), False
        progress.prove(
            whole.solve(field.clock, ceiling, field.clock.after(TINY_SECONDS), TINY_NODES, proving=True)[0]
        )


class Tightening(Tactic):
    """More rounds on the configuration LP, while what it may still gain is a fair part of the gap.

    Given `on_solved`, it also goes on until the LP is proven solved to `lp_tolerance`, and then calls that.
    """

    share, raises_bound, finds_solutions = 2.0, True, False

    def __init__(
        self, field: Field, relaxation: Relaxation, lp_tolerance: float, on_solved: Callable[[], None] | None
    ) -> None:
        self._field, self._relaxation, self._stretch = field, relaxation, 64
        self._lp_tolerance, self._on_solved = lp_tolerance, on_solved

    def _tolerance(self) -> float:
        gap = self._field.progress.cost - self._relaxation.best.bound
        return float(np.clip(0.05 * gap / self._relaxation.scale, 1e-7, 1e-2))

    def ready(self) -> bool:
        wanted = self._on_solved is not None or self._relaxation.doubt > 2 * self._tolerance()
        return wanted and self._stretch < 10_000

    def run(self) -> float:
        field, relaxation, progress = self._field, self._relaxation, self._field.progress
        rounds, until = relaxation.rounds, field.clock.share(0.3)
        on_solved, tolerance = self._on_solved, self._lp_tolerance if self._on_solved else self._tolerance()
        solved = relaxation.advance(
            tolerance,
            self._stretch,
            lambda: progress.finished or field.clock.passed(until),
            prove=bool(on_solved),
        )
        self._stretch *= 2
        if solved and on_solved:
            self._on_solved = None
            on_solved()
        gain = relaxation.best.bound - field.guide.certificate.bound
        worthwhile = gain > 0.02 * (progress.cost - relaxation.best.bound) or progress.x is None
        if worthwhile and not progress.finished and field.clock.remaining() > 30 * relaxation.round_effort:
            x = relaxation.rough_point().x
            field.guide = guide_from(
                field.instance, relaxation.best, x, relaxation.scale, progress.cost, field.clock
            )
        return (relaxation.rounds - rounds + 20) * relaxation.round_effort


class ExactFinish(Tactic):
    """All that reduced costs leave open, as one MILP. Each attempt may do more work than the last."""

    share, raises_bound = 2.0, True

    def __init__(self, field: Field, bounded: bool) -> None:
        self._field, self._bounded, self._attempts = field, bounded, 0
        self._last_room, self._patience = math.inf, 1.0
        # Where nothing can be annealed, HiGHS is the search.
        self._only_hope = not can_anneal(field.instance)

    @cached_property
    def _twins(self) -> list[Ints]:
        return twin_tables(self._field.instance)

    def ready(self) -> bool:
        field = self._field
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
        self._patience *= 3 if room > 0.7 * self._last_room else 1
        self._last_room, self._attempts = room, self._attempts + 1
        seconds = self._patience * (4.0 if self._only_hope else 1.5)

        def give_up(bound: float) -> bool:
            """When a much better solution allows a much smaller MILP, or this one is late and far from done."""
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
        return seconds


class Branching(Tactic):
    """Branch and price, which starts over when the gap has shrunk so far that many more columns can go."""

    share, raises_bound, finds_solutions = 1.5, True, False
    STRETCH = 0.1

    def __init__(self, field: Field) -> None:
        self._field, self._room = field, math.inf
        self._tree: Tree | None = None

    def _outgrown(self) -> bool:
        return self._field.progress.ceiling - self._field.guide.certificate.bound < 0.4 * self._room

    def ready(self) -> bool:
        field = self._field
        usable = (
            field.progress.x is not None
            and field.instance.term_count > 0
            and math.isfinite(field.guide.certificate.bound)
        )
        if self._outgrown():
            return usable and field.affords_subspace(field.progress.ceiling)
        return self._tree is not None and not self._tree.exhausted

    def run(self) -> float:
        field, progress = self._field, self._field.progress
        ceiling, spent = progress.ceiling, self._tree.space.effort if self._tree else 0.0
        if self._tree is None or self._outgrown():
            self._room, self._tree, spent = ceiling - field.guide.certificate.bound, None, 0.0
            try:
                self._tree = Tree(
                    Subspace(field.instance, field.guide, ceiling, field.clock), ceiling, field.consider
                )
            except InfeasibleError:
                progress.prove(ceiling)
                return 0.01
        tree = self._tree
        while not (
            tree.exhausted
            or tree.space.effort > spent + self.STRETCH
            or progress.finished
            or field.clock.expired()
        ):
            tree.grow(progress.ceiling)
        progress.prove(tree.bound)
        return tree.space.effort - spent + 0.01
