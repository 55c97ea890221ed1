"""One layer of a beam search for set partitioning, which ranks partial solutions by their free energy.

A set has the weight exp(-cost / temperature). Each open row has a factor, and a set's *marginal* is its
weight times the factors of its rows. The factors are scaled, as in Sinkhorn's method, until every row's
marginals add up to 1. Their logarithms then estimate the total weight of all completions, which says more
than a bound on the best one does.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from pyomo_diseconomy.support.arrays import Floats, Places, Record
from pyomo_diseconomy.support.jit.decorators import inner, kernel, outlined

# Add the set at `index`, or none for -1, to the state `parent`. `promise` estimates the result's score.
MOVE = np.dtype([("parent", np.int64), ("index", np.int64), ("promise", float)])
# The sets that still fit a state are `fitting[first:end]`.
STATE = np.dtype([("first", np.int64), ("end", np.int64), ("cost", float), ("score", float)])


class ScalingParams(NamedTuple):
    """Which sets are scaled and proposed, and how fast.

    Attributes
    ----------
    negligible, few
        Sets with a smaller marginal are left out of the scaling, unless only so few fit at all.
    least_move_marginal
        A set needs more to be proposed as a move.
    damping, largest_step
        All jobs are scaled at once, so each takes only this part of its step, and at most this factor.
    entry_work, row_work
        Nanoseconds in a sweep, for each entry of the sets being scaled and for each row.
    """

    negligible: float = 1e-4
    few: int = 300
    least_move_marginal: float = 1e-3
    damping: float = 0.6
    largest_step: float = 20.0
    entry_work: float = 1.5
    row_work: int = 10


PARAMS = ScalingParams()


class WeightedSets(NamedTuple):
    """`Sets` with their weights. The first rows are the `terms`. Costs and `cutoff` are in temperatures."""

    rows: Annotated[Places, np.uint16, 2]
    cost: Floats
    weight: Floats
    terms: int
    cutoff: float


class Layer(NamedTuple):
    """States with equally many sets. A closed row has the factor 0, and the dummy row 1."""

    states: Annotated[np.ndarray, STATE]
    factors: Annotated[Floats, 2]
    fitting: Places


class Active(NamedTuple):
    """The sets being scaled, in the order of their terms. `sums` has an entry per row."""

    number: Places
    rows: Annotated[Places, np.uint16, 2]
    weight: Floats
    marginal: Floats
    sums: Floats

    @classmethod
    def sized(cls, sets: WeightedSets, rows: int) -> "Active":
        count = len(sets.cost)
        return cls(
            number=np.empty(count, np.uint32),
            rows=np.empty_like(sets.rows),
            weight=np.empty(count),
            marginal=np.empty(count),
            sums=np.empty(rows + 1),
        )


@inner
def _scale_terms(active: Active, count: int, terms: int, factors: Floats) -> float:
    """Make each term's marginals add up to 1, and sum them by row. Returns those of the sets of no term."""
    rows = active.rows
    marginal = active.marginal
    sums = active.sums
    width = rows.shape[1]
    for row in range(len(sums)):
        sums[row] = 0.0
    of_no_term = 0.0
    first = 0
    while first < count:
        head = rows[first, 0]
        end = first
        weight = 0.0
        while end < count and rows[end, 0] == head:
            product = active.weight[end]
            for place in range(1, width):
                product *= factors[rows[end, place]]
            marginal[end] = product
            weight += product
            end += 1
        if head < terms:
            factors[head] = 1 / weight
        else:  # a job by itself
            of_no_term += weight * factors[head]
        for k in range(first, end):
            marginal[k] = scaled = marginal[k] * factors[head]
            for place in range(width):
                sums[rows[k, place]] += scaled
        first = end
    return of_no_term


@outlined
def _log_completions(active: Active, count: int, terms: int, factors: Floats, sweeps: int) -> float:
    """Scale, and return the logarithm of the completions' total weight; -inf if an open row has no set."""
    sums = active.sums
    total = 0.0
    for sweep in range(sweeps):
        total = _scale_terms(active, count, terms, factors)
        for row in range(len(sums) - 1):
            if factors[row] == 0:
                continue
            if not sums[row] > 0:
                return -np.inf
            if sweep == sweeps - 1:
                total -= math.log(factors[row]) + (row >= terms)
            elif row >= terms:
                factors[row] *= min(sums[row] ** -PARAMS.damping, PARAMS.largest_step)
    return total


