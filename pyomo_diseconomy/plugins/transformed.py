"""What the transformation leaves on its block for the hook, and how that block is found again."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from pyomo.core.base.block import Block, BlockData

from pyomo_diseconomy.errors import DiseconomyError, StaleModelError
from pyomo_diseconomy.modelling.bases import Snapshot
from pyomo_diseconomy.plugins.seals import Seal
from pyomo_diseconomy.plugins.workings import Workings
from pyomo_diseconomy.storage import Fields, Stored

ATTRIBUTE = "diseconomy_state"
REFRESH = (
    "To refresh it, apply TransformationFactory('diseconomy.configuration_lp') again and then solve, "
    "or solve with SolverFactory('diseconomy')."
)


@dataclass(eq=False)
class Transformed(Stored):
    """Kept on the LP's block under `ATTRIBUTE`. It survives `clone` and pickle.

    Attributes
    ----------
    seal
        Of the model from which the LP was made.
    options
        Those of the hook. Callbacks and streams are `Borrowed`.
    lineage
        Shared by a transformation and those that refresh it, so that each one's token undoes them all.
    variables
        The LP's, in the order of its program's columns.
    goal
        The LP's objective, with the expression and the sense that we gave it.
    loaded
        Whether a solver has given the variables any values.
    """

    workings: Workings
    seal: Seal
    options: dict[str, Any]
    lineage: str
    variables: list[Any]
    snapshot: Snapshot
    goal: tuple[Any, Any, Any]
    loaded: bool = False

    def _from_version_1(self, fields: Fields) -> Fields:
        # Its arrays are of no use to other code, and its bound may be false.
        del fields["program"], fields["relaxed"]
        seal = Seal(fields.pop("fingerprint"))
        return {**fields, "workings": Workings(), "seal": seal}

    def __setstate__(self, state: Fields) -> None:
        super().__setstate__(state)
        if "version" not in state:
            # That module needs this one.
            from pyomo_diseconomy.plugins.version1 import SealWhenOpened

            state["when opened"] = SealWhenOpened(self)


def state_of(lp: Any) -> Transformed:
    return getattr(lp, ATTRIBUTE)


def blocks_in(block: Any) -> list[Any]:
    """The block and all below it, active or not. What is no constructed block is the reader's to refuse."""
    usable = isinstance(block, BlockData) and block.parent_component().is_constructed()
    return list(block.block_data_objects()) if usable else []


def lps_in(block: Any) -> list[Any]:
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


def refuse_edited_lps(block: Any) -> None:
    """No rounding honours an edit of the LP. Its objective may be deactivated, for a sum of several."""
    for lp in lps_in(block):
        state = state_of(lp)
        objective, expression, sense = state.goal
        # A snapshot knows rows and variables only, and takes our objective for an addition.
        edits = [edit for edit in state.snapshot.edits(lp) if edit != f"{objective.name} was added"]
        if objective.parent_block() is not lp or objective.expr is not expression or objective.sense != sense:
            edits.append("its objective was changed")
        if edits:
            raise StaleModelError(
                f"The configuration LP '{lp.name}' was edited: {edits[0]}. Make such changes to your own "
                "rows and variables. Then apply TransformationFactory('diseconomy.configuration_lp') again, "
                "which refreshes the LP and drops the edits."
            )
