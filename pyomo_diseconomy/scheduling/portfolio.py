"""The list of tactics for schedules."""

from pyomo_diseconomy.scheduling.tactics.arc_finish import ArcFinish
from pyomo_diseconomy.scheduling.tactics.compact_finish import CompactFinish
from pyomo_diseconomy.scheduling.tactics.lp_tightening import TimeIndexedTightening
from pyomo_diseconomy.scheduling.tactics.rearranging import Rearranging
from pyomo_diseconomy.scheduling.tactics.sequence_annealing import SequenceAnnealing
from pyomo_diseconomy.scheduling.tactics.state import ShopState
from pyomo_diseconomy.search.sharing.interface import Tactic

# An earlier one has its first turn earlier.
TACTICS: list[type[Tactic[ShopState]]] = [
    SequenceAnnealing,
    TimeIndexedTightening,
    ArcFinish,
    Rearranging,
    CompactFinish,
]
