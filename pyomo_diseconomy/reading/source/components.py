"""The active components of a block, and the refusal of every kind that we cannot honour."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pyomo.core import Block, Constraint, Objective, Suffix, Var
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent

from pyomo_diseconomy.errors import UnsupportedModelError
from pyomo_diseconomy.modelling.declaration import Declaration, declaration_of
from pyomo_diseconomy.reading.symbolic.deadline import check_time
from pyomo_diseconomy.reading.symbolic.limits import MOST_VARIABLES
from pyomo_diseconomy.reading.symbolic.symbols import title

_DISJUNCTION = "Apply TransformationFactory('gdp.bigm') first."
_SOS = "Write the special ordered set with binaries and linear rows."
_ADVICE = {
    "Disjunct": _DISJUNCTION,
    "Disjunction": _DISJUNCTION,
    "LogicalConstraint": "Apply TransformationFactory('core.logical_to_linear') first.",
    "SOSConstraint": _SOS,
    "Arc": "Apply TransformationFactory('network.expand_arcs') first.",
}


@dataclass
class Components:
    """`rows` are to be read; `declared_rows` lie in blocks whose declarations speak for them."""

    objectives: list[Any] = field(default_factory=list)
    rows: list[Any] = field(default_factory=list)
    declared_rows: list[Any] = field(default_factory=list)
    model_variables: list[Any] = field(default_factory=list)
    declarations: list[tuple[Any, Declaration]] = field(default_factory=list)


def components_of(root: Any, include: Iterable[Any], exclude: Iterable[Any]) -> Components:
    """What is active in the block, in the order of declaration, with exactly one objective."""
    found = active_in(root, include, exclude)
    _check_objectives(root, found)
    return found


def active_in(root: Any, include: Iterable[Any], exclude: Iterable[Any]) -> Components:
    """The same with any number of objectives."""
    _check_root(root)
    collector = _Collector(_identities(include))
    passed = _identities(exclude)
    stack = [_Visit(root, active=True, declared=False)]
    while stack:
        check_time()
        visit = stack.pop()
        if id(visit.block) not in passed:
            passed.add(id(visit.block))
            stack += reversed(collector.collect(visit))
    if collector.has_references:
        _drop_repeats(collector.found)
    _check_size(root, collector.found)
    return collector.found


class _Visit(NamedTuple):
    """A block, whether it is active, and whether a declaration speaks for it."""

    block: Any
    active: bool
    declared: bool


class _Collector:
    """`included` holds the identities of the components that count as active though they are not."""

    def __init__(self, included: set[int]) -> None:
        self._included = included
        self.found = Components()
        self.has_references = False

    def collect(self, visit: _Visit) -> list[_Visit]:
        """Note a block's own components, and return the blocks in it."""
        block, active, declared = visit
        found = self.found
        if active and not declared and (declaration := declaration_of(block)) is not None:
            found.declarations.append((block, declaration))
            declared = True
        children = []
        for component in block.component_objects(descend_into=False):
            kind = component.ctype
            if kind is Var and not declared and not component.is_reference():
                found.model_variables += _members(component)
            if kind is Suffix and active and component.active and component.local_name == "sosno":
                raise UnsupportedModelError(f"{title(component)} declares SOS rows. {_SOS}")
            if kind is Suffix or not isinstance(component, ActiveComponent):
                continue
            members = _members(component)
            live = [data for data in members if data.active or id(data) in self._included] if active else []
            self.has_references |= component.is_reference()
            if kind is Constraint:
                (found.declared_rows if declared else found.rows).extend(live)
            elif kind is Objective:
                found.objectives += live
            elif live and kind is not Block and not declared:
                advice = _ADVICE.get(kind.__name__, "Transform it into linear rows, or deactivate it.")
                raise UnsupportedModelError(f"{title(live[0])} is active and cannot be read. {advice}")
            elif isinstance(component, Block):
                alive = set(map(id, live))
                wanted = live if component.is_reference() else members
                children += [_Visit(data, id(data) in alive, declared) for data in wanted]
        return children


def _drop_repeats(found: Components) -> None:
    """A Reference lists components that are listed elsewhere too."""
    seen: set[int] = set()
    for listed in (found.objectives, found.declared_rows, found.rows):
        listed[:] = {id(data): data for data in listed if id(data) not in seen}.values()
        seen.update(map(id, listed))


def _members(component: Any) -> list[Any]:
    # `values()` looks every index up again, which takes several times as long.
    return list(component._data.values() if type(component._data) is dict else component.values())


def _identities(components: Iterable[Any]) -> set[int]:
    return {id(data) for item in components for data in (_members(item) if item.is_indexed() else (item,))}


def _check_root(root: Any) -> None:
    if not isinstance(root, BlockData):
        kind = type(root)
        what = (
            "A pyomo.kernel model" if ".kernel" in kind.__module__ else f"An object of type {kind.__name__}"
        )
        raise UnsupportedModelError(f"{what} cannot be read. Pass a ConcreteModel or one block of it.")
    if not root.parent_component().is_constructed():
        raise UnsupportedModelError(f"Model '{root.name}' is abstract. Pass what create_instance() returns.")


def _check_objectives(root: Any, found: Components) -> None:
    if not found.objectives:
        raise UnsupportedModelError(f"Block '{root.name}' has no active objective. Add or activate one.")
    if len(found.objectives) > 1:
        names = ", ".join(f"'{objective.name}'" for objective in found.objectives[:4])
        raise UnsupportedModelError(
            f"Block '{root.name}' has {len(found.objectives)} active objectives ({names}). "
            "Deactivate all but one, or solve their blocks one by one."
        )


def _check_size(root: Any, found: Components) -> None:
    if len(found.model_variables) > MOST_VARIABLES:
        raise UnsupportedModelError(
            f"Block '{root.name}' has {len(found.model_variables):,} variables, and the limit is "
            f"{MOST_VARIABLES:,}. Leave out those that cannot be chosen, or split the model."
        )


@contextmanager
def as_if_active(rows: list[Any]) -> Iterator[None]:
    """A declaration inspects its own rows, which the transformation may have switched off in its own way."""
    flags = [(row, row._active) for row in rows if not row.active]
    try:
        # `activate()` would also switch on the row's container.
        for row, _ in flags:
            row._active = True
        yield
    finally:
        for row, flag in flags:
            row._active = flag
