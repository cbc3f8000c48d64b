"""A problem's solution, which can be evaluated and differentiated anywhere."""

from __future__ import annotations

from typing import Any

import numpy as np

from stencild.core.arrays import coordinates
from stencild.core.basis import Floats
from stencild.pde.equations import row_of
from stencild.pde.ghosts import Grid


class Solution:
    """What `Problem.solve` returns. Call it to evaluate the solution or a derivative anywhere.

    Attributes:
        values: The solution at the nodes, as `(n,)` or `(n, components)`.

    Example:
        >>> nodes = pde.fill(pde.Ball((0, 0), 1), 0.1)
        >>> u = pde.Problem(nodes, "laplacian", -4).dirichlet("boundary", 0).solve()
        >>> print(u.values.max().round(1))
        1.0
    """

    def __init__(self, grid: Grid, unknowns: Floats, options: dict[str, Any]) -> None:
        self._grid, self._options = grid, options
        self._unknowns = unknowns if unknowns.shape[1] > 1 else unknowns[:, 0]
        self.values = self._unknowns[: len(grid.nodes)]

    def __call__(self, operator: Any = "value", at: Any = None) -> Floats:
        """Apply an operator to each component of the solution.

        Args:
            operator: A name such as `"dx"`, or an `Operator`.
            at: The `(t, d)` places. The default is the nodes.

        Returns:
            `(t,)`, or `(t, components)`.

        Example:
            >>> nodes = pde.fill(pde.Ball((0, 0), 1), 0.1)
            >>> u = pde.Problem(nodes, "laplacian", -4).dirichlet("boundary", 0).solve()
            >>> u("dx", at=[(0.5, 0.0)]).round(6)
            array([-1.])
        """
        grid, dim = self._grid, self._grid.points.shape[1]
        places = grid.nodes.points if at is None else coordinates(at, "at", dim)
        regions = grid.nodes.regions if at is None else grid.regions_at(places)
        (checked,) = row_of(operator, 1, dim, len(places))
        rows = grid.rows({"result": checked}, places, regions, self._options)
        return np.asarray(rows["result"] @ self._unknowns)
