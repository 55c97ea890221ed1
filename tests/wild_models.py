"""Small random models with numbers of any scale, and their truth in arithmetic of 200 digits.

`Wild(seed)` holds a Pyomo model, and its objective and rows again without helper variables. `measure` gives
the exact value of such an expression, with the error that evaluating it in floating point may have.
"""

import random
from decimal import Context, Decimal, localcontext
from itertools import combinations, product
from typing import NamedTuple

import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import MaxExpression, SumExpression

from pyomo_diseconomy.modelling.curves import curve, piecewise_linear

DIGITS = Context(prec=200, traps=[])
# Transcendental functions take long at full length, and need not cancel.
FEWER_DIGITS = Context(prec=30, traps=[])
ROUNDING = Decimal("1e-12")


class Measured(NamedTuple):
    value: Decimal
    error: Decimal


def measure(node):
    with localcontext(DIGITS):
        return _measure(node)


def _measure(node):
    if not (hasattr(node, "is_expression_type") and node.is_expression_type()):
        return Measured(Decimal(pyo.value(node)), Decimal(0))
    parts = [_measure(arg) for arg in node.args]
    if isinstance(node, SumExpression):
        sizes = [abs(part.value) for part in parts]
        # `1 - z` is exact.
        rounding = 0 if len(sizes) == 2 and set(sizes) <= {0, 1} else ROUNDING * sum(sizes)
        return Measured(sum(part.value for part in parts), sum(part.error for part in parts) + rounding)
    value = _apply(node, [part.value for part in parts])
    ends = ({part.value - part.error, part.value + part.error} for part in parts)
    error = max(abs(_apply(node, corner) - value) for corner in product(*ends))
    return Measured(value, error + ROUNDING * abs(value))


def _apply(node, operands):
    first, name = operands[0], node.getname()
    if name == "pow" and operands[1] % 1:
        return FEWER_DIGITS.power(FEWER_DIGITS.plus(max(first, Decimal(0))), operands[1])
    if name in ("exp", "log", "sqrt"):
        operand = FEWER_DIGITS.plus(first if name == "exp" else max(first, Decimal(0)))
        return {"exp": FEWER_DIGITS.exp, "log": FEWER_DIGITS.ln, "sqrt": FEWER_DIGITS.sqrt}[name](operand)
    if name == "piecewise_linear":
        line = node._fcn
        return type(line)(tuple(map(Decimal, line.knots)), tuple(map(Decimal, line.heights)))(first)
    return node._apply_operation(list(operands))


