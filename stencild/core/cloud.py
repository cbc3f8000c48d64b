"""A cloud: points, and what has been built to search them."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from stencild.core.basis import Floats
from stencild.core.neighbors import Ints


@dataclass(frozen=True, eq=False)
class Cloud:
    """Checked `(n, d)` points."""

    points: Floats
    kept: dict[Any, Any] = field(default_factory=dict)  # Search structures, for later requests.

    def take(self, rows: Ints) -> Cloud:
        """Some of the points."""
        return Cloud(self.points[rows])
