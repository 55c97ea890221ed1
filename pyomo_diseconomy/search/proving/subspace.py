"""The configuration LP on the variables that reduced costs leave open, to be solved again under fixings."""

import dataclasses
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.errors import InfeasibleError
from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.pricing.subproblems import Subproblems
from pyomo_diseconomy.relaxation.column_generation import Relaxation
from pyomo_diseconomy.relaxation.master.augmented import Snapshot
from pyomo_diseconomy.relaxation.start.prices import Start
from pyomo_diseconomy.search.guide import Guide
from pyomo_diseconomy.support.arrays import Bools, Floats, sums_by
from pyomo_diseconomy.support.clock import Clock


class SubspaceParams(NamedTuple):
    """How far its LPs are solved.

    Attributes
    ----------
    root_rounds
        The most rounds of the first.
    accuracy, least_gap_part
        An LP is solved to this part of the gap from its bound to the cutoff, or of a part of the first gap.
    set_up_rounds
        Starting an LP takes about as long as so many rounds.
    """

    root_rounds: int = 200
    accuracy: float = 0.1
    least_gap_part: float = 0.1
    set_up_rounds: int = 8


PARAMS = SubspaceParams()


class Subspace:
    """An LP that holds every solution under the cutoff that it was made with. Variables keep their numbers.

    Attributes
    ----------
    cutoff_gap
        How far that cutoff lay above the guide's bound.
    root
        The state of its LP without further fixings, whose bound is `root_bound`.
    effort
        The about-seconds that it has used.
    """

    def __init__(self, instance: Instance, guide: Guide, cutoff: float, clock: Clock) -> None:
        certificate = guide.certificate
        self._clock = clock
        self.cutoff_gap = guide.gap_to(cutoff)
        self.effort = 0.0
        self.instance, items = _without(instance, ~guide.open_variables(instance.problem, cutoff))
        start = Start.at(certificate, guide.fractional, instance)._replace(prices=certificate.prices[items])
        subproblems = Subproblems(self.instance, clock.expired)
        self.relaxation = Relaxation(self.instance, subproblems, clock, lambda _: None, start)
        self.root_bound = self._advance(certificate.bound, cutoff, PARAMS.root_rounds)
        self.root = self.relaxation.master.snapshot()

    def solve(
        self, snapshot: Snapshot, lower: Floats, upper: Floats, known: float, cutoff: float, rounds: int
    ) -> float:
        """A bound, from a `known` one up to the cutoff, on the solutions within these bounds."""
        try:
            self.relaxation.restart(snapshot, lower, upper, self._tolerance(known, cutoff))
            return self._advance(known, cutoff, rounds)
        except InfeasibleError:
            return cutoff

    def _tolerance(self, known: float, cutoff: float) -> float:
        gap = max(cutoff - known, PARAMS.least_gap_part * self.cutoff_gap)
        return PARAMS.accuracy * gap / self.relaxation.scale

    def _advance(self, known: float, cutoff: float, rounds: int) -> float:
        relaxation = self.relaxation
        try:
            relaxation.advance(
                self._tolerance(known, cutoff),
                rounds,
                lambda: relaxation.best.bound >= cutoff or self._clock.expired(),
                prove=False,
            )
        finally:
            self.effort += (relaxation.rounds + PARAMS.set_up_rounds) * relaxation.round_effort
        return min(max(relaxation.best.bound, known), cutoff)


def _without(instance: Instance, dropped: Bools) -> tuple[Instance, Bools]:
    """The instance with these binaries at 0 and out of its rows and terms, and the items that stay."""
    problem = instance.problem
    items = instance.items
    dropped = dropped & problem.binary & (problem.lower == 0)
    stays = ~dropped[items.variable]
    # A term must have a load, so one that would not keeps its first item.
    emptied = sums_by(items.term, stays & (items.weight != 0), instance.term_count) == 0
    stays[items.start[:-1][emptied]] = True
    terms = tuple(
        dataclasses.replace(term, variables=term.variables[kept], weights=term.weights[kept])
        for term, kept in zip(problem.terms, np.split(stays, items.start[1:-1]), strict=False)
    )
    rows = problem.rows.copy()
    rows.data[dropped[rows.indices]] = 0
    rows.eliminate_zeros()
    smaller = dataclasses.replace(
        problem, upper=np.where(dropped, 0.0, problem.upper), rows=rows, terms=terms
    )
    return Instance(smaller, instance.decomposition), stays
