"""`read`, and what it returns."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from pyomo_diseconomy.errors import UnsupportedModelError
from pyomo_diseconomy.reading.evaluation import Evaluator
from pyomo_diseconomy.reading.fingerprint import fingerprint_of
from pyomo_diseconomy.reading.recovery import Recovery, Values
from pyomo_diseconomy.reading.source.components import Components, as_if_active, components_of
from pyomo_diseconomy.reading.source.transcript import source_of
from pyomo_diseconomy.reading.stages import assembly_of
from pyomo_diseconomy.reading.symbolic.deadline import watching
from pyomo_diseconomy.reading.symbolic.symbols import title
from pyomo_diseconomy.support.arrays import Floats, Ints
from pyomo_diseconomy.support.garbage import collection_paused
from pyomo_diseconomy.support.linear_rows import widened


def read(
    block: Any, *, include: Iterable[Any] = (), exclude: Any = None, is_late: Callable[[], bool] | None = None
) -> "Reading":
    """Read a Pyomo model into plain arrays, without changing it.

    Parameters
    ----------
    block
        A ConcreteModel or any block with exactly one active objective. Its variables may live outside it.
    include
        Deactivated objectives, rows and blocks to read as if they were active.
    exclude
        A block, or several, to pass over.
    is_late
        Asked again and again whether to give up.

    Raises
    ------
    UnsupportedModelError
        If the model lies outside the class. The message names the component and the offending part.
    InfeasibleError
        If a row or a pair of bounds plainly cannot hold.
    ReadingTimeError
        If it gave up.
    """
    if exclude is None:
        exclude = ()
    elif hasattr(exclude, "ctype"):
        exclude = (exclude,)
    with _undisturbed(), watching(is_late):
        components = components_of(block, include, exclude)
        with as_if_active(components.declared_rows):
            try:
                return Reading(components)
            except (OverflowError, ZeroDivisionError, np.linalg.LinAlgError) as error:
                raise UnsupportedModelError(
                    f"{title(components.objectives[0])}, with the rows that define its variables, combines "
                    "numbers into one that is too large or too small for floating point. Rescale them."
                ) from error


@contextmanager
def _undisturbed() -> Iterator[None]:
    """No garbage collection, which would scan the whole model again and again, and no warnings on inf."""
    with collection_paused(), np.errstate(all="ignore"):
        yield


class Binaries(NamedTuple):
    """Binary variables of the problem, and the model variable that each one is."""

    variables: Ints
    model_variables: list[Any]


class Reading:
    """A model's `Problem`, and the way back from its variables to the model's.

    It holds the model's components, so do not store it on a model that may be cloned or pickled.

    Attributes
    ----------
    problem
        Has the same optimum as the model. Each of its feasible points x gives a feasible point of the model,
        with the objective `problem.outer(problem.cost(x))`.
    objective
        The ObjectiveData that was read.
    constraints
        Every ConstraintData that the problem stands for, those of declared blocks too.
    """

    def __init__(self, components: Components) -> None:
        self._source = source_of(components)
        self._assembly = assembly_of(self._source)
        self._recovery = Recovery(self._source, self._assembly)
        self.problem = self._assembly.problem
        self.objective = self._source.objective
        self.constraints = components.rows + components.declared_rows

    def row_name(self, row: int) -> str:
        """The name of the user's row, or of the bounds, behind a row of the problem."""
        origins = self._assembly.origins
        return self._source.origin_name(int(origins[row])) if row < len(origins) else f"declared row {row}"

    def variable_name(self, variable: int) -> str:
        """The name of the model variable that a variable of the problem is, or is part of."""
        symbols = self._assembly.variable_symbols
        if variable >= len(symbols):
            return f"declared variable {variable}"
        return self._assembly.symbols.name(symbols[variable])

    def term_name(self, term: int) -> str:
        """The named Expression or helper variable of a term's load or cost, or else the load in short."""
        if self.problem.schedule is not None:
            return self.variable_name(self.problem.schedule.completions[term])
        if term >= len(self._assembly.loads):
            return f"declared term {term}"
        load = self._assembly.loads[term]
        for holder in (load.form.name, load.holder):
            if holder is not None and self._terms_held[id(holder)] == 1:
                return str(holder.name)
        return self._assembly.symbols.text(load.form)

    @cached_property
    def _terms_held(self) -> Counter[int]:
        """How many terms each name could stand for, by its identity."""
        return Counter(key for load in self._assembly.loads for key in {id(load.form.name), id(load.holder)})

    @cached_property
    def binaries(self) -> Binaries:
        """The binaries that the user wrote, without those that we added."""
        symbols = self._assembly.variable_symbols
        is_written = symbols < self._source.symbols.size
        variables = np.flatnonzero(self.problem.binary[: len(symbols)] & is_written)
        model_variables = self._assembly.symbols.model_variables
        return Binaries(variables, [model_variables[symbol] for symbol in symbols[variables].tolist()])

    @cached_property
    def decisions(self) -> csr_array:
        """See `Names`. An integer's digits may spell one value in several ways, so they are added up."""
        symbols = self._assembly.symbols
        size = self.problem.size
        digits = widened(symbols.digits.bodies, symbols.size)[:, self._assembly.variable_symbols]
        is_plain = self.problem.integer.copy()
        is_plain[digits.indices] = False
        plain = np.flatnonzero(is_plain)
        picks = csr_array((np.ones(len(plain)), plain, np.arange(len(plain) + 1)), (len(plain), size))
        return csr_array(vstack((picks, widened(digits, size)), "csr"))

    def evaluator(self, x: Floats) -> Evaluator:
        return Evaluator(partial(self.checked_values, x))

    def current_point(self) -> Floats | None:
        """The model's present values as a point: NaN for an unset real, and None if an integer is unset."""
        point = self.warm_start()
        return None if point is None or np.isnan(point[self.problem.integer]).any() else point

    def warm_start(self) -> Floats | None:
        """The same with NaN for an unset integer too, and None only if all integers are unset."""
        with _undisturbed():
            point = self._recovery.current_values()
        is_unset = np.isnan(point[self.problem.integer])
        return None if len(is_unset) and is_unset.all() else point

    @cached_property
    def variable_owners(self) -> list[Any]:
        """The model variable that each variable of the problem is, or is part of, if any."""
        symbols = self._assembly.symbols
        model_variables = symbols.model_variables
        owners = [model_variables[symbol] for symbol in self._assembly.variable_symbols.tolist()]
        for variable in np.flatnonzero(self._assembly.variable_symbols >= self._source.symbols.size):
            label = symbols.labels.get(self._assembly.variable_symbols[variable])
            owners[variable] = label if hasattr(label, "ctype") else None
        return owners + [None] * (self.problem.size - len(owners))

    @cached_property
    def row_owners(self) -> list[Any]:
        """The user's row behind each row of the problem, if any."""
        constraints = self._source.constraints
        owners = [constraints[origin] if origin >= 0 else None for origin in self._assembly.origins.tolist()]
        return owners + [None] * (len(self.problem.row_lower) - len(owners))

    def values(self, x: Floats) -> list[tuple[Any, float]]:
        """Each unfixed model variable with its value at the point x.

        A variable that decides nothing keeps its value if that is valid, and otherwise gets the valid
        value nearest to zero.
        """
        with _undisturbed():
            return list(zip(*self._recovery.assignments(self._recovery.symbol_values(x)), strict=True))

    def checked_values(self, x: Floats) -> Values:
        """The same as two lists, for a point that is to be a solution.

        Raises
        ------
        DiseconomyError
            If they break one of the user's rows or bounds, which it names.
        """
        with _undisturbed():
            values = self._recovery.symbol_values(x)
            self._recovery.check(values)
            return self._recovery.assignments(values)

    def write(self, x: Floats) -> None:
        """Give the model's variables the `checked_values` of x. If that raises, the old values stay."""
        for model_variable, value in zip(*self.checked_values(x), strict=True):
            model_variable.set_value(value, skip_validation=True)

    def fingerprint(self) -> str:
        """A digest of everything that decides the answer, the same for a clone or an unpickled copy."""
        with _undisturbed():
            return fingerprint_of(self._source, self.problem)
