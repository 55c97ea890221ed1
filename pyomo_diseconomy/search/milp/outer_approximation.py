"""A formulation solved by HiGHS, for the exact finish, neighbourhoods and the `mip` rounding."""

import math
from collections.abc import Callable

from pyomo_diseconomy.search.completion import completed
from pyomo_diseconomy.search.milp.formulation import Formulation
from pyomo_diseconomy.support.arrays import Floats
from pyomo_diseconomy.support.highs import Answer, Program, Solver, Verdict

# The share of the objective's unit that is taken off HiGHS's bound, against its tolerances.
SAFETY = 1e-4
RESCALE = 10
NODES_PER_ROUND = 5
FREE_ROUNDS = 10
NODE_EFFORT = 1e-3
# HiGHS's presolve can lose an optimum, so a proof of fewer columns and iterations is redone without.
CONFIRMED = 1_000
# With a good solution in hand, HiGHS's own heuristics and most of its strong branching only cost time.
PROVING = {"mip_heuristic_effort": 0.0, "mip_pscost_minreliable": 1} | {
    f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")
}


def margin_of(program: Program, unit: float) -> float:
    """What must come off a bound that HiGHS gives for the program."""
    # Only what can be negative lets large costs cancel in a small sum.
    gains = -program.cost[program.integer & (program.lower < program.upper)].clip(max=0).sum()
    return SAFETY * unit + program.offset_noise + 1e-14 * gains


def effort_of(program: Program, answer: Answer) -> float:
    """The about-seconds that HiGHS took for this answer."""
    return 0.01 + 3e-5 * len(program.cost) + 1.5e-4 * answer.iterations


class Milp(Formulation):
    """`effort` counts the about-seconds that solving has taken. It `failed` if HiGHS gave up on it."""

    effort = 0.0
    failed = False

    def _has_spent(self, nodes: int) -> bool:
        """Whether ruling out points one by one has used up the work that so many nodes stand for."""
        rounds = len(self.excluded)
        return rounds > nodes / NODES_PER_ROUND or (
            rounds > FREE_ROUNDS and self.effort > nodes * NODE_EFFORT
        )

    def solve(
        self,
        offer: Callable[[Floats], float],
        until: float = math.inf,
        nodes: int | None = None,
        give_up: Callable[[float], bool] = lambda _: False,
        proving: bool = False,
    ) -> tuple[float, bool]:
        """A lower bound on those solutions, and whether it is their least cost or the ceiling.

        Each solution found goes to `offer`, which returns the ceiling that holds from then on.
        """
        clock = self.clock
        bound = -math.inf

        def take(values: Floats) -> None:
            point = self.point(values)
            x = completed(self.instance, point, clock)
            if x is not None or self.instance.is_feasible(point):
                self.cutoff = min(self.cutoff, offer(point if x is None else x))

        def enough(proven: float) -> bool:
            return proven - margin >= self.cutoff or give_up(proven)

        options: dict[str, object] = {"mip_rel_gap": 0, "mip_abs_gap": 0, **(PROVING if proving else {})}
        options |= {} if nodes is None else {"mip_max_nodes": nodes}
        while bound < self.cutoff:
            if (program := self.program()) is None:
                return self.cutoff, True
            unit = self.unit
            cutoff = self.cutoff
            solver = Solver(program, unit, **options)
            margin = margin_of(program, unit)
            if "presolve" not in options:
                solver.set_cutoff(cutoff + 2 * margin)
            answer = solver.solve(clock, until, take, enough)
            self.effort += effort_of(program, answer)
            claimed = math.inf if answer.verdict is Verdict.INFEASIBLE else answer.bound
            is_proof = answer.verdict is Verdict.OPTIMAL or claimed >= self.cutoff
            if is_proof and "presolve" not in options and len(program.cost) + answer.iterations < CONFIRMED:
                plain = Solver(program, unit, **options, presolve="off")
                plain.set_cutoff(cutoff + 2 * margin)
                second = plain.solve(clock, until, take, enough)
                if second.verdict is Verdict.OPTIMAL and second.bound < claimed:
                    answer = second
            if answer.verdict is Verdict.INFEASIBLE:
                return self.cutoff, True
            if answer.x is not None:
                take(answer.x)
            if self.cutoff < cutoff - RESCALE * max(abs(self.cutoff), self.scale):
                # The program was scaled for far dearer solutions than this, so its bound is too coarse.
                if answer.verdict is Verdict.OPTIMAL or answer.bound >= self.cutoff:
                    continue
                break
            bound = max(bound, min(answer.bound - margin, cutoff))
            if answer.verdict is Verdict.OPTIMAL and answer.x is not None:
                self.learn(self.point(answer.x))
                if nodes is not None and self._has_spent(nodes):
                    break
            elif answer.verdict is Verdict.UNFINISHED or "presolve" in options:
                self.failed = answer.verdict is not Verdict.UNFINISHED
                break
            else:
                options["presolve"] = "off"  # HiGHS lost its way: once more, as plainly as possible
        return min(bound, self.cutoff), bound >= self.cutoff
