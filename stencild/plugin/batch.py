"""What a method is given."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stencild.core.basis import Floats, exponents, vandermonde
from stencild.kernels.fitting import Fit
from stencild.kernels.monomials import Table, moment_plan, monomial_recurrence, sample_expansion
from stencild.kernels.radial import WEIGHTS, radial_weights
from stencild.kernels.simd import LANES
from stencild.kernels.tiles import Workspace, tile, untile

NO_SAMPLES = np.empty((0, 0, 0, LANES))


class Tiles(NamedTuple):
    """A batch's tiled arrays, for compiled methods, which must not write to them."""

    points: Floats
    """(tiles, d, k)"""
    distances: Floats
    """(tiles, k)"""
    functionals: Floats
    """(tiles, q, m), or (1, q, m) where all rows have the same"""
    samples: Floats
    """(tiles, derivatives, k) for `apply_samples`, or no tiles for plain values"""
    noise: Floats
    """(tiles,)"""
    metric: Floats
    """(tiles, d, d), or (tiles, 1, 1) for that multiple of the identity"""


@dataclass(frozen=True, eq=False)
class Batch:
    """`n` neighbourhoods of `k` points each, in `d` dimensions, with `q` operators.

    Each is shifted so that its target is the origin, and scaled to within [-1, 1]. A stretched
    one is also rotated and scaled along each axis, and its operators with it. Weights `w` are
    right if `w @ basis() == functionals`. A batch is valid only until `solve` returns.
    """

    size: int
    """n"""
    degree: int
    order: int
    """The highest degree of monomial that an operator acts on."""
    tiles: Tiles
    sample_order: int = -1
    """The highest order of derivative among the data; -1 for plain values."""
    _space: Workspace = field(default_factory=Workspace, repr=False)

    @property
    def dim(self) -> int:
        """d"""
        return int(self.tiles.points.shape[1])

    @property
    def shape(self) -> tuple[int, int, int]:
        """`(n, q, k)`: the shape of the weights."""
        return self.size, self.tiles.functionals.shape[1], self.tiles.points.shape[2]

    @property
    def exponents(self) -> NDArray[np.int64]:
        """`(m, d)`: the monomials by degree, and within a degree with the power of x falling."""
        return exponents(self.dim, self.degree)

    @cached_property
    def points(self) -> Floats:
        """`(n, k, d)`: the neighbours."""
        return untile(self.tiles.points.swapaxes(1, 2), self.size)

    @cached_property
    def distances(self) -> Floats:
        """`(n, k)`: each neighbour's distance from the target, over the support radius."""
        return untile(self.tiles.distances, self.size)

    @cached_property
    def metric(self) -> Floats:
        """`(n, d, d)`: a step `y` between `points` is `sqrt(y @ metric @ y)` support radii."""
        metric = untile(self.tiles.metric, self.size)
        return metric if metric.shape[1] == self.dim else metric * np.eye(self.dim)

    @cached_property
    def functionals(self) -> Floats:
        """`(n, q, m)`: each operator applied to each monomial.

        The coefficient of the derivative D^α is the entry of x^α divided by α!.
        """
        tiled = self.tiles.functionals
        every = np.broadcast_to(tiled, (len(self.tiles.points), *tiled.shape[1:]))
        return untile(every, self.size)

    @cached_property
    def noise(self) -> Floats:
        """`(n,)`: how far rounding may have moved the `points`."""
        return untile(self.tiles.noise, self.size)

    def basis(self) -> Floats:
        """`(n, k, m)`: each neighbour's datum of each monomial; its value, without `samples=`."""
        values = vandermonde(self.points, self.degree)
        if self.sample_order < 0:
            return values
        samples, data = untile(self.tiles.samples, self.size), np.zeros_like(values)
        for monomial, derivative, rest, binomial in self.sampling:
            data[:, :, monomial] += binomial * samples[:, derivative] * values[:, :, rest]
        return data

    def weight(self, name: str) -> Floats:
        """`(n, k)`: one of `WEIGHTS`, or `auto`, at each neighbour."""
        values = np.empty_like(self.tiles.distances)
        radial_weights(self.weight_kind(name), self.tiles.distances, values)
        return untile(values, self.size)

    def weight_kind(self, name: str) -> int:
        """A weight's number for the compiled step `fill_weight`.

        `auto` is `power` up to degree 3, and with samples. Otherwise it is `peaked`: under a
        flatter weight, wide one-sided stencils can leave a PDE's matrix nearly singular.
        """
        if name == "auto":
            name = "power" if self.degree <= 3 or self.sample_order >= 0 else "peaked"
        return WEIGHTS.index(name)

    @property
    def recipe(self) -> Table:
        """The table for the compiled step `fill_monomials`."""
        return monomial_recurrence(self.dim, self.degree)

    @property
    def sampling(self) -> Table:
        """The table for the compiled step `apply_samples`."""
        return sample_expansion(self.dim, self.degree, self.sample_order)

    def empty_weights(self) -> Floats:
        """A tiled `(tiles, q, k)` array for a compiled method to fill and return."""
        return self._space.vectors("weights", len(self.tiles.points), *self.shape[1:])

    def scratch(self, name: str, *shape: int) -> Floats:
        """An uninitialised `(*shape, LANES)` array; the same memory for the same name."""
        return self._space.vectors(f"method {name}", *shape)

    def fit(self, weight: str) -> Fit:
        """What a compiled least-squares fit under this weight works in; it fills `weights`."""
        (_, q, k), m, scratch = self.shape, len(self.recipe), self.scratch
        groups, entries = moment_plan(self.dim, self.degree, self.sample_order < 0)
        return Fit(
            self.weight_kind(weight), self.recipe, self.sampling, groups, entries,
            scratch("sums", 4 * len(groups)), scratch("basis", m, k), scratch("weight", k),
            scratch("factor", m, m), scratch("right", q, m), scratch("change", q, k),
            scratch("pivots", len(self.tiles.points)), self.empty_weights(),
        )  # fmt: skip

    def take(self, rows: NDArray[Any]) -> Batch:
        """A batch of some of the rows, with memory of its own."""
        count = len(self.tiles.points)
        tiles = Tiles(
            *(
                tile(array[rows // LANES, ..., rows % LANES]) if len(array) == count else array
                for array in self.tiles
            )
        )
        return replace(self, size=len(rows), tiles=tiles, _space=Workspace())
