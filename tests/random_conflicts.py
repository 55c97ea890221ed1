"""Random small models, most of them infeasible, and SCIP's word on any set of their conditions.

`python tests/random_conflicts.py 0 2000` checks the conflicts of those seeds.
"""

import logging
import sys
from collections import Counter

import networkx as nx
import numpy as np
import pyomo.environ as pyo
import pyscipopt
from pyomo.core.expr.numeric_expr import UnaryFunctionExpression
from pyomo.core.expr.relational_expr import EqualityExpression

import pyomo_diseconomy as dis

# Branching may never end on integers without bounds.
SCIP_NODES = 20_000


def empty():
    m = pyo.ConcreteModel()
    m.rows = pyo.ConstraintList()
    return m


def whole(rng, low, high):
    return int(rng.integers(low, high + 1))


def some(rng, variables, most):
    count = whole(rng, 1, min(most, len(variables)))
    return [variables[k] for k in rng.choice(len(variables), count, replace=False)]


def weighted(rng, variables, weights=(-3, -2, -1, 1, 1, 2, 3)):
    return sum(rng.choice(weights).item() * variable for variable in variables)


def add_row(m, rng, body):
    side = whole(rng, -4, 6)
    ranged = pyo.inequality(side, body, side + 1)
    m.rows.add((body <= side, body >= side, body == side, ranged)[whole(rng, 0, 3)])


def add_variables(m, rng, domains):
    """A few variables of these domains, some with bounds and some fixed."""
    m.x = pyo.Var(range(whole(rng, 3, 6)))
    for variable in m.x.values():
        variable.domain = domains[whole(rng, 0, len(domains) - 1)]
        if rng.random() < 0.5:
            variable.setlb(whole(rng, -2, 1))
        if rng.random() < 0.6:
            variable.setub(whole(rng, 1, 4))
        if rng.random() < 0.15:
            variable.fix(whole(rng, 0, 1), skip_validation=True)
    return list(m.x.values())


def linear(rng, domains=(pyo.Reals, pyo.NonNegativeReals)):
    m = empty()
    x = add_variables(m, rng, domains)
    for _ in range(whole(rng, 3, 7)):
        add_row(m, rng, weighted(rng, some(rng, x, 4)))
    return m


def mixed_integer(rng):
    return linear(rng, (pyo.Binary, pyo.NonNegativeIntegers, pyo.NonNegativeReals, pyo.RangeSet(0, 3)))


def gaps(rng):
    return linear(rng, (pyo.Binary, pyo.Set(initialize=[0, 1, 4]), pyo.Set(initialize=[-2, 0, 1, 2.5])))


def parity(rng):
    m = empty()
    m.x = pyo.Var(range(5), domain=pyo.Binary)
    m.half = pyo.Var(range(whole(rng, 3, 6)), domain=pyo.Integers, bounds=(0, whole(rng, 1, 3)))
    for half in m.half.values():
        m.rows.add(sum(some(rng, list(m.x.values()), 4)) == 2 * half + whole(rng, 0, 1))
    return m


