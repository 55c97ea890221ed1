"""Seeded random problems of every kind, small enough to enumerate."""

import itertools

import numpy as np
from scipy.optimize import linprog
from small_problems import ARCS, all_bases, counting, flow_rows, model, subsets, term, trees

from pyomo_diseconomy.core.curve import Curve, Piece, Shape


def random_weights(rng, size, style):
    whole = rng.integers(1, 12, size).astype(float)
    match style:
        case "real":
            return rng.uniform(0.5, 12, size)
        case "tenths":
            return rng.integers(1, 120, size) / 10
        case "signed":
            return whole * rng.choice([-1, 1, 1], size)
        case "signed real":
            return rng.uniform(0.5, 12, size) * rng.choice([-1, 1, 1], size)
        case "tiny":
            return whole * 1e-6
        case "huge":
            return whole * 1e8 + rng.integers(0, 1000, size)
        case "big M":
            return np.where(rng.random(size) < 0.2, 1e9, whole)
    return whole


STYLES = "whole", "real", "tenths", "signed", "signed real", "tiny", "huge", "big M"


def random_curve(rng, style):
    unit = {"tiny": 1e-6, "huge": 1e8}.get(style, 1.0)
    target, c = rng.integers(3, 15) * unit, float(rng.integers(1, 4))
    anywhere = [
        Curve.power(c, 2),
        Curve((Piece(Shape.POWER, c, 1, -target, 2),)),
        Curve((Piece(Shape.ABS, c, 1, -target, rng.choice([1, 1.5, 3])),)),
        Curve((Piece(Shape.HINGE, c, 1, -target, rng.choice([1, 2])),), slope=0.5),
        Curve(knots=(0.0, target, 2 * target, 3 * target), heights=(0.0, 1.0, 9.0, 40.0)),
    ]
    from_zero = [
        Curve.power(c, 3),
        Curve.power(c, rng.uniform(1.1, 3.5)),
        Curve.power(-c, 0.5),
        Curve((Piece(Shape.LOG, -c, 1 / unit, 1),)),
        Curve((Piece(Shape.XLOGX, c, 1 / unit),)),
        Curve(
            (Piece(Shape.POWER, 0.15, 1 / target, 0, 5), Piece(Shape.POWER, c, 1 / unit, 2, 2)),
            slope=1 / unit,
        ),
    ]
    steep = [Curve((Piece(Shape.EXP, c, 0.2 / unit),))]
    curves = anywhere + from_zero * ("signed" not in style) + steep * (style != "big M")
    return curves[rng.integers(len(curves))]


def side_row(rng, variables):
    variables = rng.choice(variables, rng.integers(2, len(variables) + 1), replace=False)
    values = rng.integers(1, 9, len(variables)) * rng.choice([1, 1, 1, -1], len(variables)).astype(float)
    level = float(values @ (rng.random(len(variables)) < 0.4))
    sides = [(-np.inf, level + 2), (-np.inf, level + 2), (level - 2, np.inf), (level - 3, level + 3)]
    return dict(zip(variables.tolist(), values, strict=True)), *sides[rng.integers(4)]


