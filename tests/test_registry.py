import subprocess
import sys

import pytest

from pyomo_diseconomy.errors import OptionError
from pyomo_diseconomy.registry import PRICINGS, ROUNDINGS, Registry, register_pricing, register_rounding
from pyomo_diseconomy.rounding.schemes import SCHEMES


def test_a_name_resolves_to_its_latest_function():
    registry = Registry("rounding", ("auto",))
    assert registry.register("mine")(min) is min
    registry.register("mine")(max)
    assert registry.resolve("mine") == registry.resolve(max) == ("mine", max)
    assert registry.resolve(min) == ("min", min)
    assert registry.resolve("auto") == ("auto", None)


def test_the_built_in_names_are_those_of_the_schemes():
    assert set(ROUNDINGS.built_in) == {"auto", *(scheme.name for scheme in SCHEMES)}


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda: register_rounding(min), "needs a name"),
        (lambda: register_rounding("swap"), "built-in"),
        (lambda: register_pricing("pareto"), "built-in"),
        (lambda: register_pricing("mine")(3), "callable"),
        (lambda: ROUNDINGS.resolve("pipeage"), "pipeage.*pipage"),
        (lambda: PRICINGS.resolve(None), "auto, pareto"),
    ],
)
def test_misuse_is_explained(misuse, message):
    with pytest.raises(OptionError, match=message):
        misuse()


def test_registry_and_guarantees_load_without_numpy():
    code = "import sys, pyomo_diseconomy as dis; dis.fractional_bell(2.5); sys.exit('numpy' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
