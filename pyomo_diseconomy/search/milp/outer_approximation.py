"""A formulation solved by HiGHS in rounds, each of which rules out the last one's best point."""

import math
from collections.abc import Callable
from typing import NamedTuple

from pyomo_diseconomy.search.completion import completed
from pyomo_diseconomy.search.milp.formulation import Formulation
from pyomo_diseconomy.support.arrays import Floats
from pyomo_diseconomy.support.highs import Answer, Solver, Verdict
from pyomo_diseconomy.support.program import Program

# The part of the objective's unit that is taken off HiGHS's bound, against its tolerances.
SAFETY = 1e-4
# The rounding error in a sum, for each unit of cost that can cancel in it.
CANCELLING_NOISE = 1e-14
# HiGHS's cutoff lies this many margins above ours, so that its bound less the margin can still reach ours.
CUTOFF_MARGINS = 2
# Once the cutoff has fallen by so many times the size of the cost, a program's units are too coarse to trust.
RESCALE = 10
# HiGHS's presolve can lose an optimum, so a proof of fewer columns and iterations is redone without.
CONFIRMED = 1_000
# With a good solution in hand, HiGHS's own heuristics and most of its strong branching only cost time.
PROVING = {"mip_heuristic_effort": 0.0, "mip_pscost_minreliable": 1} | {
    f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")
}


class MilpParams(NamedTuple):
    """What HiGHS's work counts for, and how many rounds a limit on nodes allows.

    Attributes
    ----------
    call_effort, column_effort, iteration_effort
        The effort of a call to HiGHS, and of each of its columns and simplex iterations.
    nodes_per_round
        A round counts for so many nodes.
    free_rounds, node_effort
        After so many rounds, their effort is held against the nodes too, at this rate.
    """

    call_effort: float = 0.01
    column_effort: float = 3e-5
    iteration_effort: float = 1.5e-4
    nodes_per_round: int = 5
    free_rounds: int = 10
    node_effort: float = 1e-3


PARAMS = MilpParams()


class MilpResult(NamedTuple):
    """What solving a formulation has shown.

    Attributes
    ----------
    bound
        On the cost of the region's solutions, up to the last cutoff.
    finished
        Whether the bound has reached that cutoff.
    failed
        Whether HiGHS gave up.
    """

    bound: float
    finished: bool
    failed: bool
    effort: float


def solve_milp(
    formulation: Formulation,
    offer: Callable[[Floats], float],
    *,
    until: float = math.inf,
    nodes: int | None = None,
    give_up: Callable[[float], bool] = lambda _: False,
    proving: bool = False,
) -> MilpResult:
    """Search the formulation's region for solutions, and bound their cost.

    Parameters
    ----------
    offer
        Takes each solution found, and returns the cutoff that holds from then on.
    until, nodes
        The clock's reading at which to stop, and the most nodes in a round.
    give_up
        Is asked now and then, with HiGHS's bound so far.
    proving
        Whether the bound matters more than new solutions.
    """
    options: dict[str, object] = {"mip_rel_gap": 0, "mip_abs_gap": 0}
    if proving:
        options |= PROVING
    if nodes is not None:
        options["mip_max_nodes"] = nodes
    solving = _OuterApproximation(formulation, offer, give_up, options, until, nodes)
    bound = solving.run()
    return MilpResult(
        min(bound, formulation.cutoff), bound >= formulation.cutoff, solving.failed, solving.effort
    )


def margin_of(program: Program, unit: float) -> float:
    """What must come off a bound that HiGHS gives for the program."""
    # Only what can be negative lets large costs cancel in a small sum.
    gains = -program.cost[program.integer & (program.lower < program.upper)].clip(max=0).sum()
    return SAFETY * unit + program.offset_noise + CANCELLING_NOISE * gains


def effort_of(program: Program, answer: Answer) -> float:
    """The effort that HiGHS took for this answer."""
    loading = PARAMS.call_effort + PARAMS.column_effort * len(program.cost)
    return loading + PARAMS.iteration_effort * answer.iterations


class _Round(NamedTuple):
    """A program, with the unit and the cutoff that it was written for, and the margin on its bounds."""

    program: Program
    unit: float
    cutoff: float
    margin: float


