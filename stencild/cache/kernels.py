"""Fingerprints of neighbourhoods, their records, and the table that finds them.

A *record* is one stencil as a run of float64, with its neighbours in canonical order:

    family (2) | noise | 1 / metric (d) | functionals (q, width) | points (d, k) | distances (k)
    | samples (derivatives, k) | weights (q, k)

`width` counts the monomials that the operators act on. The canonical order is that of a generic
projection of each neighbour's coordinates, distance and samples onto one number.
"""

from __future__ import annotations

import numpy as np
from numpy import uint64

from stencild.kernels.algebra import sort_keys
from stencild.kernels.gather import MAX_NEIGHBORS
from stencild.kernels.jit import kernel, step
from stencild.kernels.simd import LANES, Array, Vector, lanes, maximum, minimum, splat, where

NOISE, GEOMETRY = 2, 3  # Positions in a record.
ROUNDINGS = 4.0  # Two records may differ by this many times the sum of their noise,
TOLERANCE = 4e-12  # and never by more than this, as weights move up to some 250 times as far.
WINDOW = 8  # The slots of the table in which a key can be.

_COARSE, _FINE = 2.0**20, 2.0**34
_TO_SLOT = 1.5 * 2.0**52 * MAX_NEIGHBORS  # Adding it rounds to a multiple of MAX_NEIGHBORS.


@step
def with_jumps(distance: Vector) -> Vector:
    """A distance, set far apart on either side of 0 and of 1, where a weight can jump."""
    return where(distance >= 1.0, distance + 1.0, where(distance > 0.0, distance, -1.0))


@step
def mixed(state: uint64, value: float) -> uint64:
    """Stir a whole number into a hash."""
    state = (state ^ uint64(np.int64(value))) * uint64(0x9E3779B97F4A7C15)
    return state ^ (state >> uint64(29))


@kernel
def fingerprint(
    points: Array,
    distances: Array,
    functionals: Array,
    samples: Array,
    noise: Array,
    width: int,
    family: Array,
    coefficients: Array,
    sums: Array,
    projections: Array,
    keys: Array,
) -> None:
    """Keys for `len(projections)` evenly spread tiles, from sums that ignore the neighbours' order.

    The sums are rounded coarsely, so that noise seldom changes a key. Where noise exceeds the
    tolerance, each way of rounding a lattice is a shape of its own, and gets a key of its own.
    """
    dim, count = points.shape[1:3]
    for at in range(len(projections)):
        t = at * len(points) // len(projections)
        wanted, u = lanes(functionals)[min(t, len(functionals) - 1)], lanes(projections)[at]
        first = second = splat(0.0)
        for i in range(len(wanted)):
            first *= 0.7390851332151607
            for a in range(width):
                first += coefficients[a] * wanted[i, a] / (1.0 + abs(wanted[i, a]))
        for j in range(count):
            value = coefficients[dim] * with_jumps(lanes(distances)[t, j])
            for axis in range(dim):
                value += coefficients[axis] * lanes(points)[t, axis, j]
            for s in range(samples.shape[1]):
                value += coefficients[dim + 1 + s] * lanes(samples)[t, s, j]
            u[j] = value = minimum(maximum(value, -8.0), 8.0)
            first += value * value * (value + 0.5772156649015329)
            second += value * value
        scale = where(lanes(noise)[t] > TOLERANCE, _FINE, _COARSE)
        lanes(sums)[0] = minimum(maximum(first * scale + 0.3183, -1e18), 1e18)  # Never NaN.
        lanes(sums)[1] = minimum(second * scale + 0.3183, 1e18)
        for lane in range(LANES):
            state = mixed(mixed(uint64(family[0]), sums[0, lane]), sums[1, lane])
            keys[at * LANES + lane] = np.int64(state >> uint64(1))


@kernel
def describe(
    points: Array,
    distances: Array,
    functionals: Array,
    samples: Array,
    noise: Array,
    metric: Array,
    width: int,
    family: Array,
    order: Array,
    records: Array,
) -> None:
    """Fill each row's record up to its weights, and turn the projections into the `order`.

    The host's metric is diagonal. Its reciprocals are at least 1, and so compare relatively.
    """
    tiles, dim, count, _ = points.shape
    for t in range(tiles):
        keys = lanes(order)[t]
        for j in range(count):
            keys[j] = (keys[j] * 2.0**48 + _TO_SLOT) - _TO_SLOT + j
        sort_keys(keys)
        own = min(t, len(functionals) - 1)
        for lane in range(min(LANES, len(records) - t * LANES)):
            record, at = records[t * LANES + lane], GEOMETRY
            record[0], record[1], record[NOISE] = family[0], family[1], noise[t, lane]
            for axis in range(dim):
                diagonal = min(axis, metric.shape[1] - 1)
                record[at] = 1.0 / metric[t, diagonal, diagonal, lane]
                at += 1
            for i in range(functionals.shape[1]):
                for a in range(width):
                    record[uint64(at + a)] = functionals[own, i, a, lane]
                at += width
            for j in range(count):
                slot = uint64(np.int64(order[t, j, lane]) & (MAX_NEIGHBORS - 1))
                order[t, j, lane] = slot
                for axis in range(dim):
                    record[uint64(at + axis * count + j)] = points[t, axis, slot, lane]
                r = distances[t, slot, lane]
                record[uint64(at + dim * count + j)] = r + (r >= 1.0) - (r <= 0.0)
                for s in range(samples.shape[1]):
                    record[uint64(at + (dim + 1 + s) * count + j)] = samples[t, s, slot, lane]


@kernel
def attach_weights(weights: Array, order: Array, rows: Array, records: Array) -> None:
    """Complete the records of some rows."""
    _, operators, count, _ = weights.shape
    at = records.shape[1] - operators * count
    for n in range(len(rows)):
        t, lane = uint64(rows[n] // LANES), uint64(rows[n] % LANES)
        record = records[rows[n]]
        for j in range(count):
            slot = uint64(np.int64(order[t, j, lane]))
            for i in range(operators):
                record[uint64(at + i * count + j)] = weights[t, i, slot, lane]


@kernel
def reuse(
    records: Array,
    order: Array,
    rows: Array,
    block: Array,
    starts: Array,
    weights: Array,
    reused: Array,
) -> None:
    """Give each row the weights of the record at its start in `block`, if it is the same shape."""
    _, operators, count, _ = weights.shape
    size = records.shape[1]
    at = size - operators * count
    for n in range(len(rows)):
        record, start = records[rows[n]], starts[n]
        if start < 0 or start + size > len(block):
            continue
        allowed = min(ROUNDINGS * (record[NOISE] + block[start + NOISE]), TOLERANCE)
        agreeing = np.int64(record[0] == block[start]) + np.int64(record[1] == block[start + 1]) + 1
        for i in range(GEOMETRY, at):
            value = record[uint64(i)]
            agreeing += abs(value - block[uint64(start + i)]) <= allowed * max(abs(value), 1.0)
        if agreeing < at:
            continue
        t, lane = uint64(rows[n] // LANES), uint64(rows[n] % LANES)
        for j in range(count):
            slot = uint64(np.int64(order[t, j, lane]))
            for i in range(operators):
                weights[t, i, slot, lane] = block[uint64(start + at + i * count + j)]
        reused[rows[n]] = True


@kernel
def find(table: Array, keys: Array, places: Array) -> bool:
    """Each key's place, or 0, from a table of `(key, place)` slots. True if any is there."""
    found = False
    for n in range(len(keys)):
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
