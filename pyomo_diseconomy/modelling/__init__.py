"""Blocks that put a structure we know on a user's own variables.

Every `pyomo` command imports this package, so its modules import numpy and networkx only inside functions.
"""

from pyomo_diseconomy.modelling.matroids import matroid_base
from pyomo_diseconomy.modelling.trees import spanning_tree

__all__ = ["matroid_base", "spanning_tree"]
