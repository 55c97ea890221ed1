"""`on * cost(p)`, where the rows make p zero when the binary is off, as a sum without that product."""

import math
from dataclasses import replace

import numpy as np

from pyomo_diseconomy.reading.symbolic.deadline import in_time
from pyomo_diseconomy.reading.symbolic.forms import symbol_form
from pyomo_diseconomy.reading.terms.loads import LoadRegistry
from pyomo_diseconomy.reading.terms.sums import Sum, sum_of
from pyomo_diseconomy.support.arrays import joined

NOT_SHUT = (
    "multiplies a cost by a binary, but the rows do not make its load 0 when that is off. Give the load a "
    "variable p of its own that they do, as with `0 <= p <= most*on`, and put the cost on p."
)
_NO_IDLE_COST = (
    "multiplies a binary by a cost that has no value at the load 0, which is where the load is while that is "
    "off. Add a small offset to the load, as in `log(p + 1e-6)`."
)
_SWITCHED_NORM = (
    "multiplies a norm by a binary. Make its entries 0 when that is off, as with `0 <= p <= most*on`, and "
    "drop the factor."
)


def switch_fault(cost: Sum) -> str:
    """Why `switched_product` does not take this cost."""
    if cost.norms:
        return _SWITCHED_NORM
    return NOT_SHUT if math.isfinite(_idle_cost(cost)) else _NO_IDLE_COST


def _idle_cost(cost: Sum) -> float:
    return cost.constant + sum(float(function(0.0)) for function in cost.parts.values())


def is_switch(factor: Sum) -> bool:
    """Whether the sum is a linear function of one binary, such as `on` or `1 - off`."""
    return factor.is_linear and len(factor.parts) == 1 and next(iter(factor.parts)).is_one_binary


def switched_product(loads: LoadRegistry, factor: Sum, cost: Sum) -> Sum | None:
    """`factor * cost`, if the factor's binary shuts all variables of the cost."""
    if not (loads.mixed and is_switch(factor)) or cost.norms:
        return None
    (own,) = factor.parts
    binary = int(own.form.symbols[0])
    forms = [load.form for load in cost.parts]
    if cost.products is not None:
        forms += map(loads.factor_form, np.union1d(cost.products.first, cost.products.second).tolist())
    variables = joined([form.symbols for form in forms])
    off = next((off for off in (0, 1) if loads.switches.shut_by(2 * binary + off, variables)), None)
    if off is None:
        return None
    if not math.isfinite(idle := _idle_cost(cost)):
        return None
    when_off, when_on = factor.function()(np.array([off, 1 - off]) * own.form.weights[0]).tolist()
    is_off = Sum.of(loads.of(symbol_form(binary).times(2 * off - 1, 1 - off)))
    return sum_of([(when_on, cost), ((when_off - when_on) * idle, is_off)])


def without_switch_products(total: Sum) -> Sum:
    """The sum with each product of a binary and a load that it shuts worked out; itself if there is none."""
    products = total.products
    if products is None or not products.loads.mixed:
        return total
    loads = products.loads
    counts = np.diff(loads.switches.shuts.indptr)
    # Each binary shuts itself, and a product of two that nothing else shuts needs no look.
    is_lone = [(side >= 0) & (counts[side.clip(0)] <= 1) for side in (products.first, products.second)]
    has_binary = (products.first >= 0) | (products.second >= 0)
    kept = np.ones(len(products.first), bool)
    terms = []
    for k in in_time(
        np.flatnonzero(has_binary & ~(is_lone[0] & is_lone[1]) & ~products.on_diagonal).tolist()
    ):
        pair = [
            Sum.of(loads.of(loads.factor_form(int(side[k])))) for side in (products.first, products.second)
        ]
        if (result := switched_product(loads, *pair) or switched_product(loads, *pair[::-1])) is not None:
            terms.append((float(products.coefficients[k]), result))
            kept[k] = False
    if kept.all():
        return total
    return sum_of([(1.0, replace(total, products=products.only(kept) if kept.any() else None)), *terms])
