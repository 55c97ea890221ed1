"""The tactic that branches only on the integers in no term, such as machines to open or zones to staff."""

import math
from functools import cached_property

import numpy as np

from pyomo_diseconomy.search.milp.formulation import Formulation
from pyomo_diseconomy.search.milp.outer_approximation import PROVING, effort_of, margin_of
from pyomo_diseconomy.search.milp.symmetry import add_choice_order, private_choices
from pyomo_diseconomy.search.sharing.turns import Tactic
from pyomo_diseconomy.search.state import Field
from pyomo_diseconomy.support.arrays import Ints
from pyomo_diseconomy.support.highs import Solver, Verdict

MOST_COLUMNS = 10_000
FIRST_SECONDS, FIRST_NODES = 3.0, 300


class Skeleton(Tactic):
    """With the items relaxed, identical terms can be ordered by those integers, and the tree is small.

    It is for such terms alone: without them the exact finish finds the same branches.
    """

    share, raises_bound, finds_solutions = 4.0, True, False

    def __init__(self, field: Field) -> None:
        self._field, self._patience, problem = field, 1, field.instance.problem
        self._pending = problem.size <= MOST_COLUMNS and not field.instance.homes[problem.binary].all()

    @cached_property
    def _choices(self) -> Ints | None:
        return private_choices(self._field.instance)

    def ready(self) -> bool:
        return self._pending and self._field.has_gap

    def run(self) -> float:
        field, clock, problem = self._field, self._field.clock, self._field.instance.problem
        guide, ceiling, self._pending = field.guide, field.progress.ceiling, False
        if self._choices is None:
            return 0.01
        free = guide.open_columns(problem, ceiling)
        part = Formulation(field.instance, guide, free, np.zeros(problem.size), ceiling, lists=False)
        if (program := part.program(clock)) is None:
            field.progress.prove(ceiling)
            return 0.01
        items = part.place[problem.items.column]
        program.integer[items[items >= 0]] = False
        add_choice_order(program, self._choices, part.place)
        nodes = {} if clock.limited else {"mip_max_nodes": FIRST_NODES * self._patience}
        # Presolve can lose an optimum, and this bound gets no second opinion.
        solver = Solver(program, part.unit, mip_rel_gap=0, presolve="off", **PROVING, **nodes)
        margin, until = margin_of(program, part.unit), clock.after(FIRST_SECONDS * self._patience)

        def enough(bound: float) -> bool:
            return field.progress.finished or bound - margin >= field.progress.ceiling

        answer = solver.solve(clock, until, enough=enough)
        bound = math.inf if answer.verdict is Verdict.INFEASIBLE else answer.bound - margin
        field.progress.prove(min(bound, ceiling))
        self._pending, self._patience = answer.verdict is Verdict.UNFINISHED, 4 * self._patience
        return effort_of(program, answer)
