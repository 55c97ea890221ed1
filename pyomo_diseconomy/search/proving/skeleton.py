"""The tactic that branches only on the integers in no load, such as machines to open or zones to staff."""

import math
from functools import cached_property
from typing import NamedTuple

from pyomo_diseconomy.search.milp.formulation import Formulation, Region
from pyomo_diseconomy.search.milp.outer_approximation import PROVING, effort_of, margin_of
from pyomo_diseconomy.search.milp.symmetry import add_choice_order, private_choices
from pyomo_diseconomy.search.sharing.interface import Share, Tactic
from pyomo_diseconomy.search.state import SearchState
from pyomo_diseconomy.support.arrays import Ints
from pyomo_diseconomy.support.highs import Answer, Solver, Verdict
from pyomo_diseconomy.support.program import Program


class SkeletonParams(NamedTuple):
    """When the MILP is tried, and for how long.

    Attributes
    ----------
    most_variables
        A larger problem is not tried.
    first_seconds, first_nodes, growth
        The first attempt's time, or its work without a time limit, and the factor for each later one.
    idle_effort
        What a turn takes that has no MILP to solve.
    """

    share: Share = Share(4.0)
    most_variables: int = 10_000
    first_seconds: float = 3.0
    first_nodes: int = 300
    growth: int = 4
    idle_effort: float = 0.01


PARAMS = SkeletonParams()


class Skeleton(Tactic[SearchState]):
    """With the items relaxed, identical terms can be ordered by those integers, and the tree is small.

    It is for such terms alone: without them the exact finish finds the same branches.
    """

    raises_bound = True
    finds_solutions = False

    def __init__(self, state: SearchState) -> None:
        super().__init__(state)
        self._patience = 1
        self._pending = True

    @classmethod
    def fits(cls, state: SearchState) -> bool:
        problem = state.instance.problem
        return problem.size <= PARAMS.most_variables and not problem.in_load[problem.binary].all()

    @cached_property
    def _choices(self) -> Ints | None:
        return private_choices(self.state.instance)

    def share(self) -> Share:
        return PARAMS.share

    def ready(self) -> bool:
        return self._pending and self.state.has_gap

    def run(self) -> float:
        state = self.state
        problem = state.instance.problem
        guide = state.guide
        cutoff = state.progress.cutoff
        self._pending = False
        if self._choices is None:
            return PARAMS.idle_effort
        region = Region.whole(problem, guide, cutoff)
        formulation = Formulation(state.instance, guide, state.clock, region, lists=False)
        try:
            program = formulation.program()
        except TimeoutError:
            return PARAMS.idle_effort
        if program is None:
            state.progress.prove(cutoff)
            return PARAMS.idle_effort
        item_columns = formulation.column_of[state.instance.problem.in_load]
        program.integer[item_columns[item_columns >= 0]] = False
        add_choice_order(program, self._choices, formulation.column_of)

        margin = margin_of(program, formulation.unit)
        answer = self._solve(program, formulation.unit, margin)
        bound = math.inf if answer.verdict is Verdict.INFEASIBLE else answer.bound - margin
        state.progress.prove(min(bound, cutoff))
        self._pending = answer.verdict is Verdict.UNFINISHED
        self._patience *= PARAMS.growth
        return effort_of(program, answer)

    def _solve(self, program: Program, unit: float, margin: float) -> Answer:
        clock = self.state.clock
        progress = self.state.progress

        def enough(bound: float) -> bool:
            return progress.finished or bound - margin >= progress.cutoff

        nodes = {} if clock.limited else {"mip_max_nodes": PARAMS.first_nodes * self._patience}
        # Presolve can lose an optimum, and this bound gets no second opinion.
        solver = Solver(program, unit, None, mip_rel_gap=0, presolve="off", **PROVING, **nodes)
        return solver.solve(clock, clock.after(PARAMS.first_seconds * self._patience), enough=enough)
