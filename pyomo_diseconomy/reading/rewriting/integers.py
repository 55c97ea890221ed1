"""Small integers in loads, written in binaries of our own: their *digits*."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pyomo_diseconomy.reading.symbolic.bounds import Bounds
from pyomo_diseconomy.reading.symbolic.deadline import in_time
from pyomo_diseconomy.reading.symbolic.limits import MOST_INTEGER_VALUES
from pyomo_diseconomy.reading.symbolic.operations import Node
from pyomo_diseconomy.reading.symbolic.rows import Rows
from pyomo_diseconomy.reading.symbolic.substitutions import Substitution
from pyomo_diseconomy.reading.symbolic.symbols import Symbols
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, extremes_of, joined, owners_of, starts_of


class DigitParams(NamedTuple):
    """Which integers may be *unary*, with digits of weight 1 alone. A *width* is the difference of bounds.

    Attributes
    ----------
    narrow
        Any up to this width, where it costs one more digit at most.
    widest
        Up to this width, those in one load and in counting rows only. Searches that branch, which other rows
        and further loads call for, lose more by the interchangeable digits than annealing gains.
    most_digits
        The wider ones are unary only if they then have this many digits at most, in all.
    """

    narrow: int = 4
    widest: int = 32
    most_digits: int = 200_000


PARAMS = DigitParams()


def small_integers(symbols: Symbols, implied: Bounds) -> Bools:
    """The integer variables that are no binaries, and can be written in some."""
    widths = _widths(symbols, implied)
    general = symbols.is_variable & symbols.integer & ~symbols.binary & ~symbols.declared
    return general & (widths >= 0) & (widths < MOST_INTEGER_VALUES)


def write_in_digits(symbols: Symbols, in_loads: Bools, implied: Bounds, rows: Rows) -> None:
    """Give the small integers in loads digits that reach exactly their values, and so need no row.

    The weights are 1, 2, 4, ... and a remainder. They are all 1 where that makes one of the rows count
    binaries, since rounding and annealing keep such a row, and would break it with any other weights.
    """
    integers = np.flatnonzero(small_integers(symbols, implied)[: len(in_loads)] & in_loads)
    if not len(integers):
        return
    symbols.in_digits[integers] = True
    widths = _widths(symbols, implied)
    is_unary = _unary(symbols, widths, in_loads, rows)
    start, weights = _digit_weights(widths[integers], is_unary[integers])
    labels = [symbols.label(symbol) for symbol in in_time(integers.tolist())]
    digits = symbols.add_binaries([labels[owner] for owner in owners_of(start).tolist()])
    bodies = csr_array((weights, digits, start), (len(integers), symbols.size))
    symbols.digits = Substitution(integers, bodies, implied.lower[integers])


def is_better_as_counts(symbols: Symbols) -> bool:
    """Whether the digits of wide integers outnumber all other binaries, and so would decide the search."""
    bodies = symbols.digits.bodies
    is_wide = bodies.sum(axis=1) > PARAMS.widest
    digits = int(np.diff(bodies.indptr)[is_wide].sum())
    return 2 * digits > int(np.count_nonzero(symbols.is_variable & symbols.binary))


def _widths(symbols: Symbols, implied: Bounds) -> Floats:
    """The difference of each symbol's bounds; infinite for those that came after the bounds were found."""
    widths = implied.upper - implied.lower
    return np.pad(widths, (0, symbols.size - len(widths)), constant_values=np.inf)


def _unary(symbols: Symbols, widths: Floats, in_loads: Bools, rows: Rows) -> Bools:
    """Which integers in digits may be unary, and are in a row that only adds up such ones and binaries."""
    least, greatest = extremes_of(rows.matrix.indptr, rows.matrix.data)
    adds_up = (least == greatest) & (rows.count(~(symbols.in_digits | symbols.binary)) == 0)
    allowed = symbols.in_digits & (widths <= PARAMS.narrow)
    wide = symbols.in_digits & ~allowed & (widths <= PARAMS.widest)
    wide &= ~rows.only(~adds_up).present(symbols.size)
    if wide.any() and widths[wide].sum() <= PARAMS.most_digits:
        allowed |= wide & (_load_counts(symbols, in_loads) == 1)
    counting = adds_up & (rows.count(symbols.in_digits & ~allowed) == 0)
    return allowed & rows.only(counting).present(symbols.size)


def _load_counts(symbols: Symbols, in_loads: Bools) -> Ints:
    """In how many forms under operations each symbol is. Forms over the same symbols count once."""
    members = {}
    for symbol, definition in in_time(symbols.definitions.items()):
        if isinstance(definition, Node) or in_loads[symbol]:
            members.update({form.symbols.tobytes(): form.symbols for form in symbols.operands(symbol)})
    return np.bincount(joined(list(members.values())), minlength=symbols.size)


def _digit_weights(widths: Floats, is_unary: Bools) -> tuple[Ints, Floats]:
    """The weights of each integer's digits, as lists stored flat."""
    bit_lengths = np.frexp(widths)[1]
    start = starts_of(np.where(is_unary, widths.astype(np.int64), bit_lengths))
    owners = owners_of(start)
    powers = 2.0 ** (np.arange(len(owners)) - start[owners])
    # The digits before one of weight p add up to p - 1, so the last one takes only what is left.
    return start, np.where(is_unary[owners], 1.0, np.minimum(powers, widths[owners] - (powers - 1)))
