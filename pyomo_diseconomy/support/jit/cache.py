"""Compiled kernels on disk, in numba's places and files. Whatever goes wrong here only costs compiling."""

import hashlib
import logging
import pickle
import sys
from collections.abc import Callable, Iterator
from typing import Any

import numba
import numpy as np
from numba.core import caching, compiler, serialize

from pyomo_diseconomy.support.jit.digest import digest_of, layout_of

logger = logging.getLogger(__name__)

# The classes' names differ between versions of numba.
CHOSEN, IN_PACKAGE, AT_HOME = caching.CacheImpl._locator_classes[:3]


class KernelCache(caching.NullCache):
    """Takes the place of a dispatcher's own cache. It does nothing until the kernel is first called.

    `make_ready` hears of a kernel that it lacks, and says whether to look again.
    """

    _warned = False

    def __init__(self, kernel: Any, make_ready: Callable[[Any], bool]) -> None:
        self._kernel = kernel
        self._make_ready = make_ready

    def has(self, signature: Any) -> bool:
        key = _key(signature, self._kernel.targetctx.codegen())
        return any(files.fetch(key) is not None for files in self._places())

    def is_writable(self) -> bool:
        return any(map(_can_write, self._locators()))

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        loaded = self._load(signature, context)
        if loaded is None and self._make_ready(self._kernel):
            return self._load(signature, context)
        return loaded

    def _load(self, signature: Any, context: Any) -> Any:
        try:
            for files in self._places():
                if (reduced := files.fetch(_key(signature, context.codegen()))) is not None:
                    return compiler.CompileResult._rebuild(context, *reduced)
        except Exception:
            logger.debug("The cached %s is unusable.", self._kernel.__name__, exc_info=True)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:
            # It holds addresses of this process.
            return
        try:
            *_, files = self._places()
            files.store(_key(signature, compiled.codegen), compiled._reduce())
        except Exception as error:
            if not KernelCache._warned:
                KernelCache._warned = True
                logger.warning(
                    "pyomo_diseconomy cannot cache its kernels (%s), so the next process compiles them "
                    "again. Set NUMBA_CACHE_DIR to a writable folder with room.",
                    error,
                )

    def _places(self) -> Iterator["_CacheFiles"]:
        """numba's places in its order, up to the first writable one. Those before it can still be read."""
        function = self._kernel.py_func
        name = f"{function.__module__}.{function.__name__}.{sys.implementation.cache_tag}"
        stamp = (digest_of(self._kernel), np.__version__, numba.config.BOUNDSCHECK, int(numba.config.OPT))
        for locator in self._locators():
            yield _CacheFiles(locator.get_cache_path(), name, stamp)
            if _can_write(locator):
                return

    def _locators(self) -> list[Any]:
        function = self._kernel.py_func
        places = (CHOSEN, IN_PACKAGE, AT_HOME) if numba.config.CACHE_DIR else (IN_PACKAGE, AT_HOME)
        return [place(function, function.__code__.co_filename) for place in places]


def _can_write(locator: Any) -> bool:
    try:
        locator.ensure_cache_path()
    except OSError:
        return False
    return True


class _CacheFiles(caching.IndexDataCacheFile):
    """One kernel's files in one place, each with a checksum of its contents and of what they are for.

    Damaged machine code would crash the process. And the index is written before the code, so after a failed
    write, or two at once, it can point at the code of another version or signature.
    """

    def fetch(self, key: str) -> Any:
        try:
            checksum, payload = self.load(key)
            return pickle.loads(payload) if checksum == self._checksum(key, payload) else None
        except Exception:
            return None

    def store(self, key: str, reduced: Any) -> None:
        payload = serialize.dumps(reduced)
        self.save(key, (self._checksum(key, payload), payload))

    def _load_index(self) -> dict[str, str]:
        """A damaged index counts as empty, so that the next `store` replaces it."""
        try:
            index = super()._load_index()
            names = {self._data_name(number + 1) for number in range(len(index))}
            return index if set(index.values()) == names else {}
        except Exception:
            return {}

    def _checksum(self, key: str, payload: bytes) -> bytes:
        return hashlib.sha256(repr((self._version, self._source_stamp, key)).encode() + payload).digest()


def _key(signature: Any, codegen: Any) -> str:
    """The arguments' types and the processor."""
    return repr(([layout_of(argument) for argument in signature], codegen.magic_tuple()))
