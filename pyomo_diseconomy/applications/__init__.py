"""Ordinary Pyomo models built from pandas and networkx data, and their solutions in the same form.

Each builder has a file. `inputs/` reads its data, and `solutions.py` reads its model back.

Offers: the names in `__all__`, all of them public.
Start at `balancing.py`.
"""

from pyomo_diseconomy.applications.balancing import load_balancing
from pyomo_diseconomy.applications.routing import energy_routing, paths
from pyomo_diseconomy.applications.scheduling import completion_time_scheduling
from pyomo_diseconomy.applications.solutions import solution
from pyomo_diseconomy.applications.speeds import speed_scaling
from pyomo_diseconomy.applications.trees import balanced_spanning_tree
from pyomo_diseconomy.inputs.tables.suspect_data import as_is

__all__ = [
    "as_is",
    "balanced_spanning_tree",
    "completion_time_scheduling",
    "energy_routing",
    "load_balancing",
    "paths",
    "solution",
    "speed_scaling",
]
