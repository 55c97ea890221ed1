"""One small random assignment model in many spellings, and models that must be refused.

`ACCEPTED[name](seed)` gives an `Example` whose optimum comes from plain arithmetic on every assignment.
`REFUSED[name]` is a builder and a pattern that the error must match. The names are the rows of
docs/models.md.
"""

import math
from collections.abc import Callable
from itertools import combinations, product
from statistics import fmean, pvariance
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.gdp import Disjunction

from pyomo_diseconomy.modelling.curves import curve, piecewise_linear

MACHINES, JOBS = range(3), range(3)
POSITIVE = pyo.NonNegativeReals


class Example(NamedTuple):
    model: Any
    optimum: float


def once(m, job):
    return sum(m.x[i, job] for i in MACHINES) == 1


class Shop:
    """Each job goes to one machine. `loads` are the machines' loads as Pyomo expressions."""

    def __init__(self, seed, identical=False, unit=1, domain=pyo.Binary):
        rng = np.random.default_rng(seed)
        times = rng.integers(1, 10, (1 if identical else len(MACHINES), len(JOBS)))
        self.times = (unit * np.broadcast_to(times, (len(MACHINES), len(JOBS)))).tolist()
        self.m = m = pyo.ConcreteModel()
        m.x = pyo.Var(MACHINES, JOBS, domain=domain)
        m.once = pyo.Constraint(JOBS, rule=once)
        m.rows = pyo.ConstraintList()
        self.loads = [self.load(i) for i in MACHINES]

    def load(self, i):
        return sum(self.times[i][j] * self.m.x[i, j] for j in JOBS)

    def helpers(self, name, rows, of=None, **options):
        """One variable per machine, under the rows that `rows(variable, load)` lists."""
        self.m.add_component(name, variables := pyo.Var(MACHINES, **options))
        for i in MACHINES:
            for row in rows(variables[i], (of or self.loads)[i]):
                self.m.rows.add(row)
        return list(variables.values())

    def limit(self, row):
        for load in self.loads:
            self.m.rows.add(row(load))

    def example(self, objective, truth=None, sense=pyo.minimize):
        """`truth(loads)` is the objective at an assignment, or None if that is infeasible."""
        self.m.cost = pyo.Objective(expr=objective, sense=sense)
        if not truth:
            return Example(self.m, sense * math.inf)
        values = []
        for where in product(MACHINES, repeat=len(JOBS)):
            values.append(truth([sum(self.times[i][j] for j in JOBS if where[j] == i) for i in MACHINES]))
        return Example(self.m, sense * min((sense * v for v in values if v is not None), default=math.inf))


def total(cost, allowed=lambda load: True):
    return lambda loads: sum(map(cost, loads)) if all(map(allowed, loads)) else None


def squares(loads):
    return sum(load**2 for load in loads)


def whole_objective(cost, truth=None, sense=pyo.minimize, **options):
    def build(seed):
        shop = Shop(seed, **options)
        return shop.example(cost(shop.loads), truth or cost, sense)

    return build


def per_load(cost, truth=None, **options):
    return whole_objective(total(cost), truth and total(truth), **options)


def under_row(cost, row):
    def build(seed):
        shop = Shop(seed)
        shop.limit(row)
        return shop.example(total(cost)(shop.loads), total(cost, row))

    return build


def via(rows, cost, truth=None, allowed=lambda load: True, sense=pyo.minimize, unit=1, **options):
    """The sum of `cost(helper)`, for one helper per machine."""

    def build(seed):
        shop = Shop(seed, unit=unit)
        helpers = shop.helpers("h", rows, **options)
        return shop.example(total(cost)(helpers), total(truth or cost, allowed), sense)

    return build


def mean_of(loads):
    return sum(loads) / len(loads)


def spread(loads, mean):
    return squares([load - mean for load in loads]) / len(loads)


def variance_with(mean, **options):
    def build(seed):
        shop = Shop(seed, **options)
        return shop.example(spread(shop.loads, mean(shop.m, shop.loads)), pvariance)

    return build


def free_mean(m, loads):
    m.mean = pyo.Var(bounds=(0, 27))
    return m.mean


def defined_mean(m, loads):
    m.rows.add(len(loads) * free_mean(m, loads) == sum(loads))
    return m.mean


