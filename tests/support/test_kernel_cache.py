"""The kernels' cache is never stale, and never in the way."""

import errno
import importlib
import itertools
import os
import sys

import numba
import numpy as np
import pytest
from numba.core import caching

from pyomo_diseconomy.core.tabulation import evaluation as curves
from pyomo_diseconomy.relaxation.master import mixtures
from pyomo_diseconomy.support.jit.cache import AT_HOME, IN_PACKAGE, KernelCache
from pyomo_diseconomy.support.jit.digest import digest_of

FILES = {
    "toy_constants": """
import enum
import numpy as np
FACTOR = 2.0
TABLE = np.array([1.0, 2.0])
UNUSED = 7
class Kind(enum.IntEnum):
    FIRST = 1
""",
    "toy_helpers": """
from typing import NamedTuple
import toy_constants
from toy_constants import TABLE, Kind
from pyomo_diseconomy.support.jit.decorators import inner
class Pair(NamedTuple):
    low: float; high: float
@inner
def scaled(x, shift=0.0):
    return toy_constants.FACTOR * x + TABLE[1] + Kind.FIRST.value + shift
""",
    "toy_kernels": """
from toy_helpers import scaled
from pyomo_diseconomy.support.jit.decorators import kernel
@kernel
def first(pair):
    return scaled(pair.high)
@kernel
def second(x):
    return min(x, 5)
""",
}


class Toy:
    """Three modules of kernels. Each use imports them anew, as another process would."""

    def __init__(self, folder):
        self.folder = folder
        for name, text in FILES.items():
            (folder / f"{name}.py").write_text(text)

    def edit(self, old, new):
        (path,) = [path for path in self.folder.glob("*.py") if old in path.read_text()]
        path.write_text(path.read_text().replace(old, new))

    def forget(self):
        for name in FILES:
            sys.modules.pop(name, None)

    def load(self):
        self.forget()
        importlib.invalidate_caches()
        return importlib.import_module("toy_kernels")

    def first(self):
        """Its value, and whether it came from the cache."""
        kernel = self.load().first
        return kernel(sys.modules["toy_helpers"].Pair(low=1.0, high=10.0)), bool(kernel.stats.cache_hits)

    def files(self, suffix):
        return sorted(self.folder.rglob(f"*.{suffix}"))


@pytest.fixture
def toy(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(AT_HOME, "get_cache_path", lambda _: str(tmp_path / "home"))
    monkeypatch.setattr(KernelCache, "_warned", False)
    yield (toy := Toy(tmp_path))
    toy.forget()


@pytest.mark.parametrize(
    ("old", "new", "value"),
    [
        ("FACTOR = 2.0", "FACTOR = 3.0", 33),
        ("[1.0, 2.0]", "[1.0, 4.0]", 25),
        ("FIRST = 1", "FIRST = 5", 27),
        ("shift=0.0", "shift=1.0", 24),
        ("+ TABLE", "- TABLE", 19),
        ("low: float; high: float", "high: float; low: float", 23),
    ],
)
def test_an_edit_of_anything_frozen_recompiles(toy, old, new, value):
    assert toy.first() == (23, False)
    toy.edit(old, new)
    assert toy.first() == (value, False)
    assert toy.first() == (value, True)


def test_other_edits_do_not(toy):
    toy.first()
    toy.edit("UNUSED = 7", "UNUSED = 8")
    toy.edit("min(x, 5)", "min(x, 6)")
    toy.edit("from toy_helpers", "# Every line moves.\nfrom toy_helpers")
    assert toy.first() == (23, True)


def test_our_kernels_notice_the_constants_that_they_read(monkeypatch):
    bystanders = [value for value in vars(mixtures).values() if numba.extending.is_jitted(value)]
    before = [digest_of(kernel) for kernel in (curves.costs_at, *bystanders)]
    monkeypatch.setattr(curves, "TINY", 1e-31)
    after = [digest_of(kernel) for kernel in (curves.costs_at, *bystanders)]
    assert before[0] != after[0] and bystanders and before[1:] == after[1:]


def flipped(data):
    middle = len(data) // 2
    return data[:middle] + bytes(byte ^ 1 for byte in data[middle : middle + 4]) + data[middle + 4 :]


DAMAGES = {"empty": lambda data: b"", "cut": lambda data: data[: len(data) // 2], "flipped": flipped}


@pytest.mark.parametrize(("suffix", "damage"), list(itertools.product(("nbi", "nbc"), DAMAGES)))
def test_a_damaged_file_is_replaced(toy, suffix, damage):
    toy.first()
    (path,) = toy.files(suffix)
    path.write_bytes(DAMAGES[damage](path.read_bytes()))
    assert toy.first() == (23, False)
    assert toy.first() == (23, True)


def test_a_full_disk_leaves_no_old_code_in_use(toy, monkeypatch, caplog):
    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    toy.first()
    toy.edit("FACTOR = 2.0", "FACTOR = 3.0")
    monkeypatch.setattr(caching.IndexDataCacheFile, "_save_data", full)
    assert toy.first() == toy.first() == (33, False)
    assert caplog.text.count("cannot cache") == 1


def test_one_signature_never_gets_the_code_of_another(toy):
    kernel = toy.load().second
    kernel(1), kernel(1.0)
    whole, fractional = toy.files("nbc")
    fractional.write_bytes(whole.read_bytes())
    assert toy.load().second(2.5) == 2.5


def test_a_read_only_cache_is_read_and_the_next_place_written(toy, monkeypatch):
    def refuse(_):
        raise PermissionError

    toy.first()
    monkeypatch.setattr(IN_PACKAGE, "ensure_cache_path", refuse)
    assert toy.first() == (23, True)
    toy.edit("FACTOR = 2.0", "FACTOR = 3.0")
    assert [toy.first(), toy.first()] == [(33, False), (33, True)]
    assert [path.parent.name for path in toy.files("nbc")] == ["__pycache__", "home"]


def test_kernels_compile_where_numba_is_disabled(toy, monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    kernel = toy.load().second
    assert kernel(np.float32(7)) == 5 and kernel.signatures
    assert numba.config.DISABLE_JIT == 1
