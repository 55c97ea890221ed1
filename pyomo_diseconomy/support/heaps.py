"""A binary min-heap over two parallel arrays."""

from pyomo_diseconomy.support.arrays import Floats, Ints
from pyomo_diseconomy.support.jit.decorators import inner


@inner
def push(keys: Floats, values: Ints, size: int, key: float, value: int) -> int:
    """Returns the new size."""
    at = size
    while at > 0 and keys[(at - 1) >> 1] > key:
        keys[at] = keys[(at - 1) >> 1]
        values[at] = values[(at - 1) >> 1]
        at = (at - 1) >> 1
    keys[at] = key
    values[at] = value
    return size + 1


@inner
def pop(keys: Floats, values: Ints, size: int) -> int:
    """Move the least entry to just past the heap's end, and return the new size: that entry's place."""
    size -= 1
    key = keys[size]
    value = values[size]
    keys[size] = keys[0]
    values[size] = values[0]
    at = 0
    child = 1
    while child < size:
        if child + 1 < size and keys[child + 1] < keys[child]:
            child += 1
        if keys[child] >= key:
            break
        keys[at] = keys[child]
        values[at] = values[child]
        at = child
        child = 2 * child + 1
    keys[at] = key
    values[at] = value
    return size
