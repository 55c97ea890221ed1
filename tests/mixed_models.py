"""Seeded mixed models, and their optima by enumerating the whole variables and solving for the rest by SLSQP.

A model is a list of formulas that take numbers or Pyomo variables. The numbers are of ordinary size, and only
the Pyomo model is rescaled, so the truth is as good at every scale.
"""

import math
import warnings
from itertools import product
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import minimize

import pyomo_diseconomy as dis

INF = math.inf


class Variable(NamedTuple):
    """`low` and `high` are declared. The truth looks within `sought`, where they are infinite."""

    low: float
    high: float
    whole: bool
    anchor: float

    @property
    def sought(self):
        reach = 2 if self.whole else 60
        return max(self.low, self.anchor - reach), min(self.high, self.anchor + reach)


def is_number(value):
    return isinstance(value, float | int | np.number)


def broken(load):
    points = [(-1, 2), (0, 0), (1.5, 0.75), (2.5, 5)]
    return (
        max(-2 * load, load / 2, 0.75 + 4.25 * (load - 1.5))
        if is_number(load)
        else dis.piecewise_linear(load, points)
    )


def by_python(load):
    def function(amount):
        return amount**2 / (1 + abs(amount) ** 0.5)

    return function(load) if is_number(load) else dis.curve(function, load)


def exp(load):
    return math.exp(min(load, 200)) if is_number(load) else pyo.exp(load)


def positive(load):
    """SLSQP may step a hair outside a bound."""
    return max(load, 0.0) if is_number(load) else load


ANYWHERE = {
    "square": lambda load: (load - 1) ** 2,
    "quartic": lambda load: load**4 / 20 + load**2,
    "abs": lambda load: abs(load - 0.7),
    "abs and square": lambda load: 2 * abs(load - 1) + load**2,
    "abs power": lambda load: abs(load - 1) ** 1.5,
    "broken": broken,
    "exp": lambda load: exp(load / 2),
    "decay": lambda load: 5 * exp(-load),
    "softplus": lambda load: 3 * pyo.log(1 + exp(-load)),
    "hyperbola": lambda load: pyo.sqrt(1 + load**2),
}
FROM_ZERO = {
    "power": lambda load: positive(load) ** 2.5 / 3,
    "root": lambda load: -3 * pyo.sqrt(positive(load)),
    "log": lambda load: -4 * pyo.log(0.5 + positive(load)),
    "reciprocal": lambda load: 6 / (0.5 + positive(load)),
    "entropy": lambda load: (load + 0.1) * pyo.log(positive(load) + 0.1),
    "saturation": lambda load: -5 * load / (1 + positive(load)),
}


