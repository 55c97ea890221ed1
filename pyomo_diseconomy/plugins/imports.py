"""Load the numerical libraries quickly, just before the first real work."""

# scipy imports this, which Python refuses once the main thread has ended.
import concurrent.futures.thread  # noqa: F401
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import _bootstrap
from importlib.machinery import PathFinder
from typing import Any

from pyomo_diseconomy.support.garbage import collection_paused

# The interpreter's own locks, which other threads' imports and `forks.py` respect.
_importing: Any = _bootstrap


@contextmanager
def quick_imports() -> Iterator[None]:
    """Imports in here skip two costs: collecting garbage over a large model, and `scipy.stats`.

    Pyomo answers a plain `import scipy` by importing `scipy.stats`, which takes longer than all that we need.
    It still does so later, if it ever uses scipy itself.
    """
    # One thread at a time: two that enter a library by different modules can each see it half loaded.
    with _importing._ModuleLockManager(__name__), collection_paused():
        with _importing._ModuleLockManager("scipy"):
            if "scipy" not in sys.modules and (spec := PathFinder.find_spec("scipy")) is not None:
                _importing._load(spec)
        yield
