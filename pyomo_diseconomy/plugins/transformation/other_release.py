"""An LP that another release left on a model: all that is known of it is its block."""

import math
from collections import Counter
from typing import Any

import numpy as np
from pyomo.core import Constraint, value
from pyomo.repn import generate_standard_repn

from pyomo_diseconomy.core.problem import Outer
from pyomo_diseconomy.reading import Reading
from pyomo_diseconomy.support.arrays import Floats, Ints
from pyomo_diseconomy.support.program import Program


def program_on(lp: Any, variables: list[Any]) -> Program:
    """The block's rows and bounds on these variables, without costs."""
    program = Program()
    bounds = np.reshape([_sides(*variable.bounds) for variable in variables], (-1, 2))
    program.add_columns(np.zeros(len(variables)), *bounds.T)
    column_of = {id(variable): column for column, variable in enumerate(variables)}
    for row in lp.component_data_objects(Constraint):
        body = generate_standard_repn(row.body, quadratic=False)
        columns = [column_of.get(id(variable), -1) for variable in body.linear_vars]
        # That leaves out the row of the variable `one`.
        if -1 not in columns:
            lower, upper = _sides(row.lb, row.ub)
            place = program.add_rows(lower - body.constant, upper - body.constant)
            program.add_entries(place, np.array(columns, np.int64), np.array(body.linear_coefs, float))
    return program


def copied_variables(lp: Any, reading: Reading) -> tuple[Ints, Floats] | None:
    """The variables that the LP has copies of, and their values. None unless a rounding needs no more."""
    problem = reading.problem
    copies = lp.component("copy_of")
    if copies is None or problem.matroids or problem.schedule is not None:
        return None
    names = [reading.variable_name(variable) for variable in range(problem.size)]
    counts = Counter(names)
    if any(counts[name] != 1 for name in copies):
        return None
    variable_of = {name: variable for variable, name in enumerate(names)}
    variables = np.array([variable_of[name] for name in copies], np.int64)
    return variables, np.array([copy.value for copy in copies.values()], float)


def cost_of(lp: Any, outer: Outer) -> float:
    """The problem's cost at the LP's present values."""
    objective = value(lp.objective) * value(lp.unit)
    return (objective - outer.offset) / outer.factor if outer.power == 1 else objective


def _sides(lower: float | None, upper: float | None) -> tuple[float, float]:
    return -math.inf if lower is None else lower, math.inf if upper is None else upper
