"""Seeded Pyomo models with numbers of any scale, and their optima by enumeration without rounding error."""

import itertools
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import networkx as nx
import numpy as np
import pyomo.environ as pyo
from small_problems import is_forest

import pyomo_diseconomy as dis

EDGES = list(itertools.combinations(range(5), 2))
ARCS = [(0, 1), (1, 0), (0, 2), (2, 0), (1, 2), (2, 1)]
SPANS = {"wild": (-50, 12), "small": (-50, 2), "fine": (-9, 2), "large": (0, 12), "spread": (-3, 3)}
STYLES = (*SPANS, "wild", "whole", "real", "signed", "signed wild", "big M", "dust", "tiny", "huge")


def weights_of(rng, count, style):
    whole, real = rng.integers(1, 12, count).astype(float), rng.uniform(0.5, 12, count)
    signs, rare = rng.choice([-1, 1, 1], count), rng.random(count) < 0.25
    if style in SPANS:
        return 10 ** rng.uniform(*SPANS[style], count)
    return {
        "whole": whole,
        "real": real,
        "signed": real * signs,
        "signed wild": 10 ** rng.uniform(-50, 12, count) * signs,
        "big M": np.where(rare, 10.0 ** rng.integers(7, 13), real),
        "dust": np.where(rare, 10 ** rng.uniform(-50, -10, count), whole),
        "tiny": real * 1e-12,
        "huge": whole * 1e9 + rng.integers(0, 1000, count),
    }[style]


def curve_of(rng, weights):
    """A convex function that takes a number or a Pyomo expression."""
    top = float(abs(weights).sum())
    unit = max(float(abs(rng.choice(weights))) if rng.random() < 0.5 else 1.0, 1e-13 * top)
    target, q = rng.uniform(0, 3) * unit, float(rng.choice([1.5, 2.5, 3]))
    points = [(-unit, unit), (0, 0), (target, 0.5 * target), (target + unit, 0.5 * target + 9 * unit)]

    def broken(load):
        if not isinstance(load, float):
            return dis.piecewise_linear(load, points)
        return max(-load, 0.5 * load, 0.5 * target + 9 * (load - target))

    def python(load):
        function = lambda amount: (amount / unit) ** 2 / (1 + (amount / unit) ** 0.5)  # noqa: E731
        return function(load) if isinstance(load, float) else dis.curve(function, load)

    anywhere = {
        "square": lambda load: load**2,
        "target": lambda load: ((load - target) / unit) ** 2,
        "abs": lambda load: abs(load - target),
        "abs power": lambda load: abs((load - target) / unit) ** q,
        "broken": broken,
        "exp": lambda load: pyo.exp(30 * load / top),
        "hyperbola": lambda load: pyo.sqrt(1 + (load / unit) ** 2),
    }
    from_zero = {
        "power": lambda load: load**q,
        "polynomial": lambda load: load / unit + 0.15 * (load / unit) ** 5,
        "root": lambda load: -pyo.sqrt(load),
        "log": lambda load: -pyo.log(1 + load / unit),
        "entropy": lambda load: (load / unit + 0.01) * pyo.log(load / unit + 0.01),
        "share": lambda load: -load / (unit + load),
        "decay": lambda load: pyo.exp(-load / unit),
        "queue": lambda load: load / (1.01 * top - load),
        "python": python,
    }
    curves = anywhere | (from_zero if weights.min() > 0 else {})
    name = list(curves)[rng.integers(len(curves))]
    return name, curves[name]


class Overflow(NamedTuple):
    """A continuous variable, counted in `unit`, takes a load's excess over `cap` if a switch allows it."""

    weights: np.ndarray
    cap: float
    rate: float
    unit: float
    switch: int
    big_m: float


