"""Metrics that follow the local spacing, so that a target gets a few points in each direction.

Where the nearest points lie on a line or a plane, space is stretched along it until its spacing is
the distance to the next one. A metric only ever stretches, so a distance in it bounds the true one.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stencild.core.basis import Floats
from stencild.core.control import Control
from stencild.core.neighbors import Ints
from stencild.geometry.query import Query
from stencild.geometry.search import Search
from stencild.kernels.spacing import LINES, NOISY, PLANES

WORTHWHILE = 1.5  # The least stretch.


class Stretch(NamedTuple):
    """For each of some sites."""

    metrics: Floats  # (n, d, d)
    changed: NDArray[np.bool_]  # Whether that is not the identity.
    rank: Ints  # The dimension of the line or plane that its nearest points lie on; 0 for none.
    steepness: Floats  # The share across that of the way to the nearest site off it; 0 for none.
    distance: Floats  # The square of that way; infinite for none.
    reach: Floats  # The squared distance out to which sites were looked at.


def along_lines(search: Search, sites: Query, highest: int, control: Control) -> Stretch:
    """Stretch along lines, and then along planes of up to the `highest` dimension."""
    count, dim = sites.centers.shape
    metrics, at = np.tile(np.eye(dim), (count, 1, 1)), np.arange(count)
    steepness, distance, reach = np.zeros((3, count))
    found = Stretch(
        metrics, np.zeros(count, bool), np.zeros(count, int), steepness, distance, reach
    )
    for level in range(highest):
        some = replace(sites[at], metrics=metrics[at] if level else None)
        ways, bounds = search.ways(some, (PLANES if highest > 1 else LINES)[-1][0], control)
        found.reach[at] = np.maximum(found.reach[at], bounds)
        rank, across, spacing, floors = _lowest_flat(
            ways @ metrics[at].swapaxes(1, 2), level + 1, highest
        )
        flat = np.flatnonzero(rank)
        at, some, rank = at[flat], some[flat], rank[flat]
        across, spacing, floors = across[flat], spacing[flat], floors[flat]
        if not len(at):
            break
        cone = replace(some, cones=across @ metrics[at], floors=floors)
        ways, bounds = search.ways(cone, 1, control)
        found.reach[at] = np.maximum(found.reach[at], np.minimum(bounds, 1e300))
        way = np.einsum("nab,nb->na", metrics[at], np.nan_to_num(ways[:, 0]))
        gap = np.linalg.norm(np.einsum("nab,nb->na", across, way), axis=1)
        if not level:
            found.distance[at] = bounds
            found.rank[at], found.steepness[at] = rank, gap**2 / ((way**2).sum(axis=1) + 1e-300)
        wide = gap > WORTHWHILE * spacing
        factors = (gap[wide] / spacing[wide])[:, None, None]
        metrics[at[wide]] = (factors * (np.eye(dim) - across[wide]) + across[wide]) @ metrics[
            at[wide]
        ]
        found.changed[at[wide]] = True
        at = at[(rank < highest) & (gap > 0)]
        if not len(at):
            break
    return found


def _lowest_flat(ways: Floats, lowest: int, highest: int) -> tuple[Ints, Floats, Floats, Floats]:
    """From the ways to the nearest sites: the dimension of the line or plane that they lie on,
    the projector across it, their spacing along it, and the squared width that noise gives it.
    """
    count, _, dim = ways.shape
    units = unit_vectors(ways)
    rank, used, noisy = np.zeros(count, int), np.zeros(count, int), np.zeros(count, bool)
    for flat in range(highest, lowest - 1, -1):
        for nearest, share in LINES if flat == 1 else PLANES:
            if nearest > ways.shape[1]:
                continue
            tensor = units[:, :nearest].swapaxes(1, 2) @ units[:, :nearest] / nearest
            if flat == 1:
                off = 0.5 - 0.5 * np.square(tensor).sum(axis=(1, 2))
            else:
                off = np.linalg.eigvalsh(tensor)[:, : dim - flat].sum(axis=1)
            passes = (off < 1.2 * share) & ~np.isnan(ways[:, nearest - 1, 0])
            noisy = np.where(passes & (rank != flat), off > NOISY, noisy)
            rank[passes], used[passes] = flat, nearest
    ways = np.where(np.arange(ways.shape[1])[:, None] < used[:, None, None], ways, 0.0)
    scaled = ways / (np.abs(ways).max(axis=(1, 2), keepdims=True, initial=0.0) + 1e-300)
    axes = np.linalg.eigh(scaled.swapaxes(1, 2) @ scaled)[1]
    thin = axes * (np.arange(dim) < dim - rank[:, None])[:, None]
    few = np.minimum(used, 4 * rank)[:, None, None]
    near = np.where(np.arange(ways.shape[1])[:, None] < few, ways, 0.0)
    mean = near.sum(axis=1) / (few[:, 0] + 1)
    spread = np.square(near).sum(axis=(1, 2)) / (few[:, 0, 0] + 1) - np.square(mean).sum(axis=1)
    spacing = np.sqrt(np.maximum(spread, 0.0)) / 1.3 * np.where(noisy, 2.5, 1.0)
    floors = 9 * np.square(ways @ thin).sum(axis=2).max(axis=1, initial=0.0)
    return rank, thin @ thin.swapaxes(1, 2), spacing, floors


def unit_vectors(ways: Floats) -> Floats:
    """The directions of `(..., d)` vectors; zero for one that is zero or NaN."""
    lengths = np.sqrt(np.einsum("...d,...d->...", ways, ways))[..., None]
    return np.asarray(np.divide(ways, lengths, out=np.zeros_like(ways), where=lengths > 0))


def principal_directions(ways: Floats) -> Floats:
    """`(n, d, d)` rows: the axes of the ways' directions, the most common first.

    Unlike the axes of the ways themselves, they find the tangents of a curved surface whose points
    are much closer along one of them.
    """
    units = unit_vectors(ways)
    return np.asarray(np.linalg.eigh(units.swapaxes(1, 2) @ units)[1].swapaxes(1, 2)[:, ::-1])
