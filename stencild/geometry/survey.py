"""What holds for a cloud as a whole, judged from a few of its sites when it is first asked.

The sites are those of a fresh tree, so that a cloud that has moved gets the same facts as a new
one. Its own tree only serves to see that a fact is far from holding, which spares the fresh one.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from stencild.core.basis import Floats
from stencild.core.cloud import Cloud
from stencild.core.control import Control
from stencild.core.request import Request
from stencild.geometry import creases
from stencild.geometry.layers import Layers, find_layers
from stencild.geometry.levels import Levels, find_levels
from stencild.geometry.metric import along_lines, unit_vectors
from stencild.geometry.precision import Precision
from stencild.geometry.query import Query
from stencild.geometry.search import Search
from stencild.kernels.frames import FLAT
from stencild.kernels.gather import EPSILON

_Fact = TypeVar("_Fact")
_PROBES = 128
_GRADED = 4.0
_RISING = 0.1
STEEP = 0.4  # A sheet that curves out of its own plane does so at a share of 0.21.


def _kept(find: Callable[[Request], _Fact]) -> Callable[[Request], _Fact]:
    """Keep a fact with the cloud."""

    @wraps(find)
    def recall(request: Request) -> _Fact:
        facts = _facts(request.cloud)
        key = find.__name__, request.fit_dim, repr(request.period)
        if key not in facts:
            facts[key] = find(request)
        return facts[key]  # type: ignore[no-any-return]

    return recall


def _facts(cloud: Cloud) -> dict[Any, Any]:
    return cloud.kept.setdefault(__name__, {})  # type: ignore[no-any-return]


def everything(request: Request, searched: bool) -> dict[Any, Any]:
    """All the facts, for the `kept` of a part of the cloud, which could not tell them itself."""
    box(request)
    if searched:
        for find in (has_levels, layers, narrow_axes, sheet, roughness):
            find(request)
    return {__name__: _facts(request.cloud), Precision: Precision.of(request.cloud)}


def probes(request: Request, count: int = _PROBES) -> tuple[Search, Query]:
    """Some sites, spread as the sites are, whatever order the points came in."""
    return _probes(Search.afresh(request), count)


def _probes(search: Search, count: int = _PROBES) -> tuple[Search, Query]:
    size = len(search.source.points)
    # Steps of the golden ratio fall into step with no lattice.
    at = np.unique((np.arange(count) * 0.6180339887 % 1 * size).astype(int))
    return search, search.at_sites(at if size > 4 * count else np.arange(size))


@_kept
def box(request: Request) -> Floats:
    """The least and the greatest corner."""
    return np.array([(axis.min(), axis.max()) for axis in request.points.T]).T


def diagonal(request: Request) -> float:
    """The length of that box's diagonal."""
    return float(np.linalg.norm(np.ptp(box(request), axis=0)))


def _grading(search: Search) -> float:
    """How many times the spacing differs from place to place."""
    nodes = search.sites.tree.nodes
    leaves = nodes.boxes[1 << nodes.depth :: 1 + (1 << nodes.depth) // 512]
    widths = np.sort((leaves[:, 1] - leaves[:, 0]).min(axis=1))
    return float(widths[-1 - len(widths) // 10]) / max(float(widths[len(widths) // 20]), 1e-300)


@_kept
def layers(request: Request) -> Layers | None:
    """The flat wall that the points crowd towards, if there is one and no mesh to follow."""
    plain = request.fit_dim == request.dim in (2, 3) and request.cloud.mesh is None
    if not plain or _grading(Search.of(request, Control())) < 0.8 * _GRADED:
        return None
    search = Search.afresh(request)
    return find_layers(search.source.points) if _grading(search) > _GRADED else None


@_kept
def has_levels(request: Request) -> bool:
    """Whether the points may be a grid whose lines rise from a wall that is bent or slanted."""
    if request.fit_dim < request.dim or request.dim == 1:
        return False
    own = Search.of(request, Control())
    if (rising := _rise(*_probes(own))).mean() < 0.2 * _RISING:
        return False
    search, sites = probes(request)
    if (rising := rising if search is own else _rise(search, sites)).mean() < _RISING:
        return False
    # Where the next line is level already, as on a flat wall, the search needs no help.
    found = along_lines(search, sites[np.flatnonzero(rising)], 1, Control())
    return bool(np.mean(found.steepness < 1 - 1e-12) > 0.1 or request.dim > 2)


def _rise(search: Search, sites: Query) -> NDArray[np.bool_]:
    """Which sites are on a straight line whose steps grow."""
    ways = np.nan_to_num(search.ways(sites, 4, Control())[0])
    units, lengths = unit_vectors(ways), np.linalg.norm(ways, axis=2)
    straight = np.abs(np.einsum("nkd,nd->nk", units, units[:, 0])).min(axis=1) > 0.99
    rising = straight & (lengths[:, 1] > 1.01 * lengths[:, 0]) & (lengths[:, 1] < 2 * lengths[:, 0])
    places = np.sort(np.pad(np.einsum("nkd,nd->nk", ways, units[:, 0]), ((0, 0), (0, 1))), axis=1)
    return np.asarray(rising & (abs(np.sign(np.diff(places, 2, axis=1)).sum(axis=1)) == 3))


def levels(request: Request) -> Levels | None:
    """The levels of such a grid. A part of a cloud finds its own."""
    if not has_levels(request):
        return None
    search, kept = Search.of(request, Control()), request.cloud.kept
    if kept.get(Levels, (None,))[0] is not search:
        kept[Levels] = search, find_levels(search, Control())
    return kept[Levels][1]  # type: ignore[no-any-return]


@_kept
def narrow_axes(request: Request) -> NDArray[np.bool_]:
    """The axes along which the cloud is short, though its points take many places there."""
    low, high = box(request)
    narrow = (high - low < 0.25 * (high - low).max()) & (high - low > _rounding(request))
    if request.period is not None:
        narrow &= np.isinf(request.period)
    for axis in np.flatnonzero(narrow):
        places = request.points[:: 1 + len(request.points) // 4096, axis] - low[axis]
        steps = np.rint(256 * places / (high - low)[axis])
        # The nodes of a thin body crowd onto its faces.
        narrow[axis] = len(np.unique(steps)) > 20 and np.mean(steps % 256 == 0) < 0.15
    return np.asarray(narrow)


@_kept
def sheet(request: Request) -> int:
    """The dimension of the one curve or surface that the points lie on; 0 if they fill space."""
    dim, cloud = request.fit_dim, request.cloud
    if dim < request.dim or dim == 1:
        return 0
    if cloud.mesh is not None:
        return (
            0 if cloud.facets is None or cloud.facets.shape[1] > dim else cloud.facets.shape[1] - 1
        )
    search, sites = probes(request)
    found = along_lines(search, sites, dim - 1, Control())
    alone = (found.rank > 0) & (found.steepness < STEEP)
    return int(np.median(found.rank[alone])) if alone.mean() > 0.75 else 0


@_kept
def roughness(request: Request) -> creases.Roughness:
    """How far a surface's points usually lie from a smooth sheet."""
    if request.fit_dim != request.dim - 1 or not request.surface:
        return creases.Roughness(0.0, 0.0, 0.0)
    return creases.usual_roughness(*probes(request))


def _rounding(request: Request) -> float:
    return FLAT * EPSILON * float(np.abs(box(request)).max())
