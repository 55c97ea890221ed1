"""One layer of a beam search for set partitioning, which ranks partial solutions by their free energy.

A set has the weight exp(-cost / temperature). Each open row has a factor, and a set's *share* is its weight
times the factors of its rows. The factors are scaled until every row's shares add up to 1. Their logarithms
then estimate the total weight of all completions, which says more than a bound on the best one does.
"""

import math
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.search.partitioning.dual_simplex import Sets
from pyomo_diseconomy.support.arrays import Floats, Places
from pyomo_diseconomy.support.jit.decorators import kernel, outlined

# Add the set at `index` to the state `parent`. `promise` estimates the result's score.
MOVE = np.dtype([("parent", np.int64), ("index", np.int64), ("promise", float)])
# The sets that still fit a state are `fitting[first:end]`.
STATE = np.dtype([("first", np.int64), ("end", np.int64), ("cost", float), ("score", float)])
# Sets with less share than this are left out of the scaling, unless few fit at all.
NEGLIGIBLE = 1e-4
FEW = 300
LEAST_MOVE_SHARE = 1e-3
# All jobs are scaled at once, so each takes only part of its step.
DAMPING = 0.6
LARGEST_STEP = 20.0


class Layer(NamedTuple):
    """States with equally many sets. A closed row has the factor 0, and the dummy row 1."""

    states: np.ndarray
    factors: Floats
    fitting: Places


class Active(NamedTuple):
    """The sets being scaled, in the order of their terms. `sums` has an entry per row."""

    number: Places
    rows: Places
    weight: Floats
    share: Floats
    sums: Floats

    @classmethod
    def sized(cls, sets: Sets, rows: int) -> "Active":
        count = len(sets.cost)
        by_set = np.empty(count, np.uint32), np.empty_like(sets.rows), np.empty(count), np.empty(count)
        return cls(*by_set, np.empty(rows + 1))


@outlined
def _scale(active: Active, count: int, terms: int, factors: Floats, sweeps: int) -> float:
    """The logarithm of the completions' total weight; -inf if some open row has no set."""
    rows = active.rows
    share = active.share
    sums = active.sums
    width = active.rows.shape[1]
    total = 0.0
    for sweep in range(sweeps):
        for row in range(len(sums)):
            sums[row] = 0.0
        first = 0
        total = 0.0
        while first < count:
            head = rows[first, 0]
            end = first
            weight = 0.0
            while end < count and rows[end, 0] == head:
                product = active.weight[end]
                for place in range(1, width):
                    product *= factors[rows[end, place]]
                share[end] = product
                weight = weight + product
                end = end + 1
            if head < terms:
                factors[head] = 1 / weight
            else:  # a job by itself
                total += weight * factors[head]
            for k in range(first, end):
                share[k] = part = share[k] * factors[head]
                for place in range(width):
                    sums[rows[k, place]] += part
            first = end
        for row in range(len(sums) - 1):
            if factors[row] == 0:
                continue
            if not sums[row] > 0:
                return -np.inf
            if sweep == sweeps - 1:
                total -= math.log(factors[row]) + (row >= terms)
            elif row >= terms:
                factors[row] *= min(sums[row] ** -DAMPING, LARGEST_STEP)
    return total


@outlined
def _surest_row(active: Active, count: int, choices: int) -> int:
    """Among the first rows, the one whose shares are most concentrated."""
    sums = active.sums
    best = 0
    for row in range(len(sums)):
        sums[row] = 0.0
    for k in range(count):
        for row in active.rows[k]:
            sums[row] += active.share[k] * active.share[k]
    for row in range(choices):
        best = row if sums[row] > sums[best] else best
    return best


@kernel
def grow_layer(
    sets: Sets,
    weights: Floats,
    terms: int,
    cutoff: float,
    parents: Layer,
    moves: np.ndarray,
    children: Layer,
    next_moves: np.ndarray,
    active: Active,
    sweeps: int,
    work: Floats,
) -> tuple[int, int]:
    """Make the moves in turn, until `work[0]` nanoseconds or the room run out. An index of -1 adds no set.

    Costs are in temperatures. Returns the number of children, and of the moves that they propose.
    """
    width = sets.rows.shape[1]
    rows = len(active.sums) - 1
    filled = 0
    proposed = 0
    # A move must take a term, so jobs that can stay alone are not branched on.
    choices = rows if sets.rows[-1, 0] < terms else terms
    for number in range(len(moves)):
        move = moves[number]
        parent = parents.states[move.parent]
        child = children.states[number]
        factors = children.factors[number]
        if (number and work[0] < 0) or filled + parent.end - parent.first > len(children.fitting):
            return number, proposed
        for row in range(rows + 1):
            factors[row] = parents.factors[move.parent, row]
        child.first = filled
        child.cost = parent.cost
        count = np.int64(0)
        if move.index >= 0:
            child.cost += sets.cost[move.index]
            for row in sets.rows[move.index]:
                factors[row] = row == rows
        least = NEGLIGIBLE if parent.end - parent.first > FEW else 0.0
        for index in parents.fitting[parent.first : parent.end]:
            share = weights[index] if child.cost + sets.cost[index] < cutoff else 0.0
            for place in range(width):
                share *= factors[sets.rows[index, place]]
            children.fitting[filled] = index
            filled += share > 0
            if share > least:
                active.number[count] = index
                active.weight[count] = weights[index]
                for place in range(width):
                    active.rows[count, place] = sets.rows[index, place]
                count += 1
        child.end = filled
        child.score = _scale(active, count, terms, factors, sweeps) - child.cost
        work[0] -= width * (parent.end - parent.first) + sweeps * (1.5 * width * count + 10 * rows)
        if not child.score > -np.inf:
            filled = child.first
            continue
        surest = _surest_row(active, count, choices)
        for k in range(count):
            for row in active.rows[k, : width if active.share[k] > LEAST_MOVE_SHARE else 0]:
                if row == surest and proposed < len(next_moves):
                    proposal = next_moves[proposed]
                    proposal.parent = number
                    proposal.index = active.number[k]
                    proposal.promise = child.score + math.log(active.share[k])
                    proposed += 1
    return len(moves), proposed
