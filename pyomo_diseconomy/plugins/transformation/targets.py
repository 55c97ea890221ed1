"""The blocks that a call of the transformation is about, and the token that remembers them."""

from collections.abc import Iterable
from typing import Any

from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.core.base.block import Block, BlockData
from pyomo.core.base.componentuid import ComponentUID
from pyomo.core.base.transformation import ReverseTransformationToken

from pyomo_diseconomy.errors import OptionError
from pyomo_diseconomy.storage import Fields, Stored
from pyomo_diseconomy.storage.homes import home_of


class Token(Stored, ReverseTransformationToken):
    """What `apply_to` returns. Pass it as `reverse`, once, with the same model."""

    def __init__(self, transformation: type, model: Any, targets: list[Any], lineages: list[str]) -> None:
        super().__init__(transformation, model, targets, ComponentMap(zip(targets, lineages, strict=True)))
        self.model = model

    def _fields(self) -> Fields:
        targets = list(self.reverse_dict)
        return {"model": self.model, "targets": targets, "lineages": self.lineages(targets)}

    def _take_fields(self, fields: Fields) -> None:
        Token.__init__(self, home_of("transformation"), **fields)

    def _from_version_1(self, fields: Fields) -> Fields:
        lineages = fields["_reverse_dict"]
        return {"model": fields["model"], "targets": list(lineages), "lineages": list(lineages.values())}

    def lineages(self, targets: list[Any]) -> list[str]:
        return [self.reverse_dict[target] for target in targets]

    def spend(self, targets: list[Any]) -> None:
        for target in targets:
            del self.reverse_dict[target]


def targets_of(model: Any, given: Any, token: Any) -> list[Any]:
    """Single blocks, none within another: those given, or else those of the token, or else the model."""
    targets = None if given is None else _blocks(model, given)
    if token is not None:
        _check_token(token, model, targets or [])
        return targets or list(token.reverse_dict)
    if targets:
        return targets
    is_indexed = isinstance(model, Block) and model.is_indexed()
    return _blocks(model, model) if is_indexed else [model]


def _check_token(token: Any, model: Any, targets: list[Any]) -> None:
    if not isinstance(token, Token):
        raise OptionError(f"reverse takes the token that this transformation returned, not {token!r:.60}.")
    if token.model is not model:
        raise OptionError(
            f"This token is from another model, '{token.model.name}'. It does not reverse a clone either: "
            "apply the transformation to the clone again, which gives a token for it."
        )
    if not token.reverse_dict:
        raise OptionError("This token was already used: the transformation has been reversed.")
    for target in targets:
        if target not in token.reverse_dict:
            raise OptionError(f"This token does not cover '{target.name}', or was already used on it.")


def counterparts(targets: list[Any], model: Any, clone: Any) -> list[Any]:
    """The clone's blocks that correspond to the model's targets."""
    return [
        clone if target is model else ComponentUID(target, context=model).find_component_on(clone)
        for target in targets
    ]


def _blocks(model: Any, given: Any) -> list[Any]:
    several = isinstance(given, Iterable) and not (hasattr(given, "ctype") or isinstance(given, str))
    if not several:
        given = [given]
    blocks = ComponentSet()
    for target in given:
        if isinstance(target, BlockData):
            blocks.add(target)
        elif isinstance(target, Block):
            blocks.update(member for member in target.values() if member.active)
        else:
            name = getattr(target, "name", target)
            raise OptionError(f"targets takes blocks, but {name!r:.60} is a {type(target).__name__}.")
    if not blocks:
        raise OptionError("targets holds no block. Leave it out to transform the whole model.")
    for block in blocks:
        inside = block is model or block.parent_component() is model
        outer = block.parent_block()
        while outer is not None:
            if outer in blocks:
                raise OptionError(f"The target '{block.name}' lies within the target '{outer.name}'.")
            inside = inside or outer is model
            outer = outer.parent_block()
        if not inside:
            raise OptionError(f"The target '{block.name}' is not part of '{model.name}'.")
    return list(blocks)