def named_parts(seed):
    shop = Shop(seed)
    m = shop.m
    m.q = pyo.Param(initialize=2.5, mutable=True)
    m.price = pyo.Param(initialize=3, mutable=True)
    m.two = pyo.Var(initialize=2)
    m.two.fix()
    m.inner = pyo.Block()
    m.inner.work = pyo.Expression(MACHINES, initialize=dict(enumerate(shop.loads)))
    m.inner.cap = pyo.Constraint(MACHINES, rule={i: m.inner.work[i] <= 20 for i in MACHINES})
    m.same_rows = pyo.Reference(m.inner.cap[:])
    m.same_vars = pyo.Reference(m.x[0, :])
    cost = sum(m.price * m.two * m.inner.work[i] ** m.q for i in MACHINES)
    return shop.example(cost, total(lambda load: 6 * load**2.5, lambda load: load <= 20))


def chain(seed):
    shop = Shop(seed)
    work = shop.helpers("work", lambda h, load: [load == h], domain=POSITIVE)
    share = shop.helpers("share", lambda h, load: [4 * h == load + 1], work, bounds=(None, 4))
    return shop.example(squares(share), total(lambda load: (load + 1) ** 2 / 16, lambda load: load <= 15))


def split_flows(seed):
    """Two sources serve each job; only their sum is known. The first is free but holds little."""
    shop = Shop(seed)
    m = shop.m
    m.flow = pyo.Var(range(2), MACHINES, JOBS, domain=POSITIVE)
    for i, j in product(MACHINES, JOBS):
        m.rows.add(m.flow[0, i, j] + m.flow[1, i, j] == shop.times[i][j] * m.x[i, j])
    m.rows.add(sum(m.flow[0, :, :]) <= 2)
    cost = squares([sum(m.flow[:, i, :]) for i in MACHINES]) + sum(m.flow[1, :, :])
    return shop.example(cost, lambda loads: squares(loads) + sum(loads) - 2)


def layers(seed):
    shop = Shop(seed)
    work = shop.helpers("work", lambda h, load: [h >= load], domain=POSITIVE)
    over = shop.helpers("over", lambda h, load: [load - h <= 2], work, domain=POSITIVE)
    energy = shop.helpers("energy", lambda h, load: [h >= 2 * load**2 + load], over, domain=POSITIVE)
    shop.m.z = pyo.Var(domain=POSITIVE)
    shop.m.rows.add(shop.m.z == sum(energy) + 1)
    return shop.example(shop.m.z, total(lambda load: 2 * max(load - 2, 0) ** 2 + max(load - 2, 0) + 1 / 3))


def reported_loads(seed):
    """Helpers that feed a base load, a reported total and a makespan as well."""
    shop = Shop(seed)
    m = shop.m
    work = shop.helpers("work", lambda h, load: [h >= load], domain=POSITIVE)
    busy = shop.helpers("busy", lambda h, load: [h == load + 2], work, domain=POSITIVE)
    m.z = pyo.Var(domain=POSITIVE)
    m.reported = pyo.Var(domain=POSITIVE)
    m.span = pyo.Var(domain=POSITIVE)
    m.rows.add(m.reported == sum(busy))
    for load in work:
        m.rows.add(m.span >= load)
    m.rows.add(m.z >= squares(busy) + 3 * m.span)
    return shop.example(m.z, lambda loads: squares([load + 2 for load in loads]) + 3 * max(loads))


def goal_programme(seed):
    shop = Shop(seed)
    under = shop.helpers("under", lambda h, load: [], domain=POSITIVE)
    over = shop.helpers("over", lambda h, k: [shop.loads[k] - h + under[k] == 6], MACHINES, domain=POSITIVE)
    cost = 3 * squares(over) + squares(under)
    return shop.example(cost, total(lambda load: (3 if load > 6 else 1) * (load - 6) ** 2))


def shared_overtime(seed):
    shop = Shop(seed)
    over = shop.helpers("over", lambda h, load: [h >= load - 4], domain=POSITIVE)
    shop.m.rows.add(sum(over) <= 15)

    def truth(loads):
        excess = [max(load - 4, 0) for load in loads]
        return squares(excess) - 20 * loads[0] if sum(excess) <= 15 else None

    return shop.example(squares(over) - 20 * shop.loads[0], truth)


