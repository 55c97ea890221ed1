"""The general route: a MILP proposes machines and orders, and each proposal is settled and then excluded."""

import math
from collections.abc import Callable

import numpy as np

from pyomo_diseconomy.scheduling.ordering.formulation import Formulation, units_for
from pyomo_diseconomy.scheduling.ordering.parts import Part, rows_of
from pyomo_diseconomy.scheduling.ordering.settling import settle, solved
from pyomo_diseconomy.scheduling.shop.jobs import Shop
from pyomo_diseconomy.scheduling.shop.windows import Window, window_under
from pyomo_diseconomy.support.arrays import Floats, Ints
from pyomo_diseconomy.support.clock import Clock
from pyomo_diseconomy.support.highs import Solver, Verdict

# As shares of the cost's scale: HiGHS's unit, and what is taken off its bound against its tolerances.
COST_UNIT = 1e-3
SAFETY = 1e-6
# HiGHS cuts off solutions by mistake where entries come near its tolerance, so they are kept far above it.
RESOLUTION = 1e-5
TOLERANCE = 1e-8
# So many proposals are settled that the MILP cannot tell from the best solution.
MOST_TIES = 150
# The first tangents touch at these shares of the way from a job's cheapest end to either end of its window.
LADDER = np.geomspace(0.02, 1, 10)
# The most ends whose limits are sought by an LP each, and the share by which those are widened.
MOST_PROBES = 30
PROBE_MARGIN = 0.1
# The most open pairs of jobs that a MILP is made for.
MOST_PAIRS = 30_000


class Compact:
    """One part of the problem, solved in attempts."""

    def __init__(self, shop: Shop, part: Part, clock: Clock) -> None:
        self._shop = shop
        self._part = part
        self._clock = clock
        self._rows = rows_of(shop, part)
        self._tangents: list[Floats] = []
        self._excluded: list[tuple[Ints, Ints]] = []
        self._settled = math.inf
        self._ties = 0
        self._stuck = False

    def solve(
        self,
        cutoff: float,
        offer: Callable[[Floats], float],
        nodes: int,
        rounds: int,
        until: float = math.inf,
    ) -> tuple[float, bool]:
        """A bound on the part's solutions under the ceiling, and whether nothing is left to try.

        Each solution found goes to `offer`, which returns the ceiling that holds from then on.
        """
        bound = -math.inf
        for _ in range(rounds):
            window = self._window(cutoff)
            if window is None:
                bound = cutoff
                break
            form = self._formulation(self._part, window, cutoff - window.floor)
            for binaries, orders in self._excluded:
                form.exclude(binaries, orders)
            margin = SAFETY * form.scale
            unit = COST_UNIT * form.scale
            options = {"mip_max_nodes": nodes, "mip_feasibility_tolerance": TOLERANCE}
            answer = solved(form.program(RESOLUTION), unit, cutoff + 2 * margin, self._clock, until, options)
            # With no ceiling the scale is a guess, and the best solution may lie far beyond it.
            proven = answer.bound - margin if cutoff < math.inf or answer.x is None else -math.inf
            bound = max(bound, window.floor, min(proven, cutoff))
            self._ties += answer.bound + 2 * margin >= cutoff
            if answer.x is not None and bound < cutoff:
                cutoff = min(cutoff, self._learn(form, answer.x, bound, offer))
            self._stuck |= answer.verdict is Verdict.FAILED or self._ties > MOST_TIES
            if bound >= cutoff or self._stuck or answer.verdict is Verdict.UNFINISHED:
                break
        return min(bound, self._settled), bound >= cutoff or self._stuck

    def _window(self, cutoff: float) -> Window | None:
        """Where only several rows and costs together limit an end, an LP without the orders finds how far."""
        shop = self._shop
        part = self._part
        window = window_under(shop, self._rows, part.box, cutoff)
        if window is None or cutoff == math.inf:
            return window
        upper = window.box.upper.copy()
        endless = shop.completions[np.isinf(upper[shop.completions])]
        if not 0 < len(endless) <= MOST_PROBES:
            return window
        form = self._formulation(part._replace(open=part.open[:, :0]), window, math.inf)
        program = form.program(RESOLUTION)
        program.integer[:] = False
        limit = program.add_rows(-np.inf, (cutoff - program.offset) / form.scale + SAFETY)
        program.add_entries(limit, np.arange(len(program.cost)), program.cost / form.scale)
        program.offset = 0.0
        for variable in endless:
            program.cost = -1.0 * (np.arange(len(program.cost)) == variable)
            answer = Solver(program, 1.0).solve(self._clock)
            if answer.verdict is Verdict.OPTIMAL and answer.x is not None:
                upper[variable] = form.point(answer.x + PROBE_MARGIN * (np.abs(answer.x) + 1))[variable]
        return window_under(shop, self._rows, window.box._replace(upper=upper), cutoff)

    def _formulation(self, part: Part, window: Window, room: float) -> Formulation:
        shop = self._shop
        ends = self._shop.completions
        (lower, upper) = window.box
        origin = window.cheapest
        units = units_for(
            shop, np.where(upper - lower < np.inf, upper - lower, np.where(shop.on_clock, shop.work, 1))
        )
        form = Formulation(shop, part, self._rows, window, origin, units, room)
        later = np.where(upper < np.inf, upper - origin, units)[ends]
        spans = [later, (lower - origin)[ends]] if shop.costs.falls.any() else [later]
        ladder = [origin[ends] + share * span for span in spans for share in LADDER]
        form.add_tangents([origin[ends], *ladder, *self._tangents])
        return form

    def _learn(
        self, form: Formulation, values: Floats, bound: float, offer: Callable[[Floats], float]
    ) -> float:
        """Settle the proposal, on which `bound` already holds, and return the new ceiling."""
        shop = self._shop
        part = self._part
        x = form.point(values)
        machine = shop.plan_of(x).machine
        orders = np.hstack([part.open, part.open[::-1]])
        shared = machine[orders[0]] == machine[orders[1]]
        chosen = shared & (values[form.orders] > 0.5)
        if (shared.reshape(2, -1)[0] & ~chosen.reshape(2, -1).any(axis=0)).any():
            self._stuck = True
            return math.inf
        taken = np.flatnonzero(chosen)
        binaries = shop.variables[shop.jobs, machine]
        upper = part.box.upper.copy()
        upper[np.setdiff1d(shop.variables[shop.variables >= 0], binaries)] = 0
        closed = Part(
            part.box._replace(upper=upper), np.hstack([part.fixed, orders[:, taken]]), orders[:, :0]
        )
        best, proven = settle(shop, closed, self._clock, x[shop.completions])
        self._settled = min(self._settled, max(proven, bound))
        self._excluded.append((binaries, taken))
        self._tangents.append((x if best is None else best)[shop.completions])
        return math.inf if best is None else offer(best)
