"""The neighbourhoods on which methods are tried. All are seeded."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product
from typing import Literal

import numpy as np

from stencild.core.basis import Floats, basis_size, monomials
from stencild.core.operators import D, Operator, average

ROWS = 19  # More than one tile of any width, and a multiple of none.


@dataclass(frozen=True)
class Case:
    """A kind of sound neighbourhood, with what is asked of it."""

    dim: int
    degree: int
    order: int
    twist: Literal["", "stretched", "coefficients", "samples", "averages"] = ""

    def __str__(self) -> str:
        text = f"{self.dim}-D, degree {self.degree}, order {self.order}"
        return f"{text}, {self.twist}" if self.twist else text

    def offsets(self) -> Floats:
        """`(ROWS, k, d)` jittered lattice points around the origin, the farthest at about 1.

        Every third neighbourhood has a point at its target, and the next has one very near it.
        """
        size = basis_size(self.dim, self.degree)
        count = size + 3 if self.dim == 1 else 2 * size + 2 * self.dim
        half = self.degree // 2 + 2
        lattice = np.array(list(product(range(-half, half + 1), repeat=self.dim)), dtype=float)
        nearest = lattice[np.argsort(np.square(lattice).sum(axis=1), kind="stable")[:count]]
        rng = np.random.default_rng([self.dim, self.degree])
        offsets = nearest + rng.uniform(-0.3, 0.3, (ROWS, *nearest.shape))
        offsets[0::3, 0] = 0.0
        offsets[1::3, 0] *= 1e-3
        if self.twist == "stretched":
            offsets[:, :, -1] /= 50
            offsets = offsets @ np.linalg.qr(rng.normal(size=(self.dim, self.dim)))[0]
        return np.asarray(offsets / np.linalg.norm(offsets, axis=2).max())

    def operators(self) -> list[Operator]:
        """Every derivative up to the order, or what the twist puts in their place."""
        plain = [D(*powers) for powers in monomials(self.dim, self.order)]
        rng = np.random.default_rng(1)
        if self.twist == "coefficients":
            return [sum((rng.normal(size=ROWS) * term for term in plain), Operator(self.dim))]
        if self.twist == "averages":
            return [average(np.sort(rng.uniform(-0.3, 0.3, (ROWS, 2, self.dim)), axis=1), "box")]
        return plain

    def samples(self, count: int) -> Operator | None:
        """For `count` points a row: where samples are asked for, every fourth datum is a slope."""
        if self.twist != "samples":
            return None
        is_slope = np.tile(np.arange(count) % 4 == 3, ROWS)
        value, slope = (D(*powers) for powers in monomials(self.dim, 1)[:2])
        return value * ~is_slope + slope * is_slope


def spoiled(offsets: Floats) -> dict[str, Floats]:
    """Degenerate `(k, d)` neighbourhoods of the size of a sound one."""
    count, dim = offsets.shape
    steps, axes = np.linspace(-1, 1, count)[:, None], np.eye(dim)
    ring = np.cos(3 * steps) * axes[0] + np.sin(3 * steps) * axes[-1]
    return {
        "all points at the target": np.zeros_like(offsets),
        "all points at one other place": np.full_like(offsets, 0.5),
        "two distinct points": offsets[np.arange(count) % 2],
        "points on an axis": steps * axes[0],
        "points on a slanted line": steps * np.linspace(1, 2, dim),
        "points with one coordinate constant": offsets * (1 - axes[-1]) + 0.25 * axes[-1],
        "points on a circle": ring,
        "a target far outside": offsets + 1e6,
    }
