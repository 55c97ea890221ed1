"""A beam search among listed configurations, which settles one term in each layer."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.search.partitioning import layers
from pyomo_diseconomy.search.partitioning.layers import MOVE, STATE, Active, Layer, WeightedSets, grow_layer
from pyomo_diseconomy.search.partitioning.partition_problem import PartitionProblem
from pyomo_diseconomy.support.arrays import Floats, Ints


class LayerParams(NamedTuple):
    """How large a layer may be, and how well its states are scaled.

    Attributes
    ----------
    root_sweeps, sweeps
        The root is scaled in these stages, with its negligible sets dropped in between; other states once.
    most_entries
        The most numbers that a layer's factors, or its lists of sets, may take.
    base_moves, moves_per_state
        The space for the moves that a layer proposes.
    candidates_per_state
        So many times the beam's width of the best moves are searched for duplicates.
    set_up_effort
        What a layer takes besides its kernel.
    """

    root_sweeps: tuple[int, ...] = (30, 30)
    sweeps: int = 10
    most_entries: float = 1e7
    base_moves: int = 1000
    moves_per_state: int = 30
    candidates_per_state: int = 2
    set_up_effort: float = 2e-4


PARAMS = LayerParams()


class BeamResult(NamedTuple):
    """A solution under the cutoff, if one turned up, and the effort used."""

    x: Floats | None
    effort: float


def beam_search(
    problem: PartitionProblem, temperature: float, cutoff: float, effort: float, late: Callable[[], bool]
) -> BeamResult:
    """Look for a solution under the cutoff. More effort widens the beam."""
    if problem.origin >= cutoff:
        return BeamResult(None, 0.0)
    beam = _Frontier(problem, temperature, cutoff, effort)
    for _ in range(problem.terms):
        if not beam.has_moves or late():
            return BeamResult(None, beam.effort)
        beam.advance()
    chosen = beam.best_sets()
    return BeamResult(None if chosen is None else problem.solution(chosen), beam.effort)


class _Frontier:
    """The last layer, the moves that it proposes, and the moves that made each layer so far."""

    def __init__(self, problem: PartitionProblem, temperature: float, cutoff: float, effort: float) -> None:
        rows = problem.row_count
        costs = problem.sets.cost / temperature
        scaled_cutoff = (cutoff - problem.origin) / temperature
        self._sets = WeightedSets(
            problem.sets.rows, costs, np.exp(-costs), problem.terms, float(scaled_cutoff)
        )
        self._active = Active.sized(self._sets, rows)

        self.effort = 0.0
        self._layer_work = 1e9 * effort / problem.terms
        least_state_work = layers.PARAMS.row_work * PARAMS.sweeps * rows
        self._width = 1 + int(min(PARAMS.most_entries / rows, self._layer_work / least_state_work))

        # States that close the same rows have the same sum of these random keys.
        self._row_keys = np.append(np.random.default_rng(0).integers(2**62, size=rows), 0)
        self._keys = np.zeros(1, np.int64)

        root = np.array([(0, len(costs), 0, 0)], STATE)
        self._layer = Layer(root, np.ones((1, rows + 1)), np.arange(len(costs), dtype=np.uint32))
        self._history: list[np.ndarray] = []
        for sweeps in PARAMS.root_sweeps:
            self._proposals = self._grow(np.array([(0, -1, 0)], MOVE), sweeps)

    @property
    def has_moves(self) -> bool:
        return len(self._proposals) > 0

    def advance(self) -> None:
        """Make the most promising moves. Of those that lead to the same rows, only the cheapest is made."""
        by_promise = np.argsort(-self._proposals["promise"], kind="stable")
        moves = self._proposals[by_promise[: PARAMS.candidates_per_state * self._width]]
        keys = self._keys[moves["parent"]] + self._row_keys[self._sets.rows[moves["index"]]].sum(axis=1)
        costs = self._layer.states["cost"][moves["parent"]] + self._sets.cost[moves["index"]]
        by_cost = np.argsort(costs, kind="stable")
        distinct = by_cost[np.unique(keys[by_cost], return_index=True)[1]]
        kept = np.sort(distinct)[: self._width]
        self._keys = keys[kept]
        self._history.append(moves[kept])
        self._proposals = self._grow(moves[kept], PARAMS.sweeps)

    def best_sets(self) -> Ints | None:
        """The sets of the last layer's best state, if any state can be completed."""
        scores = np.nan_to_num(self._layer.states["score"], nan=-np.inf, neginf=-np.inf)
        state = int(scores.argmax())
        if scores[state] == -np.inf:
            return None
        chosen = []
        for moves in reversed(self._history):
            chosen.append(moves["index"][state])
            state = moves["parent"][state]
        return np.array(chosen)

    def _grow(self, moves: np.ndarray, sweeps: int) -> np.ndarray:
        """Replace the layer by the children that these moves make, and return the moves that they propose."""
        count, set_width = self._sets.rows.shape
        entries = count + int(min(PARAMS.most_entries, self._layer_work / set_width)) + 1
        children = Layer(
            states=np.empty(len(moves), STATE),
            factors=np.empty((len(moves), self._layer.factors.shape[1])),
            fitting=np.empty(entries, np.uint32),
        )
        proposals = np.empty(PARAMS.base_moves + PARAMS.moves_per_state * len(moves), MOVE)
        work = np.array([self._layer_work])
        made, proposed = grow_layer(
            self._sets, self._layer, moves, children, proposals, self._active, sweeps, work
        )
        self._layer = children._replace(states=children.states[:made])
        self.effort += 1e-9 * (self._layer_work - float(work[0])) + PARAMS.set_up_effort
        return proposals[:proposed]
