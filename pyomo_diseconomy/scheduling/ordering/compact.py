"""The general route: a MILP proposes machines and orders, and each proposal is settled and then excluded."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.scheduling.ordering.formulation import Formulation, units_for
from pyomo_diseconomy.scheduling.ordering.parts import Part, rows_of
from pyomo_diseconomy.scheduling.ordering.settling import settle, solved
from pyomo_diseconomy.scheduling.shop.jobs import Shop
from pyomo_diseconomy.scheduling.shop.plans import plan_of
from pyomo_diseconomy.scheduling.shop.windows import Window, window_under
from pyomo_diseconomy.support.arrays import Floats, Ints
from pyomo_diseconomy.support.clock import Clock
from pyomo_diseconomy.support.highs import Solver, Verdict

# As parts of the cost's scale: HiGHS's unit, and what is taken off its bound against its tolerances.
COST_UNIT = 1e-3
SAFETY = 1e-6
# HiGHS cuts off solutions by mistake where entries come near its tolerance, so they are kept far above it.
RESOLUTION = 1e-5
TOLERANCE = 1e-8
# The part by which a limit from an LP is widened, against HiGHS's tolerances.
PROBE_MARGIN = 0.1


class CompactParams(NamedTuple):
    """The sizes of the compact MILP.

    Attributes
    ----------
    most_pairs
        The most open pairs of jobs that it is made for.
    most_ties
        So many proposals are settled that it cannot tell from the best solution.
    most_probes
        The most ends whose limits are sought by an LP each.
    tangents, nearest_tangent
        So many first tangents spread geometrically, from this part of the way between a job's cheapest end
        and either end of its window.
    """

    most_pairs: int = 30_000
    most_ties: int = 150
    most_probes: int = 30
    tangents: int = 10
    nearest_tangent: float = 0.02


PARAMS = CompactParams()


class Attempt(NamedTuple):
    """A bound on a part's solutions under the cutoff, and whether nothing is left to try."""

    bound: float
    done: bool


class CompactMilp:
    """One part of the problem, solved in attempts."""

    def __init__(self, shop: Shop, part: Part, clock: Clock) -> None:
        self._shop = shop
        self._part = part
        self._clock = clock
        self._rows = rows_of(shop, part)
        self._tangents: list[Floats] = []
        self._excluded: list[tuple[Ints, Ints]] = []
        self._excluded_bound = math.inf
        self._ties = 0
        self._stuck = False

    def solve(
        self,
        cutoff: float,
        offer: Callable[[Floats], float],
        nodes: int,
        rounds: int,
        until: float = math.inf,
    ) -> Attempt:
        """Settle up to `rounds` proposals, each from a MILP of at most so many `nodes`.

        Each solution found goes to `offer`, which returns the cutoff that holds from then on.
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
            # With no cutoff the scale is a guess, and the best solution may lie far beyond it.
            proven = answer.bound - margin if cutoff < math.inf or answer.x is None else -math.inf
            bound = max(bound, window.floor, min(proven, cutoff))
            self._ties += answer.bound + 2 * margin >= cutoff
            if answer.x is not None and bound < cutoff:
                cutoff = min(cutoff, self._settle_and_exclude(form, answer.x, bound, offer))
            self._stuck |= answer.verdict is Verdict.FAILED or self._ties > PARAMS.most_ties
            if bound >= cutoff or self._stuck or answer.verdict is Verdict.UNFINISHED:
                break
        return Attempt(min(bound, self._excluded_bound), bound >= cutoff or self._stuck)

    def _window(self, cutoff: float) -> Window | None:
        """Where only several rows and costs together limit an end, an LP without the orders finds how far."""
        shop = self._shop
        part = self._part
        window = window_under(shop, self._rows, part.box, cutoff)
        if window is None or cutoff == math.inf:
            return window
        upper = window.box.upper.copy()
        unbounded = shop.completions[np.isinf(upper[shop.completions])]
        if not 0 < len(unbounded) <= PARAMS.most_probes:
            return window
        form = self._formulation(part._replace(open=part.open[:, :0]), window, math.inf)
        program = form.program(RESOLUTION)
        program.integer[:] = False
        limit = program.add_rows(-np.inf, (cutoff - program.offset) / form.scale + SAFETY)
        program.add_entries(limit, np.arange(len(program.cost)), program.cost / form.scale)
        program.offset = 0.0
        for variable in unbounded:
            program.cost = -1.0 * (np.arange(len(program.cost)) == variable)
            answer = Solver(program, 1.0).solve(self._clock)
            if answer.verdict is Verdict.OPTIMAL and answer.x is not None:
                upper[variable] = form.point(answer.x + PROBE_MARGIN * (np.abs(answer.x) + 1))[variable]
        return window_under(shop, self._rows, window.box._replace(upper=upper), cutoff)

    def _formulation(self, part: Part, window: Window, room: float) -> Formulation:
        shop = self._shop
        ends = shop.completions
        lower, upper = window.box
        origin = window.cheapest
        widths = upper - lower
        ordinary = np.where(shop.measures_time, shop.work, 1)
        units = units_for(shop, np.where(widths < np.inf, widths, ordinary))
        form = Formulation(shop, part, self._rows, window, origin, units, room)
        later = np.where(upper < np.inf, upper - origin, units)[ends]
        spans = [later, (lower - origin)[ends]] if shop.costs.hinges.falls.any() else [later]
        fractions = np.geomspace(PARAMS.nearest_tangent, 1, PARAMS.tangents)
        spread = [origin[ends] + fraction * span for span in spans for fraction in fractions]
        form.add_tangents([origin[ends], *spread, *self._tangents])
        return form

    def _settle_and_exclude(
        self, form: Formulation, values: Floats, bound: float, offer: Callable[[Floats], float]
    ) -> float:
        """Settle the proposal, on which `bound` already holds, and return the new cutoff."""
        shop = self._shop
        part = self._part
        x = form.point(values)
        machine = plan_of(shop, x).machine
        orders = np.hstack([part.open, part.open[::-1]])
        shared = machine[orders[0]] == machine[orders[1]]
        chosen = shared & (values[form.orders] > 0.5)
        unordered = shared.reshape(2, -1)[0] & ~chosen.reshape(2, -1).any(axis=0)
        if unordered.any():
            self._stuck = True
            return math.inf
        taken = np.flatnonzero(chosen)
        binaries = shop.variables[shop.jobs, machine]
        upper = part.box.upper.copy()
        upper[np.setdiff1d(shop.variables[shop.variables >= 0], binaries)] = 0
        fixed = np.hstack([part.fixed, orders[:, taken]])
        closed = Part(part.box._replace(upper=upper), fixed, open=orders[:, :0])
        best, proven = settle(shop, closed, self._clock, x[shop.completions])
        self._excluded_bound = min(self._excluded_bound, max(proven, bound))
        self._excluded.append((binaries, taken))
        self._tangents.append((x if best is None else best)[shop.completions])
        return math.inf if best is None else offer(best)
