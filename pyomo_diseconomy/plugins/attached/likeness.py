"""Whether a model is still the one that was solved."""

from enum import Enum, auto
from typing import Any

from pyomo_diseconomy.errors import InfeasibleError, UnsupportedModelError
from pyomo_diseconomy.plugins.attached.glance import Glance
from pyomo_diseconomy.plugins.attached.originals import read_original
from pyomo_diseconomy.reading import Reading
from pyomo_diseconomy.storage import Fields, Stored
from pyomo_diseconomy.support.source_digest import code_digest


class Change(Enum):
    """It is UNKNOWN where the model reads differently than it did in another release."""

    NONE = auto()
    EDITED = auto()
    UNKNOWN = auto()


class Likeness(Stored):
    """The digest of a block as it was read, or else the reason why reading refused it.

    A `Seal` also has the digest as written, which would cost each solve as much again as its reading.
    """

    def __init__(self, block: Any, read: Reading | Exception) -> None:
        self._as_read = _digest_of(read)
        self._glance: Glance | None = Glance(block)
        # The code that read it, if that was in another process.
        self._code = ""

    def _fields(self) -> Fields:
        return {"as_read": self._as_read, "code": self._code or code_digest()}

    def _take_fields(self, fields: Fields) -> None:
        self._as_read = fields["as_read"]
        self._glance = None
        self._code = fields["code"]

    def change_in(self, block: Any) -> Change:
        if self._glance is not None and self._glance.shows_no_edit(block):
            return Change.NONE
        try:
            as_read = _digest_of(read_original(block))
        except (InfeasibleError, UnsupportedModelError) as error:
            as_read = _digest_of(error)
        if as_read != self._as_read:
            return Change.EDITED if self._code in ("", code_digest()) else Change.UNKNOWN
        self._glance = Glance(block)
        self._code = ""
        return Change.NONE


def _digest_of(read: Reading | Exception) -> str:
    return read.fingerprint() if isinstance(read, Reading) else str(read)
