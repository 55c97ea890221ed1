"""The convex relaxation with a column for each load. Its cuts are short, so it can afford many."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array

from pyomo_diseconomy.pricing.terms.switches import NO_SWITCH
from pyomo_diseconomy.relaxation.convex.cutting_planes import MOST_MOVES, ConvexLp
from pyomo_diseconomy.support.arrays import Floats, Ints, joined
from pyomo_diseconomy.support.linear_rows import LinearRows
from pyomo_diseconomy.support.program import Program

# A switch that is lower counts as this, so that the load that it stands for stays finite.
LEAST_SWITCH = 1e-6


class TangentParams(NamedTuple):
    """Where the tangents touch. Distances are in usual weights.

    Attributes
    ----------
    first_distances, end_distances
        Of the first ones: to either side of the starting load, and from either end of the range.
    later_distances
        Of later ones, to either side of the LP's load, as parts of the way that it has just come.
    """

    first_distances: tuple[float, ...] = (0.0, 0.4, 2.0)
    end_distances: tuple[float, ...] = (0.0, 2.0, 6.0)
    later_distances: tuple[float, ...] = (0.0, 0.25)


PARAMS = TangentParams()


class LoadCuts(ConvexLp):
    """A load counts in its term's usual weights, and a cost in moves, both from the starting point's."""

    def prices(self) -> Floats:
        rates = -self._padded_duals()[self._load_rows] / self._weights
        return self._minorants.at(rates).prices

    def _add_terms(self, program: Program) -> None:
        instance = self.instance
        items = instance.items
        terms = instance.knapsacks.terms
        self._terms = np.arange(instance.term_count)
        self._weights = terms["usual_weight"].copy()
        self._last_loads = np.clip(instance.problem.loads(self.x), terms["low"], terms["high"])
        self._switches = np.append(items.variable, NO_SWITCH)[instance.enforced.switch]
        self._idle_costs = instance.curves.costs(self._terms, np.zeros(instance.term_count))

        program.add_constant(instance.least_costs.sum())
        self._loads = program.add_columns(0, terms["low"] / self._weights, terms["high"] / self._weights)
        self._costs = program.add_columns(np.full(instance.term_count, self._move_cost), 0, np.inf)
        self._load_rows = program.add_rows(np.zeros(instance.term_count), 0)
        program.add_entries(
            self._load_rows[items.term], items.variable, items.weight / self._weights[items.term]
        )
        program.add_entries(self._load_rows, self._loads, -1)

    def _add_first_cuts(self) -> None:
        terms = self.instance.knapsacks.terms
        around = np.outer(_to_either_side(PARAMS.first_distances), self._weights)
        inwards = np.outer(PARAMS.end_distances, self._weights)
        loads = np.vstack((self._last_loads + around, terms["low"] + inwards, terms["high"] - inwards))
        self._add_tangents(loads, self._terms)

    def _add_cuts(self, values: Floats, tolerance: float) -> bool:
        instance = self.instance
        terms = instance.knapsacks.terms
        on = np.where(self._switches == NO_SWITCH, 1, np.maximum(values[self._switches], LEAST_SWITCH))
        loads = np.clip(values[self._loads] * self._weights / on, terms["low"], terms["high"])
        rates = instance.slopes(loads)
        costs = on * (instance.tangents(rates)[1] + rates * loads) + np.where(
            on < 1, (1 - on) * self._idle_costs, 0
        )
        understated = np.maximum(costs - instance.least_costs - self._move_cost * values[self._costs], 0)
        if not understated.sum() > tolerance:
            return True
        around = np.outer(_to_either_side(PARAMS.later_distances), loads - self._last_loads)
        self._last_loads = loads
        self._add_tangents(loads + around, np.flatnonzero(understated * len(loads) > tolerance))
        return False

    def _add_tangents(self, loads: Floats, chosen: Ints) -> None:
        """At each row of loads, for the chosen terms. Any too steep for the solver is left out."""
        instance = self.instance
        terms = instance.knapsacks.terms
        rates = np.array([instance.slopes(each) for each in np.clip(loads, terms["low"], terms["high"])])
        heights = np.array([instance.tangents(each)[1] for each in rates])
        is_usable = (np.abs(rates) * self._weights < MOST_MOVES * self._move_cost) & np.isfinite(heights)
        cut, place = np.nonzero(is_usable[:, chosen])
        term = chosen[place]
        rates = rates[cut, term]
        heights = heights[cut, term]
        # With its switch off, a term has no load and its idle cost.
        lifts = np.where(self._switches[term] == NO_SWITCH, 0, self._idle_costs[term] - heights)
        lifts = np.clip(np.nan_to_num(lifts), 0, MOST_MOVES * self._move_cost)

        rows = np.tile(np.arange(len(term)), 3)
        columns = joined([self._costs[term], self._loads[term], self._switches[term].clip(0)])
        values = joined([np.full(len(term), self._move_cost), -rates * self._weights[term], lifts], float)
        matrix = coo_array((values, (rows, columns)), (len(term), self._width)).tocsr()
        matrix.eliminate_zeros()
        lower = heights + lifts - instance.least_costs[term]
        self._add_rows(LinearRows(matrix, lower, np.full(len(term), np.inf)))


def _to_either_side(distances: tuple[float, ...]) -> Floats:
    return np.union1d(distances, np.negative(distances))