class Wild:
    """`rows` are (left, right, is_equality). `reference` is a point at which most rows are tight or hold."""

    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        self.m = m = pyo.ConcreteModel()
        m.x = pyo.Var(range(5), domain=pyo.Binary)
        m.helpers = pyo.VarList()
        m.rows = pyo.ConstraintList()
        self.x = list(m.x.values())
        self.reference = [rng.randrange(2) for _ in self.x]
        self.rows = []
        # The error of costs that are read as a difference, which is relative to its parts.
        self.allowance = 0.0
        self.loads = [self._load() for _ in range(rng.choice([1, 1, 2]))]
        costs = [self._cost(load) for load in self.loads]
        # Every variable occurs, so that each of the model's points is one of the problem's.
        price = rng.choice([1e-60, 1e-9, 1])
        linear = sum(price * rng.uniform(-1, 1) * x for x in self.x)
        if rng.random() < 0.15:
            linear += rng.choice([1e12, 1e15, 1e21]) * (1 - rng.choice(self.x)) + 0.3
        if rng.random() < 0.2:
            linear -= float(self._at_reference(sum(plain for _, plain in costs)))
        for _ in range(rng.choice([0, 1, 1, 2])):
            rng.choice([self._limit, self._limit, self._switch, self._count])()
        for x, value in zip(self.x, self.reference, strict=True):
            if (draw := rng.random()) < 0.07:
                x.fix(value)
            elif draw < 0.14:
                self._row(x, value, True)
        self.objective = sum(plain for _, plain in costs) + linear
        m.cost = pyo.Objective(expr=sum(written for written, _ in costs) + linear)

    def points(self):
        """Give the variables each of their 0/1 values in turn."""
        for point in product(*([x.value] if x.fixed else [0, 1] for x in self.x)):
            for x, value in zip(self.x, point, strict=True):
                x.value = value
            yield point

    def is_feasible(self):
        """At the present values. None where a row is missed by so little that either answer is right."""
        verdict = True
        for left, right, is_equality in self.rows:
            one, two = measure(left), measure(right)
            miss = DIGITS.subtract(one.value, two.value)
            miss = abs(miss) if is_equality else miss
            if miss > 10_000 * (one.error + two.error) + Decimal("1e-8") * abs(two.value):
                return False
            if miss > 0:
                verdict = None
        return verdict

    def _at_reference(self, expression):
        for x, value in zip(self.x, self.reference, strict=True):
            x.value = value
        return measure(expression).value

    def _is_well_conditioned(self, cost):
        size = abs(self._at_reference(cost))
        return size > 10**9 * measure(cost).error and size > 10**12 * self.allowance

    def _weights(self, count):
        rng = self.rng
        unit = 10 ** rng.uniform(-50, 12)
        draw = rng.choice(
            [
                lambda: 10 ** rng.uniform(-50, 12),
                lambda: 10 ** rng.uniform(-6, 12),
                lambda: rng.choice([1e-50, 0.1, 0.3, 1, 7, 1e12]),
                lambda: unit * rng.randint(1, 9),
                lambda: 1e12 + rng.randint(0, 9),
            ]
        )
        return [draw() for _ in range(count)]

    def _load(self):
        members = self.rng.sample(self.x, self.rng.choice([1, 2, 3, 4, 5, 5]))
        signs = [1, -1] if self.rng.random() < 0.3 else [1]
        weights = [self.rng.choice(signs) * weight for weight in self._weights(len(members))]
        return list(zip(weights, members, strict=True))

    def _cost(self, items):
        """A convex cost of the load, as the model has it and without helpers."""
        rng, load = self.rng, _sum(items)
        size = sum(abs(weight) for weight, _ in items)
        some = abs(rng.choice(items)[0])
        target = float(self._at_reference(load))
        corners = [(-some, some), (0, 0), (some, some / 2), (2 * some, 3 * some)]
        curves = [
            lambda L: L**2,
            lambda L: (L - target) ** 2,
            lambda L: (L - target) * (L - target - some),
            lambda L: abs(L - target) ** 1.5,
            lambda L: (L / size) ** 4 + some * L,
            lambda L: pyo.exp(5 * L / size),
            lambda L: pyo.sqrt(some**2 + L**2),
            lambda L: MaxExpression((L - target, 0)) ** 2,
            lambda L: MaxExpression((2 * (L - target), target - L, some)),
            lambda L: self._allowing(1e-15 * some, piecewise_linear(L, corners)),
            lambda L: curve(lambda v: v * v, L),
            lambda L: curve(abs, L - target),
        ]
        if min(weight for weight, _ in items) > 0:
            curves += [
                lambda L: L**2.5,
                lambda L: -pyo.sqrt(L),
                lambda L: -pyo.log(some + L),
                lambda L: 1 / (some + L),
                lambda L: self._allowing(1e-15, -L / (some + L)),
                lambda L: self._allowing(1e-28, (L + some) * pyo.log(L + some)),
                lambda L: curve(lambda v: 1 / v, L + some),
            ]
        cost = rng.choice(curves)
        match rng.randrange(10):
            case 0:
                helper = self.m.helpers.add()
                self.m.rows.add(helper == load)
                if rng.random() < 0.5:
                    helper.setub(target)
                    self.rows.append((load, target, False))
                return cost(helper), cost(load)
            case 1:
                helper = self.m.helpers.add()
                self.m.rows.add(helper >= cost(load))
                return helper, cost(load)
            case 2:
                helper = self.m.helpers.add()
                helper.setlb(0)
                self.m.rows.add(helper >= load - target)
                return helper**2, MaxExpression((load - target, 0)) ** 2
            case 3:
                nearly = 1 + rng.choice([0, 0, 1e-15, 1e-10])
                products = sum(2 * nearly * a * b * x * y for (a, x), (b, y) in combinations(items, 2))
                if nearly == 1 and rng.random() < 0.7:
                    return (products + sum(a * a * x**2 for a, x in items),) * 2
                self.allowance += 1e-14 * size**2
                return (products,) * 2
            # Where the cost cancels, a row's tolerance on the load is none on the cost.
            case 5 if self._is_well_conditioned(cost(load)):
                helper = self.m.helpers.add()
                helper.setub(cap := float(self._at_reference(cost(load))))
                self.m.rows.add(helper >= cost(load))
                self.rows.append((cost(load), cap, False))
                return helper, cost(load)
            case 4:
                twin = _sum([(3 * weight * (1 + rng.choice([0, 1e-10])), x) for weight, x in items])
                return (cost(load) + (twin - 3 * target) ** 2,) * 2
        return (cost(load),) * 2

    def _allowing(self, error, cost):
        self.allowance += error
        return cost

    def _row(self, left, right, is_equality):
        self.rows.append((left, right, is_equality))
        self.m.rows.add(left == right if is_equality else left <= right)

    def _limit(self):
        """A load, or a load and more, that is capped or pinned at the reference."""
        body = _sum(self.rng.choice(self.loads) + self.rng.choice([[], [], self._load()]))
        body *= self.rng.choice([1, -1])
        self._row(body, float(self._at_reference(body)), self.rng.random() < 0.5)

    def _switch(self):
        rng = self.rng
        switch, *others = rng.sample(self.x, 4)
        unit = rng.choice([1, 1, 0.37])
        body = sum(unit * rng.randint(1, 4) * x for x in others)
        big = rng.choice([1e6, 1e9, 1e12, 1e14, 1e15, 1e18, 1e21])
        cap = unit * rng.randint(0, 5)
        self._row(body, rng.choice([big * switch, cap + big * (1 - switch)]), False)

    def _count(self):
        places = self.rng.sample(range(len(self.x)), self.rng.randint(2, 4))
        count = sum(self.reference[k] for k in places) + (self.rng.random() < 0.1)
        self._row(sum(self.x[k] for k in places), count, True)


def _sum(items):
    return sum(weight * x for weight, x in items)
