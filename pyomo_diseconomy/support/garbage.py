"""A pause of the garbage collector, which would scan a large model again and again while it is walked."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collection_paused() -> Iterator[None]:
    """Pyomo's `PauseGC` raises if two threads leave it out of order, so we take no part in that one."""
    was_collecting = gc.isenabled()
    try:
        if was_collecting:
            gc.disable()
        yield
    finally:
        if was_collecting:
            gc.enable()
