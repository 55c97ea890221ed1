"""What a `Reading` offers to the plugins: blocks, names, values and the fingerprint."""

import pickle
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from reading_checks import feasible_points, optimum_of
from spellings import ACCEPTED, Shop, squares

from pyomo_diseconomy.core.problem import MatroidBase
from pyomo_diseconomy.errors import DiseconomyError, UnsupportedModelError
from pyomo_diseconomy.modelling.declaration import ATTRIBUTE, Declaration
from pyomo_diseconomy.reading import read


def priced_model():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), domain=pyo.Binary)
    m.work = pyo.Var(bounds=(0, 8))
    m.price = pyo.Param(initialize=2, mutable=True)
    m.pick = pyo.Constraint(expr=sum(m.x.values()) == 2)
    m.define = pyo.Constraint(expr=m.work == sum((k + 2) * m.x[k] for k in m.x))
    m.cost = pyo.Objective(expr=m.price * m.work**2)
    return m


@pytest.mark.parametrize(
    "edit",
    [
        lambda m: m.price.set_value(3),
        lambda m: m.x[0].fix(0),
        lambda m: m.work.setub(7),
        lambda m: m.pick.deactivate(),
        lambda m: m.add_component("more", pyo.Constraint(expr=m.x[0] <= 1)),
        lambda m: m.cost.set_value(m.price * m.work**3),
    ],
)
def test_the_fingerprint_follows_edits(edit):
    m = priced_model()
    before = read(m).fingerprint()
    edit(m)
    assert read(m).fingerprint() != before


def test_copies_values_and_unused_variables_keep_the_fingerprint():
    m = priced_model()
    reading = read(m)
    reading.write(np.array([1.0, 1, 0, 0]))
    m.unused = pyo.Var()
    for copy in (m, m.clone(), pickle.loads(pickle.dumps(m))):
        assert read(copy).fingerprint() == reading.fingerprint()


def test_a_transformed_model_reads_the_same_with_include_and_exclude():
    m = priced_model()
    reading = read(m)
    retired = [reading.objective, *reading.constraints]
    for component in retired:
        component.deactivate()
    m.lp = pyo.Block()
    m.lp.y = pyo.Var()
    m.lp.cost = pyo.Objective(expr=m.lp.y)
    again = read(m, include=retired, exclude=[m.lp])
    assert again.fingerprint() == reading.fingerprint()
    assert len(again.values(np.array([1.0, 1, 0, 0]))) == 5


def test_names():
    reading = read(priced_model())
    assert [reading.row_name(row) for row in range(2)] == ["pick", "bounds of work"]
    assert (reading.variable_name(1), reading.term_name(0)) == ("x[1]", "work")
    assert read(ACCEPTED["t >= L**q"](0).model).term_name(1) == "h[1]"
    assert read(ACCEPTED["Expression, Param, Reference, Block"](0).model).term_name(2) == "inner.work[2]"
    assert "x[1,0]" in read(ACCEPTED["c*L**q"](0).model).term_name(1)


def test_binaries_are_the_models_own():
    model = ACCEPTED["(L + n)**2, n a small integer"](0).model
    reading = read(model)
    variables, model_variables = reading.binaries
    assert reading.problem.size > len(variables)
    assert [variable.name for variable in model_variables] == [x.name for x in model.x.values()]
    assert reading.current_point() is None


@pytest.mark.parametrize(
    ("x", "pattern"), [([1, 0, 0, 0], "'pick'"), ([0, 0, 1, 1], "'work'"), ([0.5, 0.5, 1, 0], r"x\[0\]")]
)
def test_a_wrong_point_is_named_and_not_written(x, pattern):
    m = priced_model()
    with pytest.raises(DiseconomyError, match=pattern):
        read(m).write(np.array(x, float))
    assert all(variable.value is None for variable in m.component_data_objects(pyo.Var))