class MixedCase:
    """Minimise the sum of the `costs`, with each of the `rows` at most 0 and each of the `balances` 0."""

    def __init__(self, seed, features=None, scaled=None):
        self.rng = rng = np.random.default_rng([13, seed])
        self.variables, self.costs, self.rows, self.balances, self.words = [], [], [], [], []
        self.needs_no_square = set()
        self._add_variables()
        for name in features or rng.choice(list(FEATURES), rng.integers(1, 4), replace=False).tolist():
            self.words.append(name)
            FEATURES[name](self)
        self._add_linear_part()
        scaled = rng.random() < 0.5 if scaled is None else scaled
        powers = rng.integers(-6, 7, len(self.variables)) * rng.integers(2) + rng.integers(-3, 4)
        self.units = [
            1.0 if each.whole or not scaled else 10.0**k
            for each, k in zip(self.variables, powers.clip(-6, 6).tolist(), strict=True)
        ]
        self.cost_unit = 10.0 ** rng.integers(-8, 11).item() if scaled else 1.0
        self.row_unit = 10.0 ** rng.integers(0, 7).item() if scaled else 1.0
        self.sense = int(rng.choice([1, 1, -1]))
        self.words += ["scaled"] * scaled

    def new(self, low, high, whole=False, anchor=None):
        if anchor is None:
            anchor = self.rng.uniform(max(low, -1), min(high, 2))
        self.variables.append(Variable(low, high, whole, round(anchor) if whole else anchor))
        return len(self.variables) - 1

    def _add_variables(self):
        rng = self.rng
        for _ in range(rng.integers(3)):
            self.new(0, 1, whole=True)
        if rng.random() < 0.35:
            self.new(*[(0, 4), (0, INF), (-INF, INF), (-2, 500)][rng.integers(4)], whole=True)
        for _ in range(rng.integers(len(self.variables) < 2, 4)):
            self.new(*[(0, 4), (0, INF), (-INF, INF), (-2, 3), (0.5, 1e9)][rng.integers(5)])

    def switched(self, signed=False):
        """An amount, and the formula that is 1 while its switch is on."""
        rng = self.rng
        is_inverted = rng.random() < 0.25
        binary = self.new(0, 1, whole=True, anchor=int(not is_inverted))
        amount = self.new(-INF if signed or rng.random() < 0.3 else 0, INF, anchor=rng.uniform(1, 2))
        most, least = float(rng.choice([3, 5, 1e3])), -3.0 if signed else float(rng.choice([0, 1]))

        def on(x):
            return 1 - x[binary] if is_inverted else x[binary]

        self.rows += [lambda x: x[amount] - most * on(x), lambda x: least * on(x) - x[amount]]
        return amount, on

    def load(self, among=None, signed=True, constant=0.0):
        rng = self.rng
        among = range(len(self.variables)) if among is None else among
        members = rng.choice(among, rng.integers(1, min(len(among), 3) + 1), replace=False).tolist()
        weights = rng.uniform(0.3, 2, len(members)).round(rng.choice([1, 8])) * rng.choice(
            [1, 1, -1 if signed else 1], len(members)
        )
        return lambda x: (
            constant + sum(weight * x[k] for weight, k in zip(weights.tolist(), members, strict=True))
        )

    def nonnegative(self):
        return [k for k, each in enumerate(self.variables) if each.low >= 0] or [self.new(0, 5)]

    def curve(self):
        """A convex formula of a random load."""
        name = self.rng.choice([*ANYWHERE, *FROM_ZERO])
        self.words.append(str(name))
        load = self.load() if name in ANYWHERE else self.load(self.nonnegative(), signed=False)
        return lambda x: (ANYWHERE | FROM_ZERO)[name](load(x))

    def quadratic(self):
        rng = self.rng
        members = rng.permutation(len(self.variables))[:4].tolist()
        factor = rng.integers(-2, 3, (len(members), rng.integers(1, 5)))
        matrix = ((factor @ factor.T + np.diag(rng.integers(0, 3, len(members)))) / 4).tolist()
        pairs = list(product(enumerate(members), repeat=2))
        if rng.random() < 0.5:
            return lambda x: sum(matrix[i][j] * x[one] * x[two] for (i, one), (j, two) in pairs)
        return lambda x: sum(
            x[one] * sum(matrix[i][j] * x[two] for j, two in enumerate(members))
            for i, one in enumerate(members)
        )

    def norm(self):
        power = int(self.rng.choice([2, 2, 3, 4]))
        entries = [self.load(constant=float(self.rng.integers(-2, 2))) for _ in range(3)]
        floor = float(self.rng.choice([0, 0, 2]))
        return lambda x: (floor + sum(abs(entry(x)) ** power for entry in entries)) ** (1 / power)

    def limit(self, formula):
        """A row that the anchors keep, but now and then just miss."""
        most = float(formula([each.anchor for each in self.variables])) + self.rng.uniform(-0.1, 1.5)
        self.rows.append(lambda x: formula(x) - most)

    def _add_linear_part(self):
        rng = self.rng
        prices = rng.uniform(-2, 2, len(self.variables)).round(2).tolist()
        self.costs.append(lambda x: sum(price * each for price, each in zip(prices, x, strict=True)))
        for k, each in enumerate(self.variables):
            # No optimum runs off where the truth does not look.
            if each.high - each.low > 10 and k not in self.needs_no_square:
                self.costs.append(lambda x, k=k: 0.6 * x[k] ** 2)
        for _ in range(rng.integers(3)):
            self.limit(self.load())
        amounts = [k for k, each in enumerate(self.variables) if not each.whole]
        if amounts and rng.random() < 0.4:
            total = sum(self.variables[k].anchor for k in amounts)
            self.balances.append(lambda x: sum(x[k] for k in amounts) - total)

    def cost(self, x):
        return sum(cost(x) for cost in self.costs)

    def breach(self, x):
        return max([0.0, *(row(x) for row in self.rows), *(abs(balance(x)) for balance in self.balances)])

    def optimum(self):
        """The least cost of the solutions that the truth finds, so no bound may be higher."""
        whole = [k for k, each in enumerate(self.variables) if each.whole]
        ranges = [range(int(low), int(high) + 1) for low, high in (self.variables[k].sought for k in whole)]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return min(self._best_with(dict(zip(whole, choice, strict=True))) for choice in product(*ranges))

    def _best_with(self, fixed):
        free = [each for each in self.variables if not each.whole]

        def point(amounts):
            rest = iter(amounts.tolist())
            return [fixed[k] if each.whole else next(rest) for k, each in enumerate(self.variables)]

        amounts = np.array([each.anchor for each in free])
        if free:
            limits = [("ineq", self.rows, -1), ("eq", self.balances, 1)]
            constraints = [
                {"type": kind, "fun": lambda a, rows=rows, sign=sign: [sign * row(point(a)) for row in rows]}
                for kind, rows, sign in limits
                if rows
            ]
            bounds = [each.sought for each in free]
            options = {"ftol": 1e-11, "maxiter": 40}
            amounts = minimize(
                lambda a: self.cost(point(a)),
                amounts,
                method="SLSQP",
                bounds=bounds,
                constraints=constraints,
                options=options,
            ).x
        return self.cost(point(amounts)) if self.breach(point(amounts)) <= 1e-9 else INF

    def model(self):
        """`m.x[k]` counts in other units than the formulas do."""
        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(len(self.variables)))
        for variable, each, unit in zip(m.x.values(), self.variables, self.units, strict=True):
            variable.domain = pyo.Integers if each.whole else pyo.Reals
            variable.bounds = tuple(
                end / unit if math.isfinite(end) else None for end in (each.low, each.high)
            )
        x = [unit * variable for unit, variable in zip(self.units, m.x.values(), strict=True)]
        m.rows = pyo.ConstraintList()
        for formulas, is_balance in ((self.rows, False), (self.balances, True)):
            for body in (self.row_unit * formula(x) for formula in formulas):
                if not is_number(body):
                    m.rows.add(body == 0 if is_balance else body <= 0)
                elif body > 0:
                    m.rows.add(0 * m.x[0] + 1 <= 0)
        m.cost = pyo.Objective(expr=self.sense * self.cost_unit * self.cost(x), sense=self.sense)
        return m

    def point_of(self, m):
        return [unit * variable.value for unit, variable in zip(self.units, m.x.values(), strict=True)]

    def cost_of(self, objective):
        """An objective or a bound of the model, in the formulas' units and sense."""
        return self.sense * objective / self.cost_unit


