"""Rows that send one unit of flow from a source to a sink."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from pyomo_diseconomy.core.problem import Problem
from pyomo_diseconomy.structures.flows.graphs import Flows
from pyomo_diseconomy.structures.rows import binary_rows, row_extremes
from pyomo_diseconomy.support.arrays import Bools, Ints, starts_of, sums_by


def conservation_rows(problem: Problem) -> Bools:
    """Equalities over binaries whose coefficients have one magnitude, and whose right side is 0 or that."""
    scale, greatest = row_extremes(problem, np.abs(problem.rows.data))
    side = np.abs(problem.row_lower)
    equality = problem.row_lower == problem.row_upper
    return equality & binary_rows(problem) & (scale == greatest) & ((side == 0) | (side == scale))


def find_flows(problem: Problem, open_rows: Bools, usable_variables: Bools) -> tuple[Flows, Ints]:
    """The unit flows whose arcs are all usable, and their rows.

    Rows joined by shared columns are a flow when their signs can be turned so that every column leaves at
    most one row and enters at most one, with at most one source and one sink.
    """
    rows = np.flatnonzero(open_rows & conservation_rows(problem))
    entries = problem.rows[rows].tocsc().tocoo()
    node = entries.row.astype(np.int64)
    variable = entries.col.astype(np.int64)
    sign = np.sign(entries.data)
    part, turn = _orient(len(rows), node, variable, sign)
    sign = sign * turn[node]
    supply = np.sign(problem.row_lower[rows]) * turn
    parts = part.max(initial=-1) + 1
    unfit = ~usable_variables[variable] | (np.bincount(variable, minlength=problem.size)[variable] > 2)
    is_flow = (sums_by(part[node], unfit, parts) == 0) & (sums_by(part, turn == 0, parts) == 0)
    is_flow &= (sums_by(part, supply > 0, parts) <= 1) & (sums_by(part, supply < 0, parts) <= 1)
    is_flow &= np.bincount(part, minlength=parts) > 1  # one row alone is a group
    kept = np.flatnonzero(is_flow[part])
    kept = kept[np.argsort(part[kept], kind="stable")]
    flow = (np.cumsum(is_flow) - 1)[part]
    node_start = starts_of(np.bincount(flow[kept]) + 1)
    number = np.zeros(len(rows), np.int64)
    number[kept] = np.arange(len(kept)) + flow[kept]
    source, sink = node_start[1:] - 1, node_start[1:] - 1
    for end, nodes in ((source, kept[supply[kept] > 0]), (sink, kept[supply[kept] < 0])):
        end[flow[nodes]] = number[nodes]
    node, variable, sign = (values[is_flow[part[node]]] for values in (node, variable, sign))
    variables, arc = np.unique(variable, return_inverse=True)
    tail, head = np.zeros(len(variables), np.int64), np.zeros(len(variables), np.int64)
    for end, here in ((tail, sign > 0), (head, sign < 0)):
        end[arc] = node_start[flow[node] + 1] - 1
        end[arc[here]] = number[node[here]]
    order = np.argsort(tail, kind="stable")
    arc_start = starts_of(np.bincount(tail, minlength=node_start[-1]))
    return Flows(node_start, arc_start, tail[order], head[order], variables[order], source, sink), rows[kept]


def _orient(count: int, node: Ints, variable: Ints, sign: np.ndarray) -> tuple[Ints, Ints]:
    """Each row's connected part, and the sign to turn it by: 0 where no consistent choice exists.

    Every row has two copies, as written and negated. A shared column joins the copies that fit together.
    """
    pair = np.flatnonzero(variable[1:] == variable[:-1])
    one = 2 * node[pair]
    other = 2 * node[pair + 1] + (sign[pair] == sign[pair + 1])
    links = tuple(np.concatenate((end, end ^ 1)).astype(np.int32) for end in (one, other))
    label = connected_components(csr_array((np.ones(2 * len(pair)), links), (2 * count, 2 * count)), False)[1]
    written = label[::2]
    negated = label[1::2]
    return np.unique(np.minimum(written, negated), return_inverse=True)[1], np.sign(negated - written)


def kept_by_simple_paths(problem: Problem, flows: Flows) -> Bools:
    """Rows that no path without cycles breaks: at most one arc out of a node, into it, or along a link."""

    def shared(by_arc: Ints) -> Bools:
        by_variable = np.full(problem.size, np.nan)
        by_variable[flows.variables] = by_arc
        return np.equal(*row_extremes(problem, by_variable[problem.rows.indices]))

    link = shared(np.minimum(flows.tail, flows.head)) & shared(np.maximum(flows.tail, flows.head))
    least, greatest = row_extremes(problem, problem.rows.data)
    loose = (problem.row_lower <= np.minimum(least, 0)) & (problem.row_upper >= np.maximum(greatest, 0))
    return loose & (link | shared(flows.tail) | shared(flows.head))
