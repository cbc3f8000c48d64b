"""Clouds with walls, thin parts and layers."""

import numpy as np
from scipy.spatial import Delaunay

from stencild import Cloud
from tests.engine.support import lattice, random_cloud


def grid_cells(*counts):
    """The quadrilaterals or hexahedra of a grid whose last index runs fastest."""
    numbers = np.arange(np.prod(counts)).reshape(counts)
    corners = [(0, 0), (1, 0), (1, 1), (0, 1)]
    if len(counts) == 3:
        corners = [(*corner, z) for z in (0, 1) for corner in corners]
    at = [tuple(slice(c, n - 1 + c) for c, n in zip(each, counts, strict=True)) for each in corners]
    return np.column_stack([numbers[each].ravel() for each in at])


def halves(kind, count=900):
    """A unit square that is cut at y = 0.5 in one of four ways, and 200 targets in it."""
    points, targets = random_cloud(count), 0.1 + 0.8 * random_cloud(200, seed=1)
    targets[:, 1] += 0.02 * np.sign(targets[:, 1] - 0.5)
    upper, above = points[:, 1] > 0.5, targets[:, 1] > 0.5
    if kind == "regions":
        return Cloud(points, regions=upper), Cloud(targets, regions=above)
    if kind == "normals":
        normals = [np.column_stack([0 * side, 1 - 2 * side]) for side in (upper, above)]
        return Cloud(points, normals=normals[0]), Cloud(targets, normals=normals[1])
    if kind == "walls":
        return Cloud(points, walls=[[[-1, 0.5], [0.4, 0.5]], [[0.4, 0.5], [2, 0.5]]]), targets
    sides = np.flatnonzero(upper), np.flatnonzero(~upper)
    return Cloud(points, mesh=[side[Delaunay(points[side]).simplices] for side in sides]), targets


def levels(first, ratio, top=1.0):
    """The heights of a grid that is clustered at a wall."""
    heights = np.append(0, np.cumsum(first * ratio ** np.arange(200)))
    return heights[heights < top]


def any_rotation(dim, seed):
    return np.linalg.qr(np.random.default_rng(seed).normal(size=(dim, dim)))[0]


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def half_thickness(x, thickness):
    """Of a symmetric four-digit NACA section with chord 1 and a closed trailing edge."""
    powers = 0.2969 * np.sqrt(x) - 0.126 * x - 0.3516 * x**2 + 0.2843 * x**3 - 0.1036 * x**4
    return 5 * thickness * np.maximum(powers, 0)


def airfoil_grid():
    """A C-grid of 33 levels by 113 lines round a NACA 0012, with the lines running fastest.

    Its first cells are about 1e-5 chords high. The two sides of its wake have coincident points.
    The square root opens the section and its wake into a low hill, on which the lines stand.
    """
    chord = (1 - np.cos(np.linspace(0, np.pi, 33))) / 2
    wake = 1 + np.cumsum(0.004 * 1.35 ** np.arange(24))
    focus = 0.008  # Half the radius of the nose.
    upper = np.sqrt(np.append(chord + 1j * half_thickness(chord, 0.12), wake) - focus)
    hill = np.concatenate([-upper[:0:-1].conj(), upper])
    heights = np.append(0, np.cumsum(5e-6 * 1.5 ** np.arange(32)))
    grid = (hill + 1j * heights[:, None]).ravel() ** 2 + focus
    return np.column_stack([grid.real, grid.imag])


def thin_blade(around, along):
    """A twisted, tapered blade 4% thick, with its mesh; and each point's face, ±1 or 0 on an edge.

    Its faces are closer to one another than its sections are, and its trailing edge is sharp.
    """
    steps, z = lattice(around, along, step=(1, 1 / (along - 1))).T
    x = (1 + np.cos(2 * np.pi * steps / around)) / 2
    face = np.sign(around / 2 - steps) * (steps > 0)
    section = (x - 0.3 + 1j * face * half_thickness(x, 0.04)) * (0.3 - 0.15 * z) * np.exp(0.5j * z)
    cells = grid_cells(around + 1, along) % (around * along)
    return Cloud(np.column_stack([section.real, section.imag, z]), mesh=cells), face
