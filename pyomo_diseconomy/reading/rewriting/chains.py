"""Linear helpers that are defined through each other, written out in time and room that fit the model."""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.reading.symbolic.deadline import check_time, in_time
from pyomo_diseconomy.reading.symbolic.forms import Form, combination, symbol_form
from pyomo_diseconomy.reading.symbolic.operations import Node
from pyomo_diseconomy.reading.symbolic.rows import FormRow, Rows
from pyomo_diseconomy.reading.symbolic.symbols import Symbols
from pyomo_diseconomy.support.arrays import Bools


class ChainParams(NamedTuple):
    """How far definitions are written out.

    Attributes
    ----------
    shallow
        A helper is *deep* if it stands on a chain of more definitions than this.
    most_entries, most_growth
        Rows are filled in with at most this many entries, or else this many times those that were written.
    short_form
        Past that, a helper with more entries than this gets a variable for the rows to use.
    """

    shallow: int = 8
    most_entries: int = 5_000_000
    most_growth: int = 20
    short_form: int = 64


PARAMS = ChainParams()


def flattened(symbols: Symbols, symbol: int) -> Form:
    """A linear helper in undefined symbols. Its definition is replaced, so a chain is walked only once."""
    form = symbols.substituted(symbol_form(symbol), symbols.defined)
    if (name := symbols.model_variables[symbol]) is not None:
        form = form._replace(name=name)
    symbols.definitions[symbol] = form
    return form


def deep_helpers(symbols: Symbols, linear: Bools) -> Bools:
    """Which of the `linear` helpers are deep."""
    depths = np.zeros(symbols.size, np.int64)
    for symbol in in_time(symbols.order(np.flatnonzero(linear).tolist())):
        depths[symbol] = 1 + depths[symbols.inputs(symbol)].max(initial=0)
    return depths > PARAMS.shallow


def flatten_deep_operands(symbols: Symbols) -> None:
    """Flatten from the bottom up, so that loads on many links of one chain do not each walk all of it."""
    operations = [node for node in symbols.definitions.values() if isinstance(node, Node)]
    if len(symbols.definitions) - len(operations) <= PARAMS.shallow:
        return
    deep = deep_helpers(symbols, symbols.defined & ~symbols.nonlinear())
    if not deep.any():
        return
    wanted = set()
    for node in in_time(operations):
        for form in node.operands:
            # A sum over many links is quicker to write out as a whole.
            if len(links := form.symbols[deep[form.symbols]]) <= PARAMS.shallow:
                wanted.update(links.tolist())
    for symbol in symbols.order(sorted(wanted)):
        if symbol in wanted:
            check_time()
            flattened(symbols, symbol)


def row_forms(symbols: Symbols, rows: Rows) -> tuple[dict[int, Form], list[FormRow]]:
    """What stands for each helper in these linear rows, and the rows that define any added variables."""
    uses = np.bincount(rows.matrix.indices, minlength=symbols.size)
    order = symbols.order(np.flatnonzero((uses > 0) & symbols.defined).tolist())
    sizes = np.ones(symbols.size)
    written = rows.matrix.nnz
    for symbol in in_time(order):
        inputs = symbols.inputs(symbol)
        sizes[symbol] = min(sizes[inputs].sum(), symbols.size)
        written += len(inputs)
    if sizes @ uses > max(PARAMS.most_entries, PARAMS.most_growth * written):
        return _short_forms(symbols, order)
    return {symbol: flattened(symbols, symbol) for symbol in in_time(order) if uses[symbol]}, []


def _short_forms(symbols: Symbols, order: list[int]) -> tuple[dict[int, Form], list[FormRow]]:
    """The definitions stay as they are, since loads need the helpers in binaries."""
    forms: dict[int, Form] = {}
    defining_rows: list[FormRow] = []
    for symbol in in_time(order):
        (definition,) = symbols.operands(symbol)
        inner = symbols.defined[definition.symbols]
        below = [(weight, forms[helper]) for helper, weight in definition.only(inner).entries()]
        forms[symbol] = form = combination([(1.0, definition.only(~inner)), *below])
        if len(form.symbols) > PARAMS.short_form and symbols.model_variables[symbol] is not None:
            forms[symbol] = symbol_form(symbols.add(symbols.model_variables[symbol]))
            difference = combination([(1.0, form), (-1.0, forms[symbol])])
            defining_rows.append(FormRow(difference, 0.0, 0.0, ~symbol))
    return forms, defining_rows
