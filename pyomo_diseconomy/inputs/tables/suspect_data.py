"""Telling the user about data that may not be what it seems.

Where names and numbers agree, a table is mended. Where they make the plain reading all but impossible, it
is refused. Where a correct table could look the same, it is read as it stands, with a warning.
"""

import inspect
import warnings
from dataclasses import dataclass
from typing import Any

# A warning from one of our context managers also passes through contextlib.
OWN_FRAMES = (__name__.partition(".")[0], "contextlib")
IF_IT_IS_RIGHT = "If the table is right as it stands, pass dis.applications.as_is(table)."


@dataclass(frozen=True)
class AsIs:
    """A table that `as_is` has marked as clean."""

    table: Any


def as_is(table: Any) -> AsIs:
    """Mark a table of times or demands as clean, so that no id, title, total or other layout is looked for.

    Parameters
    ----------
    table : DataFrame, array or nested lists
        As times, each row is a job and each column a machine. As demands, each row is a demand.

    Returns
    -------
    object
        To be given to a builder in place of the table.
    """
    return table if isinstance(table, AsIs) else AsIs(table)


def warn(message: str) -> None:
    """Warn at the user's own line, since Python shows a warning only once for each line."""
    level = 1
    frame = inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] in OWN_FRAMES:
        level += 1
        frame = frame.f_back
    warnings.warn(message, stacklevel=level)
