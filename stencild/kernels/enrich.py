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
from stencild.kernels.gather import Source, shortest_ways
from stencild.kernels.jit import kernel, step
from stencild.kernels.monomials import fill_gram, fill_monomials
from stencild.kernels.ranking import kth_in_lanes
from stencild.kernels.rules import ACROSS
from stencild.kernels.simd import (
    LANES,
    Array,
    Vector,
    any_lane,
    lanes,
    maximum,
    minimum,
    put,
    splat,
    sqrt,
    take,
    tile_rows,
    where,
)

_THIN = 0.03  # An axis with less than this share of the second moment is one to scale down.
_LEVEL = 1e-6  # A site is level with the target within this share of the squared spacing.
_HELPFUL, _NEEDED = 1.0, 100.0  # Leverages.
_TIED = 1.0 + 1e-6
_RIDGE = 1e-10  # Keeps G invertible where the neighbours determine nothing.
_TILT = 0.003  # A slight preference of direction settles symmetric ties by geometry.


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
    bare: bool = False  # Add only the helpers that are needed, as a sparing choice does.


class Scratch(NamedTuple):
    """One tile's arrays, for pools of up to `n` sites and `m` monomials."""

    pool: Array  # (d, n): the offsets
    squares: Array  # (n,): their squared lengths, infinite for padding; and before any scaling
    first: Array
    base: Array  # (d, any): the present neighbours
    axes: Array  # (d, d)
    basis: Array  # (m, n)
    inside: Array  # (n,): 1 for a present neighbour
    rows: Array  # (n, m)
    sums: Array  # For `fill_gram`.
    gram: Array  # (m, m)
    pick: Array  # (m + 1,)
    numbers: Array  # (n + 1,) integers, and not tiled


class Tables(NamedTuple):
    """For `fill_monomials` and `fill_gram`, and the half powers of distance that shrink a row."""

    recurrence: Array
    groups: Array
    entries: Array
    decay: int