def curves(case):
    case.costs += [case.curve() for _ in range(case.rng.integers(1, 4))]


def python_curve(case):
    amount = case.new(-2, 4)
    case.costs.append(lambda x: by_python(x[amount] - 0.5))


def switches(case):
    for _ in range(2):
        amount, _ = case.switched(signed=case.rng.random() < 0.3)
        curve = ANYWHERE[case.rng.choice(list(ANYWHERE))]
        case.costs.append(lambda x, amount=amount, curve=curve: curve(x[amount]) - 3 * x[amount])


def switch_times_cost(case):
    amount, on = case.switched()
    curve = (ANYWHERE | FROM_ZERO)[case.rng.choice([*ANYWHERE, *FROM_ZERO])]
    case.costs.append(lambda x: on(x) * (1 - 4 * x[amount] + curve(x[amount])))


def queue(case):
    """The load may run up to the pole."""
    amount = case.new(0, 3, anchor=1.0)
    case.costs.append(
        lambda x: x[amount] / (positive(3 - x[amount]) + 1e-300 * is_number(x[amount])) - 4 * x[amount]
    )


def quadratic_form(case):
    case.costs.append(case.quadratic())


def least_squares(case):
    among = range(min(len(case.variables), 3))
    residuals = [case.load(among, constant=case.rng.uniform(-3, 3)) for _ in range(9)]
    case.costs.append(lambda x: sum(residual(x) ** 2 for residual in residuals) / 4)


def products(case):
    binaries = [case.new(0, 1, whole=True) for _ in range(2)]
    chances = case.rng.choice([0.3, 0.55, 0.8, 1.0], 2).tolist()
    load = case.load(case.nonnegative(), signed=False)
    case.costs.append(
        lambda x: 7 * math.prod(1 - p * x[k] for p, k in zip(chances, binaries, strict=True)) * 0.6 ** load(x)
    )