def random_problem(kind, seed, style=None, plain=False):
    """With `plain`, the paper's own class: powers of nonnegative loads, and no side rows."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    style = style or STYLES[rng.integers(3 if plain else len(STYLES))]
    curve = Curve.power(1, rng.choice([1.5, 2, 3])) if plain else random_curve(rng, style)
    if kind == "families":
        return _with_families(rng, style, curve, plain)
    if kind in ("tree", "oracle"):
        problem = trees(5, random_weights(rng, 10, style), curve, oracle=kind == "oracle")
        size, rows, terms, fields = 10, [], problem.terms, {"matroids": problem.matroids}
    else:
        size, rows, supports = _SHAPES[kind](rng)
        weights = [random_weights(rng, len(support), style) for support in supports]
        weights = [weights[0]] * len(supports) if kind == "twins" else weights
        terms, fields = [term(*pair, curve) for pair in zip(supports, weights, strict=True)], {}
    if plain:
        return model(size, rows, terms, **fields)
    if kind == "twins":
        limit = rng.integers(2, 5)
        return model(size, rows + [counting(each.variables, 0, limit) for each in terms], terms)
    if kind == "gated":
        for switch, each in enumerate(terms, 9):
            singly = [({variable: 1.0, switch: -1.0}, -np.inf, 0) for variable in each.variables]
            together = [(dict.fromkeys(each.variables.tolist(), -2.0) | {switch: 5.0}, 0, np.inf)]
            rows += [singly, singly[1:], together][rng.integers(3)]
        charge = abs(curve(2 * abs(terms[0].weights).min()))
        return model(size, rows, terms, linear=np.append(np.zeros(9), charge * rng.random(3)))
    for _ in range(rng.integers(3)):
        rows.append(
            side_row(
                rng, terms[rng.integers(len(terms))].variables if rng.random() < 0.6 else np.arange(size)
            )
        )
    if rng.random() < 0.3:
        each = terms[0]
        rows.append(
            (
                dict(zip(each.variables.tolist(), each.weights, strict=True)),
                -np.inf,
                2 * np.median(abs(each.weights)),
            )
        )
    typical = abs(curve(2 * np.median(abs(terms[0].weights).clip(max=1e9 if style == "huge" else 12))))
    fields["linear"] = (
        rng.integers(-3, 6, size) * np.ceil(typical / 8) * (rng.random() < 0.4) * min(typical, 1)
    )
    if kind != "mixed":
        return model(size, rows, terms, **fields)
    # Two continuous columns, one of them without bounds, and a general integer.
    rows += [({0: -4.0, size: 1.0}, -np.inf, 0), ({1: 3.0, 2: -2.0, size + 1: 1.0, size: -1.0}, 0.5, np.inf)]
    rows += [({3: 5.0, 4: 3.0, size + 2: -2.0}, -np.inf, 0)]
    fields["linear"] = np.append(fields["linear"], np.array([-1.5, 0.7, 1.1]) * typical / 8)
    bounds = {"lower": [0] * size + [0, -np.inf, 0], "upper": [1] * size + [np.inf, np.inf, 4]}
    return model(size + 3, rows, terms, integer=[1] * size + [0, 0, 1], **bounds, **fields)


def _with_families(rng, style, curve, plain):
    """Four jobs of two families on two machines. A family takes time, costs a fee, or bars the other."""
    size, rows, supports = (
        8,
        [counting([job, job + 1], 1, 1) for job in range(0, 8, 2)],
        [[0, 2, 4, 6], [1, 3, 5, 7]],
    )
    if plain:
        return model(size, rows, [term(own, random_weights(rng, 4, style), curve) for own in supports])
    terms = []
    for own, ready in zip(supports, ([8, 9], [10, 11]), strict=True):
        for jobs, switch in zip((own[:2], own[2:]), ready, strict=True):
            singly = [({job: 1.0, switch: -1.0}, -np.inf, 0) for job in jobs]
            rows += (
                singly if rng.random() < 0.5 else [(dict.fromkeys(jobs, 1.0) | {switch: -7.0}, -np.inf, 0)]
            )
        rows += [counting(ready, rng.integers(2), 1)] * (rng.random() < 0.4)
        variables = own + ready * (rng.random() < 0.5)
        terms.append(term(variables, random_weights(rng, len(variables), style), curve))
    fee = abs(curve(2 * abs(terms[0].weights).min()))
    return model(12, rows, terms, linear=np.append(np.zeros(8), fee * rng.uniform(-0.2, 1, 4)))


def _assignment(rng, jobs=4):
    cells = np.arange(3 * jobs).reshape(jobs, 3)
    return cells.size, [counting(row, 1, 1) for row in cells], list(cells.T)


def _counts(rng):
    limits = [(2, 2), (0, 2), (1, 3), (1, 4), (0, 1)]
    rows = [counting(range(first, first + 4), *limits[rng.integers(5)]) for first in (0, 4)]
    return 10, rows, [np.sort(rng.choice(10, 5, replace=False)) for _ in range(3)]


def _routing(rng):
    pairs = [rng.choice(4, 2, replace=False).tolist() for _ in range(2)]
    rows = [row for k, pair in enumerate(pairs) for row in flow_rows(ARCS, *pair, first=10 * k)]
    return 20, rows, [np.arange(link, 20, 5) for link in range(5)]


def _general(rng):
    covers = [(dict.fromkeys(rng.choice(9, 4, replace=False).tolist(), 2.0), 3, np.inf) for _ in range(3)]
    return 9, covers, [np.sort(rng.choice(9, 4, replace=False)) for _ in range(3)]


_SHAPES = {
    "assignment": _assignment,
    "twins": lambda rng: _assignment(rng, 5),
    "counts": _counts,
    "routing": _routing,
    "general": _general,
    "gated": lambda rng: (12, *_assignment(rng, 3)[1:]),
    "mixed": lambda rng: _assignment(rng, 3),
}
KINDS = (*_SHAPES, "tree", "oracle", "families")


def solutions(problem):
    """Every feasible setting of the binaries, with the best values of the other columns, and its cost."""
    if problem.matroids:
        points = np.array([np.eye(problem.size)[base].sum(axis=0) for base in all_bases(problem)])
    elif problem.size == 20:
        halves = [
            _keeping(problem, np.pad(subsets(10), ((0, 0), pad)), rows)
            for pad, rows in (((0, 10), range(4)), ((10, 0), range(4, 8)))
        ]
        points = np.array([one + other for one, other in itertools.product(*halves)])
    elif problem.binary.all():
        points = subsets(problem.size)
    else:
        points = _keeping(problem, np.pad(subsets(problem.size - 3), ((0, 0), (0, 3))), range(3))
        points = np.array([x for x in (_completed(problem, x) for x in points) if x is not None]).reshape(
            -1, problem.size
        )
    points = _keeping(problem, points, range(len(problem.row_lower)))
    costs = problem.constant + points @ problem.linear
    return points, costs + sum(each.curve(points[:, each.variables] @ each.weights) for each in problem.terms)


def optimum(problem):
    return solutions(problem)[1].min(initial=np.inf)


def _keeping(problem, points, rows):
    rows = list(rows)
    activity, noise = (
        points @ problem.rows.toarray()[rows].T,
        1e-12 * abs(points) @ abs(problem.rows.toarray()[rows]).T,
    )
    return points[
        ((activity >= problem.row_lower[rows] - noise) & (activity <= problem.row_upper[rows] + noise)).all(
            axis=1
        )
    ]


def _completed(problem, x):
    matrix, others = problem.rows.toarray()[-3:], ~problem.binary
    sides = np.concatenate((problem.row_upper[-3:] - matrix @ x, matrix @ x - problem.row_lower[-3:])).clip(
        max=1e6
    )
    bounds = np.column_stack((problem.lower, problem.upper))[others]
    rows = np.vstack((matrix, -matrix))[:, others]
    costs = problem.linear[others] / (abs(problem.linear[others]).max() or 1)
    found = linprog(costs, rows, sides, bounds=bounds, integrality=problem.integer[others])
    return None if found.x is None else np.concatenate((x[~others], found.x))
