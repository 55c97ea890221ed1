"""A run's solutions, kept on the block in terms of the model's own variables."""

import logging
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any

import numpy as np

from pyomo_diseconomy.errors import DiseconomyError
from pyomo_diseconomy.methods.outcome import Outcome, Status
from pyomo_diseconomy.reading import Reading
from pyomo_diseconomy.storage import Stored
from pyomo_diseconomy.support.arrays import Floats
from pyomo_diseconomy.support.garbage import collection_paused

logger = logging.getLogger(__name__)


@dataclass(eq=False)
class KeptSolutions(Stored):
    """`values[i]` is the i-th best. Each has been checked against the model's rows."""

    variables: list[Any]
    values: Floats

    def pairs(self, rank: int) -> list[tuple[Any, float]]:
        with collection_paused():
            return list(zip(self.variables, self.values[rank].tolist(), strict=True))

    def write(self, rank: int) -> None:
        for variable, value in zip(self.variables, self.values[rank].tolist(), strict=True):
            variable.set_value(value, skip_validation=True)

    def are_in_model(self) -> bool:
        """Whether the variables hold one of them."""
        present = np.array(list(map(attrgetter("value"), self.variables)), float)
        return bool((self.values == present).all(axis=1).any())


def checked(outcome: Outcome, reading: Reading) -> tuple[Outcome, KeptSolutions | None]:
    """The outcome's solutions, less any runner-up that the model's own rows refuse.

    Raises DiseconomyError if they refuse the best.
    """
    if outcome.x is None or outcome.status is Status.UNBOUNDED:
        return outcome, None
    variables, best = reading.checked_values(outcome.x)
    values = [best]
    runners_up = []
    for solution in outcome.runners_up:
        try:
            values.append(reading.checked_values(solution.x).values)
        except DiseconomyError as error:
            logger.debug("A further solution was dropped: %s", error)
        else:
            runners_up.append(solution)
    return replace(outcome, runners_up=tuple(runners_up)), KeptSolutions(variables, np.array(values, float))