def test_variables_that_decide_nothing_get_valid_values():
    m = priced_model()
    m.kept, m.idle = pyo.Var(initialize=4.5), pyo.Var(domain=pyo.Integers, bounds=(1.5, 9))
    m.weightless = pyo.Var(domain=[3, 7, 8])
    m.cost.expr += 0 * m.weightless**2
    read(m).write(np.array([1.0, 1, 0, 0]))
    assert (m.kept.value, m.idle.value, m.weightless.value) == (4.5, 2, 3)


def test_a_block_may_use_variables_outside_it():
    shop = Shop(0)
    shop.m.part = pyo.Block()
    shop.m.part.cover = pyo.Constraint(expr=shop.m.x[0, 0] + shop.m.x[0, 1] >= 1)
    shop.m.part.cost = pyo.Objective(expr=shop.loads[0] ** 2)
    reading = read(shop.m.part)
    assert reading.problem.rows.shape == (1, 3) and reading.constraints == [shop.m.part.cover]


def test_it_reads_what_bigm_leaves():
    shop = Shop(0)
    shop.m.either = Disjunction(expr=[[shop.loads[0] <= 0], [shop.loads[1] <= 0]])
    model, optimum = shop.example(squares(shop.loads), lambda L: None if L[0] and L[1] else squares(L))
    pyo.TransformationFactory("gdp.bigm").apply_to(model)
    assert optimum_of(model) == optimum


def test_it_reads_an_instance_with_units():
    pytest.importorskip("pint")
    m = pyo.AbstractModel()
    m.jobs = pyo.RangeSet(3)
    m.time = pyo.Param(m.jobs, initialize={1: 2, 2: 3, 3: 4}, units=pyo.units.s, mutable=True)
    m.x = pyo.Var(m.jobs, domain=pyo.Binary)
    m.pick = pyo.Constraint(rule=lambda m: pyo.quicksum(m.x[j] for j in m.jobs) >= 2)
    m.cost = pyo.Objective(rule=lambda m: (pyo.sum_product(m.time, m.x) / pyo.units.s) ** 2)
    with pytest.raises(UnsupportedModelError, match="create_instance"):
        read(m)
    assert optimum_of(m.create_instance()) == 25


class PickTwo(Declaration):
    def __init__(self, block, members):
        self.block, self.members = block, members

    def variables(self):
        return self.members

    def attach(self, problem, problem_variables):
        assert self.block.row.active
        return replace(
            problem, matroids=(MatroidBase(problem_variables, independent=lambda chosen: len(chosen) <= 2),)
        )

    def complete(self, value_of):
        return [(self.block.count, sum(map(value_of, self.members)))]


def declared_model():
    m = priced_model()
    m.structure = pyo.Block()
    m.structure.count = pyo.Var()
    m.structure.row = pyo.Constraint(expr=m.structure.count**2 == 4)
    setattr(m.structure, ATTRIBUTE, PickTwo(m.structure, list(m.x.values())))
    return m


def test_a_declared_block_is_asked_and_not_read():
    m = declared_model()
    m.x[0].fix(1)
    reading = read(m)
    problem = reading.problem
    assert (
        problem.matroids[0].variables.tolist() == [0, 1, 2, 3] and problem.lower[0] == problem.upper[0] == 1
    )
    assert reading.constraints[-1] is m.structure.row
    reading.write(next(feasible_points(problem)))
    assert m.structure.count.value == 2
    assert read(m.clone()).fingerprint() == reading.fingerprint()
    m.structure.row.deactivate()
    assert read(m, include=reading.constraints).fingerprint() == reading.fingerprint()
    assert not m.structure.row.active


@pytest.mark.parametrize(
    ("edit", "pattern"),
    [
        (lambda m: m.pick.set_value(m.structure.count <= m.x[0]), "'pick'.*internal to block 'structure'"),
        (lambda m: setattr(m.x[1], "domain", pyo.UnitInterval), r"x\[1\]' is not binary"),
    ],
)
def test_misuse_of_a_declared_block_is_refused(edit, pattern):
    m = declared_model()
    edit(m)
    with pytest.raises(UnsupportedModelError, match=pattern):
        read(m)
