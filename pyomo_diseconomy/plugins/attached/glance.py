"""A quick look at a model, which can tell that nothing was edited without reading it again."""

from operator import attrgetter, is_
from typing import Any

from pyomo.core import Block, Constraint, Expression, Objective, Param, Var

from pyomo_diseconomy.plugins.attached.blocks import ATTRIBUTE

# The slots that an edit sets anew. Expressions never change in place, and the public properties are slow.
_SLOTS = {
    Var: ("_lb", "_ub", "_domain", "_fixed"),
    Constraint: ("expr", "_active"),
    Objective: ("expr", "sense", "_active"),
    Expression: ("expr",),
    Block: ("_active",),
}


class Glance:
    """Holds the very objects that a block's whole model was made of."""

    def __init__(self, block: Any) -> None:
        self._parts = _parts_of(block.model() or block)

    def shows_no_edit(self, block: Any) -> bool:
        """If it does show one, that may still be of no consequence to the block."""
        parts = _parts_of(block.model() or block)
        return len(parts) == len(self._parts) and all(map(is_, parts, self._parts))


def _parts_of(model: Any) -> list[Any]:
    parts: list[Any] = []
    for component in model.component_objects():
        # One of our LPs must not be kept alive once it is replaced.
        if ATTRIBUTE in vars(component) or ATTRIBUTE in vars(component.parent_block()):
            continue
        parts.append(component)
        members = list(getattr(component, "_data", {}).values())
        for slot in _SLOTS.get(component.ctype, ()):
            parts += map(attrgetter(slot), members)
        if component.ctype is Var:
            parts += (member.value for member in filter(attrgetter("_fixed"), members))
        elif component.ctype is Param and component.mutable:
            parts += map(attrgetter("_value"), members)
    return parts
