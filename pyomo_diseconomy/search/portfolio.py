"""The list of tactics for sums of curves."""

from pyomo_diseconomy.search.annealing.simulated_annealing import Annealing
from pyomo_diseconomy.search.improving.diving import Diving
from pyomo_diseconomy.search.improving.neighbourhoods import Neighbourhoods
from pyomo_diseconomy.search.partitioning.beams import Beams
from pyomo_diseconomy.search.partitioning.enumeration import Enumeration
from pyomo_diseconomy.search.partitioning.reshuffling import Reshuffling
from pyomo_diseconomy.search.proving.branch_and_cut import BranchAndCut
from pyomo_diseconomy.search.proving.branching import Branching
from pyomo_diseconomy.search.proving.configuration_tightening import ConfigurationTightening
from pyomo_diseconomy.search.proving.covering import Covering
from pyomo_diseconomy.search.proving.descent import Descent
from pyomo_diseconomy.search.proving.exact_finish import ExactFinish
from pyomo_diseconomy.search.proving.exhaustion import Exhaustion
from pyomo_diseconomy.search.proving.period_tightening import PeriodTightening
from pyomo_diseconomy.search.proving.skeleton import Skeleton
from pyomo_diseconomy.search.sharing.interface import Tactic
from pyomo_diseconomy.search.state import SearchState

# Of those with the same head start, an earlier one has its first turn earlier.
TACTICS: list[type[Tactic[SearchState]]] = [
    Annealing,
    ConfigurationTightening,
    PeriodTightening,
    Covering,
    Beams,
    Enumeration,
    BranchAndCut,
    Descent,
    Reshuffling,
    Skeleton,
    ExactFinish,
    Branching,
    Neighbourhoods,
    Diving,
    Exhaustion,
]
