"""The words of a report: the names of the terms, and the structure of the rows."""

from collections import Counter
from typing import Any

from pyomo_diseconomy.core.problem import Names, Problem
from pyomo_diseconomy.reporting.display import counted
from pyomo_diseconomy.structures.detection import detect

# Up to these sizes the words take a few milliseconds, and are worked out at once.
FEW_TERMS = 200
FEW_ENTRIES = 20_000


class Labels:
    """On a large model they wait until they are asked for, or copied. A copy holds only strings."""

    def __init__(self, terms: tuple[str, ...] = (), structure: str = "not examined") -> None:
        self._words = terms, structure
        self._pending: tuple[Problem, Names] | None = None

    @classmethod
    def of(cls, problem: Problem, names: Names) -> "Labels":
        labels = cls()
        labels._pending = problem, names
        if len(problem.terms) <= FEW_TERMS and problem.size + problem.rows.nnz <= FEW_ENTRIES:
            labels._settled()
        return labels

    @property
    def terms(self) -> tuple[str, ...]:
        return self._settled()[0]

    @property
    def structure(self) -> str:
        return self._settled()[1]

    def _settled(self) -> tuple[tuple[str, ...], str]:
        if self._pending is not None:
            problem, names = self._pending
            self._words = tuple(map(names.term_name, range(len(problem.terms)))), _structure_text(problem)
            self._pending = None
        return self._words

    def __reduce__(self) -> tuple[Any, ...]:
        return Labels, self._settled()


def _structure_text(problem: Problem) -> str:
    if problem.schedule is not None:
        jobs, machines = problem.schedule.times.shape
        return f"a schedule of {counted(jobs, 'job')} on {counted(machines, 'machine')}"
    decomposition = detect(problem.binary_part)
    found: Counter[str] = Counter()
    for each in reversed(decomposition.structures):
        found.update(each.census())
    found["side row"] = len(decomposition.side_rows)
    found["convex row"] = len(problem.convex_rows)
    found["norm"] = len(problem.norm_rows)
    return ", ".join(counted(count, noun) for noun, count in found.items() if count) or "no rows"