class Chosen(NamedTuple):
    """The lists; and tiled, the largest distance that `scale_thin_axes` returned, and 1 in a grid.

    Where that distance is infinite the pool is too small to help.
    """

    indptr: Array
    indices: Array
    clearance: Array
    gridded: Array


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
    slab = where(thick > 1.0, 4.0 * slab, slab)  # A plane needs a ring of sites, and not two.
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
    pool: Array, squares: Array, inner: Vector, decay: int, basis: Array, inside: Array, rows: Array
) -> None:
    """Mark those within `inner`, and fill the others' rows over distance^(decay / 2)."""
    for j in range(len(squares)):
        square = lean = splat(0.0)
        for axis in range(len(pool)):
            square += pool[axis, j] * pool[axis, j]
            lean = (lean + pool[axis, j]) * 0.618034
        closeness = 1.0 / sqrt(maximum(square, 1.0))
        shrink = (1.0 + _TILT * lean * closeness) * sqrt(closeness)
        for _ in range(decay // 2):
            shrink *= closeness
        inside[j] = where(squares[j] <= inner, 1.0, 0.0)
        is_candidate = (squares[j] > inner) & (squares[j] < np.inf)
        for a in range(len(basis)):
            rows[j, a] = where(is_candidate, basis[a, j] * shrink, 0.0)


@step
def pick_by_leverage(rows: Array, least: float, pick: Array, alive: Array, squares: Array) -> None:
    """Set `squares` to 0 for each pick: at most one per monomial, of leverage above `least`.

    `rows` are the candidates' L⁻¹p, whose squared lengths are their leverages. Those only fall, so
    a candidate stays `alive` only while it has enough in some lane.
    """
    z, last, size, count = lanes(rows), lanes(pick), rows.shape[1], len(rows)
    for a in range(size):
        last[a] = splat(0.0)
    damping = splat(0.0)
    for turn in range(size):
        best, winner, left = splat(least), splat(-1.0), 0
        for i in range(count):  # Take the last pick into G, and find the next.
            j = uint64(alive[i] if turn else i)
            projection = leverage = splat(0.0)
            for a in range(size if turn else 0):
                projection += z[j, a] * last[a]
            for a in range(size):
                z[j, a] -= damping * projection * last[a]
                leverage += z[j, a] * z[j, a]
            winner, best = where(leverage > best, j, winner), maximum(leverage, best)
            alive[uint64(left)] = j
            left += any_lane(leverage > least)
        if not left:
            break
        damping = where(winner >= 0.0, (1.0 - 1.0 / sqrt(1.0 + best)) / best, 0.0)
        last[size], count = winner, left
        for lane in range(LANES):
            won = int(pick[size, lane])
            if won >= 0:
                squares[won, lane] = 0.0
                for a in range(size):
                    pick[a, lane], rows[won, a, lane] = rows[won, a, lane], 0.0


@step
def copy_nearest(pool: Array, squares: Array, within: Vector, base: Array) -> Vector:
    """Fill `base` with the sites `within` a squared distance, and then zeros. Counts them."""
    count, room, lane = splat(0.0), base.shape[1] - 1, tile_rows(0, LANES)
    for axis in range(len(pool)):
        for j in range(room + 1):
            lanes(base)[axis, j] = splat(0.0)
    for j in range(len(squares)):
        taken = (squares[j] <= within) & (count < room)
        if any_lane(taken):
            for axis in range(len(pool)):
                values = where(taken, pool[axis, j], 0.0)
                put(base, count * LANES + lane, axis * (room + 1) * LANES, values)
            count = where(taken, count + 1.0, count)
    return count


@step
def fill_pool(source: Source, pools: Pools, rows: Vector, pool: Array, squares: Array) -> Vector:
    """The offsets of each lane's pool, and their squared lengths. Returns its size."""
    start, dim = take(pools.indptr, rows, 0), len(pool)
    count = take(pools.indptr, rows, 1) - start
    for j in range(len(squares)):
        squares[j] = where(count > j, 0.0, np.inf)
        pool[dim - 1, j] = take(pools.indices, maximum(start + minimum(count - 1.0, j), 0.0), 0)
    for axis in range(dim):  # The last axis holds the sites until its turn.
        center, period = take(pools.centers, rows * dim, axis), source.period[axis]
        for j in range(len(squares)):
            offset = take(source.points, pool[dim - 1, j] * dim, axis) - center
            pool[axis, j] = offset = shortest_ways(offset, period) if period < np.inf else offset
            squares[j] += offset * offset
    return count


@kernel
def choose_from_pools(
    source: Source, pools: Pools, rule: Rule, tables: Tables, scratch: Scratch, out: Chosen
) -> None:
    """List the sites of each pool that replace its first neighbours."""
    x, r2, first = lanes(scratch.pool), lanes(scratch.squares), lanes(scratch.first)
    basis, rows, gram = lanes(scratch.basis), lanes(scratch.rows), lanes(scratch.gram)
    targets, inside, end = len(pools.centers), lanes(scratch.inside), 0
    for t in range(len(out.clearance)):
        own = tile_rows(t, targets)
        count, near = fill_pool(source, pools, own, x, r2), splat(0.0)
        inner = reach = take(pools.reaches, own, 0)
        for j in range(len(r2)):
            first[j], near = r2[j], where(r2[j] <= reach, near + 1.0, near)
        wanted = minimum(maximum(near, rule.least) * rule.multiple, count)
        off, is_grid = splat(0.0), splat(0.0) > 0.0
        slab = rule.slab * rule.slab * reach if rule.slab else splat(np.inf)
        for level in range(max(len(x) - 1, 1)):
            held = copy_nearest(x, r2, inner, scratch.base)
            latest, is_level = scale_thin_axes(
                lanes(scratch.base), held, level > 0, slab, x, lanes(scratch.axes), r2
            )
            # A grid's slab is thin along its own line, and has nothing beyond.
            latest = where(is_grid & ~(latest < np.inf), 0.0, latest)
            is_grid, slab = is_grid | is_level, splat(np.inf)
            wanted, off = where(is_level, rule.block, wanted), maximum(latest, off)
            scaled = (latest > 0.0) & (off < np.inf)
            anew = scaled | (
                splat(1.0 * (level == 0 and (rule.multiple > 1 or rule.least > 0))) > 0.0
            )
            if any_lane(anew):
                kth = kth_in_lanes(r2, len(r2), wanted, 2.0 * inner)
                inner = where(anew, _TIED * kth, inner)
            if not any_lane(scaled):
                break
        lanes(out.clearance)[t], lanes(out.gridded)[t] = off, where(is_grid, 1.0, 0.0)
        if rule.insist or any_lane(off < np.inf):
            shrink = 1.0 / sqrt(maximum(inner, where(off < np.inf, 0.25 * off, 0.0)))
            for j in range(len(r2)):
                for axis in range(len(x)):
                    x[axis, j] *= shrink
                if rule.sparing:
                    was_neighbor = (first[j] <= reach) & (r2[j] < np.inf)
                    r2[j] = where(was_neighbor, 0.0, maximum(r2[j], 2.0 * inner))
            fill_monomials(x, tables.recurrence, basis)
            fill_rows(x, r2, inner, tables.decay, basis, inside, rows)
            fill_gram(basis, inside, tables.groups, tables.entries, lanes(scratch.sums), gram)
            for a in range(len(gram)):
                gram[a, a] += _RIDGE
            cholesky(gram)
            forward_substitute(gram, rows)
            least = _NEEDED if rule.sparing or rule.bare else _HELPFUL
            pick_by_leverage(scratch.rows, least, scratch.pick, scratch.numbers, scratch.squares)
        lanes(scratch.pick)[0] = where(
            (off < np.inf) | (splat(1.0 * rule.insist) > 0.0), inner, -1.0
        )
        for lane in range(min(LANES, targets - t * LANES)):
            start = pools.indptr[t * LANES + lane]
            for j in range(pools.indptr[t * LANES + lane + 1] - start):
                out.indices[uint64(end)] = pools.indices[uint64(start + j)]
                end += scratch.squares[j, lane] <= scratch.pick[0, lane]
            out.indptr[t * LANES + lane + 1] = end
