"""A beam search among listed columns, which settles one term in each layer."""

import math
from collections.abc import Callable

import numpy as np

from pyomo_diseconomy.search.assignments import is_partition
from pyomo_diseconomy.search.partitioning.dual_simplex import Sets
from pyomo_diseconomy.search.partitioning.layers import MOVE, STATE, Active, Layer, grow_layer
from pyomo_diseconomy.search.partitioning.listing import Lister, Listing
from pyomo_diseconomy.search.sharing.interface import Share, Tactic
from pyomo_diseconomy.search.state import SearchState
from pyomo_diseconomy.support.arrays import Floats

ROOT_SWEEPS = 30, 30
SWEEPS = 10
# The most numbers that a layer's factors, or its lists of sets, may take.
LAYER_ENTRIES = 1e7
MOVES_PER_STATE = 30
MOST_ROWS = 2_000
# The range of a listing's depth, in temperatures.
COOLNESS = 10, 30
FIRST_EFFORT = 0.03
LONGEST_EFFORT = 4.0
FIRST_ENTRIES = 100_000
MOST_ENTRIES = 2_000_000
FULL_SHARE = 12.0
LEAST_SHARE = 0.2


def beam_search(
    listing: Listing, temperature: float, cutoff: float, effort: float, late: Callable[[], bool]
) -> tuple[Floats | None, float]:
    """A solution under the ceiling, if one turns up, and the effort used. More effort widens the beam."""
    if listing.origin >= cutoff:
        return None, 0.0
    sets = Sets(listing.sets.rows, listing.sets.cost / temperature)
    rows = listing.row_count
    weights = np.exp(-sets.cost)
    active = Active.sized(sets, rows)
    count = len(sets.cost)
    layer = Layer(
        np.array([(0, count, 0, 0)], STATE), np.ones((1, rows + 1)), np.arange(count, dtype=np.uint32)
    )
    room = (cutoff - listing.origin) / temperature
    allowed = 1e9 * effort / listing.terms
    widest = 1 + int(min(LAYER_ENTRIES / rows, allowed / (10 * SWEEPS * rows)))
    used = 0.0

    def grow(moves: np.ndarray, sweeps: int) -> np.ndarray:
        nonlocal layer, used
        fitting = np.empty(count + int(min(LAYER_ENTRIES, allowed / sets.rows.shape[1])) + 1, np.uint32)
        children = Layer(np.empty(len(moves), STATE), np.empty((len(moves), rows + 1)), fitting)
        proposals = np.empty(1000 + MOVES_PER_STATE * len(moves), MOVE)
        work = np.array([allowed])
        made, proposed = grow_layer(
            sets, weights, listing.terms, room, layer, moves, children, proposals, active, sweeps, work
        )
        layer = children._replace(states=children.states[:made])
        used += 1e-9 * (allowed - float(work[0])) + 2e-4
        return proposals[:proposed]

    for sweeps in ROOT_SWEEPS:
        moves = grow(np.array([(0, -1, 0)], MOVE), sweeps)
    # States that close the same rows have the same sum of random keys, and only the cheapest is kept.
    row_keys = np.append(np.random.default_rng(0).integers(2**62, size=rows), 0)
    keys = np.zeros(1, np.int64)
    history = []
    for _ in range(listing.terms):
        if not len(moves) or late():
            return None, used
        moves = moves[np.argsort(-moves["promise"], kind="stable")[: 2 * widest]]
        keys = keys[moves["parent"]] + row_keys[sets.rows[moves["index"]]].sum(axis=1)
        by_cost = np.argsort(layer.states["cost"][moves["parent"]] + sets.cost[moves["index"]], kind="stable")
        kept = np.sort(by_cost[np.unique(keys[by_cost], return_index=True)[1]])[:widest]
        history.append(moves[kept])
        keys = keys[kept]
        moves = grow(moves[kept], SWEEPS)
    scores = np.nan_to_num(layer.states["score"], nan=-np.inf, neginf=-np.inf)
    state = int(scores.argmax())
    chosen = []
    if scores[state] == -np.inf:
        return None, used
    for made in reversed(history):
        state, index, _ = made[state].tolist()
        chosen.append(index)
    return listing.solution(np.array(chosen)), used


class Beams(Tactic[SearchState]):
    """Each beam is wider than the last, and its listing deeper."""

    head_start = 0.15

    def __init__(self, state: SearchState) -> None:
        super().__init__(state)
        self._effort = FIRST_EFFORT
        self._lister = Lister(state.instance, state.clock.expired)
        self._listing: Listing | None = None
        self._depth = 0.0

    @classmethod
    def fits(cls, state: SearchState) -> bool:
        return is_partition(state.instance, MOST_ROWS) and _needed_entries(state) < MOST_ENTRIES

    def share(self) -> Share:
        return Share(FULL_SHARE, LEAST_SHARE)

    def ready(self) -> bool:
        return self.state.has_gap

    def run(self) -> float:
        state = self.state
        cost = self.state.progress.cost
        effort = min(self._effort, 0.3 * state.clock.remaining())
        self._effort = min(1.6 * self._effort, LONGEST_EFFORT)
        spent = self._deepen(int(np.clip(2e6 * effort, FIRST_ENTRIES, MOST_ENTRIES)))
        if (listing := self._listing) is not None:
            temperature = listing.depth / math.exp(state.rng().uniform(*np.log(COOLNESS)))
            x, used = beam_search(listing, temperature, cost, effort, state.clock.expired)
            spent += used
            if x is not None:
                state.consider(x)
        return spent

    def _deepen(self, most: int) -> float:
        """List anew if the listing is far from the `most` entries that it may have, and return the effort."""
        state = self.state
        certificate = self.state.guide.certificate
        spent = 1e-3
        gap = state.progress.cost - certificate.bound
        for _ in range(4):
            listing = self._listing
            if listing and 0.7 * listing.depth < gap and (listing.entries > most / 4 or listing.depth >= gap):
                break
            depth = min(self._depth or 0.3 * gap / state.instance.term_count, gap)
            deeper = self._lister(certificate, depth, most)
            spent += self._lister.effort
            if deeper is None:
                self._depth = 0.7 * depth
                break
            self._listing = deeper
            self._depth = depth * min((0.8 * most / (deeper.entries + 1)) ** 0.22, 3)
        return spent


def _needed_entries(state: SearchState) -> float:
    """Sets of k jobs seldom add up to a partition unless each term has about e**k of them."""
    instance = state.instance
    groups = state.instance.groups
    usable = state.guide.reduced_cost[groups.variables] < state.guide.typical_move_cost
    contested = np.count_nonzero(np.add.reduceat(usable, groups.start[:-1]) > 1)
    return groups.number * math.exp(min(1 + contested / instance.term_count, 50))
