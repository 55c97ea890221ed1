"""Reading a built model's solution back in the user's labels."""

from abc import ABC, abstractmethod
from typing import Any

from pyomo_diseconomy.errors import DiseconomyError
from pyomo_diseconomy.modelling.bases import WHOLE_TOLERANCE
from pyomo_diseconomy.plugins.attached.last_run import warn_of_outdated_solution
from pyomo_diseconomy.storage import Shared

# A built model has its `Application` under this name.
ATTRIBUTE = "diseconomy_application"


class Application(Shared, ABC):
    """The cleaned data that a builder leaves on its model."""

    @abstractmethod
    def solution(self, model: Any) -> Any:
        """The model's present values, in the form in which the data came."""

    def leave_on(self, model: Any) -> None:
        setattr(model, ATTRIBUTE, self)


def solution(model: Any) -> Any:
    """The solution of a model from one of the builders, in the user's labels, whichever solver found it.

    It logs a warning if this package found it, and the model has been edited since.

    Parameters
    ----------
    model : ConcreteModel
        The solved model, which may be a clone of the built one.

    Returns
    -------
    pandas.DataFrame or networkx.Graph
        - `load_balancing`, `speed_scaling`: a DataFrame by job, with `machine` and `time`.
        - `completion_time_scheduling`: a DataFrame by job, with `machine`, `start` and `completion`.
        - `energy_routing`: a copy of the graph with `load` and `cost` on its edges. The cost includes any
          start-up cost. See also `paths`.
        - `balanced_spanning_tree`: a copy of the graph with only the tree's edges, each with the `weight`
          that was used, and with `load` and `cost` on its nodes.

    Raises
    ------
    DiseconomyError
        If no builder made the model, or its variables do not hold a solution.
    """
    return application_of(model).solution(model)


def application_of(model: Any) -> Application:
    application = getattr(model, ATTRIBUTE, None)
    if not isinstance(application, Application):
        raise DiseconomyError(
            "This is not a model from a builder in pyomo_diseconomy.applications, so we do not know the form "
            "of its solution. Read its variables instead."
        )
    warn_of_outdated_solution(model)
    return application


def solved_value(variable: Any) -> float:
    if variable.value is None:
        raise DiseconomyError(f"The model holds no solution: {variable.name} has no value. Solve it first.")
    return float(variable.value)


def is_chosen(binary: Any) -> bool:
    value = solved_value(binary)
    if not min(abs(value), abs(value - 1)) <= WHOLE_TOLERANCE:
        raise DiseconomyError(f"The model holds no solution: {binary.name} is {value}, not 0 or 1.")
    return value > 0.5
