"""What the blocks for spanning trees and for other matroids share."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from pyomo.core.base import Constraint, Expression, Param, RangeSet, Set, Suffix, Var
from pyomo.core.base.var import VarData

from pyomo_diseconomy.errors import DataError, DiseconomyError, UnsupportedModelError
from pyomo_diseconomy.modelling.declaration import Declaration
from pyomo_diseconomy.storage import Stored

if TYPE_CHECKING:
    from pyomo_diseconomy.core.problem import MatroidBase, Problem
    from pyomo_diseconomy.support.arrays import Ints

# How far from 0 or 1 other solvers may leave a binary.
WHOLE_TOLERANCE = 1e-5
# Components that constrain nothing, so that users may keep them on our blocks.
HARMLESS = (Expression, Param, RangeSet, Set, Suffix)


def variables_by_index(variables: Any) -> dict[Any, Any]:
    """The members of an indexed `Var`, of a mapping, or of a list by position."""
    if isinstance(variables, Var) and variables.is_indexed():
        if not variables.is_constructed():
            raise DataError(f"{variables.name} is not constructed. In an abstract model, use a Block rule.")
        indices = variables.index_set() if variables.index_set().isfinite() else variables
        return {index: variables[index] for index in indices}
    if isinstance(variables, list | tuple):
        return dict(enumerate(variables))
    if isinstance(variables, Mapping):
        return dict(variables)
    raise DataError(f"Give the variables as an indexed Var or a mapping, not as {type(variables).__name__}.")


def require_distinct_binaries(variables: Mapping[Any, Any]) -> None:
    """Raise a `DataError` unless each index has a binary of its own."""
    first_use: dict[int, Any] = {}
    for index, variable in variables.items():
        if not isinstance(variable, VarData):
            raise DataError(f"{index!r} needs a single Pyomo variable, not {type(variable).__name__}.")
        lower, upper = variable.bounds
        if not variable.is_integer() or lower is None or upper is None or lower < 0 or upper > 1:
            raise DataError(f"The variable {variable.name} must be binary.")
        if id(variable) in first_use:
            raise DataError(f"{first_use[id(variable)]!r} and {index!r} share the variable {variable.name}.")
        first_use[id(variable)] = index


class Snapshot(Stored):
    """A block's rows and variables as we wrote them. The reader passes over them, so edits would be lost."""

    def __init__(self, block: Any) -> None:
        self._components = list(block.component_objects((Constraint, Var)))
        self._rows = [(row, row.expr) for row in block.component_data_objects(Constraint)]
        self._variables = [(variable, _freedom(variable)) for variable in block.component_data_objects(Var)]

    def edits(self, block: Any) -> Iterator[str]:
        """What was done to the block since, in words."""
        for component in self._components:
            if component.parent_block() is not block:
                yield f"{component.local_name} was removed"
        ours = {id(member) for member, _ in (*self._rows, *self._variables)}
        for member in block.component_data_objects(active=True, descend_into=False):
            if id(member) not in ours and member.ctype not in HARMLESS:
                yield f"{member.name} was added"
        for row, expression in self._rows:
            if row.parent_component() is None:
                yield "a row was removed"
            elif not row.active:
                yield f"{row.name} was deactivated"
            elif row.expr is not expression:
                yield f"{row.name} was changed"
        for variable, freedom in self._variables:
            if _freedom(variable) != freedom:
                yield f"{variable.name} was fixed, or given other bounds or another domain"


def _freedom(variable: Any) -> tuple[Any, ...]:
    return variable.fixed, variable.bounds, variable.is_continuous()


class BaseDeclaration(Declaration):
    """The user's binaries that are 1 form a base of a matroid. Made once the block is fully written."""

    def __init__(self, block: Any, variables: Sequence[Any]) -> None:
        self._variables = list(variables)
        self._snapshot = Snapshot(block)
        # A Block rule moves the components to another block, so the block is found through one of them.
        self._anchor = block.elements

    @abstractmethod
    def _matroid(self, problem_variables: "Ints") -> "MatroidBase":
        """The matroid over these variables of the problem."""

    @property
    def _name(self) -> str:
        block = self._anchor.parent_block()
        return "a modelling block" if block is None else block.name

    def variables(self) -> Sequence[Any]:
        return self._variables

    def attach(self, problem: "Problem", problem_variables: "Ints") -> "Problem":
        block = self._anchor.parent_block()
        edit = "its set of elements was removed" if block is None else next(self._snapshot.edits(block), None)
        if edit:
            raise UnsupportedModelError(
                f"The inside of {self._name} was edited: {edit}. We read that block as a whole, so put your "
                "own components outside it, and deactivate the block itself to drop it."
            )
        taken = {member for base in problem.matroids for member in base.variables.tolist()}
        for variable, problem_variable in zip(self._variables, problem_variables.tolist(), strict=True):
            if not problem.binary[problem_variable]:
                raise UnsupportedModelError(f"{variable.name} must be binary, since {self._name} is on it.")
            if problem_variable in taken:
                raise UnsupportedModelError(
                    f"{variable.name} is in {self._name} and also in another spanning tree or matroid base. "
                    "A variable can be in only one."
                )
        if not self._variables:
            return problem
        return replace(problem, matroids=(*problem.matroids, self._matroid(problem_variables)))

    def _chosen(self, value_of: Callable[[Any], float]) -> list[int]:
        """The positions of the variables that are 1."""
        values = [value_of(variable) for variable in self._variables]
        for variable, value in zip(self._variables, values, strict=True):
            if value is None or not min(abs(value), abs(value - 1)) <= WHOLE_TOLERANCE:
                raise DiseconomyError(f"{self._name} needs {variable.name} at 0 or 1, but it is {value}.")
        return [position for position, value in enumerate(values) if value > 0.5]