def norm_in_cost(case):
    norm = case.norm()
    case.costs.append(lambda x: 2 * norm(x))


def norm_in_row(case):
    norm, load = case.norm(), case.load()
    case.limit(lambda x: norm(x) + load(x))


def budget(case):
    parts = [case.curve() for _ in range(case.rng.integers(1, 4))] + [case.load()] * case.rng.integers(2)
    case.limit(lambda x: sum(part(x) for part in parts))


def variance_budget(case):
    case.limit(case.quadratic())


def epigraph(case):
    parts = [case.curve(), case.quadratic()][: case.rng.integers(1, 3)]
    height = case.new(float(case.rng.choice([-INF, 0])), INF, anchor=30.0)
    case.needs_no_square.add(height)
    case.rows.append(lambda x: sum(part(x) for part in parts) - x[height])
    case.costs.append(lambda x: 3 * x[height])


def speeds(case):
    """One queue that runs at one of two speeds, as rows `use <= q/(1 + q)`."""
    length = case.new(0, INF, anchor=2.0)
    case.needs_no_square.add(length)
    on = [case.new(0, 1, whole=True, anchor=k) for k in range(2)]
    use = [case.new(0, INF, anchor=0.5 * k) for k in range(2)]
    for switch, share in zip(on, use, strict=True):
        case.needs_no_square.add(share)
        case.rows.append(lambda x, share=share, switch=switch: x[share] - x[switch])
        case.rows.append(lambda x, share=share: x[share] - x[length] / (1 + positive(x[length])))
    if case.rng.random() < 0.7:
        case.rows.append(lambda x: x[on[0]] + x[on[1]] - 1)
    case.costs.append(lambda x: 3 * x[length] - 9 * x[use[0]] - 12 * x[use[1]] + 2 * x[on[1]])


def process(case):
    """A yield that a big M lifts while the unit is off."""
    feed, on = case.switched()
    output = case.new(0, INF, anchor=0.3)
    case.rows += [
        lambda x: x[output] - 4 * on(x),
        lambda x: x[output] - pyo.log(1 + positive(x[feed])) - 2 * (1 - on(x)),
    ]
    case.costs.append(lambda x: -6 * x[output])


def jobs(case):
    """Whole jobs beside an amount in one load, under a cost or a budget."""
    chosen = [case.new(0, 1, whole=True, anchor=k % 2) for k in range(3)]
    amount = case.new(0, float(case.rng.choice([1, INF])), anchor=0.5)
    sizes = case.rng.uniform(0.5, 2, 4).round(case.rng.choice([1, 8])).tolist()
    members = [*chosen, amount][: case.rng.integers(3, 5)]
    curve = (ANYWHERE | FROM_ZERO)[case.rng.choice(["square", "quartic", "broken", "exp", "power", "log"])]

    def cost(x):
        return curve(sum(size * x[k] for size, k in zip(sizes, members, strict=False)))

    case.costs.append(lambda x: -2 * sum(x[k] for k in members))
    if case.rng.random() < 0.5:
        case.costs.append(cost)
    else:
        case.limit(lambda x: cost(x) + x[amount] ** 2)


def disjunction(case):
    """Two positions that lie apart in one order or the other, at a cost on their distance."""
    first, second, gap = case.new(0, 5, anchor=3.0), case.new(0, 5, anchor=1.0), case.new(0, 5, anchor=2.5)
    orders = [case.new(0, 1, whole=True, anchor=k) for k in (1, 0)]
    for order, (one, two) in zip(orders, ((first, second), (second, first)), strict=True):
        case.rows.append(lambda x, one=one, two=two: x[one] - x[two] - x[gap])
        case.rows.append(lambda x, one=one, two=two, order=order: x[two] - x[one] + 1.5 - 9 * (1 - x[order]))
    case.rows.append(lambda x: 1 - x[orders[0]] - x[orders[1]])
    if case.rng.random() < 0.7:
        case.rows.append(lambda x: x[orders[0]] + x[orders[1]] - 1)
    case.costs.append(lambda x: 3 * x[gap] + (x[first] - 2) ** 2 + (x[second] - 2.5) ** 2)


FEATURES = {
    feature.__name__: feature
    for feature in (
        curves, python_curve, switches, switch_times_cost, queue, quadratic_form, least_squares, products,
        norm_in_cost, norm_in_row, budget, variance_budget, epigraph, speeds, process, jobs, disjunction,
    )
}  # fmt: skip
