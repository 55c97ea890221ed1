"""The LP that the transformation leaves, its targets, and the way back."""

import pyomo.environ as pyo
import pyomo.version
import pytest
from plugin_tools import (
    CROWDED,
    TRANSFORMATION,
    assert_solved,
    crowded,
    enumerated,
    forget_values,
    jobs,
    picture,
    similar_jobs,
    transform,
    unpickled,
)
from pyomo.gdp import Disjunction
from pyomo.repn import generate_standard_repn

import pyomo_diseconomy as dis


def active(m, kind):
    return list(m.component_data_objects(kind, active=True))


def lp_value(m):
    return pyo.value(m.configuration_lp.unit * m.configuration_lp.objective)


def test_a_linear_program_stands_in_for_the_model(model):
    model.configuration_lp = pyo.Param(initialize=1)
    transform(model)
    (lp,) = model.component_objects(pyo.Block)
    assert lp.local_name.startswith("configuration_lp_")
    assert {"copy_of", "configuration", "rows", "convexity", "linking"} <= set(lp.component_map())
    assert all(model.find_component(name) is not None for name in lp.copy_of)
    for part in active(model, (pyo.Constraint, pyo.Objective)):
        repn = generate_standard_repn(part.body if part.ctype is pyo.Constraint else part.expr)
        assert part.parent_block() is lp and repn.is_linear()
        assert all(v.is_continuous() and v.parent_block() is lp for v in repn.linear_vars)


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_the_lp_has_the_users_sense_and_units(model, lp_solver, sense):
    model.cost.set_value(sense * 2.5 * model.cost.expr + 40)
    model.cost.sense = sense
    transform(model, polish=False)
    lp_solver.solve(model)
    assert model.configuration_lp.objective.sense == sense
    assert pyo.value(model.configuration_lp.objective) == pytest.approx(dis.report(model).lp_bound, rel=2e-4)


def test_under_a_norm_the_lp_has_the_inner_sum(model, highs):
    model.cost.expr = pyo.sqrt(model.cost.expr)
    transform(model)
    highs.solve(model)
    assert lp_value(model) == pytest.approx(dis.report(model).lp_bound ** 2, rel=2e-4)


@pytest.mark.parametrize("unit", [1e-6, 1e5, 1e9])
@pytest.mark.parametrize("limited", [False, True])
def test_extreme_numbers_are_solved_by_every_solver(lp_solver, unit, limited):
    m = jobs(unit * similar_jobs(8, 30))
    if limited:
        m.cap = pyo.Constraint(expr=m.work[0] + m.work[1] <= 380 * unit)
    transform(m, polish=False)
    lp_solver.solve(m)
    assert (m.configuration_lp.unit == 1) == (unit < 1e9)
    assert lp_value(m) == pytest.approx(dis.report(m).lp_bound, rel=2e-4, abs=0)
    assert (dis.report(m).guarantee is None) == limited
    assert_solved(m)


def test_a_big_m_weight_does_no_harm(lp_solver):
    m = jobs([[1e9, *CROWDED[0][1:]], *CROWDED[1:]], q=3)
    optimum = enumerated(m)
    transform(m)
    lp_solver.solve(m)
    assert pyo.value(m.cost) == optimum >= lp_value(m) * (1 - 2e-4)


@pytest.mark.parametrize("case", ["no variables", "no rows", "no cost", "an idle variable"])
def test_a_degenerate_lp_is_solved_by_every_solver(lp_solver, case):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), domain=pyo.Binary)
    m.y = pyo.Var(bounds=(1, 4))
    m.cost = pyo.Objective(expr=(m.x[0] + 2 * m.x[1]) ** 2)
    if case == "no variables":
        m.x.fix(1)
    elif case == "no rows":
        m.cost.expr = m.x[0] - m.y
    elif case == "an idle variable":
        m.z = pyo.Var(bounds=(0, 1))
        m.loose = pyo.Constraint(expr=(None, m.y + m.z, float("inf")))
    transform(m)
    lp_solver.solve(m)
    expected = {"no variables": 9, "no rows": -4}.get(case, 0)
    assert pyo.value(m.cost) == dis.report(m).objective == expected == pytest.approx(lp_value(m))


@pytest.mark.parametrize("row", [lambda m: m.x[0, 0] >= 2, lambda m: sum(m.work[:]) <= 18])
def test_an_infeasible_model_raises_and_stays_untouched(model, row):
    model.extra = pyo.Constraint(expr=row(model))
    before = picture(model)
    with pytest.raises(dis.InfeasibleError, match="infeasible"):
        transform(model)
    assert picture(model) == before


def test_reverse_restores_the_model_exactly(model, lp_solver):
    # Pyomo's SCIP interface raises on any model that asks for duals.
    if getattr(lp_solver, "name", "") != "scip_direct":
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    model.spare = pyo.Objective(expr=model.work[0])
    model.off = pyo.Constraint(range(2), rule={k: model.work[k] <= 1 for k in range(2)})
    for part in (model.spare, model.off, model.once[4]):
        part.deactivate()
    before = picture(model)
    token = transform(model)
    lp_solver.solve(model)
    transform(model, reverse=token)
    assert dis.report(model).objective == pyo.value(model.cost)
    assert picture(forget_values(unpickled(model.clone()))) == picture(forget_values(model)) == before


