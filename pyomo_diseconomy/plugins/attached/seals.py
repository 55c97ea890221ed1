"""What tells, also in another release, whether a model is still the one that was transformed."""

from dataclasses import dataclass

from pyomo_diseconomy.storage import Fields, Shared


@dataclass(eq=False)
class Seal(Shared):
    """Two digests of one model. It is unchanged if either still matches.

    Attributes
    ----------
    as_read
        Follows every number that decides the answer, but another release may read the model otherwise.
    as_written
        The same in every release. Version 1 had none, and gets one when it is opened.
    is_whole
        Whether `as_written` shows every edit. It misses what a Python function returns, and whatever was
        done to a model of version 1 before it was opened.
    read_here
        Whether this very process has got `as_read` from the model, so that it would again.
    """

    as_read: str
    as_written: str | None = None
    is_whole: bool = False
    read_here: bool = False

    def _fields(self) -> Fields:
        return {"as_read": self.as_read, "as_written": self.as_written, "is_whole": self.is_whole}
