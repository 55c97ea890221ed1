"""A user's independence oracle, and checks that it describes a matroid: otherwise our bound is wrong."""

import random
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NoReturn

from pyomo_diseconomy.errors import DataError
from pyomo_diseconomy.storage import Shared

# How many subsets are sampled, and how many elements are dropped from the base of each.
SPOT_CHECKS = 6


@dataclass(frozen=True)
class Oracle(Shared):
    """The user's function, asked by position. It holds no Pyomo object, so it can go to other processes.

    Clones must share it: if the function could not be copied, Pyomo would set it to None and go on.
    """

    indices: tuple[Any, ...]
    independent: Callable[[frozenset[Any]], bool]

    def __call__(self, positions: Iterable[int]) -> bool:
        subset = frozenset(self.indices[position] for position in positions)
        answer = self.independent(subset)
        if answer is None:
            raise DataError(f"The independence oracle returned None for {set(subset)}, not True or False.")
        return bool(answer)

    def greedy(self, order: Iterable[int]) -> list[int]:
        """The base that taking each element in turn gives."""
        taken: list[int] = []
        for position in order:
            if self([*taken, position]):
                taken.append(position)
        return taken

    def spelt(self, positions: Iterable[int]) -> str:
        """A set in the user's own indices, for messages."""
        return "{" + ", ".join(repr(self.indices[position]) for position in sorted(positions)) + "}"


def spot_check(oracle: Oracle) -> None:
    """Test the axioms on seeded samples, with a number of calls that is linear in the ground set."""
    if not oracle([]):
        _refuse("it calls the empty set dependent")
    rng = random.Random(0)
    size = len(oracle.indices)
    loops = [element for element in range(size) if not oracle([element])]
    for trial in range(SPOT_CHECKS):
        # The bases of every subset are equally large, and a fault may show only in a subset.
        subset = rng.sample(range(size), size if trial % 2 == 0 else rng.randint(size // 4, size))
        base = oracle.greedy(subset)
        other = oracle.greedy(reversed(subset))
        for dropped in rng.sample(base, min(len(base), SPOT_CHECKS)):
            if not oracle(set(base) - {dropped}):
                _refuse_heredity(oracle, base, set(base) - {dropped})
        for loop in loops:
            if oracle({*base[1:], loop}):
                _refuse_heredity(oracle, {*base[1:], loop}, [loop])
        if len(base) != len(other):
            _refuse_exchange(oracle, *sorted((base, other), key=len))


def all_circuits(oracle: Oracle) -> list[list[int]]:
    """The minimal dependent sets, found by asking about every subset. That also tests the axioms in full."""
    ground = range(len(oracle.indices))
    members = [[e for e in ground if mask >> e & 1] for mask in range(2 ** len(ground))]
    circuits = []
    largest: list[int] = []  # by bit mask, a largest independent subset
    for mask, subset in enumerate(members):
        parts = [mask ^ (1 << e) for e in subset]
        dependent_parts = [part for part in parts if largest[part] != part]
        if not subset or oracle(subset):
            if dependent_parts:
                _refuse_heredity(oracle, subset, members[dependent_parts[0]])
            largest.append(mask)
        else:
            largest.append(max((largest[part] for part in parts), key=int.bit_count))
            if not dependent_parts:
                circuits.append(subset)
    for mask, subset in enumerate(members):
        if largest[mask] == mask:
            span = mask | sum(1 << e for e in ground if largest[mask | 1 << e] != mask | 1 << e)
            if largest[span].bit_count() > len(subset):
                _refuse_exchange(oracle, subset, members[largest[span]])
    return circuits


def _refuse_heredity(oracle: Oracle, whole: Iterable[int], part: Iterable[int]) -> NoReturn:
    _refuse(f"it calls {oracle.spelt(whole)} independent, but not its subset {oracle.spelt(part)}")


def _refuse_exchange(oracle: Oracle, smaller: Iterable[int], larger: Iterable[int]) -> NoReturn:
    _refuse(
        f"the independent set {oracle.spelt(smaller)} cannot grow by any element of the larger "
        f"independent set {oracle.spelt(larger)}"
    )


def _refuse(reason: str) -> NoReturn:
    raise DataError(f"The independence oracle does not describe a matroid: {reason}.")
