"""Keep a fork from catching another thread with a lock that a solve needs.

Only the forking thread lives on in the child, so a lock that another one held is never released there, and
what it guarded is left half done. A fork therefore waits until no other thread compiles or imports for us.
`import pyomo_diseconomy` loads this file, so it imports nothing heavy.
"""

import _imp
import functools
import logging
import os
import sys
import threading
import time
from contextlib import ExitStack, suppress
from importlib import _bootstrap
from typing import Any

POLL_SECONDS = 0.002
# A fork that has waited this long goes ahead: its child may well have no use for the locks.
PATIENCE_SECONDS = 120
# Other imports are not waited for, as a program may spend its whole life inside one.
LIBRARIES = ("pyomo_diseconomy", "highspy", "llvmlite", "networkx", "numba", "numpy", "pandas", "scipy")

_MODULE_LOCKS = getattr(_bootstrap, "_module_locks", {})


class _Forking(threading.local):
    def __init__(self) -> None:
        self.locks = ExitStack()


_forking = _Forking()


def watch_forks() -> None:
    """Make every later fork of this process wait as described above."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(before=_await_quiet, after_in_parent=_release, after_in_child=_start_child)


def _await_quiet() -> None:
    give_up = time.monotonic() + PATIENCE_SECONDS
    while not _seize(_forking.locks):
        # Their holder may need one that we have.
        _release()
        if time.monotonic() > give_up:
            return
        time.sleep(POLL_SECONDS)


def _seize(held: ExitStack) -> bool:
    """Take every lock, and say whether that worked with no import under way."""
    locks = _locks()
    for lock in locks:
        if not lock.acquire(timeout=POLL_SECONDS):
            return False
        held.callback(lock.release)
    # No import begins while we have this one.
    _imp.acquire_lock()
    held.callback(_imp.release_lock)
    return not _others_import() and locks == _locks()


def _locks() -> list[Any]:
    """numba's and LLVM's once they are loaded, and logging's, which every fork takes after we have ours."""
    compiler = getattr(sys.modules.get("numba.core.compiler_lock"), "global_compiler_lock", None)
    llvm = getattr(getattr(sys.modules.get("llvmlite.binding.ffi"), "lib", None), "_lock", None)
    locks = [getattr(guard, "_lock", None) for guard in (compiler, llvm, logging)]
    return [lock for lock in locks if lock is not None]


def _others_import() -> bool:
    return any(owner is not None for owner in _others_module_locks().values())


def _others_module_locks() -> dict[str, int | None]:
    """The thread, if any, that holds each of these modules' locks."""
    owners = {
        name: getattr(reference(), "owner", None)
        for name, reference in _MODULE_LOCKS.copy().items()
        if name.partition(".")[0] in LIBRARIES
    }
    return {name: owner for name, owner in owners.items() if owner != threading.get_ident()}


def _release() -> None:
    _forking.locks.close()


def _start_child() -> None:
    # These imports were about to begin.
    for name in _others_module_locks():
        _MODULE_LOCKS.pop(name, None)
    # logging has already made its lock anew.
    with suppress(RuntimeError):
        _release()
    if sys.version_info < (3, 12):
        _renew_property_locks()


def _renew_property_locks() -> None:
    """Before Python 3.12, all instances share one lock for each `cached_property`."""
    modules = [module for name, module in sys.modules.items() if name.startswith("pyomo_diseconomy.")]
    classes = [value for module in modules for value in vars(module).values() if isinstance(value, type)]
    for owner in classes:
        for member in vars(owner).values():
            if isinstance(member, functools.cached_property):
                vars(member)["lock"] = threading.RLock()
