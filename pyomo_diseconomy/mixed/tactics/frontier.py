"""The open nodes of a branch and bound, which several threads may take from."""

import heapq
import itertools
import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.mixed.relaxation.points import Box
from pyomo_diseconomy.mixed.tactics.branching import Branch
from pyomo_diseconomy.support.arrays import Floats, Ints

# A dive goes on while its bound is within this part of the gap from the least.
PLUNGE_PART = 0.5


class Node(NamedTuple):
    """The integers at these `places` have other bounds than in the frontier's box."""

    bound: float
    number: int
    places: Ints
    lower: Floats
    upper: Floats
    branch: Branch | None


class Frontier:
    """Best bound first, with a dive for each worker."""

    def __init__(self, box: Box, bound: float) -> None:
        self.box = box
        self._numbers = itertools.count(0, -1)
        self._lock = threading.RLock()
        self._open = [self._node(bound, box, None)]
        self._dives: dict[object, Node] = {}
        self._in_hand: dict[object, float] = {}
        # The least bound of what is done with.
        self._closed = math.inf

    @property
    def waiting(self) -> int:
        return len(self._open) + len(self._dives)

    @property
    def is_done(self) -> bool:
        with self._lock:
            return not (self.waiting or self._in_hand)

    @property
    def bound(self) -> float:
        """On all solutions in the box that it began with."""
        with self._lock:
            waiting = (node.bound for node in (*self._open[:1], *self._dives.values()))
            return min([self._closed, *waiting, *self._in_hand.values()])

    def close(self, bound: float) -> None:
        """Note the bound of a part that needs no more work."""
        with self._lock:
            self._closed = min(self._closed, bound)

    def confine(self, box: Box, cutoff: float) -> None:
        """Go on in this part of the box alone. No solution outside it may cost less than the cutoff."""
        with self._lock:
            if not box.holds(self.box):
                self.box = box.within(self.box)
                self.close(cutoff)

    def _node(self, bound: float, box: Box, branch: Branch | None) -> Node:
        places = np.flatnonzero((box.lower != self.box.lower) | (box.upper != self.box.upper))
        return Node(bound, next(self._numbers), places, box.lower[places], box.upper[places], branch)

    def add(self, worker: object, bound: float, box: Box, branch: Branch | None, cutoff: float) -> None:
        """The first that a worker adds is the next that it takes, unless that lies far behind."""
        with self._lock:
            node = self._node(bound, box, branch)
            least = self._open[0].bound if self._open else bound
            if bound >= cutoff:
                self.close(bound)
            elif worker not in self._dives and not bound - least > PLUNGE_PART * (cutoff - least):
                self._dives[worker] = node
            else:
                heapq.heappush(self._open, node)

    @contextmanager
    def taking(self, worker: object) -> Iterator[tuple[Node, Box] | None]:
        """The next node and its box. It counts in the bound until the worker has dealt with it."""
        with self._lock:
            node = self._dives.pop(worker, None)
            if node is None and self.waiting:
                node = heapq.heappop(self._open) if self._open else self._dives.popitem()[1]
            if node is not None:
                self._in_hand[worker] = node.bound
                lower, upper = self.box.lower.copy(), self.box.upper.copy()
                lower[node.places], upper[node.places] = node.lower, node.upper
                box = Box(lower, upper).within(self.box)
        yield None if node is None else (node, box)
        with self._lock:
            self._in_hand.pop(worker, None)

    def release(self, worker: object) -> None:
        """End a worker's dive, which would otherwise hold the bound down until it comes back."""
        with self._lock:
            if worker in self._dives:
                heapq.heappush(self._open, self._dives.pop(worker))