@dataclass
class Wild:
    """Minimise `constant + linear @ x`, the terms, `toll` times the largest load, and the overflow's cost.

    Rows are (entries, low, high). With `tree`, the binaries are the edges of a spanning tree.
    """

    size: int
    rows: list
    terms: list = field(default_factory=list)
    linear: np.ndarray = None
    constant: float = 0.0
    toll: float = 0.0
    overflow: Overflow = None
    tree: bool = False
    sense: int = 1
    words: list = field(default_factory=list)

    def cost(self, x):
        """The cost of a point, and the rounding error that any evaluation of it may have."""
        parts, noise, loads = [self.constant, *(self.linear * x).tolist()], 0.0, []
        for weights, factor, curve in self.terms:
            load = math.fsum(weights * x)
            blur = 1e-14 * float(abs(weights) @ x)
            parts.append(factor * curve(load))
            noise += abs(factor * curve(load + blur) - parts[-1]) + 1e-14 * factor + self.toll * blur
            loads.append(load)
        parts.append(self.toll * max(loads))
        if self.overflow:
            weights, cap, rate = self.overflow[:3]
            parts.append(rate * max(math.fsum(weights * x) - cap, 0))
            noise += rate * 1e-14 * (abs(weights) @ x + abs(cap))
        return math.fsum(parts), noise + 1e-13 * sum(map(abs, parts))

    def keeps_rows(self, points, tolerance):
        kept = np.ones(len(points), bool)
        if self.overflow:
            weights, cap, switch = self.overflow.weights, self.overflow.cap, self.overflow.switch
            loads = np.array([math.fsum(weights * x) for x in points])
            kept = (points[:, switch] > 0) | (loads <= cap + tolerance * 1e3 * (points @ abs(weights)))
        if self.tree:
            kept &= np.array([x.sum() == 4 and is_forest(np.array(EDGES)[x > 0]) for x in points], bool)
        for entries, low, high in self.rows:
            activity = np.array([math.fsum(entries * x) for x in points[kept]])
            noise = tolerance * (points[kept] @ abs(entries))
            kept[kept] = (activity >= low - noise) & (activity <= high + noise)
        return kept

    def points(self, tolerance=0.0):
        every = np.array(list(itertools.product((0.0, 1.0), repeat=self.size)))
        for entries, low, high in self.rows:
            noise = 1e-6 * abs(entries).sum()
            every = every[(every @ entries >= low - noise) & (every @ entries <= high + noise)]
        return every[self.keeps_rows(every, tolerance)]

    def optimum(self):
        """The least cost and its rounding error; infinite if no point keeps the rows."""
        return min(map(self.cost, self.points()), key=sum, default=(math.inf, 0.0))

    def model(self):
        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(self.size), domain=pyo.Binary)
        m.rows = pyo.ConstraintList()

        def total(entries):
            return sum(a * m.x[k] for k, a in enumerate(entries.tolist()) if a)

        for entries, low, high in self.rows:
            sides = [None if math.isinf(side) else float(side) for side in (low, high)]
            m.rows.add(total(entries) == sides[0] if low == high else (sides[0], total(entries), sides[1]))
        cost = self.constant + total(self.linear)
        cost += sum(factor * curve(total(weights)) for weights, factor, curve in self.terms)
        if self.toll:
            m.largest = pyo.Var()
            for weights, _, _ in self.terms:
                m.rows.add(m.largest >= total(weights))
            cost += self.toll * m.largest
        if self.overflow:
            weights, cap, rate, unit, switch, big_m = self.overflow
            m.excess = pyo.Var(bounds=(0, None))
            m.rows.add(total(weights) <= cap + unit * m.excess)
            m.rows.add(m.excess <= big_m / unit * m.x[switch])
            cost += rate * unit * m.excess
        if self.tree:
            m.tree = dis.spanning_tree(nx.Graph(EDGES), {edge: m.x[k] for k, edge in enumerate(EDGES)})
        m.cost = pyo.Objective(expr=self.sense * cost, sense=self.sense)
        return m