def packing(rng):
    """There is room for the jobs in fractions."""
    m = empty()
    sizes = rng.integers(3, 9, whole(rng, 4, 6)).tolist()
    m.x = pyo.Var(range(3), range(len(sizes)), domain=pyo.Binary)
    for j in range(len(sizes)):
        m.rows.add(sum(m.x[:, j]) == 1)
    for i in range(3):
        m.rows.add(sum(size * m.x[i, j] for j, size in enumerate(sizes)) <= -(-sum(sizes) // 3))
    for variable in some(rng, list(m.x.values()), 3):
        variable.fix(int(rng.random() < 0.3))
    return m


def big_ms(rng, big=1000):
    m = empty()
    m.on = pyo.Var(range(4), domain=pyo.Binary)
    m.x = pyo.Var(range(4), domain=pyo.NonNegativeReals, bounds=(0, whole(rng, 3, 6)))
    for k in range(4):
        m.rows.add(m.x[k] <= big * m.on[k])
        m.rows.add(m.x[k] >= whole(rng, 1, 4) - big * (1 - m.on[k]))
    m.rows.add(sum(m.on.values()) <= whole(rng, 1, 2))
    for _ in range(3):
        m.rows.add(sum(some(rng, list(m.x.values()), 3)) == whole(rng, 1, 6))
    return m


def products(rng):
    m = linear(rng, (pyo.Binary, pyo.NonNegativeReals))
    for row in list(m.rows.values())[2:]:
        row.deactivate()
    m.p = pyo.Var(range(2), domain=pyo.Binary if rng.random() < 0.6 else pyo.NonNegativeReals)
    x = list(m.x.values())
    for factor in m.p.values():
        factor.fix(whole(rng, 0, 1))
        add_row(m, rng, factor * weighted(rng, some(rng, x, 2)) + weighted(rng, some(rng, x, 1)))
    return m


def convex(rng):
    """Sides lie off the whole numbers, so that no verdict hangs on a tolerance."""
    m = empty()
    x = add_variables(m, rng, (pyo.Binary, pyo.NonNegativeReals, pyo.Reals, pyo.RangeSet(0, 3)))
    for _ in range(whole(rng, 1, 3)):
        m.rows.add(weighted(rng, some(rng, x, 3), (1, 2)) >= whole(rng, 1, 5))
    m.t = pyo.Var(range(2))
    loads = [weighted(rng, some(rng, x, 2), (1, 2, -1)) - whole(rng, -1, 2) for _ in range(2)]
    limit = whole(rng, 0, 4) + 0.37
    shape = whole(rng, 0, 3)
    if shape == 0:
        m.rows.add(m.t[0] >= loads[0] ** 2)
        m.t[0].setub(limit)
    elif shape == 1:
        m.rows.add(loads[0] ** 2 + loads[1] ** 2 <= limit)
    elif shape == 2:
        m.rows.add(pyo.sqrt(loads[0] ** 2 + loads[1] ** 2) <= limit)
    else:
        m.rows.add(m.t[0] >= loads[0] ** 2)
        m.rows.add(m.t[1] >= abs(loads[1]))
        m.rows.add(m.t[0] + m.t[1] <= limit)
    return m


def forest_rank(ends, chosen):
    return 5 - nx.number_connected_components(
        nx.compose(nx.empty_graph(5), nx.Graph(ends[e] for e in chosen))
    )


def bases(rng):
    """A spanning tree, declared as one or as the base of a matroid."""
    m = empty()
    ends = [(0, 1), (1, 2), (2, 3), (3, 4), (0, 4), (0, 2), (1, 3)]
    m.x = pyo.Var(range(len(ends)), domain=pyo.Binary)
    x = list(m.x.values())
    if rng.random() < 0.5:
        m.declared = dis.spanning_tree(nx.Graph(ends), dict(zip(ends, x, strict=True)))
    else:
        m.declared = dis.matroid_base(x, lambda chosen: forest_rank(ends, chosen) == len(chosen))
    for variable in some(rng, x, 4):
        variable.fix(whole(rng, 0, 1))
    for _ in range(2):
        m.rows.add(weighted(rng, some(rng, x, 4), (1, 2)) <= whole(rng, 1, 3))
    return m


def shop(rng):
    times = dis.applications.as_is(rng.integers(2, 6, (4, 2)))
    m = dis.applications.completion_time_scheduling(times, 1)
    m.rows = pyo.ConstraintList()
    ends = list(m.completion.values())
    for end in ends:
        if rng.random() < 0.8:
            end.setub(whole(rng, 4, 7))
    m.rows.add(ends[0] + whole(rng, 0, 2) <= ends[1])
    return m


KINDS = linear, mixed_integer, gaps, parity, packing, big_ms, products, convex, bases, shop


def can_hold(members):
    """Whether SCIP finds a point for these rows, and these variables' bounds and fixings. None if unsure."""
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.setParam("limits/nodes", SCIP_NODES)
    scip.setPresolve(pyscipopt.SCIP_PARAMSETTING.FAST)
    listed = set(map(id, members))
    copies = {}

    def translated(node):
        if not hasattr(node, "is_potentially_variable") or not node.is_potentially_variable():
            return pyo.value(node)
        if node.is_variable_type():
            if id(node) not in copies:
                copies[id(node)] = copy_of(scip, node, id(node) in listed)
            return copies[id(node)]
        operands = list(map(translated, node.args))
        if isinstance(node, UnaryFunctionExpression):
            return {"abs": abs, "sqrt": pyscipopt.sqrt}[node.getname()](*operands)
        return node._apply_operation(operands)

    for member in members:
        if member.is_variable_type():
            translated(member)
            continue
        sides = [translated(side) + pyscipopt.Expr() for side in member.expr.args]
        for left, right in zip(sides, sides[1:], strict=False):
            scip.addCons(left == right if isinstance(member.expr, EqualityExpression) else left <= right)
    scip.optimize()
    return {"optimal": True, "infeasible": False}.get(scip.getStatus())


def copy_of(scip, variable, is_listed):
    if is_listed and variable.fixed:
        return scip.addVar(lb=variable.value, ub=variable.value)
    lower, upper, step = variable.domain.get_interval()
    copy = scip.addVar(vtype="I" if step == 1 else "C", lb=lower, ub=upper)
    if step not in (0, 1):
        choices = {value: scip.addVar(vtype="B") for value in variable.domain}
        scip.addCons(sum(choices.values()) == 1)
        scip.addCons(copy == sum(value * choice for value, choice in choices.items()))
    if is_listed and variable.lb is not None:
        scip.addCons(copy >= variable.lb)
    if is_listed and variable.ub is not None:
        scip.addCons(copy <= variable.ub)
    return copy


def everything(m):
    return [*m.component_data_objects(pyo.Constraint, active=True), *m.component_data_objects(pyo.Var)]


def verdict_on(m, found):
    """The word "feasible" or "minimal" if SCIP agrees with what was found, and otherwise what is amiss."""
    holds = can_hold(found or everything(m))
    if not found:
        return {True: "feasible", False: "missed", None: "unsure"}[holds]
    if holds:
        return "can hold"
    # All that a declared block has in the list is one member.
    owners = [id(each if each.parent_block() is m else each.parent_block()) for each in found]
    rests = [
        can_hold([each for each, owner in zip(found, owners, strict=True) if owner != left_out])
        for left_out in set(owners)
    ]
    if False in rests:
        return "not minimal"
    return "unsure" if None in (holds, *rests) else "minimal"


def model_of(seed):
    return KINDS[seed % len(KINDS)](np.random.default_rng(seed))


if __name__ == "__main__":
    logging.basicConfig()
    counts = Counter()
    for seed in range(int(sys.argv[1]), int(sys.argv[2])):
        model = model_of(seed)
        try:
            verdict = verdict_on(model, dis.conflict(model))
        except dis.DiseconomyError as error:
            verdict = repr(error)
        counts[verdict] += 1
        if verdict not in ("feasible", "minimal"):
            print(seed, KINDS[seed % len(KINDS)].__name__, verdict, flush=True)
    print(dict(counts))
