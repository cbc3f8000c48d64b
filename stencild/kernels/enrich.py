"""Choosing a better neighbourhood, from a pool of near sites, for one that is badly placed.

First, where the neighbours lie along a line or a plane, space is scaled down across it until the
next line or plane is one spacing away. The nearest sites are then the natural stencil of a
stretched grid, which resolves its fine direction as well as its coarse one. In 3-D a line
may so become a plane, which is scaled in turn.

Then helpers are added. A candidate's *leverage*, pᵀG⁻¹p for its row p of the basis and the
neighbours' Gram matrix G, is large where it samples a polynomial that they barely see. Rows shrink
with distance, so the nearest such site wins. Each pick updates G.

On a graded grid the large errors of the coarse direction leak into the fine one through every
site off the line beyond those needed. A *sparing* choice keeps the first neighbours, and adds
just the needed ones.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy import uint64

from stencild.kernels.algebra import cholesky, dot_rows, forward_substitute
from stencild.kernels.frames import diagonalize
from stencild.kernels.gather import Source, shortest_way
from stencild.kernels.jit import kernel, step
from stencild.kernels.monomials import fill_monomials
from stencild.kernels.ranking import kth_smallest
from stencild.kernels.rules import ACROSS
from stencild.kernels.simd import (
    LANES,
    Array,
    Vector,
    any_lane,
    lanes,
    maximum,
    minimum,
    splat,
    sqrt,
    where,
)

_THIN = 0.03  # An axis with less than this share of the second moment is one to scale down.
_LEVEL = 1e-6  # A site is level with the target within this share of the squared spacing.
_HELPFUL, _NEEDED = 1.0, 100.0  # Leverages.
_TIED = 1.0 + 1e-6
_RIDGE = 1e-10  # Keeps G invertible where the neighbours determine nothing.
_TILT = 0.003  # A slight preference of direction settles symmetric ties by geometry.

# The rows of `state`: the squared reach of the first and of the present neighbours, how many are
# wanted, and scratch.
_REACH, _INNER, _WANTED, _HELD = range(STATE := 4)


class Pools(NamedTuple):
    """Each target's pool, and the squared distance that its first neighbours reach."""

    centers: Array
    reaches: Array
    indptr: Array
    indices: Array


class Rule(NamedTuple):
    """How to choose."""

    sparing: bool = False
    least: int = 0  # Start from as many sites as the first neighbours, but at least this many,
    multiple: int = 1  # times this.
    slab: float = 0.0  # In a grid, use only the sites within this many first reaches along a line,
    block: int = 0  # and start from this many of them.
    insist: bool = False  # Choose even from a pool that lies wholly on a line or a plane.


class Scratch(NamedTuple):
    """One tile's arrays."""

    pool: Array
    squares: Array
    first: Array
    state: Array
    base: Array
    axes: Array
    basis: Array
    rows: Array
    gram: Array
    pick: Array
    work: Array


@step
def scale_thin_axes(
    base: Array, count: Vector, again: bool, slab: Vector, pool: Array, axes: Array, squares: Array
) -> tuple[Vector, Vector]:
    """Scale the pool down along the thin principal axes of the `count` points in `base`.

    `squares` holds the squared distances, infinite for padding, before and after. Returns that of
    the nearest site off the line or plane: infinite if there is none, 0 if no axis is thin.
    The first call takes all thin axes together; done `again`, it takes the thinnest.

    It also returns whether the nearest site of another line is level with the target, as in a
    grid. If so, the sites whose squared distance along the line is beyond `slab` become padding.
    Every line then has the same levels, and the errors of the coarse direction cancel in the fine
    one.
    """
    dim = len(base)
    diagonalize(base, count > 0.0, axes)
    trace = thick = splat(0.0)
    thinnest = splat(np.inf)
    for a in range(dim):
        moment = dot_rows(base, a, base, a)
        trace, thinnest = trace + moment, minimum(moment, thinnest)
    thin = _THIN * trace
    if again:
        thin = minimum(10.0 * thinnest + 1e-12 * trace, thin)
    for a in range(dim):  # From here on `base` is scratch: a flag per axis, and one point.
        base[a, 0] = where(dot_rows(base, a, base, a) < thin, 1.0, 0.0)
        thick += 1.0 - base[a, 0]
    # The squared spacing of evenly spread points with this second moment, on a line or a plane.
    spacing = trace / count * where(thick > 1.0, 2.0 * np.pi / count, 12.0 / (count * count))
    width = skew = closest = splat(np.inf)
    for j in range(len(squares)):
        across = within = splat(0.0)
        for a in range(dim):
            along = splat(0.0)
            for b in range(dim):
                along += axes[a, b] * pool[b, j]
            across += base[a, 0] * along * along
            within += (1.0 - base[a, 0]) * along * along
        is_off = across > ACROSS * squares[j]
        width = where(is_off, minimum(across, width), width)
        is_closest = is_off & (squares[j] < closest)
        skew, closest = where(is_closest, within, skew), where(is_closest, squares[j], closest)
    level = (skew < _LEVEL * spacing) & (slab < np.inf)
    loss = where((width > spacing) & (width < np.inf), 1.0 - sqrt(spacing / width), 0.0)
    nearest = splat(np.inf)
    for j in range(len(squares)):
        across = square = splat(0.0)
        for a in range(dim):
            along = splat(0.0)
            for b in range(dim):
                along += axes[a, b] * pool[b, j]
            base[a, 1] = base[a, 0] * along
            across += base[a, 1] * along
        for b in range(dim):  # Back in the cloud's own axes, whose signs are not arbitrary.
            for a in range(dim):
                pool[b, j] -= loss * base[a, 1] * axes[a, b]
            square += pool[b, j] * pool[b, j]
        nearest = where(across > ACROSS * squares[j], minimum(square, nearest), nearest)
        outside = level & (square - (1.0 - loss) * (1.0 - loss) * across > slab)
        squares[j] = where((squares[j] < np.inf) & ~outside, square, np.inf)
    return where(thick < dim, nearest, 0.0), level


