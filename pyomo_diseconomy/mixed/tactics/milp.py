"""The lifted problem as a MILP over a fixed set of cuts, which its own solutions add to."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from pyomo_diseconomy.mixed.relaxation.points import Box
from pyomo_diseconomy.mixed.tactics.grid import grid_cuts
from pyomo_diseconomy.mixed.tactics.state import MixedState
from pyomo_diseconomy.search.milp.outer_approximation import CONFIRMED, CUTOFF_MARGINS, effort_of, margin_of
from pyomo_diseconomy.support.arrays import Floats
from pyomo_diseconomy.support.clock import Clock
from pyomo_diseconomy.support.highs import Answer, Solver, Verdict
from pyomo_diseconomy.support.program import Program

# A MILP is given up once its own gap is less than this part of what its best solution has got wrong.
FALSE_PART = 0.5


class Attempt(NamedTuple):
    """A bound on the box up to the cutoff, and whether another attempt, with the new cuts, could raise it."""

    bound: float
    has_learnt: bool
    is_complete: bool
    effort: float


class Milp:
    """It completes the solutions that HiGHS finds, and keeps the cuts that this took."""

    def __init__(self, state: MixedState) -> None:
        self._state = state
        self._learnt = state.root.binding
        self._seen: set[bytes] = set()
        self._effort = 0.0

    def solve(
        self,
        box: Box,
        clock: Clock,
        give_up: Callable[[float], bool] = lambda _: False,
        until: float = math.inf,
        **options: Any,
    ) -> Attempt:
        """Search the box under the cutoff. `give_up` hears each bound, and `options` go to HiGHS."""
        state, progress = self._state, self._state.progress
        self._effort = 0.0
        cutoff = progress.cutoff
        if (best := progress.x) is not None:
            epigraphs = state.lifting.epigraphs
            self._learnt = self._learnt.plus(state.tame_cuts(epigraphs.points(state.lifting.lifted(best))))
        seen = len(self._seen)
        scales = state.root.scales
        program = self._program(box)
        margin = margin_of(program, scales.unit)
        least_claim = math.inf

        def take(v: Floats) -> None:
            nonlocal least_claim
            claim = program.offset + float(program.cost @ v)
            if claim < progress.cost:
                self._learn(v[state.lifting.integers].round(), clock)
            least_claim = min(least_claim, claim)

        def enough(bound: float) -> bool:
            shortfall = progress.cutoff - least_claim
            is_futile = 0 < shortfall < math.inf and least_claim - bound < FALSE_PART * shortfall
            is_over = bound - margin >= progress.cutoff or is_futile or progress.finished
            return give_up(min(bound - margin, cutoff)) or is_over

        def ask(**more: Any) -> Answer:
            solver = Solver(
                program, scales.unit, scales.sizes, mip_rel_gap=0, mip_abs_gap=0, **options | more
            )
            solver.set_cutoff(cutoff + CUTOFF_MARGINS * margin)
            answer = solver.solve(clock, until, take, enough)
            self._effort += effort_of(program, answer)
            if answer.x is not None:
                take(answer.x)
            if answer.verdict is Verdict.INFEASIBLE:
                answer.bound = math.inf
            return answer

        answer = ask()
        is_small = len(program.cost) + answer.iterations < CONFIRMED
        if is_small and answer.bound - margin >= progress.cutoff and not progress.finished:
            # HiGHS's presolve can lose an optimum.
            second = ask(presolve="off")
            answer = second if second.verdict is Verdict.OPTIMAL and second.bound < answer.bound else answer
        is_complete = answer.verdict is not Verdict.UNFINISHED
        return Attempt(min(answer.bound - margin, cutoff), len(self._seen) > seen, is_complete, self._effort)

    def _learn(self, whole: Floats, clock: Clock) -> None:
        if (key := (whole + 0.0).tobytes()) not in self._seen:
            self._seen.add(key)
            lp = self._state.complete(whole, clock.overtime() if self._state.progress.x is None else clock)
            self._learnt = self._learnt.plus(lp.binding_cuts())
            self._effort += lp.effort
            self._learnt = self._learnt.plus(lp.fixed_cuts())

    def _program(self, box: Box) -> Program:
        lifting = self._state.lifting
        cuts = self._learnt.plus(grid_cuts(self._state)) if len(lifting.curves) else self._learnt
        program = lifting.with_cuts(cuts.distinct())
        program.lower[lifting.integers], program.upper[lifting.integers] = box
        program.integer[lifting.integers] = True
        return program
