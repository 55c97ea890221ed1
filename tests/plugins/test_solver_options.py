"""Options: the ways to give them, what is refused, and what is printed."""

import io
import logging
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest
from plugin_tools import TRANSFORMATION, NewFactory, picture, run_python, solve, transform

import pyomo_diseconomy as dis

BAD_VALUES = [
    ("samples", 0), ("samples", 1.5), ("samples", True), ("seed", -1), ("seed", "one"), ("polish", "maybe"),
    ("time_limit", -1), ("time_limit", float("nan")), ("lp_tolerance", 2), ("threads", -2), ("tee", 3.5),
    ("rounding", 7), ("rel_gap", -0.1), ("abs_gap", float("inf")), ("executor", 4),
]  # fmt: skip
CALLS = {
    "legacy": solve,
    "legacy options": lambda m, **options: solve(m, options=options),
    "legacy constructor": lambda m, **options: pyo.SolverFactory("diseconomy", **options).solve(m),
    "new": lambda m, **options: NewFactory("diseconomy").solve(m, **options),
    "new options": lambda m, **options: NewFactory("diseconomy").solve(m, solver_options=options),
    "new constructor": lambda m, **options: NewFactory("diseconomy", **options).solve(m),
    "transformation": transform,
    "its constructor": lambda m, **options: pyo.TransformationFactory(TRANSFORMATION, **options).apply_to(m),
}


@pytest.mark.parametrize("call", CALLS)
def test_an_option_arrives_however_it_is_given(model, call):
    CALLS[call](model, rounding="derandomized", seed=np.int64(3), samples="2", polish="false", threads=None)
    assert dis.report(model).rounding == "derandomized"


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize(
    ("options", "pattern"),
    [
        ({"roundng": "mip"}, "Did you mean 'rounding'.*pricing, rounding, samples"),
        ({"rounding": "pipe"}, "'pipe'.*independent, paths, dependent, pipage"),
        ({"pricing": "greedy"}, "'greedy'.*auto, pareto"),
        ({"rounding": "paths"}, "does not fit.*These do: auto, independent"),
    ],
)
def test_a_wrong_name_lists_the_right_ones(model, call, options, pattern):
    before = picture(model)
    with pytest.raises(dis.OptionError, match=pattern):
        CALLS[call](model, **options)
    assert picture(model) == before


@pytest.mark.parametrize(("name", "value"), BAD_VALUES)
def test_a_bad_value_is_refused_before_the_model_is_read(name, value):
    with pytest.raises(dis.OptionError, match=f"option '{name}'"):
        solve(pyo.ConcreteModel(), **{name: value})
    with pytest.raises(dis.OptionError, match=f"option '{name}'"):
        setattr(NewFactory("diseconomy").config, name, value)


def test_a_misspelt_name_is_refused_on_the_config():
    config = pyo.SolverFactory("diseconomy").config
    with pytest.raises(dis.OptionError, match="Did you mean 'seed'"):
        config.sed = 1
    with pytest.raises(dis.OptionError, match="Did you mean 'seed'"):
        config.set_value({"sed": 1})


def test_later_layers_win_and_nothing_leaks(model):
    def used(**options):
        solver.solve(model, **options)
        return dis.report(model).rounding

    solver = pyo.SolverFactory("diseconomy")
    solver.config.rounding = "swap"
    assert used() == "swap"
    solver.options["rounding"] = "pipage"
    assert used(options="rounding=dependent seed=2") == "dependent"
    assert used(options={"rounding": "dependent"}, rounding="mip", load_solutions=False) == "mip"
    assert used() == "pipage" and solver.config.load_solutions
    assert pyo.SolverFactory("diseconomy").config.rounding == "auto"
    with pytest.raises(dis.OptionError, match="time_limit=10 seed=3"):
        used(options="quickly")


def test_nothing_leaks_between_transformations(model):
    transformation = pyo.TransformationFactory(TRANSFORMATION)
    transformation.apply_to(model, reverse=transformation.apply_to(model, rounding="swap"))
    transformation.apply_to(model)
    assert dis.report(model).rounding == "independent"


def test_nothing_is_printed_without_tee(model, highs, capfd):
    solve(model, time_limit=0)
    solve(model, rounding="mip")
    transform(model)
    highs.solve(model)
    printed = capfd.readouterr()
    assert not [line for line in (printed.out + printed.err).splitlines() if "compiling" not in line]


def test_tee_prints_the_table_where_it_is_told(model, capsys, caplog):
    solver = pyo.SolverFactory("diseconomy", tee=True)
    solver.solve(model)
    assert capsys.readouterr().out.split()[:4] == ["time", "bound", "incumbent", "gap"]
    with caplog.at_level(logging.INFO, "mine"):
        solver.solve(model, tee=[stream := io.StringIO(), logging.getLogger("mine")])
    assert "incumbent" in stream.getvalue() and "incumbent" in caplog.text


def test_streams_and_executors_are_never_copied(model):
    class Stream(io.StringIO):
        def __reduce_ex__(self, protocol):
            raise AssertionError("copied")

    with ThreadPoolExecutor(1) as executor:
        executor.lock = threading.Lock()
        results = NewFactory("diseconomy", executor=executor, tee=(stream := Stream())).solve(model)
    assert results.solver_config.executor is executor and stream.getvalue()
    pyo.TransformationFactory(TRANSFORMATION).create_using(model, tee=stream).clone()


def test_every_option_is_documented():
    for plugin in (NewFactory("diseconomy"), pyo.TransformationFactory(TRANSFORMATION)):
        assert all(name in type(plugin).__doc__ for name in plugin.CONFIG)


def test_importing_the_package_loads_nothing_heavy():
    script = """
import sys, pyomo.environ
before = set(sys.modules)
import pyomo_diseconomy
pyomo.environ.SolverFactory("diseconomy"), pyomo.environ.TransformationFactory("diseconomy.configuration_lp")
print(*{name.split(".")[0] for name in set(sys.modules) - before})
"""
    heavy = {"numpy", "scipy", "pandas", "networkx", "numba", "highspy", "matplotlib", "pyscipopt"}
    assert not heavy & set(run_python("-c", script).split())


def test_every_public_name_resolves():
    assert all(hasattr(dis, name) and name in dir(dis) for name in dis.__all__)
    assert callable(dis.report) and not hasattr(dis, "reprot")
