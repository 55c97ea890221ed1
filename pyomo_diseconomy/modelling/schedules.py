"""A constraint that no two jobs overlap on a machine."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

from pyomo.common.gc_manager import PauseGC
from pyomo.core.base import Binary, Block, Set, Var

from pyomo_diseconomy.modelling.components import add_rows, linear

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
