"""The tactic that solves small MILPs around the best solution."""

from typing import NamedTuple

from pyomo_diseconomy.search.improving.free_variables import around_terms, recombined
from pyomo_diseconomy.search.milp.formulation import Formulation, Region
from pyomo_diseconomy.search.milp.outer_approximation import solve_milp
from pyomo_diseconomy.search.sharing.interface import Share, Tactic
from pyomo_diseconomy.search.state import SearchState


class NeighbourhoodParams(NamedTuple):
    """How large the MILPs are, and how long each may take.

    Attributes
    ----------
    seconds, nodes
        The limits on one MILP.
    recombine_every
        One turn in so many recombines the best solutions. The others free related terms.
    first_size, least_size, growth, shrinkage
        The number of free variables, and its factors after a MILP that was finished and one that was not.
    least_gain
        A solution must gain this part of what lies between the best cost and the search's cutoff.
    set_up_effort
        What a turn takes besides HiGHS.
    """

    share: Share = Share(1.0, least=0.25, half_life=1.0)
    seconds: float = 0.4
    nodes: int = 15
    recombine_every: int = 4
    first_size: float = 60.0
    least_size: float = 20.0
    growth: float = 1.15
    shrinkage: float = 0.7
    least_gain: float = 1e-3
    set_up_effort: float = 0.01


PARAMS = NeighbourhoodParams()


class Neighbourhoods(Tactic[SearchState]):
    """The MILPs grow while HiGHS finishes them, and shrink when it does not. It fits every problem."""

    alone = False
    portable = True

    def __init__(self, state: SearchState) -> None:
        super().__init__(state)
        self._sizes = {around_terms: PARAMS.first_size, recombined: PARAMS.first_size}
        self._runs = 0

    def share(self) -> Share:
        return PARAMS.share

    def ready(self) -> bool:
        return self.state.progress.x is not None

    def run(self) -> float:
        state = self.state
        guide = state.guide
        x = state.best()
        cost = state.progress.cost
        self._runs += 1
        choose = recombined if self._runs % PARAMS.recombine_every == 0 else around_terms
        is_open = guide.open_variables(state.instance.problem, cost) | (x != 0)
        free = choose(state, x, is_open, int(self._sizes[choose]))

        until = state.clock.after(PARAMS.seconds)
        cutoff = cost - PARAMS.least_gain * (cost - state.progress.cutoff)
        formulation = Formulation(state.instance, guide, state.clock, Region(free, x, cutoff))
        result = solve_milp(formulation, state.offer, until=until, nodes=PARAMS.nodes)

        size = self._sizes[choose] * (PARAMS.growth if result.finished else PARAMS.shrinkage)
        self._sizes[choose] = min(max(size, PARAMS.least_size), len(x))
        return PARAMS.set_up_effort + result.effort
