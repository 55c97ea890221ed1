"""Load balancing on unrelated machines."""

from typing import Any

from pyomo.core.base import ConcreteModel, Objective

from pyomo_diseconomy.applications.assignment import assignment_model
from pyomo_diseconomy.applications.components import power_sum
from pyomo_diseconomy.errors import DataError
from pyomo_diseconomy.inputs.times.reader import read_times
from pyomo_diseconomy.inputs.values.quantities import COEFFICIENT, EXPONENT


def load_balancing(times: Any, q: Any = 2, *, coefficient: Any = 1) -> ConcreteModel:
    """Put each job on one machine, minimising the norm `(sum of coefficient * load**q) ** (1/q)`.

    Parameters
    ----------
    times : DataFrame, array, nested lists, Series or mapping
        The time of each job (row) on each machine (column), or a long table of `job`, `machine` and `time`,
        or times by `(job, machine)`. A blank or inf forbids the pair, and durations count in seconds.
        Without labels, jobs and machines are numbered from 0. Ids, titles and totals are not taken for
        times; see `as_is`.
    q : float
        The order of the norm, at least 1.
    coefficient : float, mapping, Series or list
        A factor on each machine's term.

    Returns
    -------
    ConcreteModel
        With the sets `jobs` and `machines`, the binaries `assign[job, machine]`, which are fixed at 0 for
        forbidden pairs, the rows `one_machine[job]`, the expressions `loads[machine]` and the
        objective `cost`.

    Raises
    ------
    DataError
        Naming the datum that is unusable.
    """
    table = read_times(times)
    exponents = table.machines.numbers(q, EXPONENT)
    if len(set(exponents)) > 1:
        raise DataError("A norm has one exponent q. For an exponent per machine, use speed_scaling.")
    coefficients = table.machines.numbers(coefficient, COEFFICIENT)
    model = assignment_model("load_balancing", table)
    inner_sum = power_sum(model.loads.values(), coefficients, exponents)
    model.cost = Objective(expr=inner_sum ** (1 / exponents[0]))
    return model
