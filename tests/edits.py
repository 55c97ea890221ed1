"""A model with many parts, and the ways in which a user may edit it."""

import pyomo.environ as pyo
from plugin_tools import crowded


def limited():
    m = crowded()
    m.x[1, 3].fix(0)
    m.cap = pyo.Constraint(expr=m.work[2] <= 9)
    m.more = pyo.Constraint([0], rule={0: m.work[1] <= 12})
    m.part = pyo.Block()
    m.part.cap = pyo.Constraint(expr=m.work[0] <= 15)
    m.spare = pyo.Constraint(expr=m.x[0, 0] <= m.x[1, 4])
    m.spare.deactivate()
    return m


def add_row(m):
    m.extra = pyo.Constraint(expr=m.x[0, 0] + m.x[0, 2] <= 1)


def change_objective(m):
    m.cost.expr = m.work[0] ** 3 + m.work[1] ** 2


EDITS = {
    "a Param": lambda m: m.price[0].set_value(9),
    "fixing": lambda m: m.x[2, 0].fix(1),
    "unfixing": lambda m: m.x[1, 3].unfix(),
    "a bound": lambda m: m.x[0, 0].setub(0),
    "an Expression": lambda m: m.work[0].set_value(20 * m.x[0, 0]),
    "the objective": change_objective,
    "an added row": add_row,
    "a changed row": lambda m: m.cap.set_value(m.work[0] <= 3),
    "a deactivated row": lambda m: m.cap.deactivate(),
    "a deactivated member": lambda m: m.more[0].deactivate(),
    "a deactivated container": lambda m: m.more.deactivate(),
    "a deactivated block": lambda m: m.part.deactivate(),
    "a deleted row": lambda m: m.del_component("cap"),
    "an activated row": lambda m: m.spare.activate(),
    "a reactivated row": lambda m: m.once.activate(),
}
