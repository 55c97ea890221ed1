"""A constraint that no two jobs overlap on a machine."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import TYPE_CHECKING, Any

from pyomo.core.base import Binary, Block, Constraint, Set, Var

from pyomo_diseconomy.errors import DiseconomyError, UnsupportedModelError
from pyomo_diseconomy.modelling.bases import WHOLE_TOLERANCE, Snapshot
from pyomo_diseconomy.modelling.components import add_rows, linear
from pyomo_diseconomy.modelling.declaration import ATTRIBUTE, Declaration
from pyomo_diseconomy.modelling.overlaps import LargeShopNeedsTheDiseconomySolverOrPairRowsTrue, Timetable
from pyomo_diseconomy.support.garbage import collection_paused

if TYPE_CHECKING:
    from pyomo_diseconomy.core.problem import Problem
    from pyomo_diseconomy.support.arrays import Ints

# Up to this many jobs, the rows for pairs are written unasked. That makes at most 20,000 rows.
MOST_JOBS_WRITTEN_OUT = 100

# A job's options: by machine number, its time there and the binary that puts it there.
Options = Mapping[int, tuple[float, Any]]


def no_overlap(
    options: Sequence[Options],
    completions: Sequence[Any],
    horizon: float | None = None,
    pair_rows: bool | None = None,
) -> Block:
    """A block which requires that jobs start at 0 or later, and that a machine runs one at a time.

    Jobs and machines go by their numbers from 0. Putting each job on exactly one machine is up to the caller.

    Parameters
    ----------
    options : sequence of mappings
        For each job, `{machine: (time, binary)}` over the machines that can run it.
    completions : sequence of variables
        For each job, the time at which it ends.
    horizon : float, optional
        The big M of the pair rows, which admit every schedule that ends by then. The default is the time
        that the jobs take one after another, each on its slowest machine. Only other solvers feel it.
    pair_rows : bool, optional
        Whether to write four rows for each pair of jobs that can share a machine, as other solvers need.
        If not, the one row `overlaps` stands for them, which those refuse. By default small shops have them.

    Returns
    -------
    Block
        Its variables are each job's `machine` and `duration`. Pair rows add two binaries for each of its
        `pairs` (j, k). `ahead` is 1 if j is on a lower machine than k, or earlier on the same one. `apart`
        can be 1 only if their machines differ, and unless it is 1 the job that is ahead ends before the
        other starts.
    """
    longest = [max(time for time, _ in choices.values()) for choices in options]
    horizon = sum(longest) if horizon is None else horizon
    machines = 1 + max(map(max, options))
    if pair_rows is None:
        pair_rows = len(options) <= MOST_JOBS_WRITTEN_OUT
    with collection_paused():
        block = Block(concrete=True)
        block.jobs = Set(initialize=range(len(options)))
        block.machine = Var(block.jobs, bounds=(0, machines - 1))
        block.duration = Var(block.jobs, bounds={job: (0, time) for job, time in enumerate(longest)})
        _add_job_rows(block, options, completions)
        if pair_rows:
            _add_pair_rows(block, options, completions, horizon)
        else:
            timetable = *block.machine.values(), *block.duration.values(), *completions
            block.overlaps = Constraint(expr=LargeShopNeedsTheDiseconomySolverOrPairRowsTrue(timetable) == 0)
        setattr(block, ATTRIBUTE, NoOverlap(block, options, completions, horizon))
    return block


def _add_job_rows(block: Block, options: Sequence[Options], completions: Sequence[Any]) -> None:
    machine_is = {}
    duration_is = {}
    starts = {}
    for job, choices in enumerate(options):
        machine_is[job] = block.machine[job] == linear((i, binary) for i, (_, binary) in choices.items())
        duration_is[job] = block.duration[job] == linear(choices.values())
        starts[job] = block.duration[job] <= completions[job]
    add_rows(block, "machine_is", machine_is)
    add_rows(block, "duration_is", duration_is)
    add_rows(block, "starts", starts)


def _add_pair_rows(block: Block, options: Sequence[Options], ends: Sequence[Any], horizon: float) -> None:
    pairs = [(j, k) for j, k in combinations(block.jobs, 2) if not options[j].keys().isdisjoint(options[k])]
    block.pairs = Set(initialize=pairs, dimen=2)
    block.ahead = Var(block.pairs, domain=Binary)
    block.apart = Var(block.pairs, domain=Binary)
    machine = list(block.machine.values())
    machines = 1 + max(map(max, options))
    machine_order = {}
    for j, k, ahead, apart in _ordered_pairs(block):
        lead = (1, machine[j]), (-1, machine[k]), (1, apart)
        machine_order[j, k] = _row_if(j < k, ahead, lead, machines)
    add_rows(block, "machine_order", machine_order)
    add_rows(block, "time_order", _time_order(block, ends, horizon))


def _time_order(block: Block, ends: Sequence[Any], horizon: float) -> dict[tuple[int, int], Any]:
    duration = list(block.duration.values())
    rows = {}
    for j, k, ahead, apart in _ordered_pairs(block):
        overlap = (1, ends[j]), (1, duration[k]), (-1, ends[k]), (-horizon, apart)
        rows[j, k] = _row_if(j < k, ahead, overlap, horizon)
    return rows


def _ordered_pairs(block: Block) -> Iterator[tuple[int, int, Any, Any]]:
    """Each pair in both its orders, with its `ahead` and `apart`."""
    for (j, k), ahead, apart in zip(block.pairs, block.ahead.values(), block.apart.values(), strict=True):
        yield j, k, ahead, apart
        yield k, j, ahead, apart


def _row_if(value: bool, binary: Any, terms: Sequence[tuple[float, Any]], big: float) -> Any:
    """The terms add up to at most 0 if the binary has this value, and otherwise to at most `big`."""
    return linear((*terms, (big if value else -big, binary))) <= (big if value else 0)


class NoOverlap(Declaration):
    """What the block of `no_overlap` stands for. Made once the block is fully written."""

    def __init__(
        self, block: Block, options: Sequence[Options], completions: Sequence[Any], horizon: float
    ) -> None:
        self._options = [dict(choices) for choices in options]
        self._completions = list(completions)
        self._horizon = float(horizon)
        self._snapshot = Snapshot(block)
        # A Block rule moves the components to another block, so the block is found through one of them.
        self._anchor = block.jobs

    def variables(self) -> Sequence[Any]:
        return [binary for choices in self._options for _, binary in choices.values()]

    def times(self) -> Sequence[Any]:
        return self._completions

    def spelling(self, block: Any, matters: Callable[[Any], bool]) -> list[Any]:
        """Only the rows on jobs that matter. The bounds of the block's variables follow from the rows."""
        jobs = {
            job
            for job, choices in enumerate(self._options)
            if matters(self._completions[job]) or any(matters(binary) for _, binary in choices.values())
        }
        return [
            row
            for rows in block.component_objects(Constraint)
            for index, row in rows.items()
            if index is None or jobs.issuperset(index if isinstance(index, tuple) else (index,))
        ]

    def attach(self, problem: "Problem", problem_variables: "Ints") -> "Problem":
        import numpy as np

        from pyomo_diseconomy.core.curve import Curve
        from pyomo_diseconomy.core.problem import Schedule, Term

        self._check(problem, problem_variables)
        binaries, completions = np.split(problem_variables, [-len(self._completions)])
        shape = len(self._options), 1 + max(map(max, self._options))
        table = np.full(shape, -1)
        times = np.zeros(shape)
        places = tuple(np.transpose([(j, i) for j, choices in enumerate(self._options) for i in choices]))
        table[places] = binaries
        times[places] = [time for choices in self._options for time, _ in choices.values()]
        # Every job gets one term, which takes in the linear cost of its completion.
        curves = {int(term.variables[0]): term.curve for term in problem.terms}
        terms = []
        costs = problem.linear.copy()
        for completion in completions.tolist():
            curve = curves.get(completion, Curve())
            curve = replace(curve, slope=curve.slope + float(costs[completion]))
            costs[completion] = 0.0
            terms.append(Term(np.array([completion]), np.ones(1), curve, 0.0, math.inf))
        schedule = Schedule(table, times, completions)
        return replace(problem, linear=costs, terms=tuple(terms), schedule=schedule)

    def _check(self, problem: "Problem", problem_variables: "Ints") -> None:
        block = self._anchor.parent_block()
        name = "the block of a schedule" if block is None else f"the block '{block.name}'"
        edit = "its set of jobs was removed" if block is None else next(self._snapshot.edits(block), None)
        if edit:
            raise UnsupportedModelError(
                f"The inside of {name} was edited: {edit}. Put your own components outside it."
            )
        if problem.schedule is not None or len(set(problem_variables.tolist())) < len(problem_variables):
            raise UnsupportedModelError(
                f"A model can have one schedule, with each variable in it once; {name} goes beyond that."
            )
        completions = set(problem_variables[-len(self._completions) :].tolist())
        if not all(len(term.variables) == 1 and term.variables[0] in completions for term in problem.terms):
            raise UnsupportedModelError(
                f"With {name} active, only completion times can have nonlinear costs, but the objective "
                "has one on a load of binaries. Make that cost linear, or deactivate the block."
            )

    def complete(self, value_of: Callable[[Any], float]) -> list[tuple[Any, float]]:
        """Also lengthens the big M of the pair rows, if they would not admit this schedule."""
        block = self._anchor.parent_block()
        machines = [self._machine_of(job, value_of) for job in range(len(self._options))]
        durations = [choices[i][0] for choices, i in zip(self._options, machines, strict=True)]
        timetable = Timetable(machines, durations, [value_of(end) for end in self._completions])
        for job in timetable.early_starters():
            raise DiseconomyError(f"In {block.name}, the job of {self._end_name(job)} starts before 0.")
        for j, k in timetable.overlaps():
            raise DiseconomyError(
                f"In {block.name}, the jobs of {self._end_name(j)} and {self._end_name(k)} overlap."
            )
        values: list[tuple[Any, float]] = [*zip(block.machine.values(), machines, strict=True)]
        values += zip(block.duration.values(), durations, strict=True)
        if block.component("pairs") is not None:
            self._extend_horizon(block, timetable)
            place = {job: place for place, job in enumerate(timetable.order)}
            for j, k, ahead, apart in _ordered_pairs(block):
                if j < k:
                    values += (ahead, int(place[j] < place[k])), (apart, int(machines[j] != machines[k]))
        return values

    def _extend_horizon(self, block: Block, timetable: Timetable) -> None:
        span = max(timetable.ends) - min(timetable.starts)
        if span > self._horizon:
            self._horizon = float(math.ceil(span + sum(timetable.durations)))
            with collection_paused():
                for pair, row in _time_order(block, self._completions, self._horizon).items():
                    block.time_order[pair].set_value(row)
                self._snapshot = Snapshot(block)

    def _machine_of(self, job: int, value_of: Callable[[Any], float]) -> int:
        chosen = [i for i, (_, binary) in self._options[job].items() if value_of(binary) > WHOLE_TOLERANCE]
        if len(chosen) != 1:
            raise DiseconomyError(f"The job of {self._end_name(job)} is on {len(chosen)} machines.")
        return chosen[0]

    def _end_name(self, job: int) -> str:
        return str(self._completions[job].name)
