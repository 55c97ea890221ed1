"""Walks: each sets up one annealing kernel on the promising columns of a solution."""

from abc import ABC, abstractmethod

import numpy as np
from scipy.sparse import csr_array, vstack

from pyomo_diseconomy.core.problem import ROW_TOLERANCE
from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.relaxation.master.stiffness import typical_entries
from pyomo_diseconomy.search.guide import units_of
from pyomo_diseconomy.structures.flows.graphs import Flows
from pyomo_diseconomy.structures.matroids.independence import GraphicMatroid, Matroid
from pyomo_diseconomy.structures.moves import ledger as books
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, owners_of, starts_of


class Walk(ABC):
    """Attributes
    ----------
    size
        The number of things that can move.
    step_cost
        About how many microseconds a step takes, so that effort can be counted without a clock.
    limits
        Records with an `excess` over a limit, the `penalty` for each unit of it, and a `value` that includes
        it.
    """

    size: int
    step_cost: float
    limits: np.ndarray

    @abstractmethod
    def run(self, steps: int, temperature: float, random_state: Ints) -> None: ...

    @abstractmethod
    def add_to_total(self, change: float) -> None: ...

    @abstractmethod
    def solution(self) -> Floats:
        """The cheapest point met within the limits, or the present one if none was."""

    def scale_penalties(self, factors: Floats) -> None:
        limits = self.limits
        change = limits["penalty"] * (factors - 1) * limits["excess"]
        limits["penalty"] *= factors
        limits["value"] += change
        self.add_to_total(change.sum())


