"""The tactics that look for cheaper solutions."""

import math
import threading
from collections.abc import Callable

import numpy as np

from pyomo_diseconomy.arrays import Bools, Floats
from pyomo_diseconomy.prepared.instance import Instance
from pyomo_diseconomy.progress import Progress
from pyomo_diseconomy.search.annealing import Plan, anneal, can_anneal
from pyomo_diseconomy.search.completion import completed
from pyomo_diseconomy.search.guide import Guide
from pyomo_diseconomy.search.milp import Milp, P
from pyomo_diseconomy.search.neighbourhoods import around_terms, recombined
from pyomo_diseconomy.search.scheduler import Tactic

ELITE = 8


class Field:
    """What the tactics share. `start` keeps the structures, and stands in until there is a solution."""

    def __init__(
        self, instance: Instance, guide: Guide, progress: Progress, start: Floats, seed: int
    ) -> None:
        self.instance, self.guide, self.progress, self.clock = instance, guide, progress, progress.clock
        self.start, self.elite = start, list[tuple[float, Floats]]()
        self._seeds, self._lock = np.random.SeedSequence(seed), threading.Lock()

    def rng(self) -> np.random.Generator:
        with self._lock:
            return np.random.default_rng(self._seeds.spawn(1)[0])

    def best(self) -> Floats:
        return self.start if self.progress.x is None else self.progress.x

    def open_columns(self, guide: Guide, ceiling: float) -> Bools:
        """Those that can be above 0 in a solution under the ceiling."""
        return (
            (guide.surcharge < ceiling - guide.certificate.bound)
            | (self.instance.problem.lower > 0)
            | ~self.instance.problem.binary
        )

    def offer(self, x: Floats) -> float:
        """Take a feasible point, and return the ceiling."""
        cost = self.instance.cost(x)
        with self._lock:
            if all(cost != known for known, _ in self.elite):
                self.elite = sorted([*self.elite, (cost, x)], key=lambda pair: pair[0])[:ELITE]
        return self.progress.offer(x) if cost < self.progress.cost else self.progress.ceiling

    def anneal(self, x: Floats, plan: Plan, guide: Guide | None = None) -> Floats:
        """Anneal from x, and offer the result if it can be made a solution."""
        x = anneal(self.instance, guide or self.guide, x, self.progress.cost, plan, self.clock)
        if (solution := completed(self.instance, x, self.clock)) is not None:
            self.offer(solution)
        return x


class Annealing(Tactic):
    """Runs that grow longer, each at a random heat and breadth, from the best solution or a new rounding."""

    alone = False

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
        heat = field.guide.bend * (0.1 if first else math.exp(rng.uniform(math.log(0.03), math.log(1.5))))
        breadth = (
            math.inf
            if field.progress.x is None and not first
            else math.exp(rng.uniform(math.log(3), math.log(12)))
        )
        afresh = self._draw is not None and not first and rng.random() < 0.4
        x = field.anneal(
            self._draw(rng) if self._draw and afresh else field.best(),
            Plan(heat, breadth, effort, int(rng.integers(2**62))),
        )
        if field.progress.x is None:
            field.start = x
        if P("V", 0):
            print(
                "anneal",
                round(field.clock.elapsed(), 2),
                afresh,
                "%.2g %.1f %.2f" % (heat / field.guide.bend, breadth, effort),
                "%.4f" % (100 * (field.instance.cost(x) / field.guide.certificate.bound - 1)),
                field.instance.is_feasible(x),
            )
        return effort + 2e-3


class Neighbourhoods(Tactic):
    """MILPs around the best solution, which grow while HiGHS finishes them and shrink when it does not."""

    alone = False
    SECONDS, NODES = 0.4, 30

    def __init__(self, field: Field) -> None:
        self._field, self._sizes, self._runs = field, [60.0, 60.0], 0

    def ready(self) -> bool:
        return self._field.progress.x is not None

    def run(self) -> float:
        field, self._runs = self._field, self._runs + 1
        guide, x, ceiling, rng = field.guide, field.best(), field.progress.cost, field.rng()
        recombines = self._runs % 4 == 0
        size, open_columns = int(self._sizes[recombines]), field.open_columns(guide, ceiling) | (x != 0)
        if recombines:
            others = [field.elite[k][1] for k in rng.permutation(len(field.elite))]
            free = recombined(field.instance, open_columns, [x, *others], guide, size)
        else:
            free = around_terms(field.instance, open_columns, x, guide, size, rng)
        t0 = field.clock.elapsed()
        until = field.clock.elapsed() + self.SECONDS if field.clock.limited else math.inf
        milp = Milp(field.instance, guide, free, x, ceiling - 1e-3 * (ceiling - field.progress.ceiling))
        finished = milp.solve(field.clock, field.offer, until, self.NODES)[1]
        self._sizes[recombines] = min(max(self._sizes[recombines] * (1.15 if finished else 0.7), 20), len(x))
        if P("V", 0):
            print(
                "lns",
                round(field.clock.elapsed(), 2),
                recombines,
                size,
                free.sum(),
                finished,
                "%.2f" % (field.clock.elapsed() - t0),
                "%.4f" % (100 * (field.progress.cost / field.guide.certificate.bound - 1)),
            )
        return 0.02 + (3e-4 if finished else 2e-3) * free.sum()
