"""A constraint that no two jobs overlap on a machine."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import TYPE_CHECKING, Any

from pyomo.common.gc_manager import PauseGC
from pyomo.core.base import Binary, Block, Set, Var

from pyomo_diseconomy.errors import DiseconomyError, UnsupportedModelError
from pyomo_diseconomy.modelling.bases import WHOLE_TOLERANCE, Snapshot
from pyomo_diseconomy.modelling.components import add_rows, linear
from pyomo_diseconomy.modelling.declaration import ATTRIBUTE, Declaration

if TYPE_CHECKING:
    from pyomo_diseconomy.arrays import Ints
    from pyomo_diseconomy.problem import Problem

# By how much two jobs may overlap, relative to the time at which they do.
OVERLAP_TOLERANCE = 1e-7

# A job's options: by machine number, its time there and the binary that puts it there.
Options = Mapping[int, tuple[float, Any]]


def no_overlap(options: Sequence[Options], completions: Sequence[Any], horizon: float | None = None) -> Block:
    """A block which requires that jobs start at 0 or later, and that a machine runs one at a time.

    It has four rows for each pair of jobs that can share a machine, however many machines there are. Jobs
    and machines go by their numbers from 0. Putting each job on exactly one machine is up to the caller.

    Parameters
    ----------
    options : sequence of mappings
        For each job, `{machine: (time, binary)}` over the machines that can run it.
    completions : sequence of variables
        For each job, the time at which it ends.
    horizon : float, optional
        The big M: the rows admit every schedule that ends by then. The default is the time that the jobs
        take one after another, each on its slowest machine.

    Returns
    -------
    Block
        Its variables are each job's `machine` and `duration`, and two binaries for each of its `pairs`
        (j, k). `ahead` is 1 if j is on a lower machine than k, or earlier on the same one. `apart` can be 1
        only if their machines differ, and unless it is 1 the job that is ahead ends before the other starts.
    """
    longest = [max(time for time, _ in choices.values()) for choices in options]
    horizon = sum(longest) if horizon is None else horizon
    machines = 1 + max(map(max, options))
    with PauseGC():
        block = Block(concrete=True)
        block.jobs = Set(initialize=range(len(options)))
        pairs = [
            (j, k) for j, k in combinations(block.jobs, 2) if not options[j].keys().isdisjoint(options[k])
        ]
        block.pairs = Set(initialize=pairs, dimen=2)
        block.machine = Var(block.jobs, bounds=(0, machines - 1))
        block.duration = Var(block.jobs, bounds={job: (0, time) for job, time in enumerate(longest)})
        block.ahead = Var(block.pairs, domain=Binary)
        block.apart = Var(block.pairs, domain=Binary)
        _add_job_rows(block, options, completions)
        _add_pair_rows(block, completions, machines, horizon)
        setattr(block, ATTRIBUTE, NoOverlap(block, options, completions, horizon))
    return block


def _add_job_rows(block: Block, options: Sequence[Options], completions: Sequence[Any]) -> None:
    machine_is, duration_is, starts = {}, {}, {}
    for job, choices in enumerate(options):
        machine_is[job] = block.machine[job] == linear((i, binary) for i, (_, binary) in choices.items())
        duration_is[job] = block.duration[job] == linear(choices.values())
        starts[job] = block.duration[job] <= completions[job]
    add_rows(block, "machine_is", machine_is)
    add_rows(block, "duration_is", duration_is)
    add_rows(block, "starts", starts)


def _add_pair_rows(block: Block, end: Sequence[Any], machines: int, horizon: float) -> None:
    machine, duration = list(block.machine.values()), list(block.duration.values())
    machine_order, time_order = {}, {}
    for pair, ahead, apart in zip(block.pairs, block.ahead.values(), block.apart.values(), strict=True):
        # The rows for (j, k) bind when `ahead` is 1, and those for (k, j) when it is 0.
        for (j, k), sign, slack in ((pair, 1, 1), (pair[::-1], -1, 0)):
            lead = (1, machine[j]), (-1, machine[k]), (1, apart), (sign * machines, ahead)
            machine_order[j, k] = linear(lead) <= slack * machines
            overlap = (1, end[j]), (1, duration[k]), (-1, end[k]), (-horizon, apart), (sign * horizon, ahead)
            time_order[j, k] = linear(overlap) <= slack * horizon
    add_rows(block, "machine_order", machine_order)
    add_rows(block, "time_order", time_order)


class NoOverlap(Declaration):
    """What the block of `no_overlap` stands for. Made once the block is fully written."""

    def __init__(
        self, block: Block, options: Sequence[Options], completions: Sequence[Any], horizon: float
    ) -> None:
        self._options = [dict(choices) for choices in options]
        self._completions, self._horizon = list(completions), float(horizon)
        self._snapshot = Snapshot(block)
        # A Block rule moves the components to another block, so the block is found through one of them.
        self._anchor = block.jobs

    def variables(self) -> Sequence[Any]:
        return [binary for choices in self._options for _, binary in choices.values()]

    def times(self) -> Sequence[Any]:
        return self._completions

    def attach(self, problem: "Problem", columns: "Ints") -> "Problem":
        import numpy as np

        from pyomo_diseconomy.costs import Curve
        from pyomo_diseconomy.problem import Schedule, Term

        self._check(problem, columns)
        binaries, completions = np.split(columns, [-len(self._completions)])
        shape = len(self._options), 1 + max(map(max, self._options))
        table, times = np.full(shape, -1), np.zeros(shape)
        places = tuple(np.transpose([(j, i) for j, choices in enumerate(self._options) for i in choices]))
        table[places] = binaries
        times[places] = [time for choices in self._options for time, _ in choices.values()]
        # Every job gets one term, which takes in the linear cost of its completion.
        curves = {int(term.columns[0]): term.curve for term in problem.terms}
        terms, costs = [], problem.linear.copy()
        for column in completions.tolist():
            curve = curves.get(column, Curve())
            curve, costs[column] = replace(curve, slope=curve.slope + float(costs[column])), 0.0
            terms.append(Term(np.array([column]), np.ones(1), curve, 0.0, math.inf))
        schedule = Schedule(table, times, completions, self._horizon)
        return replace(problem, linear=costs, terms=tuple(terms), schedule=schedule)

    def _check(self, problem: "Problem", columns: "Ints") -> None:
        block = self._anchor.parent_block()
        name = "the block of a schedule" if block is None else f"the block '{block.name}'"
        if (
            edit := "its set of jobs was removed"
            if block is None
            else next(self._snapshot.edits(block), None)
        ):
            raise UnsupportedModelError(
                f"The inside of {name} was edited: {edit}. Put your own components outside it."
            )
        if problem.schedule is not None or len(set(columns.tolist())) < len(columns):
            raise UnsupportedModelError(
                f"A model can have one schedule, with each variable in it once; {name} goes beyond that."
            )
        completions = set(columns[-len(self._completions) :].tolist())
        if not all(len(term.columns) == 1 and term.columns[0] in completions for term in problem.terms):
            raise UnsupportedModelError(
                f"With {name} active, only completion times can have nonlinear costs, but the objective "
                "has one on a load of binaries. Make that cost linear, or deactivate the block."
            )

    def complete(self, value_of: Callable[[Any], float]) -> list[tuple[Any, float]]:
        block, ends = self._anchor.parent_block(), [value_of(variable) for variable in self._completions]
        machines = [self._machine_of(job, value_of) for job in range(len(ends))]
        durations = [choices[i][0] for choices, i in zip(self._options, machines, strict=True)]
        starts = [end - duration for end, duration in zip(ends, durations, strict=True)]
        noise = [OVERLAP_TOLERANCE * abs(end) + 1e-9 * max(durations) for end in ends]
        for job, start in enumerate(starts):
            if not start >= -noise[job]:
                raise DiseconomyError(f"In {block.name}, the job of {self._end_name(job)} starts before 0.")
        values: list[tuple[Any, float]] = [*zip(block.machine.values(), machines, strict=True)]
        values += zip(block.duration.values(), durations, strict=True)
        for (j, k), ahead, apart in zip(block.pairs, block.ahead.values(), block.apart.values(), strict=True):
            is_apart = machines[j] != machines[k]
            is_ahead = (machines[j], starts[j] + ends[j]) <= (machines[k], starts[k] + ends[k])
            first, second = (j, k) if is_ahead else (k, j)
            overlap, span = ends[first] - starts[second], ends[second] - starts[first]
            if not is_apart and overlap > noise[first]:
                raise DiseconomyError(
                    f"In {block.name}, the jobs of {self._end_name(j)} and {self._end_name(k)} overlap."
                )
            if max(overlap, span - is_apart * self._horizon) > self._horizon + max(noise[j], noise[k]):
                raise DiseconomyError(
                    f"The schedule found ends at {max(ends):g}, but the rows of {block.name} are for "
                    f"a horizon of {self._horizon:g}. Build the model with a longer `horizon`; to keep jobs "
                    "from ending late, bound their completion times."
                )
            values += (ahead, int(is_ahead)), (apart, int(is_apart))
        return values

    def _machine_of(self, job: int, value_of: Callable[[Any], float]) -> int:
        chosen = [i for i, (_, binary) in self._options[job].items() if value_of(binary) > WHOLE_TOLERANCE]
        if len(chosen) != 1:
            raise DiseconomyError(f"The job of {self._end_name(job)} is on {len(chosen)} machines.")
        return chosen[0]

    def _end_name(self, job: int) -> str:
        return str(self._completions[job].name)
