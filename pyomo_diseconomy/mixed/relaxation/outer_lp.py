"""The lifted problem as an LP that gains a cut wherever a height lies under its curve."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.errors import UnboundedError
from pyomo_diseconomy.mixed.relaxation.certificate import Certificate, Prover
from pyomo_diseconomy.mixed.relaxation.epigraphs import Cuts
from pyomo_diseconomy.mixed.relaxation.lifting import Lifting
from pyomo_diseconomy.mixed.relaxation.narrow_lp import TOLERANCE, NarrowLp, narrowed
from pyomo_diseconomy.mixed.relaxation.path_lp import PathLp
from pyomo_diseconomy.mixed.relaxation.points import Box, LpPoint, Root
from pyomo_diseconomy.mixed.relaxation.pricing import Pricing
from pyomo_diseconomy.mixed.relaxation.scales import Scales, scales_at
from pyomo_diseconomy.mixed.relaxation.separation import Shortage, is_tame, row_sizes, shortage_at, tame_cuts
from pyomo_diseconomy.support.arrays import Floats
from pyomo_diseconomy.support.clock import Clock
from pyomo_diseconomy.support.highs import Answer, Verdict
from pyomo_diseconomy.support.linear_rows import LinearRows

# A cost that still falls with a variable at this many times its typical value is taken to have no end.
FURTHEST_FENCE = 1e15


class OuterParams(NamedTuple):
    """Which cuts the LP holds, and what its work counts for.

    Attributes
    ----------
    spare_cuts, cuts_per_curve, idle_solves
        Past so many cuts, and so many more for each curve, those go that were slack in so many solves.
    least_priced
        Fewer switched curves are not worth pricing.
    widening, near_part
        An LP that is unbounded for lack of cuts gets a *fence*: bounds at this many times the variables'
        typical values. It moves out by that factor at a point whose heights are right to this part.
    easing
        Units that are too fine for the cuts are tried this many times larger.
    least_doublings
        Scales that differ by no more are not worth a new LP.
    most_rescales, most_rounds
        In one call of `solve`.
    solve_effort, entry_effort, step_effort
        The effort of a solve, of each of its rows and columns, and of a simplex step for each of those.
    """

    spare_cuts: int = 150
    cuts_per_curve: float = 3.0
    idle_solves: int = 20
    least_priced: int = 50
    widening: float = 100.0
    near_part: float = 0.1
    easing: float = 64.0
    least_doublings: int = 2
    most_rescales: int = 30
    most_rounds: int = 1000
    solve_effort: float = 5e-4
    entry_effort: float = 4e-7
    step_effort: float = 1e-8


PARAMS = OuterParams()


class OuterLp:
    """It never leaves the box that it was made for. Its cuts hold everywhere.

    One thread at a time may use it. `is_bounded` says that the problem is known to have a bound.
    """

    def __init__(self, lifting: Lifting, box: Box, scales: Scales, cuts: Cuts, is_bounded: bool) -> None:
        self._take(lifting)
        self.scales = scales
        self.cuts = cuts
        self.effort = 0.0
        self._last: Floats = np.zeros(len(lifting.program.cost))
        self._solves = 0
        self._fence = math.inf
        self._is_wary = False
        self._is_bounded = is_bounded
        self._has_paths = lifting.descent is not None
        self._lp: NarrowLp | None = None
        self.narrow(box)

    def _take(self, lifting: Lifting) -> None:
        self.lifting = lifting
        self._prover = Prover(lifting)
        has_switches = np.count_nonzero(lifting.epigraphs.share_slope) >= PARAMS.least_priced
        pricing = Pricing(lifting) if has_switches else None
        self._pricing = pricing if pricing and pricing.count >= PARAMS.least_priced else None

    def narrow(self, box: Box) -> None:
        """Make this its box, for a smaller LP."""
        self.box = box
        self._narrowing = narrowed(self.lifting, *box)
        if self._narrowing is not None:
            self._lower = np.maximum(self._narrowing.lower, self.lifting.reach[0])
            self._upper = np.maximum(np.minimum(self._narrowing.upper, self.lifting.reach[1]), self._lower)
            self._lower[self.lifting.integers], self._upper[self.lifting.integers] = box
            self._load()

    def add_rows(self, rows: LinearRows) -> None:
        """Rows that every solution keeps. Its `lifting` becomes a new one."""
        assert self._narrowing is not None and self._lp is not None
        earlier = self._lp
        self._take(self.lifting.with_added((*self.lifting.added, rows)))
        is_kept = np.append(self._narrowing.rows, np.ones(len(rows.upper), bool))
        self._narrowing = self._narrowing._replace(rows=is_kept)
        self._load()
        self._lp.start_from(earlier)

    def _load(self) -> None:
        """Hand HiGHS the LP afresh, at the present scales."""
        lifting, narrowing, earlier = self.lifting, self._narrowing, self._lp
        assert narrowing is not None
        reach = np.full(len(narrowing.lower), math.inf)
        reach[: len(self.scales.typical)] = self._fence * self.scales.typical
        lower, upper = narrowing.lower, narrowing.upper
        narrowing = narrowing._replace(
            lower=np.where(np.isinf(lower), np.minimum(upper, 0) - reach, lower),
            upper=np.where(np.isinf(upper), np.maximum(lower, 0) + reach, upper),
        )
        if self._has_paths and (start := lifting.descent) is not None:
            paths = earlier.paths if isinstance(earlier, PathLp) else start.paths
            self._lp = PathLp(lifting, self.scales, narrowing, start.flows, paths)
        else:
            self._lp = NarrowLp(lifting, self.scales, narrowing)
        if self._is_wary:
            self._lp.turn_wary()
        integers = lifting.integers
        lower, upper = np.maximum(self._lower, narrowing.lower), np.minimum(self._upper, narrowing.upper)
        self._lp.set_integer_bounds(integers, lower[integers], upper[integers])
        self.effort += PARAMS.solve_effort * 10 + PARAMS.entry_effort * lifting.rows.matrix.nnz
        cuts = self.cuts
        self.cuts = cuts.only(np.zeros(0, np.int64))
        self._used_at = np.zeros(0)
        self._add(cuts.only(is_tame(cuts, self.scales)))

    def restrict(self, lower: Floats, upper: Floats) -> None:
        """Keep the integers within these bounds, which must lie in its box, until the next call."""
        if self._narrowing is None or self._lp is None:
            return
        integers = self.lifting.integers
        changed = np.flatnonzero((lower != self._lower[integers]) | (upper != self._upper[integers]))
        self._lower[integers], self._upper[integers] = lower, upper
        self._lp.set_integer_bounds(integers[changed], lower[changed], upper[changed])

    def _add(self, cuts: Cuts) -> int:
        assert self._lp is not None
        if not (is_needed := self._lp.is_free[cuts.columns[:, 0]]).all():
            cuts = cuts.only(is_needed)
        if len(cuts.lower):
            self.cuts = self.cuts.plus(cuts)
            self._used_at = np.concatenate((self._used_at, np.full(len(cuts.lower), self._solves)))
            self._lp.add(cuts, 1 / row_sizes(cuts, self.scales))
        return len(cuts.lower)

    def solve(self, clock: Clock, enough: Callable[[LpPoint], bool], until: float = math.inf) -> LpPoint:
        """Add cuts until a point is `enough`, no cut is left, or the time is up.

        Raises
        ------
        UnboundedError
            If no tangent stops the cost from falling.
        """
        if self._narrowing is None:
            return LpPoint(math.inf)
        point = LpPoint(-math.inf)
        rescales = 0
        for _ in range(PARAMS.most_rounds):
            answer = self._answer(clock, until)
            if answer.verdict is Verdict.INFEASIBLE and self._is_proven_empty():
                return LpPoint(math.inf)
            if answer.x is None or answer.duals is None:
                if self._recovers_from(answer.verdict):
                    continue
                break
            shortage = shortage_at(self.lifting, self.scales, answer.x)
            point = self._point(answer.x, answer.duals, shortage, point.bound)
            if enough(point):
                break
            if self._moves_fence(point, shortage):
                continue
            if rescales < PARAMS.most_rescales and self._rescale(answer.x, shortage):
                rescales += 1
            elif not self._refine(answer.x, shortage.cuts):
                break
        return point

    def _recovers_from(self, verdict: Verdict) -> bool:
        """After a solve with no usable answer: whether there is another way to try."""
        if verdict is Verdict.UNFINISHED:
            return False
        is_fenced_out = verdict is Verdict.INFEASIBLE and self._fence < FURTHEST_FENCE
        if is_fenced_out or (verdict is Verdict.UNBOUNDED_OR_INFEASIBLE and self._fence == math.inf):
            self._fence = PARAMS.widening * (self._fence if is_fenced_out else 1)
        elif self._is_wary:
            return False
        else:
            self._is_wary = True
        self._load()
        return True

    def _moves_fence(self, point: LpPoint, shortage: Shortage) -> bool:
        """A fence goes once the cuts give a bound, and moves out if they are near enough and give none."""
        assert point.values is not None
        if point.certificate.bound > -math.inf:
            fence = math.inf
        elif shortage.lack > PARAMS.near_part * shortage.magnitude or shortage.excess > PARAMS.near_part:
            return False
        else:
            reached = (np.abs(point.values[: len(self.scales.typical)]) / self.scales.typical).max(initial=0)
            if reached >= FURTHEST_FENCE and not self._is_bounded:
                raise UnboundedError(
                    "its objective improves without end, as far as floating point can follow it"
                )
            fence = (
                PARAMS.widening * self._fence if self._fence / 2 <= reached < FURTHEST_FENCE else self._fence
            )
        if fence == self._fence:
            return False
        self._fence = fence
        if not self._rescale(point.values, shortage, is_due=True):
            self._load()
        return True

    def first_bound(self, clock: Clock) -> float:
        """The bound of one solve, with the cuts that it has."""
        answer = self._answer(clock, math.inf)
        if answer.verdict is Verdict.INFEASIBLE and self._is_proven_empty():
            return math.inf
        if answer.x is None or answer.duals is None:
            return -math.inf
        return self._best_certificate(answer.x, answer.duals).bound

    def _rescale(self, v: Floats, shortage: Shortage, is_due: bool = False) -> bool:
        """Take the units that the point calls for, as far as the cuts that it rests on stay tame.

        A point that no cut can improve gets other sizes too, if those are off.
        """
        assert self._lp is not None
        if not is_due and shortage.units is None and (len(shortage.cuts.lower) or self._lp.has_news):
            return False
        units = self.scales.units if shortage.units is None else shortage.units
        binding = self.binding_cuts()
        while not is_tame(binding, scales := scales_at(self.lifting, self.scales, v, units)).all():
            if (units >= self.scales.units).all():
                scales = scales._replace(sizes=np.minimum(scales.sizes, self.scales.sizes))
                scales.sizes[self.lifting.epigraphs.heights] = units[self.lifting.budgets.owners]
                break
            units = np.maximum(units, np.minimum(PARAMS.easing * units, self.scales.units))
        if np.abs(np.log2(scales.sizes / self.scales.sizes)).max() <= PARAMS.least_doublings:
            return False
        self.scales = scales
        self.cuts = self.cuts.plus(shortage.cuts)
        self._load()
        return True

    def _refine(self, v: Floats, cuts: Cuts) -> bool:
        """False if nothing is left to add."""
        assert self._lp is not None
        self._drop_idle_cuts(v)
        if self._add(cuts) or self._lp.has_news:
            return True
        if not self._has_paths:
            return False
        self._has_paths = False
        self._load()
        return True

    def _answer(self, clock: Clock, until: float) -> Answer:
        assert self._lp is not None
        answer = self._lp.resolve(clock, until)
        self._solves += 1
        size = np.count_nonzero(self._lp.is_free) + len(self.cuts.lower)
        self.effort += PARAMS.solve_effort + PARAMS.entry_effort * len(self._last)
        self.effort += PARAMS.step_effort * size * answer.iterations
        return answer

    def _is_proven_empty(self) -> bool:
        assert self._lp is not None
        if (ray := self._lp.ray()) is None:
            return False
        self._note_use(ray)
        return self._certificate(ray, self.cuts, 0.0).bound > 0

    def _certificate(self, duals: Floats, cuts: Cuts, unit: float) -> Certificate:
        return self._prover.certificate(
            duals, cuts, (self._lower, self._upper), self._last, self.scales.sizes, unit
        )

    def _note_use(self, duals: Floats) -> None:
        self._cut_duals = duals[self.lifting.program.row_count :]
        self._used_at[self._cut_duals != 0] = self._solves

    def _best_certificate(self, v: Floats, duals: Floats) -> Certificate:
        self._last = v
        self._note_use(duals)
        plain = self._certificate(duals, self.cuts, self.scales.unit)
        self._is_bounded |= plain.bound > -math.inf
        if self._pricing is None:
            return plain
        priced = self._certificate(*self._pricing.priced(duals, self.cuts), self.scales.unit)
        # Where they tie, the priced one has the better reduced costs.
        return priced if priced.bound >= plain.bound - TOLERANCE / 10 * abs(plain.bound) else plain

    def _point(self, v: Floats, duals: Floats, shortage: Shortage, known: float) -> LpPoint:
        program = self.lifting.program
        certificate = self._best_certificate(v, duals)
        bound = max(known, certificate.bound)
        deficit = program.offset + float(program.cost @ v) + shortage.lack - bound
        return LpPoint(
            bound, v, certificate, deficit, shortage.excess, shortage.magnitude, duals[: program.row_count]
        )

    def _drop_idle_cuts(self, v: Floats) -> None:
        assert self._lp is not None
        curves = np.count_nonzero(self._lp.is_free[self.lifting.epigraphs.heights])
        if len(self._used_at) <= PARAMS.spare_cuts + PARAMS.cuts_per_curve * curves:
            return
        is_idle = self._used_at < self._solves - PARAMS.idle_solves
        # A tight row may be out of the basis, which HiGHS would then have to mend.
        is_idle &= self.cuts.shortfalls(v) < -10 * TOLERANCE * row_sizes(self.cuts, self.scales)
        if np.count_nonzero(is_idle) > PARAMS.spare_cuts / 10:
            self._lp.drop(np.flatnonzero(is_idle))
            self.cuts = self.cuts.only(~is_idle)
            self._used_at = self._used_at[~is_idle]

    def as_root(self, point: LpPoint) -> Root:
        """The point must be its latest."""
        return Root(point, self.scales, self.cuts, self._cut_duals, self.effort)

    def binding_cuts(self) -> Cuts:
        """Those that the last answer rests on."""
        return self.cuts if self._narrowing is None else self.cuts.only(self._used_at >= self._solves)

    def fixed_cuts(self) -> Cuts:
        """Those at the loads that its box leaves no choice in."""
        epigraphs = self.lifting.epigraphs
        if self._narrowing is None:
            return self.cuts.only(np.zeros(0, np.int64))
        lower, upper, _ = self._narrowing
        is_fixed = (lower == upper)[epigraphs.heights]
        points = np.where(
            is_fixed, epigraphs.points(np.where(lower == upper, lower, 0.0)), self.scales.origins
        )
        cuts = tame_cuts(self.lifting, self.scales, points)
        return cuts.only(is_fixed[cuts.owner] & (epigraphs.shares(lower) != 0)[cuts.owner])
