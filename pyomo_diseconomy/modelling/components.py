"""Fast ways to write Pyomo components. They take no rules, since a local function cannot be pickled."""

from collections.abc import Iterable, Mapping
from typing import Any

from pyomo.core.base import Constraint, Set
from pyomo.core.base.indexed_component import normalize_index
from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression

from pyomo_diseconomy.errors import DataError


def linear(terms: Iterable[tuple[float, Any]]) -> Any:
    """The sum of (coefficient, variable) pairs, or the number 0 if no coefficient is nonzero."""
    parts = [term[1] if term[0] == 1 else MonomialTermExpression(term) for term in terms if term[0]]
    return LinearExpression(parts) if parts else 0


def flattened(labels: Iterable[Any]) -> list[Any]:
    """The labels as Pyomo stores them, with nested tuples flattened. They must stay distinct."""
    originals: dict[Any, Any] = {}
    for label in labels:
        index = normalize_index(label)
        if index in originals:
            raise DataError(
                f"Pyomo flattens tuples, so it cannot tell {originals[index]!r} from {label!r}. Relabel one."
            )
        originals[index] = label
    return list(originals)


def label_set(labels: Iterable[Any]) -> Set:
    """An ordered set of any labels, also of tuples that differ in length."""
    indices = flattened(labels)
    lengths = {len(index) if isinstance(index, tuple) else 1 for index in indices}
    return Set(initialize=indices, dimen=lengths.pop() if len(lengths) == 1 else None)


def add_rows(block: Any, name: str, rows: Mapping[Any, Any]) -> None:
    """Give the block an indexed constraint with these rows, by label."""
    constraint = Constraint(label_set(rows))
    block.add_component(name, constraint)
    for index, row in zip(constraint.index_set(), rows.values(), strict=True):
        constraint[index] = row
