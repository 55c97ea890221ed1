"""Transformed models from pickles of version 1, whose one digest depends on how 790c60b read them."""

from contextlib import suppress
from typing import Any

from pyomo_diseconomy.plugins.attached.as_written import digest_as_written
from pyomo_diseconomy.plugins.attached.records import record_of, reseal


class SealWhenOpened:
    """Takes the digest as written once the whole model is there, and before its user can edit it.

    pickle has no call for that moment. But it holds each state that it has restored until it is done, so an
    instance that is left in one is deleted just then.
    """

    def __init__(self, state: Any) -> None:
        self._state = state

    def __del__(self) -> None:
        # After a load that failed, the model is in pieces.
        with suppress(Exception):
            seal = self._state.seal
            lp_objective = self._state.goal[0]
            target = lp_objective.parent_block().parent_block()
            seal.as_written = seal.as_written or digest_as_written(target).text
            record = record_of(target)
            if record and record.seal and record.seal.as_read == seal.as_read:
                reseal(target, seal)
