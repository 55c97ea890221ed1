"""Small projects with precedences in several spellings, and all their solutions by brute force."""

import itertools

import numpy as np
from small_problems import counting, model, term

from pyomo_diseconomy.core.curve import Curve, Piece, Shape

SPELLINGS = ["starts", "periods", "pairs"]
CURVES = [
    Curve.power(1, 2),
    Curve.power(0.5, 2.5),
    Curve((Piece(Shape.POWER, 1.0, shift=-6.0, exponent=2.0),), constant=-20.0),
    Curve((Piece(Shape.HINGE, 9.0, shift=-5.0),), slope=1.0),
    Curve((Piece(Shape.EXP, 1.0, scale=0.4),)),
]
TASKS, STARTS, DAYS = 5, 5, 7


def precedence(before, after, lag, spelling, scale=1.0):
    """Rows that start `after` at least `lag` later than `before`. Both list their variables by start."""
    if spelling == "starts":
        entries = {v: scale * t for t, v in enumerate(after)} | {v: -scale * t for t, v in enumerate(before)}
        return [(entries, scale * lag, np.inf)]
    if spelling == "periods":
        return [
            (
                dict.fromkeys(after[: t + 1], scale) | dict.fromkeys(before[: max(t + 1 - lag, 0)], -scale),
                -np.inf,
                0,
            )
            for t in range(len(after))
        ]
    clashes = [(s, t) for s in range(len(before)) for t in range(len(after)) if t < s + lag]
    return [({before[s]: scale, after[t]: scale}, -np.inf, scale) for s, t in clashes]


def project(seed, spelling, shuffled=False, scale=1.0, extras=False):
    """The problem and its variables by task and start.

    The `extras` are a maximal lag, demands that vary, a capacity, a signed term, a row on three tasks, a
    loose binary in a load, and linear costs.
    """
    rng = np.random.default_rng(seed)
    size = TASKS * STARTS
    cells = (rng.permutation(size) if shuffled else np.arange(size)).reshape(TASKS, STARTS)
    lengths = rng.integers(1, 3, TASKS)
    rows = [counting(starts, 1, 1) for starts in cells]
    for i, j in [(0, 2), (1, 3), (rng.integers(4), 4)]:
        rows += precedence(cells[i], cells[j], lengths[i], spelling, scale)
    demands = rng.integers(0, 6, (2, TASKS, 2 if extras else 1)) * np.ones(2)
    demands *= rng.uniform(0.7, 1.3, demands.shape) if seed % 3 == 1 else 1
    loads = np.zeros((2, DAYS, size + extras))
    for task, start in np.ndindex(cells.shape):
        loads[:, start : start + lengths[task], cells[task, start]] = demands[:, task, : lengths[task]]
    loads = loads.reshape(2 * DAYS, -1)
    linear = np.zeros(size + extras)
    if extras:
        rows += precedence(cells[2], cells[0], -3, spelling, scale)
        rows.append((dict(enumerate(loads[1])), -np.inf, 7))
        rows.append(counting(cells[:3, rng.integers(3)], -np.inf, 1))
        loads[2, size] = 2
        loads = np.vstack((loads, (loads[3] - loads[4]) / 2, -loads[5] / 2))
        linear = rng.integers(-9, 9, size + 1)
    curve = CURVES[seed % len(CURVES)]
    pieces = tuple(piece._replace(coefficient=scale * piece.coefficient) for piece in curve.pieces)
    curve = Curve(pieces, scale * curve.slope, curve.constant)
    terms = [term(np.flatnonzero(load), load[load != 0], curve) for load in loads if load.any()]
    return model(len(linear), rows, terms, linear=scale * linear), cells


def schedules(problem, cells):
    """All solutions, and their costs."""
    picks = np.array(list(itertools.product(*cells)))
    points = np.zeros((len(picks), problem.size))
    np.put_along_axis(points, picks, 1, axis=1)
    if problem.size > cells.size:
        points = np.vstack((points, points + np.eye(problem.size)[-1]))
    points = points[~problem.breaches(points).any(axis=1)]
    in_terms = sum(each.curve(points[:, each.variables] @ each.weights) for each in problem.terms)
    return points, points @ problem.linear + in_terms
