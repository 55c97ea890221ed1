"""The user's `on_solution`: show it each better solution, and stop the run where it says so."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from pyomo_diseconomy.callbacks import Incumbent
from pyomo_diseconomy.core.problem import Names
from pyomo_diseconomy.core.progress import Progress, Standing, relative_gap
from pyomo_diseconomy.support.arrays import Floats
from pyomo_diseconomy.support.relay import Relay


class Stop(NamedTuple):
    """Where the run stood when the callback ended it, and what the callback raised, if anything."""

    standing: Standing
    failure: BaseException | None

    def result(self, final: Standing) -> "Stop":
        """With the final bound, which may have been withdrawn since."""
        then = self.standing
        last = final.history[-1]._replace(incumbent=then.history[-1].incumbent)
        earlier = final.history[: len(then.history)]
        return self._replace(standing=then._replace(bound=final.bound, history=(*earlier, last)))


class Watch:
    """The callback runs in the caller's thread, while the thread that found the solution waits.

    A run may come upon better solutions as it winds up. They are not shown, so its result is that of `stop`.
    """

    def __init__(
        self, callback: Callable[..., Any], progress: Progress, names: Names, interrupt: Callable[[], None]
    ) -> None:
        self.stop: Stop | None = None
        self._callback = callback
        self._progress = progress
        self._names = names
        self._interrupt = interrupt
        self._relay = Relay()
        self._shown = math.nan
        progress.on_better = self._pass_on

    def attend(self, work: Callable[[], None]) -> None:
        self._relay.serve(work, self._interrupt)

    def _pass_on(self, x: Floats) -> None:
        standing = self._progress.standing()
        objective = standing.history[-1].incumbent
        # A gain in the cost can be too small to show in the objective.
        if self.stop is None and objective != self._shown:
            self._shown = objective
            self._relay.call(partial(self._show, x.copy(), standing))

    def _show(self, x: Floats, standing: Standing) -> None:
        time, bound, objective = standing.history[-1]
        gap = relative_gap(objective, bound)
        incumbent = Incumbent(objective, bound, gap, time, self._names.evaluator(x))
        failure = None
        try:
            if not self._callback(incumbent):
                return
        except KeyboardInterrupt:
            pass
        except BaseException as error:
            failure = error
        self.stop = Stop(standing, failure)
        self._interrupt()
