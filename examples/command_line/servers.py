"""Put services on servers whose power grows with the square of their load. Run either of:

    pyomo solve servers.py servers.dat --solver=diseconomy
    pyomo solve servers.py servers.dat --solver=highs --transform=diseconomy.configuration_lp

The `pyomo` command finds the package by itself, so this file does not import it.
"""

import pyomo.environ as pyo

model = pyo.AbstractModel()
model.services = pyo.Set()
model.servers = pyo.Set()
model.work = pyo.Param(model.services, model.servers)
model.host = pyo.Var(model.services, model.servers, domain=pyo.Binary)


@model.Constraint(model.services)
def one_server(m, service):
    return sum(m.host[service, server] for server in m.servers) == 1


@model.Objective()
def power(m):
    return sum(sum(m.work[s, server] * m.host[s, server] for s in m.services) ** 2 for server in m.servers)
