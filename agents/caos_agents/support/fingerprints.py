"""128-bit fingerprints of array rows, by which equal worlds and equal beliefs are found.

Among a billion rows, the chance that two different ones share a fingerprint is about 1e-21.
"""

from collections.abc import Iterable

import numpy as np

from caos_env.arrays import Array, Ints, Seeds
from caos_env.chance import mix
from caos_env.support.jit import compiled

_LANES = (np.uint64(0x9E3779B97F4A7C15), np.uint64(0xC2B2AE3D27D4EB4F))


def fingerprints(arrays: Iterable[Array], rows: int) -> Seeds:
    """`[rows, 2]`: equal for two rows when they agree in every array."""
    prints = np.zeros((rows, 2), np.uint64)
    for array in arrays:
        if array.size:
            _absorb(prints, np.ascontiguousarray(array).reshape(rows, -1).view(np.uint8))
    return prints


@compiled
def _absorb(prints: Seeds, data: Array) -> None:
    for row in range(len(data)):
        first, second = prints[row, 0], prints[row, 1]
        for start in range(0, data.shape[1], 8):
            word = np.uint64(0)
            for at in range(start, min(start + 8, data.shape[1])):
                word = word << np.uint64(8) | np.uint64(data[row, np.uint64(at)])
            first, second = mix((first ^ word) + _LANES[0]), mix(second + word + _LANES[1])
        prints[row, 0], prints[row, 1] = first, second


@compiled
def group(prints: Seeds) -> tuple[Ints, Ints]:
    """Number the distinct fingerprints in order: each row's number, and each number's first row."""
    size = 2
    while size < 2 * len(prints):
        size *= 2
    slots = np.full(size, -1, np.int64)
    numbers, firsts = np.empty(len(prints), np.int64), np.empty(len(prints), np.int64)
    count = 0
    for row in range(len(prints)):
        slot = np.int64(prints[row, 0] & np.uint64(size - 1))
        seen = slots[slot]
        while seen >= 0 and (prints[seen, 0], prints[seen, 1]) != (prints[row, 0], prints[row, 1]):
            slot = (slot + 1) & (size - 1)
            seen = slots[slot]
        if seen < 0:
            slots[slot] = firsts[count] = row
            numbers[row] = count
            count += 1
        else:
            numbers[row] = numbers[seen]
    return numbers, firsts[:count]


@compiled
def set_fingerprints(prints: Seeds, owners: Ints, count: int) -> Seeds:
    """The fingerprint of each owner's set of rows, whatever their order."""
    sums = np.zeros((count, 2), np.uint64)
    for row in range(len(prints)):
        sums[owners[row], 0] += prints[row, 0]
        sums[owners[row], 1] += prints[row, 1]
    return sums
