"""Small models and checks for the tests of the plugins."""

import io
import math
import pickle
import subprocess
import sys
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory

import pyomo_diseconomy  # noqa: F401

LP_SOLVERS = ("highs", "new highs", "appsi_highs", "glpk", "cbc", "scip_direct")
TRANSFORMATION = "diseconomy.configuration_lp"
# Its configuration LP is fractional, and below the optimum.
CROWDED = [[9, 2, 6, 6, 3], [6, 7, 4, 6, 3], [9, 2, 5, 5, 2]]


def lp_solver_named(name):
    factory = NewFactory if name.startswith("new ") else pyo.SolverFactory
    name = name.removeprefix("new ")
    solver = factory(name) if name in factory else None
    if solver is None or not (solver.available() if factory is NewFactory else solver.available(False)):
        pytest.skip(f"{name} is not installed")
    return solver


def solve(model, **options):
    return pyo.SolverFactory("diseconomy").solve(model, **options)


def transform(model, **options):
    return pyo.TransformationFactory(TRANSFORMATION).apply_to(model, **options)


def jobs(times, q=2, block=None):
    """`times[machine][job]`, with a mutable price per machine. No rule is local, so that it pickles."""
    m = pyo.ConcreteModel() if block is None else block
    times = np.asarray(times).tolist()
    machines = range(len(times))
    tasks = range(len(times[0]))
    m.x = pyo.Var(machines, tasks, domain=pyo.Binary)
    m.price = pyo.Param(machines, initialize=1, mutable=True)
    m.once = pyo.Constraint(tasks, rule={j: sum(m.x[:, j]) == 1 for j in tasks})
    m.work = pyo.Expression(
        machines, initialize={i: sum(times[i][j] * m.x[i, j] for j in tasks) for i in machines}
    )
    m.cost = pyo.Objective(expr=sum(m.price[i] * m.work[i] ** q for i in machines))
    return m


def crowded(block=None):
    return jobs(CROWDED, block=block)


def similar_jobs(machines, count, seed=5):
    """Times that differ more between jobs than between machines, which makes the gap slow to close."""
    rng = np.random.default_rng(seed)
    return rng.uniform(10, 100, count) + rng.uniform(0, 20, (machines, count))


def odd_cycle():
    """The rows have a fractional solution and no whole one."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), domain=pyo.Binary)
    m.pairs = pyo.Constraint(range(3), rule={k: m.x[k] + m.x[k - 1 if k else 2] == 1 for k in range(3)})
    m.cost = pyo.Objective(expr=sum((k + 1) * m.x[k] ** 2 + (m.x[k] + 1) ** 3 for k in range(3)))
    return m


def holds(row):
    return row.slack() >= -1e-6 * max(1, abs(pyo.value(row.body)))


def assert_solved(m):
    assert {variable.value for variable in m.x.values()} <= {0, 1}
    assert all(map(holds, m.once.values()))


def enumerated(m, choices=None, rows=None):
    """The optimum of a model that is not transformed. Each of `choices` lists the binaries that are 1."""
    if choices is None:
        choices = product(*(list(m.x[:, j]) for j in m.once))
    rows = list(m.component_data_objects(pyo.Constraint, active=True)) if rows is None else rows
    (objective,) = m.component_data_objects(pyo.Objective, active=True)
    binaries = [v for v in m.component_data_objects(pyo.Var) if v.is_binary()]
    before = [v.value for v in binaries]
    best = math.inf
    for ones in choices:
        chosen = set(map(id, ones))
        for variable in binaries:
            variable.set_value(int(id(variable) in chosen), skip_validation=True)
        pairs = zip(binaries, before, strict=True)
        in_bounds = all(v.lb <= v.value <= v.ub and (not v.fixed or v.value == old) for v, old in pairs)
        if in_bounds and all(map(holds, rows)):
            best = min(best, objective.sense * pyo.value(objective))
    for variable, value in zip(binaries, before, strict=True):
        variable.value = value
    return objective.sense * best


def picture(m):
    """Everything that `pprint` shows, which includes what is active and all values."""
    text = io.StringIO()
    m.pprint(ostream=text)
    return text.getvalue()


def forget_values(m):
    for variable in m.component_data_objects(pyo.Var):
        if not variable.fixed:
            variable.value = None
    return m


def unpickled(thing):
    return pickle.loads(pickle.dumps(thing))


def run_python(*arguments, cwd=None):
    done = subprocess.run([sys.executable, *arguments], cwd=cwd, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def by_hook(model, **options):
    transform(model, **options)
    return pyo.SolverFactory("highs").solve(model)


by_both_routes = pytest.mark.parametrize("run", [solve, by_hook])
