"""Seeded clouds that mix several hard kinds, each with a mesh and a field that it resolves."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.spatial import Delaunay

import stencild
from benchmarks.harness import Floats
from tests.engine.bodies import grid_cells

WAVE = np.array([1, 0.7, 0.4])


class Case(NamedTuple):
    """Points, a resolved field with its gradient, and whether they are a surface."""

    points: Floats
    values: Floats
    slopes: Floats
    surface: bool = False
    mesh: list[np.ndarray] | None = None

    def errors(self, st: stencild.Stencils) -> Floats:
        """Each row's error, over the largest gradient."""
        found = np.column_stack([matrix @ self.values for _, matrix in st.items()])
        size = np.linalg.norm(self.slopes, axis=1).max()
        return np.linalg.norm(found - self.slopes, axis=1) / size


def turned(rng: Generator, case: Case) -> Case:
    """In any orientation."""
    turn = np.linalg.qr(rng.normal(size=[case.points.shape[1]] * 2))[0]
    return case._replace(points=case.points @ turn, slopes=case.slopes @ turn)


def wave(points: Floats, normals: Floats | None = None) -> Case:
    """A plane wave, or its trace on a surface."""
    direction = WAVE[: points.shape[1]]
    slopes = np.cos(points @ direction)[:, None] * direction
    if normals is not None:
        normals = normals / np.linalg.norm(normals, axis=1, keepdims=True)
        slopes -= normals * np.einsum("nd,nd->n", normals, slopes)[:, None]
    return Case(points, np.sin(points @ direction), slopes, normals is not None)


def _grid(*axes: Floats) -> Floats:
    return np.stack(np.meshgrid(*axes, indexing="ij")).reshape(len(axes), -1)


def _levels(rng: Generator, top: float, fewer: bool = False) -> tuple[Floats, float]:
    """Heights above a wall, and the thickness of a layer that holds 12 to 19 of them."""
    first, ratio = 10 ** rng.uniform(-6 + fewer, -3), rng.uniform(1.1 + 0.05 * fewer, 1.3)
    heights = np.append(0, np.cumsum(first * ratio ** np.arange(200)))
    return heights[heights < top], heights[rng.integers(12, 20)]


def _layer(
    rng: Generator, points: Floats, heights: Floats, rises: Floats, thickness: float, *cells: Floats
) -> Case:
    """The field of a boundary layer. `rises` is the gradient of the height."""
    decay = np.exp(-heights / thickness)
    return turned(rng, Case(points, -thickness * decay, decay[:, None] * rises, mesh=list(cells)))


def layer_in_a_field(rng: Generator) -> Case:
    """Rings of quadrilaterals round a cylinder, inside a far larger field of triangles."""
    count = rng.integers(60, 140)
    step, (levels, thickness) = 2 * np.pi / count, _levels(rng, 1)
    levels = levels[: np.searchsorted(np.diff(levels), step * rng.uniform(0.3, 0.9)) + 1]
    angle, height = _grid(step * np.arange(count), levels)
    field = _grid(*[np.arange(-4, 4, 1.2 * step)] * 2).T
    field += rng.uniform(-0.4, 0.4, field.shape) * step
    field = field[np.hypot(*field.T) > 1 + levels[-1] + step / 2]
    points = np.vstack([(1 + height)[:, None] * np.c_[np.cos(angle), np.sin(angle)], field])
    outer = np.r_[np.flatnonzero(height == levels[-1]), len(angle) + np.arange(len(field))]
    triangles = outer[Delaunay(points[outer]).simplices]
    cells = (
        grid_cells(count + 1, len(levels)) % len(angle),
        triangles[triangles.max(1) >= len(angle)],
    )
    radius = np.hypot(*points.T)
    return _layer(rng, points, radius - 1, points / radius[:, None], thickness, *cells)


def hill(rng: Generator, centres: bool = False) -> Case:
    """Upright lines over a slanted wall."""
    (levels, thickness), count = _levels(rng, 0.6), rng.integers(40, 90)
    levels = (levels[1:] + levels[:-1]) / 2 if centres else levels
    x, height = _grid(np.linspace(-1, 1, count), levels)
    wall, cells = rng.uniform(0.03, 0.1) * np.exp(-12 * x * x), grid_cells(count, len(levels))
    if centres:  # The pairs of cells that touch.
        cells = np.vstack([cells[:, [a, b]] for a in range(4) for b in range(a)])
    rises = np.c_[24 * x * wall, np.ones_like(x)]
    return _layer(rng, np.c_[x, wall + height], height, rises, thickness, cells)


def cell_centres(rng: Generator) -> Case:
    """The centres of the hill's cells."""
    return hill(rng, True)


def bent_channel(rng: Generator) -> Case:
    """Layers on two facing walls."""
    along, across, crowding = rng.integers(30, 60), rng.integers(50, 90), rng.uniform(2.5, 4)
    levels = 0.1 * np.tanh(crowding * np.linspace(-1, 1, across)) / np.tanh(crowding)
    (x, y), thickness = _grid(np.linspace(0, 3, along), levels), levels[13] - levels[0]
    low, high = np.exp((-y - 0.1) / thickness), np.exp((y - 0.1) / thickness)
    slopes = (low - high)[:, None] * np.c_[-0.2 * np.cos(2 * x), np.ones_like(x)]
    points, cells = np.c_[x, y + 0.1 * np.sin(2 * x)], [grid_cells(along, across)]
    return turned(rng, Case(points, -thickness * (low + high), slopes, mesh=cells))


