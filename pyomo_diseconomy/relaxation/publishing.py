"""No bound leaves column generation before it is audited."""

import math
from collections.abc import Callable

from pyomo_diseconomy.pricing.audit import sets_of
from pyomo_diseconomy.relaxation.bound import Certificate
from pyomo_diseconomy.relaxation.master.linking import Master
from pyomo_diseconomy.support.arrays import Floats


class Publisher:
    """Hands audited bounds to `on_bound`. `solution` gives the best solution known, if any."""

    def __init__(
        self, master: Master, on_bound: Callable[[float], object], solution: Callable[[], Floats | None]
    ) -> None:
        self._master = master
        self._on_bound = on_bound
        self._solution = solution
        self._published: Certificate | None = None

    def publish(self, certificate: Certificate) -> Certificate:
        """Publish its bound if that is new and finite. Returns the certificate as the audit leaves it."""
        if certificate is self._published or not math.isfinite(certificate.bound):
            return certificate
        self._published = self.audited(certificate)
        self._on_bound(self._published.bound)
        return self._published

    def audited(self, certificate: Certificate) -> Certificate:
        """Without what its own sets, their neighbours, the master's or the best solution's show false."""
        lagrangian = self._master.lagrangian
        instance = lagrangian.instance
        own_sets = certificate.priced.sets(instance.items.start)
        audited = lagrangian.audited(certificate, own_sets, neighbours=True)
        audited = lagrangian.audited(audited, self._master.configurations())
        if (x := self._solution()) is not None:
            audited = lagrangian.audited(audited, sets_of(instance, x))
        return audited
