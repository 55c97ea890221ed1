"""What the transformation leaves on its block for the hook."""

from dataclasses import dataclass
from typing import Any

from pyomo_diseconomy.errors import StaleModelError
from pyomo_diseconomy.modelling.bases import Snapshot
from pyomo_diseconomy.plugins.attached.blocks import ATTRIBUTE, lps_in
from pyomo_diseconomy.plugins.attached.cached_relaxation import CachedRelaxation
from pyomo_diseconomy.plugins.attached.seals import Seal
from pyomo_diseconomy.plugins.attached.version1 import SealWhenOpened
from pyomo_diseconomy.storage import Fields, Stored
from pyomo_diseconomy.support.arrays import Floats

REFRESH = (
    "To refresh it, apply TransformationFactory('diseconomy.configuration_lp') again and then solve, "
    "or solve with SolverFactory('diseconomy')."
)


@dataclass(eq=False)
class LpState(Stored):
    """Kept on the LP's block under `ATTRIBUTE`. Pickles spell out the names of its fields.

    Attributes
    ----------
    workings
        The LP as arrays, and the bound that goes with it.
    seal
        Of the model from which the LP was made.
    options
        Those of the hook. Callbacks, streams and executors are `Borrowed`.
    lineage
        Shared by a transformation and those that refresh it, so that each one's token undoes them all.
    variables
        The LP's, in the order of its program's columns.
    snapshot
        The LP's rows and variables as we left them.
    goal
        The LP's objective, with the expression and the sense that we gave it.
    loaded
        Whether a solver has given the variables any values.
    start
        Under `warmstart`, the point that the model's variables held when it was transformed.
    """

    workings: CachedRelaxation
    seal: Seal
    options: dict[str, Any]
    lineage: str
    variables: list[Any]
    snapshot: Snapshot
    goal: tuple[Any, Any, Any]
    loaded: bool = False
    start: Floats | None = None

    def _from_version_1(self, fields: Fields) -> Fields:
        # Its arrays are of no use to other code, and its bound may be false.
        del fields["program"], fields["relaxed"]
        seal = Seal(fields.pop("fingerprint"))
        return {**fields, "workings": CachedRelaxation(), "seal": seal}

    def __setstate__(self, state: Fields) -> None:
        super().__setstate__(state)
        if "version" not in state:
            # pickle holds on to `state` until the whole model is there.
            state["when opened"] = SealWhenOpened(self)


def state_of(lp: Any) -> LpState:
    """The state of a block that holds a configuration LP."""
    return getattr(lp, ATTRIBUTE)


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
