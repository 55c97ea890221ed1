"""Many symbols at once as forms in others, held as a matrix."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pyomo_diseconomy.reading.symbolic.forms import Form, form_of, netted
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, joined, spans, starts_of
from pyomo_diseconomy.support.linear_rows import widened


class Substitution(NamedTuple):
    """`values[symbols] = constants + bodies @ values`. No body holds one of the `symbols`."""

    symbols: Ints
    bodies: csr_array
    constants: Floats

    @classmethod
    def of(cls, forms: Mapping[int, Form], width: int) -> "Substitution":
        """Each symbol by its form, over `width` symbols."""
        constants = np.array([form.constant for form in forms.values()], float)
        return cls(np.array(list(forms), np.int64), matrix_of(list(forms.values()), width), constants)

    def at(self, values: Floats) -> Floats:
        """The values of its symbols, given those of the others."""
        return self.constants + widened(self.bodies, len(values)) @ values

    def applied(self, form: Form, replaced: Bools) -> Form:
        """The form with the entries that `replaced` marks written out. The `symbols` must be sorted."""
        places = np.searchsorted(self.symbols, form.symbols[replaced])
        first = self.bodies.indptr[places]
        sizes = self.bodies.indptr[places + 1] - first
        entries = spans(first, sizes)
        factors = form.weights[replaced]
        symbols = np.append(form.symbols[~replaced], self.bodies.indices[entries])
        weights = np.append(form.weights[~replaced], factors.repeat(sizes) * self.bodies.data[entries])
        amounts = np.append(form.scale * factors * self.constants[places], form.constant)
        constant = float(netted(amounts.sum(), np.abs(amounts).sum()))
        return form_of(symbols, weights, constant)._replace(scale=form.scale, name=form.name)


def matrix_of(forms: Sequence[Form], width: int) -> csr_array:
    """The forms' coefficients, one row each."""
    data = joined([form.coefficients for form in forms], float)
    indices = joined([f.symbols for f in forms])
    return csr_array((data, indices, starts_of([len(form.symbols) for form in forms])), (len(forms), width))
