"""How a block tells the reader that its rows are only one way of writing a structure that we know."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from pyomo.core.base import Constraint, Var

from pyomo_diseconomy.storage import Stored

if TYPE_CHECKING:
    from pyomo_diseconomy.core.problem import Problem
    from pyomo_diseconomy.support.arrays import Ints

ATTRIBUTE = "diseconomy_declaration"


class Declaration(Stored, ABC):
    """Kept on a block under `ATTRIBUTE`; it must survive `clone` and pickle.

    The reader passes over the rows and variables of an active block that has one, and asks it instead.
    Its equalities and its `variables` and `times` must show all its data, unless it `calls_python`.
    """

    calls_python = False

    @abstractmethod
    def variables(self) -> Sequence[Any]:
        """The user's binaries that it constrains. Each stays a variable of the problem, also when fixed."""

    def times(self) -> Sequence[Any]:
        """The user's other variables that it constrains. They stay too, and may carry curves."""
        return ()

    def spelling(self, block: Any, matters: Callable[[Any], bool]) -> list[Any]:
        """The rows and the bounded variables of its block that say what it asks of the user's variables.

        Those that bear only on variables of which `matters` is false may be left out.
        """
        return [*block.component_data_objects(Constraint), *block.component_data_objects(Var)]

    @abstractmethod
    def attach(self, problem: "Problem", problem_variables: "Ints") -> "Problem":
        """The problem with this structure added, given the numbers there of `variables()`, then `times()`."""

    @abstractmethod
    def complete(self, value_of: Callable[[Any], float]) -> list[tuple[Any, float]]:
        """Values for the block's own variables that satisfy its rows, given those of the user's.

        Raises a `DiseconomyError` that names the block if the given values do not satisfy the structure.
        """


def declaration_of(block: Any) -> Declaration | None:
    """The block's declaration, if it has one."""
    return getattr(block, ATTRIBUTE, None)
