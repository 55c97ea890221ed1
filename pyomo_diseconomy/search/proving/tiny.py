"""Tiny problems, which are settled at once and without the sharing of time."""

from typing import NamedTuple

from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.search.milp.formulation import Formulation, Region
from pyomo_diseconomy.search.milp.outer_approximation import solve_milp
from pyomo_diseconomy.search.milp.symmetry import identical_terms
from pyomo_diseconomy.search.proving.exhaustion import FEW_POINTS, exhaust
from pyomo_diseconomy.search.state import SearchState
from pyomo_diseconomy.support.arrays import Floats


class TinyParams(NamedTuple):
    """What counts as tiny, and how long the try may take.

    Attributes
    ----------
    most_items, most_variables
        A problem within both is first handed to HiGHS whole.
    nodes, seconds
        The limits on that MILP.
    """

    most_items: int = 150
    most_variables: int = 300
    nodes: int = 300
    seconds: float = 0.5


PARAMS = TinyParams()


def is_tiny(instance: Instance) -> bool:
    """Whether the problem is so small that HiGHS is likely to solve it at once."""
    return len(instance.items.term) <= PARAMS.most_items and instance.problem.size <= PARAMS.most_variables


def settle_tiny(state: SearchState, exactly: bool) -> None:
    """Try for the optimum at once: `exactly`, or else within the gap that the user allows."""
    if state.instance.problem.binary.all():
        exhaust(state, state.clock, FEW_POINTS)
    finish_tiny(state, exactly)


def finish_tiny(state: SearchState, exactly: bool) -> None:
    """A short try at the optimum by cuts alone, which spares most tiny problems any more kernels."""
    progress = state.progress
    instance = state.instance

    def cutoff() -> float:
        return progress.cutoff_for(0, 0) if exactly else progress.cutoff

    def offer(x: Floats) -> float:
        state.offer(x)
        return cutoff()

    # Loading the libraries can use up a short limit, and so little work should not be lost to that.
    hurried = progress.x is not None and (state.clock.stopped or not state.clock.limit)
    clock = state.clock if hurried else state.clock.overtime()
    if progress.bound < cutoff():
        region = Region.whole(instance.problem, state.guide, cutoff())
        identical = identical_terms(instance)
        formulation = Formulation(instance, state.guide, clock, region, identical=identical, lists=False)
        until = clock.after(PARAMS.seconds)
        progress.prove(solve_milp(formulation, offer, until=until, nodes=PARAMS.nodes, proving=True).bound)
