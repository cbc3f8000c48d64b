"""One cloud from its parts, the same however it was divided."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stencild.core.arrays import read_only
from stencild.core.basis import Floats
from stencild.core.body import Body
from stencild.core.cloud import Cloud, assembled
from stencild.core.errors import InputError
from stencild.core.meshes import Mesh
from stencild.core.neighbors import Ints
from stencild.coupling.clouds import NamedCloud

_GRID = 2.0**-40  # Copies of a point agree to this fraction of the largest coordinate.


@dataclass(frozen=True, eq=False)
class Joined:
    """The whole cloud, in which a point that several parts share stands once."""

    cloud: Cloud
    numbers: Ints | None = None  # Of each of the parts' points in it. None if they share none.
    areas: Floats | None = None  # Each of the parts' points' own, where they share some.


def join(named: NamedCloud, dim: int) -> Joined:
    """Points are numbered part by part. The result holds nothing that the parts have cached."""
    points = named.points(dim)
    filled = [part.cloud for part in named.in_order() if len(part.points)]
    if len(filled) < 2:
        return Joined(assembled(points, filled[0].body if filled else Body()))
    _check_alike(named.name, filled)
    body, sizes = filled[0].body, [len(part) for part in filled]
    by_point: dict[str, NDArray[Any]] = {
        field: np.concatenate([getattr(part.body, field) for part in filled])
        for field in ("normals", "regions", "areas")
        if field in body.known
    }
    firsts = _first_copies(points, np.repeat(np.arange(len(filled)), sizes), by_point)
    kept, numbers = np.unique(firsts, return_inverse=True)
    arrays: dict[str, Any] = {field: values[kept] for field, values in by_point.items()}
    if "areas" in by_point:
        arrays["areas"] = np.bincount(numbers, by_point["areas"])
    if walls := [part.walls for part in filled if part.walls is not None]:
        arrays["walls"] = np.unique(np.concatenate(walls), axis=0)
    mesh = body.mesh and _cells(filled, np.split(numbers, np.cumsum(sizes[:-1])))
    arrays = {field: read_only(values) for field, values in arrays.items()}
    cloud = assembled(read_only(points[kept]), replace(body, mesh=mesh, **arrays))
    if len(kept) == len(points):
        return Joined(cloud)
    areas = [assembled(part.points, part.body).areas for part in filled]
    known = [each for each in areas if each is not None]
    return Joined(cloud, numbers, np.concatenate(known) if len(known) == len(areas) else None)


def concatenated(named: NamedCloud) -> Cloud:
    """Every point of every part. Where parts share one, their cells meet at its first copy."""
    whole = join(named, named.dim or 1)
    if whole.numbers is None:
        return whole.cloud
    firsts, cloud = np.unique(whole.numbers, return_index=True)[1].astype(np.int32), whole.cloud
    body = replace(cloud.body, mesh=None).take(whole.numbers, len(cloud))
    mesh = cloud.mesh and tuple(read_only(firsts[block]) for block in cloud.mesh)
    return assembled(read_only(cloud.points[whole.numbers]), replace(body, mesh=mesh))


def _check_alike(name: str, parts: list[Cloud]) -> None:
    for part in parts:
        if odd := (part.body.known.keys() ^ parts[0].body.known.keys()) - {"walls"}:
            raise InputError(
                f"Only some parts of cloud {name!r} have {min(odd)}. Give it in every part that "
                "has points, or in none."
            )
        if not np.array_equal(part.body.radius, parts[0].body.radius):  # type: ignore[arg-type]
            raise InputError(
                f"The parts of cloud {name!r} have different radii. Give each the same."
            )
        if not np.array_equal(part.scale, parts[0].scale):  # type: ignore[arg-type]
            raise InputError(
                f"The parts of cloud {name!r} have different scales. Give each the same lengths; "
                '"auto" measures each part by itself.'
            )


def _first_copies(points: Floats, owners: Ints, by_point: dict[str, NDArray[Any]]) -> Ints:
    """For each point, the first that is the same point of the body.

    Points of different parts are the same if they coincide, in one region, and face alike. Where
    one part has two such points, as along a slit, nothing tells which is whose copy.
    """
    keys = [*np.rint(points / (_GRID * np.abs(points).max() or 1.0)).T]
    keys += [by_point["regions"]] if "regions" in by_point else []
    order = np.lexsort(keys)  # It is stable, so copies are in the order of their parts.
    is_new = np.append(True, np.any([np.diff(key[order]) != 0 for key in keys], axis=0))
    groups = np.cumsum(is_new) - 1
    if "normals" in by_point:
        normals = by_point["normals"][order]
        opposed = np.einsum("nd,nd->n", normals, normals[is_new][groups]) < 0
        again = np.argsort(groups := 2 * groups + opposed, kind="stable")
        order, is_new = order[again], np.diff(groups[again], prepend=-1) != 0
        groups = np.cumsum(is_new) - 1
    twice_in_a_part = ~is_new & (np.diff(owners[order], prepend=-1) == 0)
    unclear = np.bincount(groups, twice_in_a_part)[groups] > 0
    firsts = np.empty(len(points), dtype=np.int64)
    firsts[order] = np.where(unclear, order, order[is_new][groups])
    return firsts


def _cells(parts: list[Cloud], numbers: list[Ints]) -> Mesh:
    """The parts' cells in the whole cloud's numbers. One that several parts have stands once."""
    by_width: dict[int, list[Ints]] = {}
    for part, own in zip(parts, numbers, strict=True):
        for block in part.mesh or ():
            by_width.setdefault(block.shape[1], []).append(own[block].astype(np.int32))
    blocks = []
    for _, pieces in sorted(by_width.items()):
        cells = np.concatenate(pieces)
        corners = np.sort(cells, axis=1)
        order = np.lexsort(corners.T)
        is_new = np.append(True, np.diff(corners[order], axis=0).any(axis=1))
        blocks.append(read_only(cells[np.sort(order[is_new])]))
    return tuple(blocks)
