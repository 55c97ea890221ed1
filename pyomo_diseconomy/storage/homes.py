"""Where each kind of stored thing lives today. To move or rename one, change its line. Kinds stay."""

from importlib import import_module
from typing import Any

PACKAGE = "pyomo_diseconomy"

HOMES = {
    "arrivals": "plugins.transformation.watcher:SolutionWatcher",
    "assignment": "applications.assignment:Assignment",
    "balanced_tree": "applications.trees:BalancedTree",
    "borrowed": "plugins.attached.borrowed:_recall",
    "broken_line": "modelling.curves:BrokenLine",
    "demand": "inputs.demands.reader:Demand",
    "explanation": "reporting.explanation:Explanation",
    "hook": "plugins.transformation.hook:run_hook",
    "likeness": "plugins.attached.likeness:Likeness",
    "lp_variable": "plugins.transformation.watcher:WatchedVarData",
    "lp_variables": "plugins.transformation.watcher:WatchedVar",
    "matroid_base": "modelling.matroids:OracleDeclaration",
    "matroid_node": "modelling.matroids:MatroidOracleNeedsTheDiseconomySolver",
    "matroid_oracle": "modelling.oracles:Oracle",
    "no_overlap": "modelling.schedules:NoOverlap",
    "overlap_node": "modelling.overlaps:LargeShopNeedsTheDiseconomySolverOrPairRowsTrue",
    "record": "plugins.attached.records:Record",
    "report": "reporting.report:Report",
    "routing": "applications.routing:Routing",
    "schedule": "applications.scheduling:Schedule",
    "seal": "plugins.attached.seals:Seal",
    "snapshot": "modelling.bases:Snapshot",
    "solutions": "plugins.attached.kept_solutions:KeptSolutions",
    "spanning_tree": "modelling.trees:TreeDeclaration",
    "token": "plugins.transformation.targets:Token",
    "transformation": "plugins.transformation.plugin:ConfigurationLP",
    "transformed": "plugins.attached.state:LpState",
    "workings": "plugins.attached.cached_relaxation:CachedRelaxation",
    # Only pickles of version 1 hold these.
    "report_labels": "reporting.labels:Labels",
    "attributes": "storage.version1:Attributes",
    "values": "storage.version1:Values",
}

_KINDS = {f"{PACKAGE}.{home}": kind for kind, home in HOMES.items()}


def home_of(kind: str) -> Any:
    """The class or function of this kind, whose module is imported only now."""
    module, name = HOMES[kind].split(":")
    return getattr(import_module(f"{PACKAGE}.{module}"), name)


def kind_of(home: Any) -> str | None:
    """None for a class that has no line here."""
    return _KINDS.get(f"{home.__module__}:{home.__qualname__}")
