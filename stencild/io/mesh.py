"""The cells of a mesh file, with VTK's type numbers and order of nodes."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stencild.core.basis import Floats

Indices = NDArray[np.int64]
VERTEX, LINE, TRIANGLE, POLYGON, QUAD = 1, 3, 5, 7, 9
TETRA, HEXAHEDRON, WEDGE, PYRAMID, POLYHEDRON = 10, 12, 13, 14, 42
POLY_LINE, STRIP, PIXEL, POINT_SET = 4, 6, 8, 41
# Each linear cell as simplices, and the types whose first nodes are the corners of such a cell.
_SHAPES = [
    ("01", (LINE, 21, 35, 68, 75)),
    ("012", (TRIANGLE, 69, 76)),
    ("035 314 542 345", (22, 34)),
    ("012 023", (QUAD, 30, 70, 77)),
    ("047 415 526 637 456 467", (23,)),
    ("048 418 158 528 268 638 378 708", (28,)),
    ("013 032", (PIXEL,)),
    ("0123", (TETRA, 24, 71, 78)),
    ("0126 0236 0376 0746 0456 0516", (HEXAHEDRON, 25, 29, 33, 72, 79)),
    ("0137 0327 0267 0647 0457 0517", (11,)),
    ("0123 1234 2345", (WEDGE, 26, 31, 32, 73, 80)),
    ("0124 0234", (PYRAMID, 27, 37, 74, 81)),
]
_SIMPLICES = {
    kind: np.array([list(map(int, simplex)) for simplex in simplices.split()])
    for simplices, kinds in _SHAPES
    for kind in kinds
}
_DIMENSIONS = np.full(256, 3)
_DIMENSIONS[[0, VERTEX, 2, POLY_LINE, STRIP, POLYGON, 36]] = 0, 0, 0, 1, 2, 2, 2
_DIMENSIONS[list(_SIMPLICES)] = [each.shape[1] - 1 for each in _SIMPLICES.values()]


@dataclass(frozen=True)
class Ragged:
    """Lists of node numbers, one after another."""

    sizes: Indices
    nodes: Indices

    @classmethod
    def joined(cls, parts: Sequence[Ragged], shifts: Iterable[int]) -> Ragged:
        """The lists of several parts, each with its nodes renumbered by a shift."""
        return cls(
            np.concatenate([part.sizes for part in parts]),
            np.concatenate(
                [part.nodes + shift for part, shift in zip(parts, shifts, strict=False)]
            ),
        )

    @classmethod
    def grouped(cls, owners: Indices, nodes: Indices, count: int) -> Ragged:
        """For each of `count` owners, the distinct nodes that are paired with it."""
        base = int(nodes.max(initial=0)) + 1
        pairs = np.sort(owners * base + nodes)
        pairs = pairs[np.diff(pairs, prepend=-1) > 0]
        return cls(np.bincount(pairs // base, minlength=count), pairs % base)

    def owners(self) -> Indices:
        """The list that each entry of `nodes` is in."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    def take(self, lists: Indices) -> Ragged:
        """Some of the lists."""
        sizes, ends = self.sizes[lists], np.cumsum(self.sizes)[lists]
        entries = np.arange(sizes.sum()) + np.repeat(ends - np.cumsum(sizes), sizes)
        return Ragged(sizes, self.nodes[entries])

    def blocks(self, chosen: NDArray[np.bool_] | bool = True) -> Iterator[tuple[Indices, Indices]]:
        """The numbers of the chosen lists of each size, and their nodes as `(lists, size)`."""
        starts = np.cumsum(self.sizes) - self.sizes
        for size in np.unique(self.sizes[chosen & (self.sizes > 0)]):
            lists = np.flatnonzero(chosen & (self.sizes == size))
            yield lists, self.nodes[starts[lists, None] + np.arange(size)]


