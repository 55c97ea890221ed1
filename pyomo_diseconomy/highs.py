"""Linear and mixed-integer programs as arrays, and HiGHS to solve them."""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array, csr_array

from pyomo_diseconomy.arrays import Bools, Floats, Ints, joined, owners_of
from pyomo_diseconomy.clock import Clock

# How long we wait for HiGHS past its time limit, which it overruns on large models.
GRACE_SECONDS = 0.25


@dataclass
class Program:
    """Minimise `offset + cost @ x`. Columns and rows are added in batches, which return their indices."""

    offset: float = 0.0
    cost: Floats = field(default_factory=lambda: np.empty(0))
    lower: Floats = field(default_factory=lambda: np.empty(0))
    upper: Floats = field(default_factory=lambda: np.empty(0))
    integer: Bools = field(default_factory=lambda: np.empty(0, bool))
    row_count: int = 0
    offset_noise: float = 0.0
    _sides: list[tuple[Any, ...]] = field(default_factory=list)
    _entries: list[tuple[Any, ...]] = field(default_factory=list)

    def add_constant(self, cost: float) -> None:
        self.offset += cost
        self.offset_noise += 1e-15 * (abs(cost) + abs(self.offset))

    def add_columns(
        self, cost: ArrayLike, lower: ArrayLike, upper: ArrayLike, integer: ArrayLike = False
    ) -> Ints:
        first = len(self.cost)
        cost, lower, upper, integer = np.broadcast_arrays(np.atleast_1d(cost), lower, upper, integer)
        self.cost, self.integer = np.append(self.cost, cost), np.append(self.integer, integer)
        self.lower, self.upper = np.append(self.lower, lower), np.append(self.upper, upper)
        return np.arange(first, len(self.cost))

    def add_rows(self, lower: ArrayLike, upper: ArrayLike) -> Ints:
        self._sides.append(tuple(side.copy() for side in np.broadcast_arrays(np.atleast_1d(lower), upper)))
        first, self.row_count = self.row_count, self.row_count + len(self._sides[-1][0])
        return np.arange(first, self.row_count)

    def add_entries(self, rows: ArrayLike, columns: ArrayLike, values: ArrayLike) -> None:
        self._entries.append(tuple(part.flatten() for part in np.broadcast_arrays(rows, columns, values)))

    def add_matrix(self, matrix: csr_array, columns: Ints, lower: Floats, upper: Floats) -> Ints:
        """Add rows whose k-th column is our `columns[k]`."""
        rows = self.add_rows(lower, upper)
        self.add_entries(rows[owners_of(matrix.indptr)], columns[matrix.indices], matrix.data)
        return rows

    def sides(self) -> tuple[Floats, Floats]:
        return joined([s[0] for s in self._sides], float), joined([s[1] for s in self._sides], float)

    def matrix(self) -> csr_array:
        places = tuple(joined([entries[k] for entries in self._entries]) for k in (0, 1))
        values = joined([entries[2] for entries in self._entries], float)
        matrix = coo_array((values, places), (self.row_count, len(self.cost))).tocsr()
        matrix.eliminate_zeros()
        return matrix


class Verdict(Enum):
    OPTIMAL = auto()
    INFEASIBLE = auto()
    UNBOUNDED_OR_INFEASIBLE = auto()
    UNFINISHED = auto()
    FAILED = auto()


@dataclass
class Answer:
    """`bound` is HiGHS's dual bound on a MILP, and `duals` are the row multipliers of an LP."""

    verdict: Verdict
    x: Floats | None = None
    bound: float = -math.inf
    duals: Floats | None = None
    iterations: int = 0


def row_scales(matrix: csr_array) -> Floats:
    """Powers of two that centre each row's magnitudes on 1, so that a big-M entry drowns no ordinary one."""
    filled = np.diff(matrix.indptr) > 0
    scales, sizes, first = np.ones(len(filled)), np.log2(np.abs(matrix.data)), matrix.indptr[:-1][filled]
    if filled.any():
        scales[filled] = 2 ** -np.round(
            (np.minimum.reduceat(sizes, first) + np.maximum.reduceat(sizes, first)) / 2
        )
    return scales