def charges(seed):
    shop = Shop(seed)
    m = shop.m
    used = shop.helpers("used", lambda h, load: [load <= 30 * h], domain=pyo.Binary)
    m.span = pyo.Var()
    m.crates = pyo.Var(domain=pyo.NonNegativeIntegers, bounds=(0, 3))
    shop.limit(lambda load: load <= m.span)
    m.rows.add(9 * m.crates >= shop.loads[0])
    return shop.example(
        squares(shop.loads) + 11 * sum(used) + 2 * m.span + 5 * m.crates,
        lambda loads: (
            squares(loads) + 11 * sum(map(bool, loads)) + 2 * max(loads) + 5 * math.ceil(loads[0] / 9)
        ),
    )


def extra_work(values, **options):
    """A variable with the given values adds to one load and earns a reward."""

    def build(seed):
        shop = Shop(seed)
        shop.m.extra = pyo.Var(**options)
        shop.m.rows.add(shop.m.extra + shop.m.x[0, 0] <= 6.5)

        def cost(loads, extra):
            return squares([loads[0] + extra, *loads[1:]]) - 9 * extra

        return shop.example(cost(shop.loads, shop.m.extra), lambda loads: min(cost(loads, v) for v in values))

    return build


def multiplied_out(pairs):
    def build(seed):
        shop = Shop(seed)
        x, times = shop.m.x, shop.times
        cost = sum(times[i][j] * times[i][k] * x[i, j] * x[i, k] for i in MACHINES for j, k in pairs)
        if len(pairs) < len(JOBS) ** 2:
            cost = 2 * cost + sum((times[i][j] * x[i, j]) ** 2 for i, j in x)
        return shop.example(cost, squares)

    return build


def matrix_rows(seed):
    shop = Shop(seed)
    x, times = shop.m.x, shop.times
    cost = sum(x[i, j] * sum(times[i][j] * times[i][k] * x[i, k] for k in JOBS) for i, j in x)
    return shop.example(cost, squares)


def correlated(loads):
    return 2 * squares(loads) + loads[0] * loads[1] - 3 * loads[1] * loads[2]


def survival(factor):
    """Each job leaves its machine's target standing with a chance that falls with its time."""

    def build(seed):
        shop = Shop(seed)
        x, times = shop.m.x, shop.times
        cost = sum(
            (i + 1) * math.prod(factor(1 - 0.9 ** times[i][j], x[i, j]) for j in JOBS) for i in MACHINES
        )
        return shop.example(cost, lambda loads: sum((i + 1) * 0.9**load for i, load in enumerate(loads)))

    return build


def switch_times_square(seed):
    shop = Shop(seed)
    on = shop.helpers("on", lambda h, load: [load <= 30 * h], domain=pyo.Binary)
    cost = sum(switch * (7 + load**2) for switch, load in zip(on, shop.loads, strict=True))
    return shop.example(cost, total(lambda load: 7 + load**2 if load else 0))


def entropy(load):
    return load * pyo.log(load + 1e-9)


def at_least(h, load):
    return [h >= load]


def same(value):
    return value


def square(value):
    return value**2


