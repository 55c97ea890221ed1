"""What is known of a set of conditions, and how hard to try for it."""

from enum import Enum, auto
from typing import NamedTuple

from pyomo_diseconomy.support.arrays import Floats


class Effort(Enum):
    """A quick attempt leaves hard questions open, as dropping other members often makes them easy."""

    QUICK = auto()
    FULL = auto()


class Finding(NamedTuple):
    """Neither flag is set where the question is open. A feasible set may come with a `point`."""

    is_feasible: bool = False
    is_infeasible: bool = False
    point: Floats | None = None

    @property
    def is_open(self) -> bool:
        return not (self.is_feasible or self.is_infeasible)


OPEN = Finding()
FEASIBLE = Finding(is_feasible=True)
INFEASIBLE = Finding(is_infeasible=True)
