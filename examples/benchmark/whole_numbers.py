"""An instance in whole numbers for CP-SAT, where that changes none of them."""

import numpy as np
from cp_sat import Power, WholeForm
from matrix_form import MatrixForm

MOST_DECIMALS = 4
# CP-SAT's sums must fit in 64 bits.
LARGEST = 2**61
# What scaling may leave in a side that is meant to be whole.
SIDE_NOISE = 1e-7


class NotWhole(Exception):
    """The instance has numbers that CP-SAT cannot be given."""


def whole_form(form: MatrixForm) -> WholeForm:
    """Rows and costs are scaled by powers of ten. The loads and their exponent must be whole as they are."""
    size = len(form.variables)
    lower, upper = np.ceil(form.lower[:size]), np.floor(form.upper[:size])
    if form.q < 1 or _multiplier(form.q, form.weights.data, form.bases, lower, upper) > 1:
        raise NotWhole
    divisor = _multiplier(form.linear, form.factors)
    if divisor * form.factors @ np.maximum(-form.least, form.most) ** form.q > LARGEST:
        raise NotWhole

    multiplier = _multiplier(form.rows.data)
    rows = form.rows * multiplier
    rows.data = rows.data.round()
    count = rows.shape[0]
    return WholeForm(
        _whole(lower),
        _whole(upper),
        rows.astype(np.int64),
        _whole(np.ceil(multiplier * form.row_lower[:count] - SIDE_NOISE)),
        _whole(np.floor(multiplier * form.row_upper[:count] + SIDE_NOISE)),
        _whole(divisor * form.linear),
        [_power(form, term, divisor) for term in range(len(form.bases))],
        int(form.q),
        divisor,
        form.scale * form.offset,
    )


def _power(form: MatrixForm, term: int, divisor: int) -> Power:
    """CP-SAT relaxes a square well by itself. Higher powers get the secants that HiGHS gets."""
    load = form.weights[[term]]
    numbers = [form.bases[term], form.least[term], form.most[term], divisor * form.factors[term]]
    anchors = form.anchors(term) if form.q > 2 else []
    return Power(load.indices.tolist(), _whole(load.data), *_whole(numbers), _whole(anchors))


def _multiplier(*numbers: np.ndarray | float) -> int:
    """The least power of ten that makes all these whole."""
    values = np.hstack(numbers)
    for decimals in range(MOST_DECIMALS + 1):
        if np.isfinite(values).all() and (values.round(decimals) == values).all():
            return 10**decimals
    raise NotWhole


def _whole(values: np.ndarray | list[float]) -> list[int]:
    return np.clip(np.round(values), -LARGEST, LARGEST).astype(np.int64).tolist()
