"""Blocks and expressions that users put in their own models: trees, matroids, schedules and curves.

Every `pyomo` command imports this package, so its modules import numpy and networkx only inside functions.
Here `variable` is the user's Pyomo object, and `problem_variable` its number in the `Problem`.

Offers: `spanning_tree`, `matroid_base`, `no_overlap`, `curve` and `piecewise_linear`; the `Declaration` by
which a block speaks to the reader; `Snapshot`; and the quick ways to write rows in components.py.
Start at declaration.py, then trees.py.
"""

from pyomo_diseconomy.modelling.matroids import matroid_base
from pyomo_diseconomy.modelling.trees import spanning_tree

__all__ = ["matroid_base", "spanning_tree"]
