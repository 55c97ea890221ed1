"""The tactic that branches on the convex relaxation, where that is small and configurations are dear."""

import heapq
import itertools
import math
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.core.polytope import add_polytope
from pyomo_diseconomy.core.progress import NOISE
from pyomo_diseconomy.relaxation.convex.cutting_planes import move_cost_for_lp
from pyomo_diseconomy.relaxation.convex.minorants import Minorants
from pyomo_diseconomy.relaxation.convex.price_cuts import PriceCuts, Proof, suits_price_cuts
from pyomo_diseconomy.relaxation.start.rays import has_no_point
from pyomo_diseconomy.search.sharing.interface import Share, Tactic
from pyomo_diseconomy.search.state import SearchState
from pyomo_diseconomy.support.arrays import Bools, Floats
from pyomo_diseconomy.support.highs import Verdict
from pyomo_diseconomy.support.linear_rows import SUMMING_NOISE
from pyomo_diseconomy.support.program import Program

# A binary that lies nearer to a whole number is not branched on.
WHOLE = 1e-6


class BranchAndCutParams(NamedTuple):
    """Where the tree is tried, and how far its LPs are solved.

    Attributes
    ----------
    most_variables
        A larger problem is not tried.
    turn_effort, node_effort
        What a turn spends, and the most that one node may.
    root_rounds, rounds, whole_rounds
        The most rounds of cuts at the root, at another node, and at one whose point is whole.
    accuracy
        The part of a node's gap to the cutoff that its cuts may understate.
    """

    share: Share = Share(8.0, 0.5, half_life=1.0)
    most_variables: int = 1_000
    turn_effort: float = 0.1
    node_effort: float = 0.5
    root_rounds: int = 40
    rounds: int = 2
    whole_rounds: int = 10
    accuracy: float = 0.1


PARAMS = BranchAndCutParams()


class _Node(NamedTuple):
    """The binaries that are 1 in a part of the search, and those that may be. `number` breaks ties."""

    bound: float
    number: int
    ones: Bools
    allowed: Bools


class BranchAndCut(Tactic[SearchState]):
    """Best bound first. All nodes share one LP, as its cuts hold everywhere."""

    raises_bound = True

    def __init__(self, state: SearchState) -> None:
        super().__init__(state)
        problem = state.instance.problem
        self._lp: PriceCuts | None = None
        self._numbers = itertools.count(1)
        self._open = [_Node(-math.inf, 0, problem.lower > 0, problem.upper > 0)]
        self._settled = math.inf  # a bound on all that lies in no open node

    @classmethod
    def fits(cls, state: SearchState) -> bool:
        instance = state.instance
        is_small = instance.problem.size <= PARAMS.most_variables and instance.problem.binary.all()
        return bool(is_small) and not instance.decomposition.implicit and suits_price_cuts(instance)

    def share(self) -> Share:
        return PARAMS.share

    def ready(self) -> bool:
        return self.state.progress.x is not None and bool(self._open) and self._open[0].bound < self._settled

    def run(self) -> float:
        state = self.state
        if self._lp is None:
            x = state.guide.fractional
            self._lp = PriceCuts(
                Minorants(state.instance), x, move_cost_for_lp(state.instance, x), state.clock
            )
        lp = self._lp
        spent = lp.effort
        while self.ready() and lp.effort < spent + PARAMS.turn_effort and not state.clock.expired():
            self._settled = min(self._settled, state.progress.cutoff)
            self._expand(lp, heapq.heappop(self._open))
        state.progress.prove(min(self._settled, self._open[0].bound if self._open else math.inf))
        return lp.effort - spent

    def _expand(self, lp: PriceCuts, node: _Node) -> None:
        """Bound the node, and file its children. What is cut off costs `_settled` at least."""
        lower = node.ones.astype(float)
        upper = node.allowed.astype(float)
        verdict = self._solve(lp, node, lower, upper)
        if verdict is Verdict.INFEASIBLE and self._is_empty(lower, upper):
            return
        is_free = node.allowed & ~node.ones
        if lp.has_duals and lp.value > -math.inf:
            node = self._tightened(node, lp.proof(lower, upper))
            urgency = self._urgency(lp.x, is_free)
        else:
            # A narrower LP may be one that the solver can settle.
            urgency = is_free * 1.0
        if not is_free.any():
            self.state.consider(lower)
            self._settled = min(self._settled, max(node.bound, self._least_cost_at(lower)))
        elif node.bound < self._settled:
            is_chosen = np.arange(len(lower)) == urgency.argmax()
            for ones, allowed in (
                (node.ones | is_chosen, node.allowed),
                (node.ones, node.allowed & ~is_chosen),
            ):
                if allowed[ones].all():
                    heapq.heappush(self._open, _Node(node.bound, next(self._numbers), ones, allowed))

    def _tightened(self, node: _Node, proof: Proof) -> _Node:
        """With the proof's bound, and the binaries fixed whose other value costs too much."""
        is_decided = np.abs(proof.costs) * (1 - SUMMING_NOISE) >= self._settled - proof.bound
        is_decided &= node.allowed & ~node.ones
        ones = node.ones | (is_decided & (proof.costs < 0))
        allowed = node.allowed & ~(is_decided & (proof.costs > 0))
        return _Node(max(proof.bound, node.bound), node.number, ones, allowed)

    def _urgency(self, x: Floats, is_free: Bools) -> Floats:
        """How much each binary asks to be branched on. A whole point is offered."""
        fractionality = np.minimum(x, 1 - x) * is_free
        if fractionality.max() >= WHOLE:
            return fractionality
        self.state.consider(x.round() + 0.0)
        self._settled = min(self._settled, self.state.progress.cutoff)
        # Cuts can understate even a whole point.
        return (1 + x) * is_free

    def _solve(self, lp: PriceCuts, node: _Node, lower: Floats, upper: Floats) -> Verdict:
        progress = self.state.progress
        tolerance = PARAMS.accuracy * (progress.cutoff - max(node.bound, progress.bound))
        lp.restrict(lower, upper)
        verdict = lp.solve(
            tolerance, PARAMS.rounds if node.number else PARAMS.root_rounds, PARAMS.node_effort
        )
        if -math.inf < lp.value < progress.cutoff and np.minimum(lp.x, 1 - lp.x).max() < WHOLE:
            verdict = lp.solve(
                PARAMS.accuracy * (progress.cost - progress.cutoff), PARAMS.whole_rounds, PARAMS.node_effort
            )
        return verdict

    def _least_cost_at(self, x: Floats) -> float:
        """Its cost less the rounding error."""
        problem = self.state.instance.problem
        return problem.cost(x) - NOISE * problem.magnitude(x) - problem.load_noise(x)

    def _is_empty(self, lower: Floats, upper: Floats) -> bool:
        problem = self.state.instance.problem
        program = Program()
        add_polytope(program, problem, np.arange(problem.size), np.zeros(problem.size))
        program.lower = lower
        program.upper = upper
        return has_no_point(program, self.state.clock)
