"""The approximation ratios of Makarychev and Sviridenko: moments of P, a Poisson variable of mean 1.

`import pyomo_diseconomy` loads this file, so numpy is imported only where curves are analysed.
"""

import math
import sys
from collections.abc import Callable, Iterable, Sequence
from itertools import accumulate
from numbers import Real
from typing import TYPE_CHECKING

from pyomo_diseconomy.errors import DataError

if TYPE_CHECKING:
    from pyomo_diseconomy.guarantees.growth import Growth

# An exponent, a `Curve`, or a Python function of the load.
CurveLike = float | Callable[[float], float]

_LOG_LARGEST_FLOAT = math.log(sys.float_info.max)
# Past this exponent Laplace's method gives the norm to ten digits.
_HUGE_EXPONENT = 1e6
# Enough for any float.
_NEWTON_STEPS = 20


def fractional_bell(q: float) -> float:
    """The fractional Bell number A_q = E[P**q], the ratio for costs `c * load**q`.

    Parameters
    ----------
    q
        A nonnegative exponent.

    Returns
    -------
    float
        The Bell number for whole q, and `inf` where A_q exceeds the largest float, from about q = 219.

    Examples
    --------
    >>> fractional_bell(3), round(fractional_bell(1.5), 4)
    (5.0, 1.3727)
    """
    q = _exponent(q)
    logarithm = q * _log_norm(q) if q else 0.0
    if logarithm >= _LOG_LARGEST_FLOAT:
        return math.inf
    if not q.is_integer():
        return math.exp(logarithm)
    row = [1]
    for _ in range(int(q)):  # Bell's triangle, so that whole exponents give whole ratios
        row = list(accumulate(row, initial=row[-1]))
    return float(row[0])


def norm_guarantee(q: float) -> float:
    """A_q**(1/q), the ratio for the q-norm of the loads. It stays finite where A_q overflows."""
    q = _exponent(q)
    if q == 0:
        raise DataError("A norm needs a positive exponent; got 0.")
    bell = fractional_bell(q)
    return bell ** (1 / q) if bell < math.inf else math.exp(_log_norm(q))


def convex_guarantee(
    curves: CurveLike | Iterable[CurveLike], loads: tuple[float, float] | None = None
) -> float | None:
    """The ratio A_f = E[a(P)] for minimising increasing convex curves, where a(t) = max f(t*x) / f(x).

    The maximum is over all the curves and all x > 0. Where it has no closed form an upper bound takes its
    place, so the ratio is never better than the truth. A nonnegative f(0) is allowed.

    Parameters
    ----------
    curves
        One or several of: an exponent, a `Curve`, a Python function of the load.
    loads
        For Python functions, `(low, high)`: the smallest weight and the sum of the weights, or any range
        around them. The function is called on a fine grid up to `high`, and its shape is checked there only.

    Returns
    -------
    float or None
        None where A_f is infinite, as for `exp`, or a curve is not known to be increasing and convex.

    Examples
    --------
    >>> convex_guarantee([2, 3])
    5.0
    """
    return _guarantee(curves, loads, convex=True)


def concave_guarantee(
    curves: CurveLike | Iterable[CurveLike], loads: tuple[float, float] | None = None
) -> float | None:
    """The ratio B_f = E[b(P)] for maximising nondecreasing concave curves, where b(t) = min f(t*x) / f(x).

    The parameters are those of `convex_guarantee`.

    Returns
    -------
    float or None
        Between 1 - 1/e and 1, or None where a curve is not known to be nondecreasing and concave.

    Examples
    --------
    >>> round(concave_guarantee(0.5), 3)
    0.773
    """
    return _guarantee(curves, loads, convex=False)


def expected_growth(growths: Sequence["Growth"], convex: bool) -> float:
    """The mean at P of the worst of these growths: the power's mean, corrected where a table is worse."""
    worst = max if convex else min
    exponent = worst((growth.exponent for growth in growths), default=1.0)
    ratio = fractional_bell(exponent) if exponent else 1 - 1 / math.e
    if ratio == math.inf:
        return ratio
    tables = [growth.table for growth in growths if growth.table]
    for t, factors in enumerate(zip(*tables, strict=True), start=1):
        power = float(t) ** exponent
        ratio += (worst(power, *factors) - power) / (math.e * math.factorial(t))
    if tables and convex:
        # The sum of t / (e * t!) over all t beyond the tables' T is below 1 / T!.
        ratio += max(growth.steepening for growth in growths) / math.factorial(len(tables[0]))
    return ratio


def _guarantee(
    curves: CurveLike | Iterable[CurveLike], loads: tuple[float, float] | None, convex: bool
) -> float | None:
    from pyomo_diseconomy.core.curve import Curve
    from pyomo_diseconomy.guarantees.growth import curve_growth, sampled_growth

    several = curves if isinstance(curves, Iterable) and not isinstance(curves, str) else [curves]
    growths = []
    for given in several:
        curve = given if callable(given) else Curve.power(1, _exponent(given))
        if isinstance(curve, Curve) and curve.truth is None:
            growth = curve_growth(curve, convex)
        else:
            growth = sampled_growth(curve, *_load_range(loads), convex)
        if growth is None or curve(0.0) < 0:
            return None
        growths.append(growth)
    ratio = expected_growth(growths, convex)
    return ratio if ratio < math.inf else None


def _exponent(q: object) -> float:
    if not isinstance(q, Real) or not float(q) >= 0:
        raise DataError(f"An exponent must be a nonnegative number; got {q!r}.")
    return float(q)


def _load_range(loads: tuple[float, float] | None) -> tuple[float, float]:
    try:
        low, high = map(float, loads or ())
    except (TypeError, ValueError):
        low = high = math.nan
    if not 0 < low <= high < math.inf:
        raise DataError(
            f"A Python function needs loads=(low, high), with 0 < low <= high < inf; got {loads!r}."
        )
    return low, high


def _log_norm(q: float) -> float:
    """log(A_q) / q, from the terms of the series that lie around its largest."""
    if q == math.inf:
        return q

    def log_term(t: int) -> float:
        return q * math.log(t) - math.lgamma(t + 1) - 1

    # The terms rise while t*log(t) < q, and Newton's method finds that t from above.
    top = max(q, 2.0)
    for _ in range(_NEWTON_STEPS):
        top = top / (1 + math.log(top)) + q / (1 + math.log(top))
    if q > _HUGE_EXPONENT:
        return math.log(top) - 1 + (top - 1 - math.log(1 + math.log(top)) / 2) / q
    # The terms fall off like a normal density of variance under `top`, so those further out add nothing.
    reach = 40 + int(10 * math.sqrt(top))
    logs = [log_term(t) for t in range(max(1, int(top) - reach), int(top) + reach)]
    largest = max(logs)
    return (largest + math.log(math.fsum(math.exp(term - largest) for term in logs))) / q
