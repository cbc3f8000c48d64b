"""Shapes that a signed distance describes."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stencild.core.arrays import real_array
from stencild.core.basis import Floats
from stencild.core.errors import InputError
from stencild.pde.spacing import Boundary, Spacing, cells, relaxed, thinned, values_at

_STEP = 1e-6  # For the gradient, relative to the box.
_FIRST_CELLS = 16  # Along the box, before the distance is trusted to find the boundary.


class Implicit:
    """The shape in which a function is negative.

    Args:
        distance: A function of the coordinate arrays x, y, …. It should be close to the signed
            distance from the boundary.
        low: The `(d,)` lower corner of a box around the shape, with `d` from 1 to 3.
        high: The `(d,)` upper corner of that box.
        label: The boundary's name, or a function of x, y, … that returns a name for each node.

    Example:
        >>> ellipse = pde.Implicit(lambda x, y: np.hypot(x / 2, y) - 1, (-2, -1), (2, 1))
        >>> ellipse.contains(np.array([[1.5, 0.0], [0.0, 1.5]]))
        array([ True, False])
    """

    def __init__(
        self, distance: Callable[..., Any], low: Any, high: Any, label: Any = "boundary"
    ) -> None:
        low, high = np.atleast_1d(real_array(low, "low"), real_array(high, "high"))
        if low.shape != high.shape or low.shape not in ((1,), (2,), (3,)) or (low >= high).any():
            raise InputError("low and high must have 1 to 3 coordinates, and low must be lower.")
        if not callable(distance):
            raise InputError("distance must be a function of the coordinates x, y, ….")
        self.box = np.array([low, high])
        self._function, self._label = distance, label
        self._size = float((high - low).max())

    def contains(self, points: Floats) -> NDArray[np.bool_]:
        """Tell which points are inside the shape.

        Args:
            points: An `(n, d)` array.

        Returns:
            An `(n,)` mask.
        """
        return self._distance(points) < 0

    def boundary(self, spacing: Spacing, random: np.random.Generator) -> Boundary:
        """Evenly spaced nodes on it.

        :meta private:
        """

        def side_at(centers: Floats, side: float) -> Floats:
            if side > self._size / _FIRST_CELLS:
                return np.zeros(len(centers))
            feet, landed = self._projected(centers)
            near = landed & (np.linalg.norm(feet - centers, axis=1) < side * len(self.box.T) ** 0.5)
            sides = np.full(len(centers), np.nan)
            sides[near] = spacing(feet[near]) / 2
            return sides

        def allowed(old: Floats, new: Floats) -> Floats:
            feet, landed = self._projected(new)
            return np.where(landed[:, None], feet, old)

        margin = self._size / _FIRST_CELLS * np.array([[-1.0], [1.0]])
        points = self._projected(cells(self.box + margin, side_at)[0])[0]
        if not len(points):
            raise InputError("distance is nowhere 0 between low and high. Correct it, or the box.")
        if (
            beyond := (points < self.box[0] - margin[1] / 2)
            | (points > self.box[1] + margin[1] / 2)
        ).any():
            place = points[beyond.any(axis=1)][0].tolist()
            raise InputError(f"The shape leaves its box at {place}. Give a larger box.")
        unnamed = Boundary(points, self._normals(points), np.full(len(points), ""))
        points = thinned(unnamed, spacing, random).points
        for _ in range(2):
            points = relaxed(points, np.arange(len(points)), spacing(points), allowed)
        labels = self._label(*points.T) if callable(self._label) else self._label
        return Boundary(
            points, self._normals(points), np.full(len(points), np.asarray(labels, str))
        )

    def _distance(self, points: Floats) -> Floats:
        return values_at(self._function, points, "distance")

    def _gradient(self, points: Floats) -> Floats:
        steps = _STEP * self._size * np.eye(points.shape[1])
        rises = [self._distance(points + step) - self._distance(points - step) for step in steps]
        return np.column_stack(rises) / (2 * _STEP * self._size)

    def _normals(self, points: Floats) -> Floats:
        gradient = self._gradient(points)
        return np.asarray(gradient / np.linalg.norm(gradient, axis=1, keepdims=True))

    def _projected(self, points: Floats) -> tuple[Floats, NDArray[np.bool_]]:
        """Where Newton's method takes each point, and whether that is on the boundary."""
        for _ in range(8):
            gradient = self._gradient(points)
            slope = np.linalg.norm(gradient, axis=1)
            length = self._distance(points) / np.where(slope > 0, slope, np.inf)
            step = np.clip(length, -self._size / 4, self._size / 4) / np.where(slope > 0, slope, 1)
            points = points - step[:, None] * gradient
        return points, (slope > 0) & (np.abs(length) < _STEP * self._size)


class Ball(Implicit):
    """An interval, a disc or a ball.

    Args:
        center: The `(d,)` centre. Its length, from 1 to 3, sets the dimension.
        radius: A positive number.
        label: The boundary's name, or a function of x, y, … that returns a name for each node.

    Example:
        >>> disc = pde.Ball((0, 0), 0.5, "rim")
        >>> disc.contains(np.array([[0.3, 0.3], [0.4, 0.4]]))
        array([ True, False])
    """

    def __init__(self, center: Any, radius: float, label: Any = "boundary") -> None:
        middle, size = np.atleast_1d(real_array(center, "center")), real_array(radius, "radius")
        if size.ndim or size <= 0:
            raise InputError(f"radius must be one positive number, not {radius!r}.")

        def distance(*axes: Floats) -> Any:
            return np.linalg.norm(np.column_stack(axes) - middle, axis=1) - size

        super().__init__(distance, middle - size, middle + size, label)