ACCEPTED: dict[str, Callable[[int], Example]] = {
    "c*L**q": per_load(lambda L: 3 * L**2.5),
    "L**1": per_load(lambda L: 2 * L**1),
    "c*L*L": per_load(lambda L: 3 * L * L),
    "(L/cap)**q": per_load(lambda L: (L / 7) ** 3),
    "(c*L**2)/k": per_load(lambda L: (3 * L**2) / 4, unit=1e-6),
    "a*L + b*L**2 + c*L**3": per_load(lambda L: 2 * L + L**2 + 0.5 * L**3, unit=1e9),
    "L**4 - 4*L**3 + 6*L**2": per_load(lambda L: L**4 - 4 * L**3 + 6 * L**2),
    "L*t*(1 + 0.15*(L/cap)**4)": per_load(lambda L: L * 3 * (1 + 0.15 * (L / 7) ** 4)),
    "L*(L + 1)/2": per_load(lambda L: L * (L + 1) / 2 + L * (L - 1)),
    "sqrt(L)*L": per_load(lambda L: pyo.sqrt(L) * L + L**1.5 * L + (L**2) ** 1.5),
    "2**L": per_load(lambda L: 2**L + pyo.exp(L / 3)),
    "L*log(L)": per_load(lambda L: entropy(L) + (1 + L) * pyo.log10(1 + L)),
    "L/(cap - L)": under_row(lambda L: L / (20 - L) + 1 / (20 - L) + L**2 / (20 - L), lambda L: L <= 19),
    "sqrt(1 + L**2)": per_load(lambda L: pyo.sqrt(1 + L**2) + L * pyo.exp(L / 9)),
    "maximise sqrt(L)": per_load(lambda L: pyo.sqrt(L) + pyo.log(1 + L) + L**0.3, sense=pyo.maximize),
    "maximise -L**2": per_load(lambda L: 9 * L - L**2, sense=pyo.maximize),
    "piecewise_linear(L, points)": per_load(lambda L: 2 * piecewise_linear(L, [(0, 0), (4, 2), (8, 9)]) + L),
    "curve(function, L)": per_load(lambda L: curve(math.lgamma, L + 1), unit=0.3),
    "MaxExpression((L, c))": per_load(
        lambda L: MaxExpression((L - 4, 0)) ** 2 - MinExpression((L, 3)),
        lambda L: max(L - 4, 0) ** 2 - min(L, 3),
    ),
    "sum(L**q)**(1/q)": whole_objective(lambda loads: 2 * sum(L**3 for L in loads) ** (1 / 3) + 1),
    "maximise -sqrt(sum(L**2))": whole_objective(lambda loads: -pyo.sqrt(squares(loads)), sense=pyo.maximize),
    "sum(d[i]*d[j]*x[i]*x[j])": multiplied_out(list(product(JOBS, JOBS))),
    "sum(d[i]*d[j]*x[i]*x[j] for i < j)": multiplied_out(list(combinations(JOBS, 2))),
    "sum(x[i]*sum(Q[i,j]*x[j]))": matrix_rows,
    "sum(Q[i,j]*L[i]*L[j])": whole_objective(correlated),
    "prod((1 - p)**x)": survival(lambda p, x: (1 - p) ** x),
    "prod(1 - p*x)": survival(lambda p, x: 1 - p * x),
    "on*L**2, L <= M*on": switch_times_square,
    "L**2 <= c": under_row(lambda L: -(L**0.5), lambda L: L**2 <= 150),
    "Expression, Param, Reference, Block": named_parts,
    "(base + L)**q": per_load(lambda L: (2.5 + L) ** 1.5),
    "(L - target)**2": per_load(lambda L: (6 - L) ** 2 + (L - 4) * (L - 4)),
    "abs(L - target)**q": per_load(lambda L: abs(L - 6) ** 1.5 + abs(5 - L)),
    "(L1 - L2)**2": whole_objective(lambda loads: squares([a - b for a, b in combinations(loads, 2)])),
    "L1**2 - 2*L1*L2 + L2**2": whole_objective(lambda L: L[0] ** 2 - 2 * L[0] * L[1] + L[1] ** 2 + L[2] ** 2),
    "(L - sum(L)/m)**2": variance_with(lambda m, loads: mean_of(loads), identical=True),
    "(L - mean)**2, mean free": variance_with(free_mean),
    "(L - mean)**2, m*mean == sum(L)": variance_with(defined_mean),
    "sqrt(variance)": whole_objective(lambda loads: pyo.sqrt(spread(loads, mean_of(loads)))),
    "sum(L**2)/m - (sum(L)/m)**2": whole_objective(
        lambda loads: squares(loads) / len(loads) - mean_of(loads) ** 2, lambda L: spread(L, fmean(L))
    ),
    "sqrt(sum(L**2)/m - (sum(L)/m)**2)": whole_objective(
        lambda loads: pyo.sqrt(squares(loads) / len(loads) - mean_of(loads) ** 2 + 1e-3),
        lambda loads: math.sqrt(pvariance(loads) + 1e-3),
        identical=True,
    ),
    "load == L": via(lambda h, L: [h == L], lambda h: h**3 + h, allowed=lambda L: L <= 12, bounds=(0, 12)),
    "load == L, load integer": via(lambda h, L: [h == L], square, domain=pyo.NonNegativeIntegers),
    "work == L, k*share == work + c": chain,
    "flow1 + flow2 == d*x": split_flows,
    "load >= L": via(at_least, lambda h: h * h + h**1.5),
    "load >= L, load >= c": via(at_least, lambda h: h**2.5, lambda L: max(L, 4) ** 2.5, bounds=(4, None)),
    "k*load >= L, load integer": via(
        lambda h, L: [9 * h >= L], square, lambda L: math.ceil(L / 9) ** 2, domain=pyo.Integers, bounds=(0, 3)
    ),
    "maximise sqrt(load), load <= L": via(
        lambda h, L: [h <= L], pyo.sqrt, sense=pyo.maximize, domain=POSITIVE
    ),
    "t >= L**q": via(lambda h, L: [h >= L**2], same, square, lambda L: L <= 12, bounds=(0, 144)),
    "t == L**q": via(
        lambda h, L: [h == L**3], same, lambda L: L**3, lambda L: 1 <= L <= 10, bounds=(1, 1000)
    ),
    "maximise t, t <= log(1 + L)": via(
        lambda h, L: [h <= pyo.log(1 + L)], same, lambda L: min(math.log(1 + L), 2), sense=-1, bounds=(0, 2)
    ),
    "over >= L - cap": via(
        lambda h, L: [h >= L - 3, h >= 0], lambda h: h**1.5, lambda L: max(L - 3, 0) ** 1.5
    ),
    "dev >= L - T, dev >= T - L": via(
        lambda h, L: [h >= L - 6, h >= 6 - L], lambda h: h**3, lambda L: abs(L - 6) ** 3, domain=POSITIVE
    ),
    "dev >= L - high, dev >= low - L": via(
        lambda h, L: [h >= 2 * (L - 5), h >= 4 - L],
        lambda h: h**2.5,
        lambda L: max(2 * L - 10, 4 - L, 0) ** 2.5,
        domain=POSITIVE,
    ),
    "busy == load + base, load >= L, total == sum(busy)": reported_loads,
    "L - over + under == T": goal_programme,
    "sum(over) <= budget": shared_overtime,
    "z == sum(t), t >= over**2, over >= load - cap, load >= L": layers,
    "x in NonNegativeIntegers, sum(x) == 1": per_load(square, domain=pyo.NonNegativeIntegers),
    "(L + n)**2, n a small integer": extra_work(range(-1, 6), domain=pyo.Integers, bounds=(-1, 5)),
    "n in RangeSet(1, 5, 2)": extra_work([1, 3, 5], domain=pyo.RangeSet(1, 5, 2)),
    "n in {0, 0.7, 4}": extra_work([0, 0.7, 4], domain=[0, 0.7, 4]),
    "fixed charges, makespan, counts": charges,
}


