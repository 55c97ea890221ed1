"""The arrays behind an LP, which save the hook from solving the relaxation again."""

import pickle
import zlib

from pyomo_diseconomy.methods.interface import Relaxed
from pyomo_diseconomy.storage import Fields, Shared
from pyomo_diseconomy.support.program import Program
from pyomo_diseconomy.support.source_digest import code_digest

FASTEST_COMPRESSION = 1


class CachedRelaxation(Shared):
    """Positions of variables, prices and bounds mean something only to the code that worked them out.

    So a pickle holds them as a cache under a digest of that code, and any other code leaves it unopened.
    `arrays` is then None.
    """

    def __init__(self, arrays: tuple[Program, Relaxed] | None = None) -> None:
        self.arrays = arrays
        # Taken now, since the files may be upgraded before the model is pickled.
        self._code = "" if arrays is None else code_digest()

    def _fields(self) -> Fields:
        cached = zlib.compress(pickle.dumps(self.arrays), FASTEST_COMPRESSION)
        return {"code": self._code, "cache": cached}

    def _take_fields(self, fields: Fields) -> None:
        is_ours = fields["code"] == code_digest()
        self.arrays = pickle.loads(zlib.decompress(fields["cache"])) if is_ours else None
        self._code = fields["code"] if is_ours else ""
