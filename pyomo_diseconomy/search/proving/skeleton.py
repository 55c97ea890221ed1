"""The tactic that branches only on the integers in no term, such as machines to open or zones to staff."""

import math
from functools import cached_property

import numpy as np

from pyomo_diseconomy.search.milp.formulation import Formulation
from pyomo_diseconomy.search.milp.outer_approximation import PROVING, effort_of, margin_of
from pyomo_diseconomy.search.milp.symmetry import add_choice_order, private_choices
from pyomo_diseconomy.search.sharing.interface import Share, Tactic
from pyomo_diseconomy.search.state import SearchState
from pyomo_diseconomy.support.arrays import Ints
from pyomo_diseconomy.support.highs import Solver, Verdict

MOST_VARIABLES = 10_000
FIRST_SECONDS = 3.0
FIRST_NODES = 300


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
        return problem.size <= MOST_VARIABLES and not state.instance.term_counts[problem.binary].all()

    @cached_property
    def _choices(self) -> Ints | None:
        return private_choices(self.state.instance)

    def share(self) -> Share:
        return Share(4.0)

    def ready(self) -> bool:
        return self._pending and self.state.has_gap

    def run(self) -> float:
        state = self.state
        clock = self.state.clock
        problem = self.state.instance.problem
        guide = state.guide
        cutoff = state.progress.cutoff
        self._pending = False
        if self._choices is None:
            return 0.01
        free = guide.open_variables(problem, cutoff)
        part = Formulation(state.instance, guide, clock, free, np.zeros(problem.size), cutoff, lists=False)
        if (program := part.program()) is None:
            state.progress.prove(cutoff)
            return 0.01
        items = part.place[problem.items.variable]
        program.integer[items[items >= 0]] = False
        add_choice_order(program, self._choices, part.place)
        nodes = {} if clock.limited else {"mip_max_nodes": FIRST_NODES * self._patience}
        # Presolve can lose an optimum, and this bound gets no second opinion.
        solver = Solver(program, part.unit, mip_rel_gap=0, presolve="off", **PROVING, **nodes)
        margin = margin_of(program, part.unit)
        until = clock.after(FIRST_SECONDS * self._patience)

        def enough(bound: float) -> bool:
            return state.progress.finished or bound - margin >= state.progress.cutoff

        answer = solver.solve(clock, until, enough=enough)
        bound = math.inf if answer.verdict is Verdict.INFEASIBLE else answer.bound - margin
        state.progress.prove(min(bound, cutoff))
        self._pending = answer.verdict is Verdict.UNFINISHED
        self._patience = 4 * self._patience
        return effort_of(program, answer)
