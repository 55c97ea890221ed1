"""Enter the plugins in Pyomo's factories."""

from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.core.base.transformation import TransformationFactory

from pyomo_diseconomy.plugins.solver.legacy import LegacyDiseconomySolver
from pyomo_diseconomy.plugins.solver.plugin import DiseconomySolver
from pyomo_diseconomy.plugins.transformation.plugin import ConfigurationLP
from pyomo_diseconomy.support.forks import watch_forks


def register() -> None:
    """Called once, when the package is imported. It also installs our handlers for forks."""
    watch_forks()
    SolverFactory.register("diseconomy", doc="Convex costs of loads over binaries, with a proven gap")(
        DiseconomySolver, LegacyDiseconomySolver
    )
    TransformationFactory.register(
        "diseconomy.configuration_lp", doc="Replace a model by its configuration LP, and round after a solve"
    )(ConfigurationLP)
