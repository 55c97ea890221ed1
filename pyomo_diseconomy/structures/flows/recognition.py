"""Find the rows that send one unit of flow from a source to a sink."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from pyomo_diseconomy.core.problem import Problem
from pyomo_diseconomy.structures.flows.graphs import Flows
from pyomo_diseconomy.structures.rows import alike_in_row, binary_rows
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, extremes_of, starts_of, sums_by


class _Incidence(NamedTuple):
    """Rows read as nodes: entry k puts the arc `variable[k]` at `node[k]`, leaving it if `sign[k]` is 1.

    For each node, `part` is its connected part, and `supply` is 1 at a source and -1 at a sink. A node is
    not `oriented` if no signs of the rows make each arc of its part leave one node and enter another.
    """

    node: Ints
    variable: Ints
    sign: Floats
    part: Ints
    supply: Ints
    oriented: Bools


def conservation_rows(problem: Problem) -> Bools:
    """Equalities over binaries whose coefficients have one magnitude, and whose right side is 0 or that."""
    scale, greatest = extremes_of(problem.rows.indptr, np.abs(problem.rows.data))
    side = np.abs(problem.row_lower)
    equality = problem.row_lower == problem.row_upper
    return equality & binary_rows(problem) & (scale == greatest) & ((side == 0) | (side == scale))


def find_flows(problem: Problem, conserving: Bools, usable_variables: Bools) -> tuple[Flows, Ints]:
    """The unit flows whose arcs are all usable, and their rows.

    Rows joined by shared variables are a flow when their signs can be turned so that every variable leaves at
    most one row and enters at most one, with at most one source and one sink.
    """
    rows = np.flatnonzero(conserving)
    incidence = _incidence(problem, rows)
    is_flow = _flow_parts(incidence, usable_variables)
    return _flows_of(incidence, is_flow), rows[is_flow[incidence.part]]


def _incidence(problem: Problem, rows: Ints) -> _Incidence:
    entries = problem.rows[rows].tocsc().tocoo()
    node = entries.row.astype(np.int64)
    variable = entries.col.astype(np.int64)
    sign = np.sign(entries.data)
    part, turn = orient(len(rows), node, variable, sign)
    supply = np.sign(problem.row_lower[rows]).astype(np.int64) * turn
    return _Incidence(node, variable, sign * turn[node], part, supply, turn != 0)


def _flow_parts(incidence: _Incidence, usable_variables: Bools) -> Bools:
    """Whether each connected part is a unit flow."""
    node, variable, _, part, supply, oriented = incidence
    parts = part.max(initial=-1) + 1
    ends = np.bincount(variable, minlength=len(usable_variables))
    unfit = ~usable_variables[variable] | (ends[variable] > 2)
    is_flow = sums_by(part[node], unfit, parts) == 0
    is_flow &= sums_by(part, ~oriented, parts) == 0
    is_flow &= sums_by(part, supply > 0, parts) <= 1
    is_flow &= sums_by(part, supply < 0, parts) <= 1
    is_flow &= np.bincount(part, minlength=parts) > 1  # one row alone is a group
    return is_flow


def _flows_of(incidence: _Incidence, is_flow: Bools) -> Flows:
    """Each flow gets one more node than it has rows. That one is every end which no row accounts for."""
    part = incidence.part
    flow = (np.cumsum(is_flow) - 1)[part]
    kept = np.flatnonzero(is_flow[part])
    kept = kept[np.argsort(part[kept], kind="stable")]
    node_start = starts_of(np.bincount(flow[kept]) + 1)
    extra_node = node_start[1:] - 1
    number = np.zeros(len(part), np.int64)
    number[kept] = np.arange(len(kept)) + flow[kept]

    def terminals(supply: int) -> Ints:
        nodes = kept[incidence.supply[kept] == supply]
        found = extra_node.copy()
        found[flow[nodes]] = number[nodes]
        return found

    in_flow = is_flow[part[incidence.node]]
    node = incidence.node[in_flow]
    variables, arc = np.unique(incidence.variable[in_flow], return_inverse=True)

    def arc_ends(sign: int) -> Ints:
        here = incidence.sign[in_flow] == sign
        ends = np.zeros(len(variables), np.int64)
        ends[arc] = extra_node[flow[node]]
        ends[arc[here]] = number[node[here]]
        return ends

    return Flows.of_arcs(
        node_start,
        tail=arc_ends(1),
        head=arc_ends(-1),
        variables=variables,
        source=terminals(1),
        sink=terminals(-1),
    )


def orient(count: int, node: Ints, variable: Ints, sign: np.ndarray) -> tuple[Ints, Ints]:
    """Each row's connected part, and the sign to turn it by: 0 where no consistent choice exists.

    Every row has two copies, as written and negated. A shared variable joins the copies that fit together.
    """
    pair = np.flatnonzero(variable[1:] == variable[:-1])
    one = 2 * node[pair]
    other = 2 * node[pair + 1] + (sign[pair] == sign[pair + 1])
    links = tuple(np.concatenate((end, end ^ 1)).astype(np.int32) for end in (one, other))
    graph = csr_array((np.ones(2 * len(pair)), links), (2 * count, 2 * count))
    label = connected_components(graph, directed=False)[1]
    written = label[::2]
    negated = label[1::2]
    part = np.unique(np.minimum(written, negated), return_inverse=True)[1]
    return part, np.sign(negated - written)


def kept_by_simple_paths(problem: Problem, flows: Flows) -> Bools:
    """Rows that no path without cycles breaks: at most one arc out of a node, into it, or along a link."""

    def shared(by_arc: Ints) -> Bools:
        by_variable = np.full(problem.size, np.nan)
        by_variable[flows.variables] = by_arc
        return alike_in_row(problem, by_variable)

    link = shared(np.minimum(flows.tail, flows.head)) & shared(np.maximum(flows.tail, flows.head))
    least, greatest = extremes_of(problem.rows.indptr, problem.rows.data)
    allows_one = (problem.row_lower <= np.minimum(least, 0)) & (problem.row_upper >= np.maximum(greatest, 0))
    return allows_one & (link | shared(flows.tail) | shared(flows.head))