@step
def fill_rows(
    pool: Array, squares: Array, inner: Vector, decay: int, basis: Array, rows: Array, gram: Array
) -> None:
    """The Gram matrix of those within `inner`, and the others' rows over distance^(decay / 2)."""
    size = len(basis)
    for a in range(size):
        for b in range(a + 1):
            gram[a, b] = splat(_RIDGE if a == b else 0.0)
    for j in range(len(squares)):
        square = lean = splat(0.0)
        for axis in range(len(pool)):
            square += pool[axis, j] * pool[axis, j]
            lean = (lean + pool[axis, j]) * 0.618034
        closeness = 1.0 / sqrt(maximum(square, 1.0))
        root, shrink = sqrt(closeness), 1.0 + _TILT * lean * closeness
        for _ in range(decay):
            shrink *= root
        inside = squares[j] <= inner
        for a in range(size):
            rows[j, a] = where(~inside & (squares[j] < np.inf), basis[a, j] * shrink, 0.0)
        if any_lane(inside):
            for a in range(size):
                value = where(inside, basis[a, j], 0.0)
                for b in range(a + 1):
                    gram[a, b] += value * basis[b, j]


@step
def pick_by_leverage(rows: Array, least: float, pick: Array, squares: Array) -> None:
    """Set `squares` to 0 for each pick: at most one per monomial, of leverage above `least`.

    `rows` are the candidates' L⁻¹p, whose squared lengths are their leverages.
    """
    z, last, size = lanes(rows), lanes(pick), rows.shape[1]
    for a in range(size):
        last[a] = splat(0.0)
    damping = splat(0.0)
    for _ in range(size):
        best, winner = splat(least), splat(-1.0)
        for j in range(len(z)):  # Take the last pick into G, and find the next.
            projection = leverage = splat(0.0)
            for a in range(size):
                projection += z[j, a] * last[a]
            for a in range(size):
                z[j, a] -= damping * projection * last[a]
                leverage += z[j, a] * z[j, a]
            winner, best = where(leverage > best, j, winner), maximum(leverage, best)
        if not any_lane(winner >= 0.0):
            break
        damping = where(winner >= 0.0, (1.0 - 1.0 / sqrt(1.0 + best)) / best, 0.0)
        last[size] = winner
        for lane in range(LANES):
            j = int(pick[size, lane])
            if j >= 0:
                squares[j, lane] = 0.0
                for a in range(size):
                    pick[a, lane], rows[j, a, lane] = rows[j, a, lane], 0.0


@step
def copy_nearest(
    pool: Array, squares: Array, lane: int, within: float, chosen: Array, base: Array
) -> int:
    """Fill a lane of `base` with the sites `within` a squared distance, then zeros. Counts them."""
    count = 0
    for j in range(len(squares)):  # Without a branch to mispredict.
        chosen[uint64(count)] = j
        count += squares[j, uint64(lane)] <= within
    count = min(count, base.shape[1])
    for axis in range(len(pool)):
        for j in range(count):
            base[axis, j, uint64(lane)] = pool[axis, uint64(chosen[j]), uint64(lane)]
        for j in range(count, base.shape[1]):
            base[axis, uint64(j), uint64(lane)] = 0.0
    return count