class Solver:
    """A program loaded into HiGHS. Costs are handed over in multiples of `unit`, the finest that matters."""

    def __init__(self, program: Program, unit: float, **options: Any) -> None:
        import highspy

        matrix = program.matrix()
        self._scales, self._unit, self._offset = row_scales(matrix), unit, program.offset
        self._sides = program.sides()
        self._mixed = bool(program.integer.any())
        self._size = len(program.cost)
        self._abandoned = False
        self._highs = highspy.Highs()
        self.set_options(output_flag=False, small_matrix_value=1e-12, **options)
        self._highs.passModel(
            self._size, program.row_count, matrix.nnz, int(highspy.MatrixFormat.kRowwise), 1, 0.0,
            program.cost / unit, program.lower, program.upper,
            self._sides[0] * self._scales, self._sides[1] * self._scales,
            matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32),
            matrix.data * self._scales[owners_of(matrix.indptr)], program.integer.astype(np.int32),
        )  # fmt: skip

    def set_options(self, **options: Any) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)

    def set_costs(self, cost: Floats) -> None:
        if not self._abandoned:
            self._highs.changeColsCost(self._size, np.arange(self._size, dtype=np.int32), cost / self._unit)

    def set_cutoff(self, cost: float) -> None:
        """Look only for solutions under this cost."""
        self.set_options(objective_bound=(cost - self._offset) / self._unit)

    def solve(
        self,
        clock: Clock,
        until: float = math.inf,
        on_solution: Callable[[Floats], object] | None = None,
        enough: Callable[[float], bool] | None = None,
    ) -> Answer:
        """Solve until the clock reads `until`, or a MILP's bound is `enough`."""
        if not self._size:
            feasible = (self._sides[0] <= 0).all() and (self._sides[1] >= 0).all()
            empty = Answer(Verdict.OPTIMAL, np.empty(0), self._offset, np.zeros(len(self._scales)))
            return empty if feasible else Answer(Verdict.INFEASIBLE)
        seconds = min(until - clock.elapsed(), clock.remaining())
        if seconds <= 0 or self._abandoned:
            return Answer(Verdict.UNFINISHED)
        latest, found = Answer(Verdict.UNFINISHED), []

        def check(event: Any) -> None:
            latest.bound = self._offset + self._unit * event.data_out.mip_dual_bound
            event.data_in.user_interrupt = (
                self._abandoned or clock.stopped or bool(enough and enough(latest.bound))
            )

        self._highs.clearCallbacks()
        if self._mixed:
            self._highs.cbMipInterrupt.subscribe(check)
            self._highs.cbMipImprovingSolution.subscribe(
                lambda e: found.append(np.array(e.data_out.mip_solution))
            )
        self.set_options(time_limit=seconds + (0 if self._mixed else self._highs.getRunTime()))
        # In a thread of its own, so that this one hears Ctrl-C and keeps the time.
        worker = threading.Thread(target=self._highs.run, name="highs")
        give_up = clock.elapsed() + seconds + GRACE_SECONDS
        try:
            worker.start()
            while found or (worker.is_alive() and not clock.stopped and clock.elapsed() < give_up):
                worker.join(0 if found else 0.02)
                if found:
                    latest.x = found.pop(0)
                    if on_solution:
                        on_solution(latest.x)
        finally:
            self._abandoned = worker.is_alive()
        return latest if self._abandoned else self._answer()

    def _answer(self) -> Answer:
        import highspy

        status, kinds = self._highs.getModelStatus(), highspy.HighsModelStatus
        verdict = {
            kinds.kOptimal: Verdict.OPTIMAL,
            kinds.kInfeasible: Verdict.INFEASIBLE,
            kinds.kUnbounded: Verdict.UNBOUNDED_OR_INFEASIBLE,
            kinds.kUnboundedOrInfeasible: Verdict.UNBOUNDED_OR_INFEASIBLE,
            kinds.kTimeLimit: Verdict.UNFINISHED,
            kinds.kInterrupt: Verdict.UNFINISHED,
            kinds.kSolutionLimit: Verdict.UNFINISHED,
        }.get(status, Verdict.FAILED)
        answer, info, solution = Answer(verdict), self._highs.getInfo(), self._highs.getSolution()
        answer.iterations = max(info.simplex_iteration_count, 0)
        if info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible:
            answer.x = np.array(solution.col_value)
        if self._mixed and verdict in (Verdict.OPTIMAL, Verdict.UNFINISHED):
            answer.bound = self._offset + self._unit * info.mip_dual_bound
        elif verdict is Verdict.OPTIMAL:
            answer.bound = self._offset + self._unit * info.objective_function_value
            answer.duals = np.array(solution.row_dual) * self._scales * self._unit
        return answer
