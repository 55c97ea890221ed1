"""Rows that the structures imply for the terms' switches, added to the LP where its point breaks them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.pricing.terms.switches import NO_SWITCH
from pyomo_diseconomy.relaxation.bound import Certificate
from pyomo_diseconomy.relaxation.column_generation import Relaxation
from pyomo_diseconomy.relaxation.start.prices import Start
from pyomo_diseconomy.support.arrays import Floats, joined, starts_of
from pyomo_diseconomy.support.linear_rows import LinearRows

MakeLp = Callable[[Instance, Start], Relaxation]


class CoverParams(NamedTuple):
    """When they are looked for.

    Attributes
    ----------
    rounds, tolerance
        How far the LP is solved first. Covers of a point that is far off gain little.
    """

    rounds: int = 150
    tolerance: float = 2e-3


PARAMS = CoverParams()


def may_have_covers(instance: Instance) -> bool:
    """Whether a structure's variables need switches."""
    is_switched = instance.enforced.switch[instance.items.term] != NO_SWITCH
    return bool(instance.decomposition.in_block[instance.items.variable[is_switched]].any())


def with_covers(lp: Relaxation, make: MakeLp, late: Callable[[], bool]) -> Relaxation:
    """This LP, or one that `make` builds for its instance with more rows."""
    if not may_have_covers(lp.instance):
        return lp
    lp.advance(PARAMS.tolerance, PARAMS.rounds, late, prove=False)
    tighter = None if late() else covering(lp.instance, lp.best, lp.rough_point().x, make)
    return tighter or lp


def covering(instance: Instance, certificate: Certificate, x: Floats, make: MakeLp) -> Relaxation | None:
    """An LP that starts from these prices, with the covers that x breaks; None if it breaks none."""
    if (rows := _broken_covers(instance, x)) is None:
        return None
    instance = Instance(instance.problem.with_implied(rows), instance.decomposition)
    return make(instance, Start.at(certificate, x, instance))


def _broken_covers(instance: Instance, x: Floats) -> LinearRows | None:
    items = instance.items
    switch = instance.enforced.switch[items.term]
    switch_of = np.full(len(x), -1)
    switch_of[items.variable[switch != NO_SWITCH]] = items.variable[switch[switch != NO_SWITCH]]
    covers = [
        cover for each in instance.decomposition.structures for cover in each.broken_covers(switch_of, x)
    ]
    if not covers:
        return None
    variables = joined([cover.variables for cover in covers])
    start = starts_of([len(cover.variables) for cover in covers])
    matrix = csr_array((np.ones(len(variables)), variables, start), (len(covers), len(x)))
    return LinearRows(
        matrix, np.array([cover.least for cover in covers], float), np.full(len(covers), np.inf)
    )
