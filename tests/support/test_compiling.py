"""Compiling ahead of a call: signatures from annotations, other processes, and the `compile` command."""

import importlib.resources
import sys
from typing import Annotated, NamedTuple

import numba
import numpy as np
import pytest

from pyomo_diseconomy import __main__ as command
from pyomo_diseconomy.support.arrays import Floats, Ints, Record
from pyomo_diseconomy.support.jit import ahead, cache, crew
from pyomo_diseconomy.support.jit.decorators import kernel
from pyomo_diseconomy.support.jit.signatures import signatures_of

PAIR = np.dtype([("first", np.int64), ("second", float)])
TOYS = """
from pyomo_diseconomy.support.jit.decorators import kernel
@kernel
def double(x: float) -> float:
    return 2 * x
@kernel
def square(x: int) -> int:
    return x * x
"""


class Bundle(NamedTuple):
    table: Annotated[Ints, np.int32, 2]
    pairs: Annotated[np.ndarray, PAIR]


def test_annotations_give_the_types_of_a_call():
    @kernel
    def toy(bundle: Bundle, pair: Annotated[Record, PAIR], values: Floats | None, flag: bool) -> None:
        pass

    pairs = np.zeros(3, PAIR)
    calls = [(Bundle(np.zeros((3, 4), np.int32), pairs), pairs[0], each, True) for each in (np.ones(2), None)]
    assert signatures_of(toy) == [tuple(map(numba.typeof, call)) for call in calls]


@pytest.fixture
def toys(tmp_path, monkeypatch):
    """Two kernels that no cache has, as the package's only ones."""
    (tmp_path / "toys.py").write_text(TOYS)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    module = importlib.import_module("toys")
    monkeypatch.setattr(command, "all_kernels", lambda: [module.double, module.square])
    yield module
    del sys.modules["toys"]


def test_a_whole_number_for_a_float_compiles_nothing_new(toys):
    assert toys.double(1.5) == 3
    assert toys.double(2) == 4
    assert len(toys.double.signatures) == 1


def after_the_others(monkeypatch):
    """The other processes get to every kernel first."""
    start = crew.Crew._start

    def start_and_wait(self, *arguments):
        start(self, *arguments)
        for process in self._processes:
            process.wait()

    monkeypatch.setattr(crew.Crew, "_start", start_and_wait)


def test_a_first_run_has_other_processes_compile_what_it_expects(toys, monkeypatch):
    after_the_others(monkeypatch)
    with ahead.expecting(lambda: ahead.Forecast(likely=[toys.square]), threads=2):
        assert toys.double(1.0) == 2
        assert toys.square(3) == 9
    assert toys.double.stats.cache_misses
    assert toys.square.stats.cache_hits


@pytest.mark.parametrize("trouble", ["one thread", "no python", "a missing python", "a crash"])
def test_it_compiles_alone_where_it_must(toys, monkeypatch, trouble):
    after_the_others(monkeypatch)
    programs = {"no python": "/usr/bin/server", "a missing python": "/no/such/python"}
    monkeypatch.setattr(sys, "executable", programs.get(trouble, sys.executable))
    if trouble == "a crash":
        monkeypatch.setattr(crew, "_PROGRAM", "raise SystemExit(1)")
    with ahead.expecting(lambda: ahead.Forecast([toys.square]), threads=1 if trouble == "one thread" else 2):
        assert (toys.double(1.0), toys.square(3)) == (2, 9)
    assert toys.square.stats.cache_misses


def test_after_the_command_nothing_compiles(toys, capsys):
    command.main(["compile", "--jobs", "2"])
    assert "Compiling 2 of them" in capsys.readouterr().out
    importlib.reload(toys)
    assert (toys.double(1), toys.square(3)) == (2, 9)
    assert not (toys.double.stats.cache_misses or toys.square.stats.cache_misses)
    command.main(["compile"])
    assert "Compiling 0 of them" in capsys.readouterr().out


def test_the_command_fails_without_a_place_to_write(toys, monkeypatch):
    monkeypatch.setattr(cache, "_can_write", lambda locator: False)
    with pytest.raises(SystemExit, match="NUMBA_CACHE_DIR"):
        command.main(["compile"])


def test_the_command_knows_every_kernel():
    sources = importlib.resources.files("pyomo_diseconomy").rglob("*.py")
    written = sum(source.read_text().count("\n@kernel\n") for source in sources)
    kernels = command.all_kernels()
    assert len(kernels) == written
    assert all(len(signatures_of(each)[0]) == each.py_func.__code__.co_argcount for each in kernels)
