"""Finding the transformation's LPs among a model's blocks."""

from collections.abc import Iterator
from typing import Any

from pyomo.core.base.block import Block, BlockData

from pyomo_diseconomy.errors import DiseconomyError

# An LP's block has its state under this name.
ATTRIBUTE = "diseconomy_state"


def blocks_in(block: Any) -> list[Any]:
    """The block and all below it, active or not. What is no constructed block is the reader's to refuse."""
    usable = isinstance(block, BlockData) and block.parent_component().is_constructed()
    return list(block.block_data_objects()) if usable else []


def lps_in(block: Any) -> list[Any]:
    """The blocks that hold a configuration LP, at any depth."""
    return [inner for inner in blocks_in(block) if ATTRIBUTE in vars(inner)]


def lp_of(target: Any) -> Any:
    """The LP that stands in for this very block, or None."""
    children = target.component_objects(Block, descend_into=False)
    return next((child for child in children if ATTRIBUTE in vars(child)), None)


def ancestry(block: Any) -> Iterator[Any]:
    """The block, its parent, and so on up to the model."""
    while block is not None:
        yield block
        block = block.parent_block()


def the_one(blocks: list[Any], what: str) -> Any:
    """The only one of these blocks, where the user named a block above it."""
    if len(blocks) > 1:
        names = ", ".join(f"'{block.name}'" for block in blocks[:4])
        raise DiseconomyError(f"{len(blocks)} blocks have {what} ({names}). Pass one of them.")
    return blocks[0]
