"""Repair's first step: neighbourhoods that follow the local spacing, or the rings of a mesh."""

from __future__ import annotations

import numpy as np

from stencild.core.basis import Floats, basis_size
from stencild.core.neighbors import Ints, NeighborLists
from stencild.engine.growing import choose_in_metric
from stencild.engine.levels import by_levels
from stencild.engine.lines import along_lines
from stencild.engine.trial import SETTLE, Trial
from stencild.geometry import metric, survey
from stencild.geometry.layers import Layers

_SCATTERED = 12.0  # The strain to accept for following a layer whose points form no lines.
_DEEP = 2.0  # The stretch from which a round neighbourhood reaches through such a layer.
_BENT = 2.0  # Rings this many times thicker than their cells follow a curved wall.


def follow_spacing(trial: Trial, at: Ints) -> Ints:
    """Give uneven rows a few points in each direction.

    Returns those that found no site off their line or plane.
    """
    request, lined = trial.job.request, trial.first["lined"] > 0
    if trial.search.links is not None:
        _by_rings(trial, at[lined[at]])
    elif lined[at].any() and (levels := survey.levels(request)) is not None:
        by_levels(trial, at[lined[at]], levels)
    at = at[~trial.follows[at]]
    if len(at) and request.order and (layers := survey.layers(request)) is not None:
        _across_wall(trial, at, layers)
    at = at[lined[at] & ~trial.lost[at]]
    if request.surface:
        _across_scan_lines(trial, at[~trial.follows[at]])
    return along_lines(trial, at[~trial.follows[at]])


def _across_wall(trial: Trial, at: Ints, layers: Layers) -> None:
    stretches = layers.stretches(trial.query.centers[at], trial.count)
    # A grid's line that runs straight across the wall shows the spacing by itself.
    ways, _ = trial.search.ways(trial.anchors(at), 2, trial.job.control)
    units = metric.unit_vectors(ways)
    is_line = abs(np.einsum("nd,nd->n", units[:, 0], units[:, 1])) > 1 - 1e-9
    is_line &= abs(units[:, 0] @ layers.normal) > 0.9999
    needed = (stretches > metric.WORTHWHILE) & ~(is_line & (trial.first["lined"][at] > 0))
    at, stretches = at[needed], stretches[needed]
    across = np.outer(layers.normal, layers.normal)
    # Where the points nearly form lines it may take more of those. Pools use the last metric.
    for more in (1.0, 4.0, 2.0):
        left = ~trial.follows[at]
        extra = more * stretches[left, None, None] - 1
        trial.set_metrics(at[left], np.eye(len(across)) + extra * across)
        _in_metric(trial, at, trial.count, 1.0)
    for size in (4, 16):
        for some, pools in trial.pools(at[~trial.follows[at]], size * trial.count):
            lists = choose_in_metric(trial, some, pools.lists)
            trial.follows[trial.attempt(some, lists, trial.will_do(_SCATTERED))] = True
    trial.lost[at[~trial.follows[at] & (stretches > _DEEP)]] = True


def _across_scan_lines(trial: Trial, at: Ints) -> None:
    """One line of a scan can pass for a surface, so the next is sought without a tangent plane."""
    if not len(at):
        return
    found = trial.stretch(at, 1)
    trial.lost[at[found.changed]] = True
    at = at[found.changed]
    trial.set_metrics(at, found.metrics[found.changed])
    for multiple in (1, 2, 4):
        _in_metric(trial, at, multiple * trial.count, SETTLE)


def _in_metric(trial: Trial, at: Ints, count: int, slack: float) -> None:
    for some, near in trial.pools(at[~trial.follows[at]], count):
        trial.follows[trial.attempt(some, near.lists, trial.will_do(slack))] = True


def _by_rings(trial: Trial, at: Ints) -> None:
    """The fewest rings of cells that will do. They bend with a wall, as no metric can."""
    request, search, control = trial.job.request, trial.search, trial.job.control
    degree, least = max(request.degree, 1), 1.4 * basis_size(request.fit_dim, request.degree)

    for rings in range((degree + 1) // 2, degree + 3):
        at = at[~trial.follows[at]]
        if not len(at):
            break
        lists, bounds = search.rings(trial.query[at], rings, control)
        if degree > 2:
            lists, bounds = _widened(trial, at, rings, lists, bounds)
        trial.looked(at, bounds)
        if (degree + 1) // 2 < rings <= degree:
            lists = _trimmed(trial, at, lists)
        enough = np.flatnonzero(lists.lengths >= least)
        judge = trial.will_do(1.0 if rings < degree else SETTLE)
        trial.follows[trial.attempt(at[enough], lists.take(enough), judge, structured=True)] = True


def _trimmed(trial: Trial, at: Ints, lists: NeighborLists) -> NeighborLists:
    """Leave out the farthest lines: a row at a wall needs many rings across it, not along it."""
    squares = np.square(trial.search.offsets(trial.query[at], lists)).sum(axis=1)
    table = np.square(trial.search.table(trial.query[at], lists)).sum(axis=2)
    beyond = np.maximum(lists.lengths - int(1.3 * trial.count), 0)
    enough = np.sort(table, axis=1)[np.arange(len(at)), -1 - beyond]
    return lists.where(squares <= 1.1 * np.repeat(enough, lists.lengths))


def _widened(
    trial: Trial, at: Ints, rings: int, lists: NeighborLists, bounds: Floats
) -> tuple[NeighborLists, Floats]:
    """Add the next lines along a curved wall. Without them the rings nearly lie on a conic."""
    search, query = trial.search, trial.query[at]
    ways = search.table(query, lists)
    lengths = np.linalg.norm(ways, axis=2)
    spacing = np.where(lengths > 0, lengths, np.inf).min(axis=1)
    thickness = np.linalg.svd(ways, compute_uv=False)[:, -1] / np.sqrt(lists.lengths)
    bent = np.flatnonzero(thickness > _BENT * rings * spacing)
    if not len(bent):
        return lists, bounds
    wider, reach = search.rings(query[bent], rings + 1, trial.job.control)
    owner = np.repeat(np.arange(len(bent)), wider.lengths)
    inner = np.arange(len(owner)) - wider.indptr[owner] < lists.lengths[bent][owner]
    beyond = np.square(search.offsets(query[bent], wider)).sum(axis=1) > 1.3 * bounds[bent][owner]
    bounds[bent] = reach
    return lists.replaced(bent, wider.where(inner | beyond)), bounds
