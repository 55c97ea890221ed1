"""The model of jobs on machines that three builders start from."""

from dataclasses import dataclass
from typing import Any

import pandas as pd
from pyomo.core.base import ConcreteModel

from pyomo_diseconomy.applications.components import add_binary_table, add_loads, forbid
from pyomo_diseconomy.applications.solutions import Application, is_chosen
from pyomo_diseconomy.errors import DiseconomyError
from pyomo_diseconomy.inputs.times.reader import Times
from pyomo_diseconomy.inputs.values.labels import Labels
from pyomo_diseconomy.modelling.components import add_rows, label_set, linear
from pyomo_diseconomy.storage import Fields


def assignment_model(name: str, times: Times) -> ConcreteModel:
    """A model with `jobs`, `machines`, `assign`, the rows `one_machine` and the machines' `loads`."""
    model = ConcreteModel(name)
    model.jobs = label_set(times.jobs.labels)
    model.machines = label_set(times.machines.labels)
    assign = add_binary_table(model, "assign", model.jobs, model.machines)
    one_machine = {}
    items: list[list[tuple[float, Any]]] = [[] for _ in model.machines]
    for job, allowed, binaries in zip(model.jobs, times.allowed, assign, strict=True):
        one_machine[job] = linear((1, binaries[machine]) for machine in allowed) == 1
        for machine, binary in enumerate(binaries):
            if machine in allowed:
                items[machine].append((allowed[machine], binary))
            else:
                forbid(binary)
    add_rows(model, "one_machine", one_machine)
    add_loads(model, model.machines, items)
    Assignment(times).leave_on(model)
    return model


@dataclass(frozen=True)
class Assignment(Application):
    """The data of a model of jobs on machines."""

    times: Times

    def _fields(self) -> Fields:
        return _plain(self.times)

    def _take_fields(self, fields: Fields) -> None:
        fields["jobs"] = Labels("job", fields["jobs"])
        fields["machines"] = Labels("machine", fields["machines"])
        vars(self)["times"] = Times(**fields)

    def _from_version_1(self, fields: Fields) -> Fields:
        return _plain(fields["times"])

    def solution(self, model: Any) -> pd.DataFrame:
        times = self.times
        machines = []
        durations = []
        for job, allowed in zip(times.jobs.labels, times.allowed, strict=True):
            chosen = [i for i in allowed if is_chosen(model.assign[job, times.machines.labels[i]])]
            if len(chosen) != 1:
                raise DiseconomyError(
                    f"The model holds no solution: job {job!r} is on {len(chosen)} machines."
                )
            machines.append(chosen[0])
            durations.append(allowed[chosen[0]])
        labels = times.columns.to_flat_index().take(machines)
        return pd.DataFrame({"machine": labels, "time": durations}, index=times.index.copy())


def _plain(times: Times) -> Fields:
    return vars(times) | {"jobs": times.jobs.labels, "machines": times.machines.labels}
