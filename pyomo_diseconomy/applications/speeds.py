"""Energy-efficient scheduling on machines whose speed can be scaled."""

import math
from typing import Any

from pyomo.core.base import ConcreteModel, Objective

from pyomo_diseconomy.applications.assignment import assignment_model
from pyomo_diseconomy.applications.components import power_sum
from pyomo_diseconomy.applications.startups import STARTUP_COST, Uses, add_startups
from pyomo_diseconomy.errors import DataError
from pyomo_diseconomy.inputs.times.reader import Times, read_times_and_limit
from pyomo_diseconomy.inputs.values.quantities import COEFFICIENT, EXPONENT, Quantity

DEADLINE = Quantity("deadline", strict=True)
# The natural logarithm of the largest float, rounded down.
LARGEST_LOG = 700


class _Default(int):
    """A number that the user did not give. Beside durations, one that they give could be in any unit."""


ONE_UNIT = _Default(1)


def speed_scaling(
    times: Any, q: Any = 2, deadline: Any = ONE_UNIT, *, coefficient: Any = 1, startup_cost: Any = None
) -> ConcreteModel:
    """Put each job on one machine, minimising the energy that it takes to finish by the deadline.

    A machine runs at the speed `load / deadline` and draws the power `coefficient * speed**q`, so the
    objective is the sum of `coefficient * deadline**(1 - q) * load**q`.

    Parameters
    ----------
    times : DataFrame, array or nested lists
        The time of each job (row) on each machine (column) at speed 1, as for `load_balancing`.
    q : float, mapping, Series or list
        The exponent, at least 1, for all machines or for each.
    deadline : float or duration
        The time, above 0, by which all jobs end. It is a duration if the times are. By default it is one
        unit of the times, which for durations is a second.
    coefficient : float, mapping, Series or list
        The power at speed 1, for all machines or for each.
    startup_cost : float, mapping, Series or list, optional
        The energy that a machine takes on top if its load is above 0, for all machines or for each. It does
        not depend on the deadline.

    Returns
    -------
    ConcreteModel
        With the same components as that of `load_balancing`. A `startup_cost` adds the binaries
        `on[machine]` and the rows `needs_on[job, machine]`, for the machines that may have to pay one.

    Raises
    ------
    DataError
        Naming the time, label, exponent, coefficient, deadline or start-up cost that is unusable.
    """
    table, limit = read_times_and_limit(times, None if deadline is ONE_UNIT else deadline, DEADLINE)
    exponents = table.machines.numbers(q, EXPONENT)
    powers = table.machines.numbers(coefficient, COEFFICIENT)
    startup_costs = None if startup_cost is None else table.machines.numbers(startup_cost, STARTUP_COST)
    deadline = DEADLINE.read(deadline) if limit is None else limit
    if abs(math.log(deadline)) * (max(exponents) - 1) > LARGEST_LOG:
        raise DataError(f"With the deadline {deadline}, deadline**(1 - q) fits no float. Use other units.")
    energies = [power * deadline ** (1 - exponent) for power, exponent in zip(powers, exponents, strict=True)]
    model = assignment_model("speed_scaling", table)
    model.cost = Objective(expr=power_sum(model.loads.values(), energies, exponents))
    if startup_costs is not None:
        add_startups(model, table.machines.labels, startup_costs, _uses(model, table))
    return model


def _uses(model: ConcreteModel, times: Times) -> list[Uses]:
    """A job that takes no time starts no machine."""
    return [
        {
            job: [model.assign[job, machine]]
            for job, allowed in zip(times.jobs.labels, times.allowed, strict=True)
            if allowed.get(position)
        }
        for position, machine in enumerate(times.machines.labels)
    ]