def layer_without_lines(rng: Generator, bend: float = 1e-3) -> Case:
    """Every point is moved by up to 0.3 steps, along the wall and across it."""
    ratio, first = rng.uniform(1.1, 1.25), 10 ** rng.uniform(-5, -3.5)
    count = int(np.log(0.4 * (ratio - 1) / first) / np.log(ratio))
    i, j = _grid(np.arange(41.0), np.arange(float(count)))
    i, j = i + rng.uniform(-0.3, 0.3, len(i)), j + rng.uniform(-0.3, 0.3, len(j)) * (j > 0)
    height, thickness = (first * (ratio**n - 1) / (ratio - 1) for n in (j, rng.integers(13, 20)))
    rises = np.c_[np.cos(bend * i / 40), np.sin(bend * i / 40)]
    points = (1 / bend + height)[:, None] * rises - [1 / bend, 0]
    return _layer(rng, points, height, rises, thickness, grid_cells(41, count))


def curved_layer_without_lines(rng: Generator) -> Case:
    """The same on a wall that turns by a radian."""
    return layer_without_lines(rng, 1.0)


def pipe(rng: Generator) -> Case:
    """Cells of three different lengths, on a round wall."""
    (levels, thickness), count = _levels(rng, 0.6, True), rng.integers(36, 64)
    along = np.arange(7) * rng.uniform(0.05, 0.6)
    angle, z, height = _grid(np.arange(count) * 2 * np.pi / count, along, levels)
    rises = -np.c_[np.cos(angle), np.sin(angle), 0 * z]
    points = (height - 1)[:, None] * rises + np.outer(z, [0, 0, 1])
    return _layer(
        rng, points, height, rises, thickness, grid_cells(count + 1, 7, len(levels)) % len(z)
    )


def prisms(rng: Generator, on_ball: bool = False) -> Case:
    """Lines that rise from a wavy wall of triangles."""
    levels, thickness = _levels(rng, 0.2, True)
    feet = _grid(np.arange(14.0), np.arange(14.0)).T
    feet[:, 0] += 0.5 * (feet[:, 1] % 2)
    feet = (feet + rng.uniform(-0.25, 0.25, feet.shape)) / 14 - 0.5
    triangles = Delaunay(feet).simplices
    triangles = triangles[np.ptp(feet[triangles], axis=1).max(axis=1) < 0.15]
    lower = (triangles[:, None] * len(levels) + np.arange(len(levels) - 1)[:, None]).reshape(-1, 3)
    (x, y), height = np.repeat(feet, len(levels), axis=0).T, np.tile(levels, len(feet))
    points = np.c_[x, y, 0.1 * np.sin(3 * x) * np.cos(2 * y) + height]
    rises = np.c_[
        -0.3 * np.cos(3 * x) * np.cos(2 * y), 0.2 * np.sin(3 * x) * np.sin(2 * y), 1 + 0 * x
    ]
    if on_ball:
        rises = np.c_[x, y, np.sqrt(1 - x * x - y * y)]
        points = (1 + height)[:, None] * rises
    return _layer(rng, points, height, rises, thickness, np.c_[lower, lower + 1])


def prisms_on_a_ball(rng: Generator) -> Case:
    """The lines fan out."""
    return prisms(rng, True)


def duct_corner(rng: Generator) -> Case:
    """Two layers that meet, in a duct that narrows."""
    count = rng.integers(18, 26)
    levels = np.append(0, np.cumsum(rng.uniform(1.2, 1.45) ** np.arange(count - 1)))
    x, y, z = _grid(0.05 * np.arange(-4, 7), *[levels / levels[-1]] * 2)
    width, thickness = 1 - 0.3 * x, levels[12] / levels[-1]
    one, other = np.exp(-y / thickness), np.exp(-z / thickness)
    by_y, by_z = one * (1 - other) / width, other * (1 - one) / width
    slopes = np.c_[0.3 * ((y - 1) * by_y + (z - 1) * by_z), by_y, by_z]
    points, values = np.c_[x, (y - 1) * width, (z - 1) * width], thickness * (1 - one) * (1 - other)
    return turned(rng, Case(points, values, slopes, mesh=[grid_cells(11, count, count)]))


def _together(rng: Generator, *cases: Case) -> Case:
    """Bodies side by side, beside a box of more scattered points than they have."""
    dim, cells, starts = cases[0].points.shape[1], [], [0]
    scattered = wave(rng.random((sum(len(case.points) for case in cases), dim)))
    parts = [*cases, scattered._replace(mesh=[Delaunay(scattered.points).simplices])]
    for case in parts:
        cells += [each + starts[-1] for each in case.mesh or ()]
        starts.append(starts[-1] + len(case.points))
    points = np.vstack([case.points + 12 * number for number, case in enumerate(parts)])
    sizes = [np.linalg.norm(case.slopes, axis=1).max() for case in parts]
    values, slopes = (
        np.concatenate([case[field] / size for case, size in zip(parts, sizes, strict=True)])
        for field in (1, 2)
    )
    return Case(points, values, slopes, mesh=cells)


def several_in_2d(rng: Generator) -> Case:
    """Three bodies and scattered points in one cloud."""
    return _together(rng, hill(rng), bent_channel(rng), layer_in_a_field(rng))


def several_in_3d(rng: Generator) -> Case:
    """Two bodies and scattered points in one cloud."""
    return _together(rng, pipe(rng), prisms(rng))


MIXED = (
    layer_in_a_field, hill, cell_centres, bent_channel, several_in_2d, pipe, prisms, several_in_3d,
    prisms_on_a_ball, duct_corner, layer_without_lines, curved_layer_without_lines,
)  # fmt: skip
