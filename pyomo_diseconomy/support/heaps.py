"""A binary min-heap over two parallel arrays."""

from pyomo_diseconomy.support.arrays import Floats, Ints
from pyomo_diseconomy.support.jit.decorators import inner


@inner
def push(keys: Floats, values: Ints, size: int, key: float, value: int) -> int:
    """Returns the new size."""
    at = size
    while at > 0 and keys[(at - 1) >> 1] > key:
        keys[at], values[at] = keys[(at - 1) >> 1], values[(at - 1) >> 1]
        at = (at - 1) >> 1
    keys[at], values[at] = key, value
    return size + 1


@inner
def pop(keys: Floats, values: Ints, size: int) -> int:
    """Move the least entry to just past the heap's end, and return the new size: that entry's place."""
    size -= 1
    key, value = keys[size], values[size]
    keys[size], values[size] = keys[0], values[0]
    at, child = 0, 1
    while child < size:
        if child + 1 < size and keys[child + 1] < keys[child]:
            child += 1
        if keys[child] >= key:
            break
        keys[at], values[at] = keys[child], values[child]
        at, child = child, 2 * child + 1
    keys[at], values[at] = key, value
    return size
