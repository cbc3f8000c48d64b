"""Compiled hash tables of keys, which are well mixed and never negative."""

from __future__ import annotations

from stencild.kernels.jit import kernel
from stencild.kernels.simd import Array, prefetch

WINDOW = 8  # The slots of the table in which a key can be.
_AHEAD = 8


@kernel
def find(table: Array, keys: Array, places: Array) -> bool:
    """Each key's place, or 0, from a table of `(key, place)` slots. True if any is there."""
    found = False
    for n in range(len(keys)):
        prefetch(table, 2 * (keys[min(n + _AHEAD, len(keys) - 1)] % (len(table) - WINDOW)))
        first, places[n] = keys[n] % (len(table) - WINDOW), 0
        for slot in range(first, first + WINDOW):
            if table[slot, 0] == keys[n]:
                places[n], found = table[slot, 1], True
    return found


@kernel
def insert(table: Array, keys: Array, origin: int, starts: Array) -> None:
    """Note the places `origin + starts`. In a full window the lowest place, the oldest, yields."""
    for n in range(len(keys)):
        chosen = first = keys[n] % (len(table) - WINDOW)
        for slot in range(first, first + WINDOW):
            if table[slot, 0] == keys[n]:
                chosen = slot
                break
            if table[slot, 1] < table[chosen, 1]:
                chosen = slot
        table[chosen, 0], table[chosen, 1] = keys[n], origin + starts[n]


@kernel
def group(keys: Array, done: Array, slots: Array, leaders: Array) -> None:
    """For each row not `done`, the first such row with its key; else -1. `slots` is scratch."""
    for slot in range(len(slots)):
        slots[slot] = -1
    for row in range(len(keys)):
        leaders[row] = -1
        if not done[row]:
            slot = keys[row] % len(slots)
            while slots[slot] >= 0 and keys[slots[slot]] != keys[row]:
                slot = (slot + 1) % len(slots)
            if slots[slot] < 0:
                slots[slot] = row
            leaders[row] = slots[slot]
