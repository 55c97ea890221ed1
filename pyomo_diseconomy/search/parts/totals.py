"""The parts' solutions and bounds, put together for the whole."""

import math
import threading
from functools import partial
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.search.parts.part import Part
from pyomo_diseconomy.search.parts.progress import PartProgress
from pyomo_diseconomy.search.parts.splitting import Slice
from pyomo_diseconomy.search.state import SearchState
from pyomo_diseconomy.support.arrays import Floats

# The parts' bounds are summed with one rounding. This share of their magnitudes is several times that.
SUM_MARGIN = 1e-15


class TotalsParams(NamedTuple):
    """How often the whole hears from the parts, and how its gap is shared out.

    Attributes
    ----------
    term_effort, entry_effort
        What it takes to check a solution of the whole, for each term and each item or entry of a row.
    spacing
        Between two reports the parts work so many times as long as that.
    even_part
        This part of the allowed gap is shared evenly, and the rest by the magnitudes of the parts' costs.
    gap_part, least_gap_part
        The parts together aim at the first part of the allowed gap. A relative gap shrinks with the
        objective, so they aim lower while that can still fall, but not under the second.
    """

    term_effort: float = 3e-5
    entry_effort: float = 5e-8
    spacing: float = 20.0
    even_part: float = 0.1
    gap_part: float = 0.99
    least_gap_part: float = 0.1


PARAMS = TotalsParams()


class Totals:
    """Keeps the whole's progress up with the parts', and says what gap each part may keep.

    Attributes
    ----------
    gaps
        Each part's, infinite while it lacks a solution or a bound.
    effort
        What the parts' finished turns have taken.
    """

    def __init__(self, whole: SearchState, slices: list[Slice]) -> None:
        self._whole = whole
        self._progress = whole.progress
        self._lock = threading.RLock()
        self.gaps = np.full(len(slices), math.inf)
        self.effort = 0.0
        seeds = whole.rng().integers(2**62, size=len(slices)).tolist()
        self.parts = [
            Part(each, whole, PartProgress(each.problem, whole.progress, partial(self._note, k)), seeds[k])
            for k, each in enumerate(slices)
        ]
        self._gap_parts = _gap_parts(slices, whole.best())

        problem = whole.instance.problem
        entries = len(problem.items.term) + problem.rows.nnz
        self._pause = PARAMS.spacing * (
            PARAMS.term_effort * len(problem.terms) + PARAMS.entry_effort * entries
        )
        self._due_at = 0.0
        self._has_news = False
        self._known: Floats | None = None
        self._reported_costs: list[float] = []

    def allow(self, number: int) -> None:
        """Widen a part's allowance to its share of the whole's, or to all that the others leave of that."""
        part = self.parts[number]
        allowed = self._allowed()
        allowance = min(self.fair_gaps()[number], part.most_allowed)
        if np.isfinite(self.gaps).all():
            allowance = max(allowance, allowed - np.delete(self.gaps, number).sum())
        part.progress.allowance = max(part.progress.allowance, float(allowance))

    def fair_gaps(self) -> Floats:
        """Gaps for the parts that together meet the whole's."""
        return self._gap_parts * self._allowed()

    def _allowed(self) -> float:
        """The whole's cutoff holds all that decides its gap, such as the outer and the constant."""
        progress = self._progress
        if progress.x is None:
            return 0.0
        outer = progress.problem.outer
        objective = outer(progress.cost)
        shrinking = outer(progress.bound) / objective if objective else 1.0
        return (
            min(max(shrinking, PARAMS.least_gap_part), 1)
            * PARAMS.gap_part
            * (progress.cost - progress.cutoff)
        )

    def spread(self, x: Floats) -> None:
        """Let each part keep its share of a solution of the whole, if that is better than its own."""
        with self._lock:
            # No report is due until all have had theirs.
            self._due_at = math.inf
            for part in self.parts:
                part.take(x)
            self._due_at = 0.0

    def catch_up(self) -> None:
        """Spread a solution that came from elsewhere, and report if that is due."""
        with self._lock:
            if (x := self._progress.x) is not None and x is not self._known:
                self._known = x
                self.spread(x)
            self._report_if_due()

    def _note(self, number: int) -> None:
        progress = self.parts[number].progress
        if progress.bound == math.inf:
            self._progress.prove(math.inf, outright=progress.outright_bound == math.inf)
        with self._lock:
            self.gaps[number] = math.inf if progress.x is None else progress.cost - progress.bound
            self._has_news = True
            self._report_if_due()

    def _report_if_due(self) -> None:
        progress = self._progress
        now = progress.clock.elapsed() if progress.clock.limited else self.effort
        may_suffice = not progress.withdrawn and self.gaps.sum() <= progress.cost - progress.cutoff < math.inf
        if self._has_news and self._due_at < math.inf and (now >= self._due_at or may_suffice):
            self._due_at = now + self._pause
            self.report()

    def report(self) -> None:
        """Give the whole the parts' best solutions as one, and the sum of their bounds."""
        with self._lock:
            self._has_news = False
            self._offer_together()
            self._prove_sum([part.progress.outright_bound for part in self.parts], outright=True)
            self._prove_sum([part.progress.bound for part in self.parts], outright=False)
            if self._progress.finished:
                # Parts in the middle of a turn watch only their own gaps.
                self._progress.clock.stopped = True

    def _offer_together(self) -> None:
        costs = [part.progress.cost for part in self.parts]
        if math.inf in costs or costs == self._reported_costs:
            return
        self._reported_costs = costs
        x = np.empty(self._whole.instance.problem.size)
        for part in self.parts:
            x[part.slice.variables] = part.progress.x
        if self._whole.instance.is_feasible(x):
            self._whole.offer(x)
        if self._progress.x is x:
            self._known = x

    def _prove_sum(self, bounds: list[float], outright: bool) -> None:
        summands = [self._whole.instance.problem.constant, *bounds]
        if all(map(math.isfinite, summands)):
            margin = SUM_MARGIN * math.fsum(map(abs, summands))
            self._progress.prove(math.fsum(summands) - margin, outright)


def _gap_parts(slices: list[Slice], x: Floats) -> Floats:
    magnitudes = np.array([each.problem.magnitude(x[each.variables]) for each in slices])
    even = np.full(len(slices), 1 / len(slices))
    if not 0 < magnitudes.sum() < math.inf:
        return even
    return PARAMS.even_part * even + (1 - PARAMS.even_part) * magnitudes / magnitudes.sum()
