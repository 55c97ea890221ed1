"""`TransformationFactory("diseconomy.configuration_lp")`."""

from typing import Any

from pyomo.common.config import document_class_CONFIG
from pyomo.core.base.transformation import Transformation

from pyomo_diseconomy.plugins.imports import quick_imports
from pyomo_diseconomy.plugins.options import SHARED, TRANSFORMATION, Options
from pyomo_diseconomy.plugins.transformation.targets import Token, counterparts, targets_of
from pyomo_diseconomy.support.clock import Clock


@document_class_CONFIG()
class ConfigurationLP(Transformation):
    """Replace a model's objective and rows by its configuration LP, on a block of its own.

    Solve the model with any LP solver afterwards. Once the solver has loaded its solution, a hook rounds it
    into the model's own variables. `apply_to` returns a token for `reverse`, and applying the
    transformation again refreshes the LP after the model was edited. If it raises, nothing has changed.

    The hook does a bounded amount of work. Given `rel_gap`, `abs_gap`, `warmstart` or `executor`, it searches
    as `SolverFactory("diseconomy")` does with the same options.
    """

    CONFIG = Options.declaring(SHARED | TRANSFORMATION)

    def __init__(self, **keywords: Any) -> None:
        super().__init__()
        self.config = self.CONFIG().update_from(keywords)

    def _apply_to(self, model: Any, **keywords: Any) -> Token | None:
        options, clock, targets = self._prepare(model, keywords)
        with quick_imports():
            from pyomo_diseconomy.plugins.transformation.apply import restore, transform

        if options.reverse is None:
            lineages = transform(targets, options, clock)
            return Token(type(self), model, targets, lineages)
        restore(targets, options.reverse.lineages(targets))
        options.reverse.spend(targets)
        return None

    def _create_using(self, model: Any, **keywords: Any) -> Any:
        # Pyomo's own would clone the keywords too, streams and callbacks among them.
        options, clock, targets = self._prepare(model, keywords)
        with quick_imports():
            from pyomo_diseconomy.plugins.transformation.apply import restore, transform

        clone = model.clone()
        if options.reverse is None:
            transform(counterparts(targets, model, clone), options, clock)
        else:
            restore(counterparts(targets, model, clone), options.reverse.lineages(targets))
        return clone

    def _prepare(self, model: Any, keywords: dict[str, Any]) -> tuple[Options, Clock, list[Any]]:
        options = self.CONFIG().update_from(self.config.given(), keywords)
        clock = Clock(options.time_limit)
        return options, clock, targets_of(model, options.targets, options.reverse)
