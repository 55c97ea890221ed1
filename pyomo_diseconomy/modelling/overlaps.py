"""Finding jobs that overlap, by a sweep over each machine, and the row that stands for that test."""

from collections.abc import Iterator, Sequence
from typing import Any

from pyomo_diseconomy.modelling.opaque import OpaqueNode

# By how much two jobs may overlap: relative to the durations summed, and to the time at which they do.
DURATION_TOLERANCE = 1e-9
TIME_TOLERANCE = 1e-14


class Timetable:
    """Each job's machine, duration and end. `order` lists the jobs by machine, and on each by time."""

    def __init__(self, machines: Sequence[int], durations: Sequence[float], ends: Sequence[float]) -> None:
        self.machines = machines
        self.durations = durations
        self.ends = ends
        self.starts = [end - duration for end, duration in zip(ends, durations, strict=True)]
        # Midpoints also put a job of no length on the right side of its neighbours.
        self.order = sorted(range(len(ends)), key=lambda job: (machines[job], self.starts[job] + ends[job]))
        self._work = sum(durations)

    def noise(self, time: float) -> float:
        return DURATION_TOLERANCE * min(abs(time), self._work) + TIME_TOLERANCE * abs(time)

    def early_starters(self) -> Iterator[int]:
        """The jobs that start before time 0."""
        return (job for job, start in enumerate(self.starts) if not start >= -self.noise(self.ends[job]))

    def overlaps(self) -> Iterator[tuple[int, int]]:
        """Each job that starts while its machine is busy, after the job that keeps it busy."""
        busy = self.order[0]
        for job in self.order[1:]:
            shared = self.machines[job] == self.machines[busy]
            if shared and self.ends[busy] - self.starts[job] > self.noise(self.ends[job]):
                yield busy, job
            if not shared or self.ends[job] > self.ends[busy]:
                busy = job


class LargeShopNeedsTheDiseconomySolverOrPairRowsTrue(OpaqueNode):
    """The number of overlaps, given all the jobs' machines, then their durations, then their ends."""

    __slots__ = ("_args_",)

    def __init__(self, args: Sequence[Any]) -> None:
        self._args_ = tuple(args)

    def _apply_operation(self, result: Sequence[float]) -> int:
        jobs = len(result) // 3
        machines = [round(machine) for machine in result[:jobs]]
        return len(list(Timetable(machines, result[jobs:-jobs], result[-jobs:]).overlaps()))