def plain(cost, sense=pyo.minimize, **options):
    def build():
        shop = Shop(0, **options)
        return shop.example(cost(shop), sense=sense).model

    return build


def edited(edit):
    def cost(shop):
        edit(shop.m, shop.loads)
        return squares(shop.loads)

    return plain(cost)


def with_variable(cost, **options):
    def objective(shop):
        shop.m.v = pyo.Var(**options)
        return cost(shop.m, shop.loads)

    return plain(objective)


def after(row, cost):
    """`cost`, once the row is added."""

    def objective(m, loads):
        m.rows.add(row(m, loads))
        return cost(m, loads)

    return objective


def added(name, component):
    return edited(lambda m, loads: m.add_component(name, component(m, loads)))


def unset_data(shop):
    shop.m.price = pyo.Param(mutable=True)
    return shop.m.price * squares(shop.loads)


def without_objective():
    return Shop(0).m


def logic(m, loads):
    m.flag = pyo.BooleanVar()
    return pyo.LogicalConstraint(expr=~m.flag)


REFUSED: dict[str, tuple[Callable[[], Any], str]] = {
    "maximise L**2": (plain(lambda s: squares(s.loads), pyo.maximize), r"'cost'.*x\[0,0\].*wrong curvature"),
    "minimise sqrt(L)": (plain(lambda s: total(pyo.sqrt)(s.loads)), "'cost'.*wrong curvature"),
    "(L - target)**3": (plain(lambda s: (s.loads[0] - 5) ** 3), r"\*\*3 has the wrong curvature"),
    "(L - target)**1.5": (plain(lambda s: (s.loads[0] - 5) ** 1.5), "operand is negative"),
    "1/(cap - L) with no row on L": (plain(lambda s: 1 / (9 - s.loads[0])), "operand is zero"),
    "curve(sin, L)": (plain(lambda s: curve(math.sin, s.loads[0])), r"curve\(.*wrong curvature"),
    "floor(L)": (plain(lambda s: pyo.floor(s.loads[0] / 2)), r"'cost'.*floor\(\)"),
    "L1*L2": (plain(lambda s: s.loads[0] * s.loads[1]), "product of different loads"),
    "L1/(1 + L2)": (plain(lambda s: s.loads[0] / (1 + s.loads[1])), "different loads"),
    "x[0]*x[1] + x[1]*x[2]": (
        plain(lambda s: s.m.x[0, 0] * s.m.x[0, 1] + s.m.x[0, 1] * s.m.x[0, 2]),
        "sum of squares",
    ),
    "sqrt(sum(L**2) - c)": (plain(lambda s: pyo.sqrt(squares(s.loads) - 500)), "may be negative"),
    "maximise sqrt(sum(L**2)) + L": (
        plain(lambda s: pyo.sqrt(squares(s.loads)) + s.loads[0], pyo.maximize),
        "only where a smaller sum is better",
    ),
    "log(exp(L1) + exp(L2))": (
        plain(lambda s: pyo.log(pyo.exp(s.loads[0]) + pyo.exp(s.loads[1]))),
        "different loads",
    ),
    "on*cost(p), p free when off": (
        with_variable(lambda m, L: m.x[0, 0] * (m.v - 3) ** 2),
        r"x\[0,0\]\*\(\(v - 3\)\*\*2\).*do not make its load 0",
    ),
    "curve(function, v), v unbounded": (
        with_variable(lambda m, L: curve(square, m.v) - m.v),
        r"curve\(v\).*bounds on both sides",
    ),
    "sum(L**2) >= c": (edited(lambda m, L: m.rows.add(squares(L) >= 50)), r"rows\[1\].*wrong curvature"),
    "sum(L**2) == c": (
        edited(lambda m, L: m.rows.add(squares(L) == 50)),
        r"rows\[1\].*equality is not convex",
    ),
    "L1**2 <= L2*L3": (
        edited(lambda m, L: m.rows.add(L[0] ** 2 <= L[1] * L[2])),
        r"rows\[1\].*not positive semidefinite",
    ),
    "L**200": (plain(lambda s: s.loads[0] ** 200), "limit of 100"),
    "exp(1000*L)": (plain(lambda s: pyo.exp(1000 * s.loads[0])), r"limit of 1e\+150"),
    "NaN": (
        edited(lambda m, L: m.rows.add(math.nan * m.x[0, 0] + L[1] <= 1)),
        r"rows\[1\].*x\[0,0\].*finite",
    ),
    "an unset Param": (plain(unset_data), "'cost'.*price is unset"),
    "no objective": (without_objective, "no active objective"),
    "two objectives": (added("other", lambda m, L: pyo.Objective(expr=L[0])), "'other', 'cost'"),
    "SOSConstraint": (added("sos", lambda m, L: pyo.SOSConstraint(var=m.x, sos=1)), "'sos'.*binaries"),
    "Disjunction": (added("pick", lambda m, L: Disjunction(expr=[[L[0] <= 1], [L[1] <= 1]])), "gdp.bigm"),
    "LogicalConstraint": (added("rule", logic), "'rule'.*logical_to_linear"),
    "s <= 5 + 1e21*(1 - z), s unbounded": (
        with_variable(after(lambda m, L: m.v <= 5 + 1e21 * (1 - m.x[0, 0]), lambda m, L: squares(L) - m.v)),
        r"rows\[1\].*constant 5 is lost.*1e\+21",
    ),
    "pyomo.kernel": (pmo.block, "kernel"),
}