@outlined
def _surest_row(active: Active, count: int, choices: int) -> int:
    """Among the first rows, the one whose marginals are most concentrated."""
    sums = active.sums
    for row in range(len(sums)):
        sums[row] = 0.0
    for k in range(count):
        for row in active.rows[k]:
            sums[row] += active.marginal[k] * active.marginal[k]
    best = 0
    for row in range(choices):
        best = row if sums[row] > sums[best] else best
    return best


@inner
def _make_move(sets: WeightedSets, parents: Layer, move: Record, child: Record, factors: Floats) -> None:
    """Give the child its parent's cost and factors, with the move's set added and its rows closed."""
    dummy_row = len(factors) - 1
    for row in range(len(factors)):
        factors[row] = parents.factors[move.parent, row]
    child.cost = parents.states[move.parent].cost
    if move.index >= 0:
        child.cost += sets.cost[move.index]
        for row in sets.rows[move.index]:
            factors[row] = row == dummy_row


@inner
def _filter_sets(
    sets: WeightedSets, candidates: Places, child: Record, factors: Floats, fitting: Places, active: Active
) -> int:
    """Store the candidates that still fit the child from its `first` on, and count those made active."""
    width = sets.rows.shape[1]
    least = PARAMS.negligible if len(candidates) > PARAMS.few else 0.0
    end = child.first
    count = np.int64(0)
    for index in candidates:
        marginal = sets.weight[index] if child.cost + sets.cost[index] < sets.cutoff else 0.0
        for place in range(width):
            marginal *= factors[sets.rows[index, place]]
        fitting[end] = index
        end += marginal > 0
        if marginal > least:
            active.number[count] = index
            active.weight[count] = sets.weight[index]
            for place in range(width):
                active.rows[count, place] = sets.rows[index, place]
            count += 1
    child.end = end
    return int(count)


@inner
def _propose(active: Active, count: int, row: int, state: int, score: float, proposals: np.ndarray) -> int:
    """Propose the likely sets that cover the row as moves from the state, and count them."""
    proposed = 0
    for k in range(count):
        if active.marginal[k] > PARAMS.least_move_marginal:
            for covered in active.rows[k]:
                if covered == row and proposed < len(proposals):
                    proposal = proposals[proposed]
                    proposal.parent = state
                    proposal.index = active.number[k]
                    proposal.promise = score + math.log(active.marginal[k])
                    proposed += 1
    return proposed


@kernel
def grow_layer(
    sets: WeightedSets,
    parents: Layer,
    moves: Annotated[np.ndarray, MOVE],
    children: Layer,
    proposals: Annotated[np.ndarray, MOVE],
    active: Active,
    sweeps: int,
    work: Floats,
) -> tuple[int, int]:
    """Make the moves in turn, until `work[0]` nanoseconds or the children's space run out.

    Returns the number of children, and of the moves that they propose.
    Invariant: a state's fitting sets cover open rows only, and keep its cost under the cutoff.
    """
    width = sets.rows.shape[1]
    rows = len(active.sums) - 1
    # A move must take a term, so jobs that can stay alone are not branched on.
    choices = rows if sets.rows[-1, 0] < sets.terms else sets.terms
    filled = 0
    proposed = 0
    for number in range(len(moves)):
        parent = parents.states[moves[number].parent]
        candidates = parents.fitting[parent.first : parent.end]
        if (number and work[0] < 0) or filled + len(candidates) > len(children.fitting):
            return number, proposed
        child = children.states[number]
        factors = children.factors[number]
        child.first = filled
        _make_move(sets, parents, moves[number], child, factors)
        count = _filter_sets(sets, candidates, child, factors, children.fitting, active)
        child.score = _log_completions(active, count, sets.terms, factors, sweeps) - child.cost
        sweep_work = PARAMS.entry_work * width * count + PARAMS.row_work * rows
        work[0] -= width * len(candidates) + sweeps * sweep_work
        if child.score > -np.inf:
            filled = child.end
            surest = _surest_row(active, count, choices)
            proposed += _propose(active, count, surest, number, child.score, proposals[proposed:])
    return len(moves), proposed