def test_a_used_or_foreign_token_is_refused(model):
    token = transform(model)
    for other in (model.clone(), crowded()):
        with pytest.raises(dis.OptionError, match="another model"):
            transform(other, reverse=token)
    with pytest.raises(dis.OptionError, match="takes the token"):
        transform(model, reverse=pyo.TransformationFactory("core.relax_integer_vars").apply_to(crowded()))
    transform(model, reverse=token)
    with pytest.raises(dis.OptionError, match="already used"):
        transform(model, reverse=token)
    with pytest.raises(dis.DiseconomyError, match="never solved"):
        dis.report(model)


def test_applying_twice_leaves_one_lp_that_either_token_removes(model):
    before = picture(model)
    first, second, third = (transform(model) for _ in range(3))
    assert len(active(model, pyo.Objective)) == len(list(model.component_objects(pyo.Block))) == 1
    for token in (second, first):
        transform(model, reverse=token)
        assert picture(model) == before
    transform(model)
    with pytest.raises(dis.OptionError, match="newer token"):
        transform(model, reverse=third)


def test_create_using_leaves_the_original_alone(model, highs):
    before = picture(model)
    with pyo.TransformationFactory(TRANSFORMATION) as transformation:
        clone = transformation.create_using(model)
        highs.solve(clone)
        assert_solved(clone)
        assert picture(model) == before
        token = transformation.apply_to(model)
        assert picture(transformation.create_using(model, reverse=token)) == before != picture(model)


@pytest.fixture
def sites():
    m = pyo.ConcreteModel()
    m.site = pyo.Block(["north", "south"])
    crowded(m.site["north"])
    jobs(CROWDED[:2], 3, m.site["south"])
    return m


def test_targets_are_solved_block_by_block(sites, lp_solver):
    if "appsi" in type(lp_solver).__module__ and pyomo.version.version_info < (6, 11):
        pytest.skip("appsi solves only whole models in Pyomo 6.10")
    optima = [enumerated(site) for site in sites.site.values()]
    before = picture(sites)
    token = transform(sites, targets=sites.site, time_limit=60)
    for site, optimum in zip(sites.site.values(), optima, strict=True):
        lp_solver.solve(site)
        assert dis.report(site).objective == pyo.value(site.cost) == optimum
    for ask in (dis.report, dis.round_solution):
        with pytest.raises(dis.DiseconomyError, match="2 blocks.*north.*south"):
            ask(sites)
    transform(sites, reverse=token, targets=[sites.site["south"]])
    assert sites.site["south"].cost.active and not sites.site["north"].cost.active
    transform(sites, reverse=token)
    assert picture(forget_values(sites)) == before


def test_targets_are_solved_at_once_under_the_sum_of_their_objectives(sites, lp_solver, firings):
    clone = pyo.TransformationFactory(TRANSFORMATION).create_using(sites, targets=list(sites.site.values()))
    objectives = active(clone, pyo.Objective)
    clone.total = pyo.Objective(expr=sum(objective.expr for objective in objectives))
    for objective in objectives:
        objective.deactivate()
    lp_solver.solve(clone)
    assert len(firings) == 2
    for site in clone.site.values():
        assert_solved(site)
        assert not any(variable.stale for variable in site.x.values())


def test_variables_may_live_outside_the_target(model, highs, caplog):
    optimum = enumerated(model)
    model.part = pyo.Block()
    model.part.cost = pyo.Objective(expr=model.cost.expr)
    model.part.once = pyo.Constraint(range(5), rule={j: row.expr for j, row in model.once.items()})
    transform(model, targets=[model.part])
    assert "'once[0]' uses 'x[0,0]' but lies outside the target 'part'" in caplog.text
    highs.solve(model.part)
    assert model.cost.active and pyo.value(model.cost) == dis.report(model).objective == optimum


def test_targets_are_transformed_all_or_not_at_all(sites):
    sites.site["south"].extra = pyo.Constraint(expr=sum(sites.site["south"].work[:]) <= 18)
    before = picture(sites)
    with pytest.raises(dis.InfeasibleError):
        transform(sites, targets=sites.site)
    assert picture(sites) == before


def test_bad_targets_are_refused(sites):
    north = sites.site["north"]
    for targets, pattern in [
        ([north.x], "takes blocks"),
        ("site", "takes blocks"),
        ([], "no block"),
        ([crowded()], "not part of"),
        ([sites, north], "lies within"),
    ]:
        with pytest.raises(dis.OptionError, match=pattern):
            transform(sites, targets=targets)
    transform(north)
    with pytest.raises(dis.DiseconomyError, match="already transformed"):
        transform(sites)


def test_it_follows_bigm_and_logical_to_linear(model, highs):
    pytest.importorskip("sympy")
    reference = crowded()
    reference.rows = pyo.ConstraintList()
    for row in (reference.work[0] <= 4, reference.x[2, 4] <= reference.x[2, 0]):
        reference.rows.add(row)
    model.light = Disjunction(expr=[[model.work[0] <= 4], [model.work[0] >= 31]])
    model.on = pyo.BooleanVar([0, 4])
    for job in model.on:
        model.on[job].associate_binary_var(model.x[2, job])
    model.rule = pyo.LogicalConstraint(expr=model.on[4].implies(model.on[0]))
    for name in ("core.logical_to_linear", "gdp.bigm"):
        pyo.TransformationFactory(name).apply_to(model)
    before = [row.name for row in active(model, pyo.Constraint)]
    token = transform(model)
    highs.solve(model)
    assert pyo.value(model.cost) == enumerated(reference)
    assert model.light.disjuncts[0].indicator_var.value is True
    transform(model, reverse=token)
    assert [row.name for row in active(model, pyo.Constraint)] == before
