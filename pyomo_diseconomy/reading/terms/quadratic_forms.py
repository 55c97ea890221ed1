"""Products of different loads, and negative squares, written as a sum of squares where they are one."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components

from pyomo_diseconomy.core.factorisation import Indefinite, gains_by_diagonal, squares_of
from pyomo_diseconomy.errors import UnsupportedModelError
from pyomo_diseconomy.reading.curves.functions import Function
from pyomo_diseconomy.reading.symbolic.deadline import in_time
from pyomo_diseconomy.reading.symbolic.forms import Form, netted, symbol_form
from pyomo_diseconomy.reading.symbolic.substitutions import matrix_of
from pyomo_diseconomy.reading.terms.expanded import without_products
from pyomo_diseconomy.reading.terms.loads import Load
from pyomo_diseconomy.reading.terms.separation import Separator
from pyomo_diseconomy.reading.terms.squares import square_coefficient, square_of, written_squares
from pyomo_diseconomy.reading.terms.sums import Sum, sum_of
from pyomo_diseconomy.reading.terms.switched import NOT_SHUT, without_switch_products
from pyomo_diseconomy.reading.terms.variances import without_squared_mean
from pyomo_diseconomy.support.arrays import Ints, joined, starts_of

_NOT_CONVEX = (
    "is a product of different loads, and the quadratic that it is part of is not positive semidefinite: {}. "
    "Check the signs and the data; a matrix that rounding has spoilt needs a little more on its diagonal. "
    "Otherwise write a sum of squares, linearise a product of binaries, or in a row divide by a positive "
    "factor."
)


def separable(separator: Separator, total: Sum) -> Sum:
    """The sum without products. Squares that the user multiplied out come back as they were."""
    if (switched := without_switch_products(total)) is not total:
        # Such a product may also be a needed part of a quadratic form.
        with suppress(UnsupportedModelError):
            return separable(separator, switched)
    try:
        total = without_squared_mean(separator, without_products(separator, total))
    except UnsupportedModelError:
        if not separator.loads.mixed:
            raise
        return _factorised(separator, total)
    if separator.loads.mixed and any(_is_concave_square(*part) for part in total.parts.items()):
        # If this fails, the square itself is refused later, which says more.
        with suppress(Indefinite):
            return _Form(separator, total, by_variable=True).as_squares()
    return total


def _is_concave_square(load: Load, function: Function) -> bool:
    quadratic = function.quadratic()
    return quadratic is not None and quadratic[0] < 0 and not load.is_one_binary


def _factorised(separator: Separator, total: Sum) -> Sum:
    """The user's own factors are tried first, as a few loads make a smaller matrix than their variables."""
    products = total.products
    assert products is not None
    with suppress(Indefinite):
        return _Form(separator, total, by_variable=False).as_squares()
    form = _Form(separator, total, by_variable=True)
    try:
        return form.as_squares()
    except Indefinite as error:
        place = form.culprit()
        pair = [separator.loads.factor_form(int(side[place])) for side in (products.first, products.second)]
        is_switch = [len(each.symbols) == 1 and separator.loads.binary[each.symbols[0]] for each in pair]
        reason = NOT_SHUT if sum(is_switch) == 1 and len(form.failed) == 2 else _NOT_CONVEX.format(error)
        raise separator.symbols.refusal(int(products.operations[place]), reason, pair) from None


class _Form:
    """The quadratic part of a sum, as a symmetric matrix over a *basis*: its factors, or their variables."""

    def __init__(self, separator: Separator, total: Sum, by_variable: bool) -> None:
        self._separator = separator
        self._total = total
        loads = separator.loads
        products = total.products
        first, second = (products.first, products.second) if products else (joined([]), joined([]))
        in_products = set(np.union1d(first, second).tolist())
        self._squared = [
            load
            for load, function in in_time(total.parts.items())
            if (by_variable or loads.factor(load)[0] in in_products) and square_coefficient(total, load)
        ]
        own = joined([[loads.factor(load)[0] for load in self._squared]])
        squares = [square_coefficient(total, load) * loads.factor(load)[1] ** 2 for load in self._squared]
        self._operation = int(products.operations[0]) if products else self._squared[0].operation

        factors, places = np.unique(joined([first, own, second, own]), return_inverse=True)
        halves = joined([products.coefficients if products else [], squares], float) / 2
        matrix = coo_array((halves, tuple(np.split(places, 2))), (len(factors), len(factors))).tocsr()
        self._matrix = matrix + matrix.T
        self._basis = [loads.factor_form(factor) for factor in factors.tolist()]
        if by_variable:
            self._over_variables()
        self.failed = joined([])

    def _over_variables(self) -> None:
        members = matrix_of(self._basis, self._separator.symbols.size)
        variables = np.unique(members.indices)
        members = members[:, variables]
        sizes = abs(members).T @ abs(self._matrix) @ abs(members)
        matrix = (members.T @ self._matrix @ members).tocoo()
        if matrix.nnz:
            matrix.data = netted(matrix.data, csr_array(sizes)[matrix.row, matrix.col])
        self._matrix = csr_array(matrix + matrix.T) / 2
        self._matrix.eliminate_zeros()
        self._basis = [symbol_form(variable) for variable in variables.tolist()]

    def as_squares(self) -> Sum:
        """The whole sum. Raises `Indefinite` if the form is not convex."""
        separator, total = self._separator, self._total
        members = matrix_of(self._basis, len(separator.loads.binary))
        integer = separator.symbols.integer[: members.shape[1]]
        gains = gains_by_diagonal(members, integer, separator.loads.switches)
        terms = [(1.0, replace(total, products=None))]
        terms += [(-1.0, written_squares(total, load)) for load in self._squared]
        diagonal = self._matrix.diagonal()
        for part in in_time(self._connected_parts()):
            self.failed = part
            diagonal[part], coefficients, rows = squares_of(self._matrix[part][:, part], gains[part])
            bodies = csr_array(rows @ members[part]).sorted_indices()
            for k, coefficient in in_time(enumerate(coefficients.tolist())):
                span = slice(*bodies.indptr[k : k + 2])
                terms.append(
                    (
                        coefficient,
                        self._square(Form(bodies.indices[span].astype(np.int64), bodies.data[span])),
                    )
                )
        for k in in_time(np.flatnonzero(diagonal).tolist()):
            terms.append((float(diagonal[k]), self._square(self._basis[k])))
        return sum_of(terms)

    def _square(self, form: Form) -> Sum:
        return square_of(self._separator, form, self._operation)

    def _connected_parts(self) -> list[Ints]:
        """Those of more than one member."""
        labels = connected_components(self._matrix, directed=False)[1]
        parts = np.split(np.argsort(labels, kind="stable"), starts_of(np.bincount(labels))[1:-1])
        return [part for part in parts if len(part) > 1]

    def culprit(self) -> int:
        """After a failure: the place of a product in the part that failed."""
        products = self._total.products
        assert products is not None
        failed = joined([self._basis[k].symbols for k in self.failed.tolist()])
        factors = np.unique(products.first).tolist()
        guilty = [f for f in factors if np.isin(self._separator.loads.factor_form(f).symbols, failed).any()]
        return int((np.isin(products.first, guilty) & ~products.on_diagonal).argmax())