class _OuterApproximation:
    """One call of `solve_milp`."""

    def __init__(
        self,
        formulation: Formulation,
        offer: Callable[[Floats], float],
        give_up: Callable[[float], bool],
        options: dict[str, object],
        until: float,
        nodes: int | None,
    ) -> None:
        self._formulation = formulation
        self._offer = offer
        self._give_up = give_up
        self._options = options
        self._until = until
        self._nodes = nodes
        self._presolves = True
        self.effort = 0.0
        self.failed = False

    def run(self) -> float:
        """Returns a bound on the solutions under the formulation's cutoff, which falls as they turn up."""
        formulation = self._formulation
        bound = -math.inf
        while bound < formulation.cutoff:
            try:
                program = formulation.program()
            except TimeoutError:
                break
            if program is None:
                return formulation.cutoff
            current = _Round(
                program, formulation.unit, formulation.cutoff, margin_of(program, formulation.unit)
            )
            answer = self._checked_answer(current)
            if answer.verdict is Verdict.INFEASIBLE:
                return formulation.cutoff
            if answer.x is not None:
                self._take(answer.x)
            if self._is_too_coarse(current):
                if answer.verdict is Verdict.OPTIMAL or answer.bound >= formulation.cutoff:
                    continue
                break
            bound = max(bound, min(answer.bound - current.margin, current.cutoff))
            if not self._prepare_next_round(answer):
                break
        return bound

    def _checked_answer(self, current: _Round) -> Answer:
        """HiGHS's answer. A cheap proof is repeated without presolve, and the lower bound counts."""
        if not self._presolves:
            answer = self._ask(current, cut_off=False, presolve="off")
            self.effort += effort_of(current.program, answer)
            return answer
        answer = self._ask(current, cut_off=True)
        self.effort += effort_of(current.program, answer)
        claimed = math.inf if answer.verdict is Verdict.INFEASIBLE else answer.bound
        is_proof = answer.verdict is Verdict.OPTIMAL or claimed >= self._formulation.cutoff
        if is_proof and len(current.program.cost) + answer.iterations < CONFIRMED:
            second = self._ask(current, cut_off=True, presolve="off")
            if second.verdict is Verdict.OPTIMAL and second.bound < claimed:
                return second
        return answer

    def _ask(self, current: _Round, cut_off: bool, **options: object) -> Answer:
        def enough(bound: float) -> bool:
            return bound - current.margin >= self._formulation.cutoff or self._give_up(bound)

        solver = Solver(current.program, current.unit, None, **self._options, **options)
        if cut_off:
            solver.set_cutoff(current.cutoff + CUTOFF_MARGINS * current.margin)
        return solver.solve(self._formulation.clock, self._until, self._take, enough)

    def _take(self, values: Floats) -> None:
        """Offer the point with these values of the columns, if it is or can be made a solution."""
        formulation = self._formulation
        point = formulation.point(values)
        x = completed(formulation.instance, point, formulation.clock)
        if x is None and formulation.instance.is_feasible(point):
            x = point
        if x is not None:
            formulation.cutoff = min(formulation.cutoff, self._offer(x))

    def _is_too_coarse(self, current: _Round) -> bool:
        """Whether the program was scaled for far dearer solutions than are now known."""
        cutoff = self._formulation.cutoff
        return cutoff < current.cutoff - RESCALE * max(abs(cutoff), self._formulation.scale)

    def _prepare_next_round(self, answer: Answer) -> bool:
        """False if there is to be none."""
        if answer.verdict is Verdict.OPTIMAL and answer.x is not None:
            self._formulation.learn(self._formulation.point(answer.x))
            return self._nodes is None or not self._has_spent(self._nodes)
        if answer.verdict is Verdict.UNFINISHED:
            return False
        # HiGHS has lost its way. It gets one more try, as plain as possible.
        self.failed = not self._presolves
        self._presolves = False
        return not self.failed

    def _has_spent(self, nodes: int) -> bool:
        """Whether ruling out points one by one has used up the work that so many nodes stand for."""
        rounds = len(self._formulation.excluded)
        is_slow = rounds > PARAMS.free_rounds and self.effort > nodes * PARAMS.node_effort
        return rounds > nodes / PARAMS.nodes_per_round or is_slow
