"""The parts that strengthen a mixed bound, each against a truth of its own."""

from itertools import permutations, product

import numpy as np
import pyomo.environ as pyo
import pytest
from plugin_tools import solve, transform
from scipy.optimize import minimize
from scipy.sparse import csr_array

import pyomo_diseconomy as dis
from pyomo_diseconomy.core.factorisation import Indefinite, squares_of
from pyomo_diseconomy.mixed import root
from pyomo_diseconomy.mixed.relaxation import path_lp


@pytest.mark.parametrize("seed", range(12))
def test_the_squares_add_up_to_the_matrix(seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(2, 14)
    factor = rng.normal(size=(size, rng.integers(1, 2 * size)))
    units = 10.0 ** rng.integers(-4, 5, size)
    plain = factor @ factor.T + np.diag(rng.uniform(0, 20, size)) * (seed % 2)
    diagonal, coefficients, rows = squares_of(
        csr_array(plain * np.outer(units, units)), rng.random(size) < 0.7
    )
    found = np.diag(diagonal) + rows.toarray().T @ (coefficients[:, None] * rows.toarray())
    assert found / np.outer(units, units) == pytest.approx(plain, abs=1e-11 * plain.max())
    assert (diagonal >= 0).all() and (coefficients > 0).all()


def test_a_matrix_just_short_of_semidefinite_is_refused():
    with pytest.raises(Indefinite):
        squares_of(csr_array([[1, 1 + 1e-9], [1 + 1e-9, 1]]), np.ones(2, dtype=bool))


HOURS, UNITS = range(8), range(2)


def starts(on):
    return [on[t] - (on[t - 1] if t else 0) for t in HOURS]


def stays_on(on):
    """Three hours, in the weak spelling that fractions can dodge."""
    return [len(on[t : t + 3]) * start <= sum(on[t : t + 3]) for t, start in enumerate(starts(on))]


@pytest.mark.parametrize("seed", range(3))
def test_cuts_from_a_units_schedules_keep_the_optimum(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    demand, fees, rates = rng.uniform(0.5, 9, len(HOURS)), rng.uniform(5, 15, 2), rng.uniform(1, 2, 2)
    m = pyo.ConcreteModel()
    m.on = pyo.Var(UNITS, HOURS, domain=pyo.Binary)
    m.p = pyo.Var(UNITS, HOURS, domain=pyo.NonNegativeReals)
    m.bought = pyo.Var(HOURS, domain=pyo.NonNegativeReals)
    m.off = pyo.Constraint(UNITS, HOURS, rule=lambda m, k, t: m.p[k, t] <= 9 * m.on[k, t])
    m.meet = pyo.Constraint(HOURS, rule=lambda m, t: sum(m.p[:, t]) + m.bought[t] == demand[t])
    m.stay = pyo.Constraint(UNITS, HOURS, rule=lambda m, k, t: stays_on(list(m.on[k, :]))[t])
    own = sum(fees[k] * m.on[k, t] + rates[k] * m.p[k, t] ** 2 for k, t in m.p)
    m.cost = pyo.Objective(expr=own + 2 * sum(each**2 for each in m.bought.values()))
    schedules = [on for on in product((0, 1), repeat=len(HOURS)) if all(stays_on(on))]
    pairs = np.array(list(product(schedules, repeat=2)))
    optimum = (fees @ pairs + demand**2 / (0.5 + (1 / rates) @ pairs)).sum(axis=1).min()
    transform(m)
    with_cuts = dis.report(m).bound
    monkeypatch.setattr(root, "PARAMS", root.PARAMS._replace(most_rounds=0))
    transform(m)
    assert dis.report(m).bound < with_cuts <= optimum * (1 + 1e-12)


@pytest.mark.parametrize("seed", range(2))
def test_flows_priced_by_paths_have_the_optimum_of_their_arcs(seed, monkeypatch):
    monkeypatch.setattr(path_lp, "PARAMS", path_lp.PARAMS._replace(least_arcs=1))
    rng = np.random.default_rng(seed)
    arcs = list(permutations(range(4), 2))
    rates = rng.uniform(1, 5, len(arcs))
    incidence = np.array([[(tail == node) - (head == node) for tail, head in arcs] for node in range(4)])
    supplies = np.array([[3, 0, -1, -2], [0, 2, 0, -2]])

    def cost(flows):
        return sum(rate * (one + two) ** 3 for rate, one, two in zip(rates.tolist(), *flows, strict=True))

    balance = {"type": "eq", "fun": lambda x: (x.reshape(2, -1) @ incidence.T - supplies)[:, 1:].ravel()}
    options = {"ftol": 1e-10, "maxiter": 300}
    truth = minimize(
        lambda x: cost(x.reshape(2, -1)),
        np.ones(24),
        bounds=[(0, None)] * 24,
        constraints=balance,
        options=options,
    ).fun
    m = pyo.ConcreteModel()
    m.flow = pyo.Var(range(2), range(len(arcs)), domain=pyo.NonNegativeReals)
    m.balance = pyo.Constraint(
        range(2),
        range(4),
        rule=lambda m, k, node: (
            sum(int(sign) * m.flow[k, arc] for arc, sign in enumerate(incidence[node]) if sign)
            == supplies[k, node]
        ),
    )
    m.cost = pyo.Objective(expr=cost([list(m.flow[k, :]) for k in range(2)]))
    solve(m, rel_gap=1e-6)
    report = dis.report(m)
    assert report.objective == pytest.approx(truth, rel=2e-6) and report.bound <= truth * (1 + 1e-8)
