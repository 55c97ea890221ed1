"""The assignment model of spellings.py with counts, amounts, quadratic forms and convex rows.

`MIXED[name](seed)` gives an `Example` whose optimum comes from a closed form on every assignment. The names
are the rows of "Mixed models" in docs/models.md.
"""

import math

import pyomo.environ as pyo
from spellings import POSITIVE, Shop, at_least, square, squares, total, via, whole_objective

COVARIANCE = [[4, 1, -2], [1, 3, 1], [-2, 1, 5]]


def beside(cost, best, **options):
    """Each machine has a variable in its load, and `best(load)` is the least of `cost(load, variable)`."""

    def build(seed):
        shop = Shop(seed)
        extras = shop.helpers("v", lambda h, load: [], **options)
        return shop.example(sum(map(cost, shop.loads, extras)), total(best))

    return build


def rewarded(load, extra):
    return (load + extra) ** 2 - 15 * extra


def generators(cost, least):
    """An output covers its machine's load, and is 0 or from `least` to 20."""

    def build(seed):
        shop = Shop(seed)
        on = shop.helpers("on", lambda h, load: [], domain=pyo.Binary)
        outputs = shop.helpers("p", lambda h, load: [h >= load], domain=POSITIVE)
        for switch, output in zip(on, outputs, strict=True):
            shop.m.rows.add(output <= 20 * switch)
            shop.m.rows.add(output >= least * switch)
        truth = total(lambda load: cost(1, max(load, least)) if load else cost(0, 0), lambda load: load <= 20)
        return shop.example(sum(map(cost, on, outputs)), truth)

    return build


def squared_span(seed):
    shop = Shop(seed)
    shop.m.span = pyo.Var()
    shop.limit(lambda load: load <= shop.m.span)
    return shop.example(shop.m.span**2 + shop.loads[0], lambda loads: max(loads) ** 2 + loads[0])


def variance(loads):
    return sum(COVARIANCE[i][k] * loads[i] * loads[k] for i in range(3) for k in range(3))


def norm(loads):
    return pyo.sqrt(squares(loads))


def gain(loads):
    return 3 * loads[0] + 2 * loads[1] - loads[2]


def within(formula, most):
    def build(seed):
        shop = Shop(seed)
        shop.m.rows.add(formula(shop.loads) <= most)
        return shop.example(gain(shop.loads), lambda L: gain(L) if formula(L) <= most else None, pyo.maximize)

    return build


def shared_budget(seed):
    shop = Shop(seed)
    heights = shop.helpers("t", lambda h, load: [h >= load**2])
    shop.m.rows.add(sum(heights) <= 150)
    return shop.example(gain(shop.loads), lambda L: gain(L) if squares(L) <= 150 else None, pyo.maximize)


def queues(seed):
    shop = Shop(seed)
    use = shop.helpers("use", lambda h, load: [30 * h >= load], domain=POSITIVE)
    lengths = shop.helpers("q", lambda h, share: [share <= h / (1 + h)], use, domain=POSITIVE)
    return shop.example(sum(lengths), total(lambda load: load / (30 - load)))


MIXED = {
    "(L + v)**2, v continuous": beside(
        rewarded, lambda L: rewarded(L, min(max(7.5 - L, 0), 3)), bounds=(0, 3)
    ),
    "exp(L + v), v unbounded": beside(
        lambda L, v: pyo.exp(L + v) - 2 * v, lambda L: 2 - 2 * (math.log(2) - L)
    ),
    "(load - target)**2, load >= L": via(at_least, lambda h: (h - 5) ** 2, lambda L: square(max(L - 5, 0))),
    "span**2, span >= L1, span >= L2": squared_span,
    "fee*on + p**2, least*on <= p <= most*on": generators(lambda on, p: 30 * on + p**2, 6.5),
    "on*cost(p)": generators(lambda on, p: on * (9 + (p - 2) ** 2), 4.5),
    "(L + n)**2, n an unbounded integer": beside(rewarded, lambda L: rewarded(L, 7 - L), domain=pyo.Integers),
    "sqrt(sum(L**2)) + L": whole_objective(lambda loads: 3 * norm(loads) - loads[0]),
    "sum(L**q) <= budget": within(lambda loads: sum(load**2.5 for load in loads), 500),
    "sum(t) <= budget, t >= L**2": shared_budget,
    "sum(Q[i,j]*L[i]*L[j]) <= budget": within(variance, 450),
    "sqrt(sum(L**2)) + L <= budget": within(lambda loads: norm(loads) + loads[0], 19.5),
    "use <= q/(1 + q)": queues,
}