def _shape(rng):
    """The number of binaries, the rows, and the binaries of each term."""
    kind = ("assignment", "twins", "choice", "cover", "free", "flows", "tree")[rng.integers(7)]
    if kind == "tree":
        return kind, 10, [], [np.flatnonzero((np.array(EDGES) == node).any(axis=1)) for node in range(5)]
    if kind == "flows":
        rows = []
        for demand, node in np.ndindex(2, 3):
            entries = np.zeros((2, 6))
            entries[demand] = [(tail == node) - (head == node) for tail, head in ARCS]
            supply = (node == demand) - (node == 2)
            rows.append((entries.ravel(), supply, supply))
        return kind, 12, rows, [np.array([0, 1, 6, 7]) + 2 * link for link in range(3)]
    if kind in ("assignment", "twins"):
        machines = int(rng.integers(2, 4))
        cells = np.arange(12).reshape(-1, machines)
        rows = [(np.isin(range(12), job) * 1.0, int(rng.random() < 0.9), 1) for job in cells]
        return kind, 12, rows, list(cells.T)
    size = int(rng.integers(6, 12))
    supports = [rng.choice(size, rng.integers(3, size + 1), replace=False) for _ in range(rng.integers(1, 5))]
    rows = []
    if kind == "choice":
        count = int(rng.integers(2, 5))
        rows.append((np.ones(size), *[(count, count), (count, np.inf), (-np.inf, count)][rng.integers(3)]))
    for _ in range(3 * (kind == "cover")):
        rows.append((np.isin(range(size), rng.choice(size, 3, replace=False)) * 1.0, 1, np.inf))
    return kind, size, rows, supports


def _side_row(rng, wild, planted, style):
    kind = ("pinned", "capacity", "least", "other", "big M", "parity")[rng.integers(6)]
    entries = wild.terms[rng.integers(len(wild.terms))][0]
    if kind == "other":
        entries = weights_of(rng, wild.size, rng.choice(["whole", "signed", style])) * (
            rng.random(wild.size) < 0.6
        )
        entries[0] = entries[0] or 1.0
    level = math.fsum(entries * planted)
    if kind == "big M":
        entries, switch, big = (
            weights_of(rng, wild.size, "whole"),
            rng.integers(wild.size),
            rng.integers(7, 15),
        )
        entries[switch] = 10.0**big * rng.choice([-1, 1])
        return kind, (entries, -np.inf, max(entries[switch], 0) + float(rng.integers(4, 20)))
    if kind == "parity":
        odd = 2 * int(rng.integers(1, 4)) + (rng.random() < 0.4)
        return kind, (2.0 * rng.integers(1, 3, wild.size), odd, odd)
    slack = abs(level) * rng.choice([0, 0.3])
    sides = {"pinned": (level, level), "least": (level - slack, np.inf)}.get(kind, (-np.inf, level + slack))
    return kind, (entries, *sides)


def extreme_case(seed):
    rng = np.random.default_rng([seed, 10])
    kind, size, rows, supports = _shape(rng)
    style = STYLES[rng.integers(len(STYLES))]
    wild = Wild(size, rows, linear=np.zeros(size), sense=int(rng.choice([1, -1])), words=[kind, style])
    wild.tree = kind == "tree"
    for number, support in enumerate(supports):
        if number == 0 or kind != "twins":
            values = weights_of(rng, len(support), style)
            name, curve = curve_of(rng, values)
            factor = float(10 ** rng.uniform(-1, 2))
            wild.words.append(name)
        weights = np.zeros(size)
        weights[support] = values
        wild.terms.append((weights, factor, curve))
    points = wild.points()
    planted = points[rng.integers(len(points))]
    for _ in range(rng.choice([0, 0, 1, 1, 2])):
        word, row = _side_row(rng, wild, planted, style)
        wild.words.append(word)
        wild.rows.append(row)
    typical = abs(wild.cost(planted)[0]) / 4 or 1.0
    if rng.random() < 0.5:
        wild.linear = rng.normal(size=size) * rng.choice([1.0, typical]) * (rng.random(size) < 0.7)
        wild.words.append("prices")
    if rng.random() < 0.12:
        wild.toll = float(rng.choice([1.0, typical / max(abs(w).sum() for w, _, _ in wild.terms)]))
        wild.words.append("largest load")
    if rng.random() < 0.12:
        weights = weights_of(rng, size, rng.choice(["real", style]))
        top = float(abs(weights).sum())
        cap = math.fsum(weights * planted) + top * rng.uniform(0.01, 0.2) * int(rng.choice([-1, 1]))
        unit, big_m = (10 ** float(rng.choice(powers)) for powers in ([0, 0, -21, -9, 9], [0.5, 4, 9, 14]))
        wild.overflow = Overflow(weights, cap, typical / top, unit, int(rng.integers(size)), big_m * top)
        wild.words.append("overflow")
    if rng.random() < 0.25 and (best := wild.optimum()[0]) < math.inf:
        wild.constant = -best
        wild.words.append("cancelled")
    return wild
