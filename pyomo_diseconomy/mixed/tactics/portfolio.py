"""The list of tactics for mixed problems."""

from pyomo_diseconomy.mixed.tactics.binary_search import BinarySearch
from pyomo_diseconomy.mixed.tactics.neighbourhoods import MilpNeighbourhoods, TreeNeighbourhoods
from pyomo_diseconomy.mixed.tactics.state import MixedState
from pyomo_diseconomy.mixed.tactics.tree import Tree
from pyomo_diseconomy.mixed.tactics.whole_milp import WholeMilp
from pyomo_diseconomy.search.sharing.interface import Tactic

TACTICS: list[type[Tactic[MixedState]]] = [
    Tree,
    WholeMilp,
    BinarySearch,
    TreeNeighbourhoods,
    MilpNeighbourhoods,
]
