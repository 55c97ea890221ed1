"""A constraint that a user's binaries form a base of a matroid given by an independence oracle."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from pyomo.core.base import Block, Constraint, Set

from pyomo_diseconomy.errors import DataError, DiseconomyError
from pyomo_diseconomy.modelling.bases import BaseDeclaration, require_distinct_binaries, variables_by_index
from pyomo_diseconomy.modelling.components import add_rows, linear
from pyomo_diseconomy.modelling.declaration import ATTRIBUTE
from pyomo_diseconomy.modelling.opaque import OpaqueNode
from pyomo_diseconomy.modelling.oracles import Oracle, all_circuits, spot_check

if TYPE_CHECKING:
    from pyomo_diseconomy.core.problem import MatroidBase
    from pyomo_diseconomy.support.arrays import Ints

# Listing the circuits asks the oracle about every subset.
MOST_ELEMENTS_WRITTEN_OUT = 12


def matroid_base(variables: Any, independent: Callable[[frozenset[Any]], bool]) -> Block:
    """A block which requires that the indices whose variable is 1 form a base of a matroid.

    With up to 12 variables the block lists the matroid's circuits as rows, and any MIP solver can solve
    the model. With more, it holds a row that asks the oracle. Other solvers stop at that row with an error
    that names `MatroidOracleNeedsTheDiseconomySolver`; they can solve the transformed model.

    Parameters
    ----------
    variables : indexed Var, mapping or list
        One binary per element of the ground set.
    independent : callable
        Takes a frozenset of the indices of `variables` and says whether it is independent. It must be
        picklable, so no lambda, if the model is to be pickled or solved on several processes.

    Returns
    -------
    Block
        To be used like that of `spanning_tree`.

    Raises
    ------
    DataError
        If a variable is not binary, or the oracle breaks a matroid axiom. The axioms are tested in full on
        up to 12 elements, and on samples beyond that.

    Examples
    --------
    >>> def independent(chosen):
    ...     return not chosen or np.linalg.matrix_rank(vectors[list(chosen)]) == len(chosen)
    >>> m.base = matroid_base(m.pick, independent)
    """
    by_index = variables_by_index(variables)
    if not by_index:
        raise DataError("A matroid base needs at least one variable.")
    require_distinct_binaries(by_index)
    if not callable(independent):
        raise DataError(f"The independence oracle must be callable, not {type(independent).__name__}.")
    oracle = Oracle(tuple(by_index), independent)
    chosen = list(by_index.values())
    spot_check(oracle)
    rank = len(oracle.greedy(range(len(chosen))))

    block = Block(concrete=True)
    block.elements = Set(initialize=range(len(chosen)))
    block.size = Constraint(expr=linear((1, variable) for variable in chosen) == rank)
    if len(chosen) <= MOST_ELEMENTS_WRITTEN_OUT:
        circuits = [circuit for circuit in all_circuits(oracle) if len(circuit) <= rank]
        rows = [linear((1, chosen[e]) for e in circuit) <= len(circuit) - 1 for circuit in circuits]
        add_rows(block, "no_circuit", dict(enumerate(rows)))
    else:
        block.independent = Constraint(expr=MatroidOracleNeedsTheDiseconomySolver(chosen, oracle) == 1)
    setattr(block, ATTRIBUTE, OracleDeclaration(block, chosen, oracle, rank))
    return block


class MatroidOracleNeedsTheDiseconomySolver(OpaqueNode):
    """1 if the variables at 1 are independent, else 0."""

    __slots__ = ("_args_", "_oracle")

    def __init__(self, args: Sequence[Any], oracle: Oracle) -> None:
        # The base class has this slot in Pyomo 6.10, where cloning needs it set, but not in 6.11.
        self._args_ = tuple(args)
        self._oracle = oracle

    def create_node_with_local_data(self, args: Sequence[Any], classtype: Any = None) -> Any:
        return type(self)(args, self._oracle)

    def _apply_operation(self, result: Sequence[float]) -> int:
        return int(self._oracle(position for position, value in enumerate(result) if value > 0.5))


class OracleDeclaration(BaseDeclaration):
    """What the block of `matroid_base` stands for."""

    calls_python = True

    def __init__(self, block: Block, variables: Sequence[Any], oracle: Oracle, rank: int) -> None:
        super().__init__(block, variables)
        self._oracle = oracle
        self._rank = rank

    def _matroid(self, problem_variables: "Ints") -> "MatroidBase":
        from pyomo_diseconomy.core.problem import MatroidBase

        return MatroidBase(problem_variables, independent=self._oracle)

    def complete(self, value_of: Callable[[Any], float]) -> list[tuple[Any, float]]:
        chosen = self._chosen(value_of)
        if len(chosen) != self._rank or not self._oracle(chosen):
            raise DiseconomyError(f"{self._oracle.spelt(chosen)} is not the base that {self._name} requires.")
        return []
