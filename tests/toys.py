"""One of each thing that the seams take. docs/architecture.md explains them."""

import itertools

import numpy as np

from pyomo_diseconomy.errors import InfeasibleError
from pyomo_diseconomy.pricing.interface import Pricer
from pyomo_diseconomy.pricing.requests import FREE
from pyomo_diseconomy.search.sharing.interface import Tactic
from pyomo_diseconomy.structures.interface import Structure, Vertices
from pyomo_diseconomy.structures.rounder import Rounder


class Implication(Structure):
    """A row `needer <= needed` on two binaries, whose points are: neither, the needed one, and both."""

    noun = "implications"

    def __init__(self, needed, needer):
        self.variables = np.array([needed, needer])
        self.longest = np.array([2])

    @classmethod
    def detect(cls, problem, unclaimed):
        found = []
        for row in np.flatnonzero(unclaimed.rows & (problem.row_lower < -1) & (problem.row_upper == 0)):
            entries = problem.rows[[row]]
            pair = entries.indices[np.argsort(entries.data)].astype(np.int64)
            if sorted(entries.data) == [-1, 1] and (unclaimed.variables & problem.binary)[pair].all():
                unclaimed.claim(pair, [row])
                found.append(cls(*pair))
        return found

    def census(self):
        return {"implication": 1}

    def cheapest(self, costs, lower, upper, threads=1):
        splits = [(self.variables[:count], self.variables[count:]) for count in range(3)]
        allowed = [ones for ones, zeros in splits if upper[ones].all() and not lower[zeros].any()]
        if not allowed:
            raise InfeasibleError("a binary is fixed at 1, and one that it needs at 0")
        return Vertices.of([min(allowed, key=lambda ones: costs[ones].sum())])

    def rounder(self, problem, x, mixture):
        return Threshold(self.variables, np.minimum.accumulate(x[self.variables]))


class Threshold(Rounder):
    def __init__(self, variables, levels):
        self.variables = variables
        self.levels = levels

    def draw(self, rng):
        return self.variables[self.levels > rng.random()]


class EverySubset(Pricer):
    """Tries all configurations of a term with few items."""

    @classmethod
    def fits(cls, instance):
        return (np.diff(instance.items.start) <= 6) & ~instance.has_own_rows

    def answer(self, requests, prices, tolerance, members):
        instance, knapsacks = self.workspace.instance, self.workspace.knapsacks
        for request in requests:
            term = knapsacks.terms[request["term"]]
            items = np.arange(term["first"], term["end"])
            fixed = np.where(items == request["forced"], 1, knapsacks.fixed[items])
            sets = np.array(list(itertools.product(*((0, 1) if at == FREE else (at,) for at in fixed))))
            loads = sets @ knapsacks.weight[items]
            costs = instance.curves.costs(np.full(len(sets), request["term"]), loads)
            in_range = (term["low"] - term["slack"] <= loads) & (loads <= term["high"] + term["slack"])
            values = np.where(in_range, costs - sets @ prices[items], np.inf)
            margins = 1e-12 * (np.abs(costs) + sets @ np.abs(prices[items]))
            best = values.argmin()
            chosen = items[sets[best] == 1]
            members[term["first"] :][: len(chosen)] = chosen
            request["size"] = len(chosen) if in_range.any() else -1
            request["cost"] = costs[best]
            request["value"] = values[best]
            request["bound"] = (values - margins).min()


class MoveOneJob(Tactic):
    """Gives a random job of the best solution each of its other options."""

    @classmethod
    def fits(cls, state):
        groups = state.instance.groups
        return groups.number > 0 and (groups.least == 1).all() and (groups.most == 1).all()

    def ready(self):
        return self.state.progress.x is not None

    def run(self):
        state = self.state
        options = state.instance.groups.members(state.rng().integers(state.instance.groups.number))
        for option in options:
            x = state.best().copy()
            x[options] = 0
            x[option] = 1
            state.consider(x)
        return 1e-3 * len(options)
