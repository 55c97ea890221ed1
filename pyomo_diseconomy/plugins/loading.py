"""Load the numerical libraries quickly, just before the first real work."""

import importlib.util
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.machinery import PathFinder

from pyomo.common.gc_manager import PauseGC


@contextmanager
def quick_imports() -> Iterator[None]:
    """Imports in here skip two costs: collecting garbage over a large model, and `scipy.stats`.

    Pyomo answers a plain `import scipy` by importing `scipy.stats`, which takes longer than all that we need.
    It still does so later, if it ever uses scipy itself.
    """
    with PauseGC():
        spec = None if "scipy" in sys.modules else PathFinder.find_spec("scipy")
        if spec is not None and spec.loader is not None:
            sys.modules["scipy"] = module = importlib.util.module_from_spec(spec)
            try:
                spec.loader.exec_module(module)
            except BaseException:
                del sys.modules["scipy"]
                raise
        yield
