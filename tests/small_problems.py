"""Small array-level problems, and the truth about them by brute force."""

import itertools

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import block_diag, csr_array, hstack, vstack

from pyomo_diseconomy.core.curve import Curve
from pyomo_diseconomy.core.problem import MatroidBase, Problem, Term
from pyomo_diseconomy.structures.detection import detect
from pyomo_diseconomy.structures.flows.structure import FlowStructure
from pyomo_diseconomy.structures.point import Point

SQUARE = Curve.power(1, 2)


def term(variables, weights, curve=SQUARE):
    variables = np.array(list(variables))
    return Term.over(variables, np.broadcast_to(np.asarray(weights, float), variables.shape), curve)


def counting(variables, least, most):
    return dict.fromkeys(variables, 1.0), least, most


def model(size, rows=(), terms=(), **fields):
    """Binaries under rows given as ({column: coefficient}, lower, upper)."""
    matrix = np.zeros((len(rows), size))
    for k, (entries, _, _) in enumerate(rows):
        matrix[k, list(entries)] = list(entries.values())
    plain = {"lower": np.zeros(size), "upper": np.ones(size), "integer": np.ones(size, bool)}
    plain["linear"] = np.zeros(size)
    plain |= {
        name: np.array(fields.pop(name), value.dtype) for name, value in plain.items() if name in fields
    }
    lower, upper = (np.array([row[side] for row in rows], float) for side in (1, 2))
    return Problem(
        rows=csr_array(matrix), row_lower=lower, row_upper=upper, terms=tuple(terms), **plain, **fields
    )


def assignment(times, curve=SQUARE, limits=(1, 1), extra=(), **fields):
    jobs, machines = np.shape(times)
    cells = np.arange(jobs * machines).reshape(jobs, machines)
    terms = [term(cells[:, i], np.asarray(times)[:, i], curve) for i in range(machines)]
    return model(cells.size, [*(counting(row, *limits) for row in cells), *extra], terms, **fields)


def flow_rows(arcs, source, sink, first=0):
    """Net flow at every node, where arc k is the column `first + k`."""
    rows = []
    for node in sorted({end for arc in arcs for end in arc}):
        entries = {first + k: 1.0 if u == node else -1.0 for k, (u, v) in enumerate(arcs) if node in (u, v)}
        supply = (node == source) - (node == sink)
        rows.append((entries, supply, supply))
    return rows


LINKS = [(0, 1), (0, 2), (1, 2), (1, 3), (2, 3)]
ARCS = LINKS + [(v, u) for u, v in LINKS]


def routing(amounts, curve=SQUARE, ends=((0, 3), (3, 0), (1, 2)), **fields):
    """Demands on a diamond, where both directions of a link share a term."""
    rows = [row for k, pair in enumerate(ends) for row in flow_rows(ARCS, *pair, first=10 * k)]
    size = 10 * len(ends)
    terms = [term(range(link, size, 5), np.repeat(amounts, 2), curve) for link in range(5)]
    return model(size, rows, terms, **fields)


def is_forest(edges):
    """A graph has no cycle when its incidence vectors are linearly independent."""
    nodes = np.eye(np.max(edges, initial=0) + 1)
    return not len(edges) or np.linalg.matrix_rank([nodes[u] - nodes[v] for u, v in edges]) == len(edges)


def trees(nodes, weights, curve=SQUARE, oracle=False, **fields):
    ends = np.array(list(itertools.combinations(range(nodes), 2)))
    variables = np.arange(len(ends))
    if oracle:
        base = MatroidBase(variables, independent=lambda edges: is_forest(ends[edges]))
    else:
        base = MatroidBase(variables, ends)
    stars = [np.flatnonzero((ends == node).any(axis=1)) for node in range(nodes)]
    terms = [term(star, np.asarray(weights)[star], curve) for star in stars]
    return model(len(ends), terms=terms, matroids=(base,), **fields)


def subsets(size):
    return np.array(list(itertools.product((0.0, 1.0), repeat=size)))


def all_bases(problem):
    if not problem.matroids:
        return []
    nodes = len(problem.terms)
    ends = np.array(list(itertools.combinations(range(nodes), 2)))
    picks = map(np.array, itertools.combinations(range(len(ends)), nodes - 1))
    return [pick for pick in picks if is_forest(ends[pick])]


def point_at(problem, x, bases=()):
    return Point(problem, detect(problem), np.array(x, float), bases)


def lp_value_at(problem, x):
    """The configuration LP's value with the binaries held at x, written out over all subsets."""
    total = problem.constant + problem.linear @ x
    for each in problem.terms:
        sets = subsets(len(each.variables))
        rows = np.vstack((sets.T, np.ones(len(sets))))
        total += linprog(each.curve(sets @ each.weights), A_eq=rows, b_eq=[*x[each.variables], 1]).fun
    return total


def lp_optimum(problem):
    """The configuration LP's value and point. A matroid is written out over all its bases."""
    identity, bases = np.eye(problem.size), all_bases(problem)
    parts = [(each.variables, subsets(len(each.variables))) for each in problem.terms]
    costs = [each.curve(sets @ each.weights) for each, (_, sets) in zip(problem.terms, parts, strict=True)]
    if bases:
        parts.append((np.arange(problem.size), np.array([identity[base].sum(axis=0) for base in bases])))
        costs.append(np.zeros(len(bases)))
    mixing = block_diag([np.vstack((sets.T, np.ones(len(sets)))) for _, sets in parts])
    linking = vstack(
        [csr_array(np.vstack((-identity[variables], 0 * identity[0]))) for variables, _ in parts]
    )
    sides = np.concatenate([[*np.zeros(len(variables)), 1] for variables, _ in parts])
    own = hstack((problem.rows, csr_array((len(problem.row_lower), mixing.shape[1]))))
    limits = np.concatenate((problem.row_upper, -problem.row_lower)).clip(max=1e6)
    cost = np.concatenate((problem.linear, *costs))
    found = linprog(cost, vstack((own, -own)), limits, hstack((linking, mixing)), sides, (0, 1))
    weights = found.x[len(found.x) - len(bases) :]
    mixture = [(weight, base) for weight, base in zip(weights, bases, strict=True) if weight > 1e-9]
    return problem.constant + found.fun, point_at(
        problem, found.x[: problem.size], (mixture,) if bases else ()
    )


def independent_mean(problem, x):
    """F(x), summed over all subsets of every term."""
    total = problem.constant + problem.linear @ x
    for each in problem.terms:
        sets = subsets(len(each.variables))
        probabilities = np.where(sets, x[each.variables], 1 - x[each.variables]).prod(axis=1)
        total += probabilities @ each.curve(sets @ each.weights)
    return total


def assert_feasible(problem, x):
    assert np.isin(x[problem.binary], (0, 1)).all()
    assert (problem.lower <= x).all() and (x <= problem.upper).all()
    assert not len(problem.violated_rows(x))
    for base in problem.matroids:
        picked = np.flatnonzero(x[base.variables])
        if base.ends is None:
            assert len(picked) == len(problem.terms) - 1 and base.independent(picked.tolist())
        else:
            assert len(picked) == base.ends.max() and is_forest(base.ends[picked])


def flows_of(decomposition):
    return next((each.flows for each in decomposition.structures if isinstance(each, FlowStructure)), None)


def has_flows(decomposition):
    return flows_of(decomposition) is not None