@dataclass(frozen=True)
class Mesh:
    """Cells in the file's order."""

    types: NDArray[np.uint8]
    cells: Ragged
    faces: Ragged
    """Of the polyhedra, cell after cell."""
    face_cells: Indices

    @classmethod
    def of(cls, types: Any, cells: Ragged) -> Mesh:
        """Cells that are not polyhedra, with a type for each or one for all."""
        none = np.empty(0, np.int64)
        kinds = np.broadcast_to(types, len(cells.sizes)).astype(np.uint8)
        return cls(kinds, cells, Ragged(none, none), none)

    @classmethod
    def block(cls, kind: int, nodes: NDArray[Any]) -> Mesh:
        """Cells of one type, from `(cells, nodes of each)`."""
        sizes = np.full(len(nodes), nodes.shape[1])
        return cls.of(kind, Ragged(sizes, nodes.astype(np.int64).ravel()))

    @classmethod
    def grid(cls, shape: Sequence[int]) -> Mesh:
        """The cells of a structured grid in which the last index runs fastest."""
        shape = [size for size in shape if size > 1]
        index = np.arange(np.prod(shape, dtype=np.int64)).reshape(shape)
        firsts = index[(slice(-1),) * len(shape)].reshape(-1, 1)
        i, j, k = np.cumprod([1, *shape[::-1], 1, 1])[:3]
        corners = np.array([0, i, i + j, j, k, k + i, k + i + j, k + j])[: 2 ** len(shape)]
        return cls.block((VERTEX, LINE, QUAD, HEXAHEDRON)[len(shape)], firsts + corners)

    @classmethod
    def joined(cls, parts: Sequence[Mesh], shifts: Sequence[int] | None = None) -> Mesh:
        """The cells of several parts. `shifts` renumber the nodes of each."""
        shifts = shifts or [0] * len(parts)
        firsts = np.cumsum([0, *map(len, parts)])
        return cls(
            np.concatenate([part.types for part in parts]),
            Ragged.joined([part.cells for part in parts], shifts),
            Ragged.joined([part.faces for part in parts], shifts),
            np.concatenate([p.face_cells + n for p, n in zip(parts, firsts, strict=False)]),
        )

    def __len__(self) -> int:
        return len(self.types)

    @property
    def dimensions(self) -> Indices:
        """Of each cell: 1 for a line, 2 for a face and 3 for a solid."""
        return _DIMENSIONS[self.types]

    @property
    def dimension(self) -> int:
        """The highest among the cells."""
        return int(self.dimensions.max(initial=0))

    def among(self, rows: Indices, count: int) -> tuple[Mesh, Indices]:
        """The cells that have only some of `count` nodes, renumbered; and which they are."""
        number = np.full(count, -1)
        number[rows] = np.arange(len(rows))
        whole = np.bincount(self.cells.owners(), number[self.cells.nodes] < 0, len(self)) == 0
        kept, sides = np.flatnonzero(whole), np.flatnonzero(whole[self.face_cells])
        cells, faces = (
            Ragged(each.sizes, number[each.nodes])
            for each in (self.cells.take(kept), self.faces.take(sides))
        )
        owners = (np.cumsum(whole) - 1)[self.face_cells[sides]]
        return Mesh(self.types[kept], cells, faces, owners), kept

    def fits(self, count: int) -> bool:
        """Whether each cell has the nodes of its type, all of them among `count` points."""
        needed = np.zeros(256, np.int64)
        needed[list(_SIMPLICES)] = [each.max() + 1 for each in _SIMPLICES.values()]
        return bool((self.cells.sizes >= needed[self.types]).all()) and all(
            len(lists.nodes) == lists.sizes.sum()
            and (lists.sizes >= 0).all()
            and ((lists.nodes >= 0) & (lists.nodes < count)).all()
            for lists in (self.cells, self.faces)
        )

    def simplices(self, dimension: int, chosen: Any = True) -> tuple[Indices, Indices]:
        """The chosen cells of one dimension, cut up: each piece's cell, and its corners."""
        cells, pieces = [np.empty(0, np.int64)], [np.empty((0, dimension + 1), np.int64)]
        chosen = chosen & (self.dimensions == dimension)
        for kind in np.unique(self.types[chosen]).tolist():
            for numbers, nodes in self._blocks(kind, chosen):
                local = _simplices(kind, nodes.shape[1])
                cells.append(np.repeat(numbers, len(local)))
                pieces.append(nodes[:, local].reshape(-1, dimension + 1))
        return np.concatenate(cells), np.concatenate(pieces)

    def _blocks(self, kind: int, chosen: NDArray[np.bool_]) -> Iterator[tuple[Indices, Indices]]:
        """A polyhedron gives each face with the cell's first node, the apex of a pyramid."""
        if kind != POLYHEDRON:
            yield from self.cells.blocks(chosen & (self.types == kind))
            return
        starts = np.cumsum(self.cells.sizes) - self.cells.sizes
        for faces, nodes in self.faces.blocks(chosen[self.face_cells]):
            cells = self.face_cells[faces]
            yield cells, np.column_stack([nodes, self.cells.nodes[starts[cells]]])

    def centres(self, points: Floats) -> Floats:
        """The centroid of a polygon or polyhedron, and the mean of any other cell's nodes."""
        distinct = Ragged.grouped(self.cells.owners(), self.cells.nodes, len(self))
        centres = np.full((len(self), points.shape[1]), np.nan)
        for cells, nodes in distinct.blocks():
            first = points[nodes[:, 0]]  # Measured from here, a constant coordinate stays so.
            centres[cells] = first + sum(points[n] - first for n in nodes.T) / nodes.shape[1]
        for dimension, kind in ((2, POLYGON), (3, POLYHEDRON))[: points.shape[1] - 1]:
            cells, pieces = self.simplices(dimension, self.types == kind)
            corners = points[pieces] - centres[cells, None]
            edges = corners[:, 1:] - corners[:, :1]
            sizes = np.sqrt(np.abs(np.linalg.det(edges @ edges.transpose(0, 2, 1))))
            totals = np.bincount(cells, sizes, len(self))
            for axis, middles in enumerate(corners.mean(axis=1).T):
                moments = np.bincount(cells, sizes * middles, len(self))
                centres[:, axis] += moments / np.where(totals > 0, totals, 1)
        return centres


def _simplices(kind: int, size: int) -> Indices:
    """The pieces of a cell that has `size` nodes."""
    if kind in _SIMPLICES:
        return _SIMPLICES[kind]
    run = np.arange(size)
    if kind == POLY_LINE:
        return np.column_stack([run[:-1], run[1:]])
    if kind == STRIP:
        return np.column_stack([run[:-2], run[1:-1], run[2:]])
    if _DIMENSIONS[kind] == 2:
        return np.column_stack([0 * run[2:], run[1:-1], run[2:]])
    return np.column_stack([0 * run[3:], run[1:-2], run[2:-1], 0 * run[3:] + size - 1])