def widened(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Limits with room for the rounding error that a walk's running sums gather."""
    room = 0.01 * ROW_TOLERANCE
    return lower - room * (np.abs(lower) + 1e-3), upper + room * (np.abs(upper) + 1e-3)


class LedgerWalk(Walk):
    """A walk whose kernel moves the given columns, and keeps its accounts in a ledger."""

    def __init__(self, instance: Instance, x: Floats, variables: Ints, units: Ints, penalty: float) -> None:
        problem = instance.problem
        rows = instance.structure.side_rows
        self._curves = instance.curves
        self._x = x
        self._variables = variables
        terms = instance.term_count
        per_entry = 1 / typical_entries(instance.side_matrix)
        in_terms = problem.term_matrix()
        matrix = csr_array(vstack((in_terms, instance.side_matrix.multiply(per_entry[:, None])), "csr"))
        by_account = matrix[:, variables]
        by_variable = by_account.T.tocsr()
        accounts = np.zeros(matrix.shape[0], books.ACCOUNT)
        accounts["level"] = matrix @ x
        accounts["first"] = by_account.indptr[:-1]
        accounts["end"] = by_account.indptr[1:]
        accounts["value"][:terms] = instance.costs(np.arange(terms), accounts["level"][:terms])
        limits = self.limits = accounts[terms:]
        limits["low"], limits["high"] = widened(
            instance.row_lower[rows] * per_entry, instance.row_upper[rows] * per_entry
        )
        limits["excess"] = np.maximum(
            limits["level"] - limits["high"], np.maximum(limits["low"] - limits["level"], 0)
        )
        limits["penalty"] = penalty
        limits["value"] = penalty * limits["excess"]
        moving = np.zeros(len(variables), books.VARIABLE)
        moving["first"] = by_variable.indptr[:-1]
        moving["end"] = by_variable.indptr[1:]
        moving["unit"] = units
        moving["on"] = moving["best"] = x[variables]
        moving["cost"] = problem.linear[variables]
        entries = np.zeros(by_variable.nnz, books.ENTRY)
        entries["account"] = by_variable.indices
        entries["amount"] = by_variable.data
        holders = np.where(by_account.data > 0, by_account.indices, ~by_account.indices).astype(np.int64)
        total = accounts["value"].sum()
        broken = np.count_nonzero(limits["excess"])
        tally = np.array([(total, np.inf if broken else total, broken, 0)], books.TALLY)
        self._ledger = books.Ledger(
            moving, entries, accounts, holders, np.empty(16 * len(variables) + 16, np.int64), tally
        )

    def add_to_total(self, change: float) -> None:
        self._ledger.tally["total"] += change

    def solution(self) -> Floats:
        x = self._x.copy()
        x[self._variables] = self._ledger.variables[
            "best" if self._ledger.tally["best"][0] < np.inf else "on"
        ]
        return x


class FlipWalk(LedgerWalk):
    def __init__(self, instance: Instance, x: Floats, movable: Bools, penalty: float) -> None:
        from pyomo_diseconomy.structures.groups.flips import GROUP

        groups = instance.structure.groups
        unit = units_of(instance)
        variables = np.flatnonzero(movable & ~instance.in_block)
        variables = variables[np.argsort(unit[variables], kind="stable")]
        present, number, sizes = np.unique(unit[variables], return_inverse=True, return_counts=True)
        super().__init__(instance, x, variables, number, penalty)
        self._groups = np.zeros(len(present), GROUP)
        self._groups["end"] = np.cumsum(sizes)
        self._groups["most"] = 1
        self._groups["first"] = self._groups["end"] - sizes
        real = present[present < groups.number]
        held = np.bincount(unit[groups.variables], x[groups.variables] * ~movable[groups.variables])[real]
        self._groups["least"][: len(real)] = groups.least[real] - held
        self._groups["most"][: len(real)] = groups.most[real] - held
        self.size = len(variables)
        self.step_cost = 0.2 + 0.03 * len(self._ledger.entries) / max(len(present), 1)

    def run(self, steps: int, temperature: float, random_state: Ints) -> None:
        from pyomo_diseconomy.structures.groups.flips import anneal_flips

        anneal_flips(self._curves, self._ledger, self._groups, steps, temperature, random_state)


class RouteWalk(LedgerWalk):
    def __init__(self, instance: Instance, x: Floats, movable: Bools, penalty: float) -> None:
        from pyomo_diseconomy.structures.flows.shortest_paths import Labels

        self._flows = flows = _with_choices(instance.structure.flows, movable, x)
        super().__init__(instance, x, flows.variables, owners_of(flows.first_arc), penalty)
        self._labels = Labels.sized(flows)
        self.size = int(x[flows.variables].sum())
        self.step_cost = 1.5 + 0.17 * len(flows.variables) / max(flows.number, 1)

    def run(self, steps: int, temperature: float, random_state: Ints) -> None:
        from pyomo_diseconomy.structures.flows.rerouting import anneal_routes

        anneal_routes(self._curves, self._ledger, self._flows, self._labels, steps, temperature, random_state)


def _with_choices(flows: Flows, movable: Bools, x: Floats) -> Flows:
    """The flows cut down to their movable arcs, without those that have none to spare."""
    flow = owners_of(flows.first_arc)
    usable = movable[flows.variables]
    live = np.bincount(flow[usable & (x[flows.variables] == 0)], minlength=flows.number) > 0
    arcs = np.flatnonzero(usable & live[flow])
    touched = np.zeros(flows.node_start[-1], bool)
    touched[np.concatenate((flows.tail[arcs], flows.head[arcs], flows.source[live], flows.sink[live]))] = True
    number = starts_of(touched)
    tail = number[flows.tail[arcs]]
    node_start = np.append(number[flows.node_start[:-1][live]], number[-1])
    arc_start = starts_of(np.bincount(tail, minlength=number[-1]))
    ends = (number[flows.source[live]], number[flows.sink[live]])
    return Flows(node_start, arc_start, tail, number[flows.head[arcs]], flows.variables[arcs], *ends)


class TreeWalk(LedgerWalk):
    def __init__(
        self, instance: Instance, x: Floats, movable: Bools, penalty: float, matroid: GraphicMatroid
    ) -> None:
        from pyomo_diseconomy.structures.matroids.forests import RootedTree, hang

        edges = np.flatnonzero(movable[matroid.variables] | (x[matroid.variables] > 0))
        variables = matroid.variables[edges]
        super().__init__(instance, x, variables, np.where(movable[variables], 0, 1), penalty)
        self._ends = matroid.ends[edges]
        self._tree = RootedTree.empty(matroid.nodes)
        self._path = np.empty(matroid.nodes, np.int64)
        hang(self._ends, np.flatnonzero(x[variables]), self._tree)
        self.size = len(edges)
        self.step_cost = 0.2 + 0.08 * matroid.nodes**0.5

    def run(self, steps: int, temperature: float, random_state: Ints) -> None:
        from pyomo_diseconomy.structures.matroids.exchanges import anneal_tree

        anneal_tree(
            self._curves, self._ledger, self._ends, self._tree, self._path, steps, temperature, random_state
        )


class OracleWalk(LedgerWalk):
    """Exchanges in a matroid that only Python can query."""

    def __init__(
        self, instance: Instance, x: Floats, movable: Bools, penalty: float, matroid: Matroid
    ) -> None:
        super().__init__(instance, x, matroid.variables, np.where(movable[matroid.variables], 0, 1), penalty)
        self._matroid = matroid
        self._movable = movable[matroid.variables]
        self.size = int((self._movable & (x[matroid.variables] == 0)).sum())
        self.step_cost = 40 + matroid.rank**2

    def run(self, steps: int, temperature: float, random_state: Ints) -> None:
        from pyomo_diseconomy.structures.matroids.exchanges import try_exchange

        rng = np.random.default_rng(abs(int(random_state[0])))
        on = self._ledger.variables["on"]
        for _ in range(steps):
            entering = int(rng.choice(np.flatnonzero(self._movable & (on == 0))))
            circuit = self._matroid.circuit(np.flatnonzero(on), entering)
            try_exchange(self._curves, self._ledger, entering, circuit, temperature, random_state)