@kernel
def choose_from_pools(
    source: Source,
    pools: Pools,
    rule: Rule,
    recurrence: Array,
    decay: int,
    scratch: Scratch,
    keep: Array,
    clearance: Array,
) -> None:
    """Mark in `keep` the sites of each pool that replace its first neighbours.

    `clearance[0]` gets the largest distance that `scale_thin_axes` returned. Where that is infinite
    the pool is too small to help. `clearance[1]` is 1 in a grid.
    """
    sites, period, _ = source
    centers, reaches, indptr, indices = pools
    sparing, least, multiple, slab, block, insist = rule
    pool, squares, first, state, base, axes, basis, rows, gram, pick, work = scratch
    dim, longest, x, r2 = sites.shape[1], len(squares), lanes(pool), lanes(squares)
    for t in range((len(centers) + LANES - 1) // LANES):
        for lane in range(LANES):
            row = min(t * LANES + lane, len(centers) - 1)
            start, count, near = indptr[row], indptr[row + 1] - indptr[row], 0
            for j in range(longest):
                site, square = uint64(indices[uint64(start + min(j, count - 1))]), 0.0
                for axis in range(dim):
                    offset = shortest_way(sites[site, axis] - centers[row, axis], period[axis])
                    pool[axis, j, lane] = offset
                    square += offset * offset
                squares[j, lane] = first[j, lane] = square if j < count else np.inf
                near += j < count and square <= reaches[row]
            state[_REACH, lane] = state[_INNER, lane] = reaches[row]
            state[_WANTED, lane] = min(max(near, least) * multiple, count)
        off = splat(0.0)
        longest_along = slab * slab * lanes(state)[_REACH] if slab else splat(np.inf)
        for level in range(max(dim - 1, 1)):
            for lane in range(LANES):
                within = state[_INNER, lane]
                state[_HELD, lane] = copy_nearest(pool, squares, lane, within, work[0], base)
            latest, is_level = scale_thin_axes(
                lanes(base), lanes(state)[_HELD], level > 0, longest_along, x, lanes(axes), r2
            )
            longest_along = splat(np.inf)
            if level:  # A grid's slab is thin along its own line, and has nothing beyond.
                is_grid = lanes(clearance)[1, t] > 0.0
                latest = where(is_grid & ~(latest < np.inf), 0.0, latest)
            else:
                lanes(clearance)[1, t] = where(is_level, 1.0, 0.0)
                lanes(state)[_WANTED] = where(is_level, block, lanes(state)[_WANTED])
            off = maximum(latest, off)
            lanes(state)[_HELD] = where(off < np.inf, latest, 0.0)
            for lane in range(LANES):
                if state[_HELD, lane] > 0.0 or (level == 0 and (multiple > 1 or least > 0)):
                    farthest = 0.0
                    for j in range(longest):
                        work[0, j] = squares[j, lane]
                        farthest = max(farthest, work[0, j] if work[0, j] < np.inf else 0.0)
                    kth = kth_smallest(
                        work[0], longest, min(int(state[_WANTED, lane]), longest), work[1]
                    )
                    state[_INNER, lane] = _TIED * min(kth, farthest)
            if not any_lane(lanes(state)[_HELD] > 0.0):
                break
        lanes(clearance)[0, t] = off
        if not (insist or any_lane(off < np.inf)):
            continue
        inner = lanes(state)[_INNER]
        shrink = 1.0 / sqrt(maximum(inner, where(off < np.inf, 0.25 * off, 0.0)))
        for j in range(longest):
            for axis in range(dim):
                x[axis, j] *= shrink
            if sparing:
                was_neighbor = lanes(first)[j] <= lanes(state)[_REACH]
                r2[j] = where(was_neighbor & (r2[j] < np.inf), 0.0, maximum(r2[j], 2.0 * inner))
        fill_monomials(x, recurrence, lanes(basis))
        fill_rows(x, r2, inner, decay, lanes(basis), lanes(rows), lanes(gram))
        cholesky(lanes(gram))
        forward_substitute(lanes(gram), lanes(rows))
        pick_by_leverage(rows, _NEEDED if sparing else _HELPFUL, pick, squares)
        for lane in range(min(LANES, len(centers) - t * LANES)):
            start = indptr[t * LANES + lane]
            for j in range(indptr[t * LANES + lane + 1] - start):
                keep[start + j] = squares[j, lane] <= state[_INNER, lane]
