"""Stating a linear boundary-value problem, and assembling its system."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from stencild.core.arrays import whole_number
from stencild.core.basis import MAX_DEGREE, Floats, basis_size
from stencild.core.errors import InputError
from stencild.core.neighbors import Ints
from stencild.core.operators import Operator
from stencild.core.request import ARGUMENTS
from stencild.engine.stable.blocks import Mask
from stencild.pde import solving
from stencild.pde.equations import Equations, Row, derivative, row_of
from stencild.pde.ghosts import Grid
from stencild.pde.nodes import Nodes
from stencild.pde.solution import Solution
from stencild.pde.spacing import values_at

_HOST_OPTIONS = {"cache", "threads", "progress", *ARGUMENTS} - {"method"}
_WITH_GHOSTS = 10 / 3  # Neighbours per monomial. With fewer, flux conditions are erratic.


class _Condition(NamedTuple):
    row: Row
    values: Floats  # One for each node; only those where it applies are used.
    twin_sign: float = 0.0  # On an interface, the same row of the twin node is added so.


class Problem:
    """The linear equation L u = f in a body. Add a condition for each boundary, then call `solve`.

    The source and each condition take a *value*. That is a number, an `(n,)` array with a number
    for each node, or a function of the coordinate arrays x, y, …. If u has several components,
    give a value for each, or pick one with `component`.

    Each condition applies to the nodes in `where`, which is a label, a list of labels or an `(n,)`
    mask. A later condition replaces an earlier one. Across an interface, u and its flux are
    continuous.

    Args:
        nodes: The result of `fill`, or your own `Nodes`.
        operator: L, as a name or as an `Operator` with coefficients for each node. For several
            components, give `elasticity(...)` or a square table. The table has a row for each
            equation, and its entries are operators or None.
        source: The value of f.
        degree: The degree of the stencils.
        **options: Arguments for `stencild.stencils`, such as `method`, `neighbors` or `stable`.

    Example:
        Δu = −4 in the unit disc, with u = 0 on its rim, has the solution 1 − x² − y².

        >>> nodes = pde.fill(pde.Ball((0, 0), 1), 0.1)
        >>> u = pde.Problem(nodes, "laplacian", -4).dirichlet("boundary", 0).solve()
        >>> np.allclose(u.values, 1 - (nodes.points**2).sum(axis=1))
        True
    """

    def __init__(
        self, nodes: Nodes, operator: Any, source: Any = 0.0, *, degree: int = 4, **options: Any
    ) -> None:
        if not isinstance(nodes, Nodes):
            raise InputError("nodes must be Nodes. Make them with fill, or Nodes(points, normals).")
        self._nodes, self._dim = nodes, nodes.points.shape[1]
        self._equations = Equations.of(operator, self._dim, len(nodes))
        self._components = len(self._equations.rows)
        self._source = self._values(source, np.ones(len(nodes), dtype=bool), None, "source")
        self._options = {"degree": degree, **options}
        self._conditions: list[_Condition] = []
        self._chosen = np.full((self._components, len(nodes)), -1)  # Each node's conditions.
        self._twins = _twins(nodes)
        leads, follows = (
            (np.arange(len(nodes)) < self._twins),
            (np.arange(len(nodes)) > self._twins),
        )
        for i in range(self._components if leads.any() else 0):
            zero = np.zeros(len(nodes))
            self._add(leads, i, _Condition(self._only(i, derivative(self._dim)), zero, -1.0))
            self._add(follows, i, _Condition(self._equations.traction(i, nodes.normals), zero, 1.0))

    def dirichlet(self, where: Any, value: Any, *, component: int | None = None) -> Problem:
        """Set u = value on a boundary.

        Args:
            where: A label, a list of labels or an `(n,)` mask.
            value: A number, `(n,)` or a function of x, y, ….
            component: The one component to set. By default all are set.

        Returns:
            This problem, so that you can chain calls.

        Example:
            >>> bar = pde.Polygon([(0, 0), (1, 0), (1, 1), (0, 1)], ["side", "end", "side", "base"])
            >>> problem = pde.Problem(pde.fill(bar, 0.1), "laplacian", degree=2)
            >>> problem = problem.dirichlet("base", 0).neumann("side", 0)
            >>> problem = problem.dirichlet("end", 3)
            >>> problem.solve()(at=[(1, 0.5)]).round(6)
            array([3.])
        """
        return self._each(where, value, component, lambda i: self._only(i, derivative(self._dim)))

    def neumann(self, where: Any, value: Any, *, component: int | None = None) -> Problem:
        """Set ∂u/∂n = value on a boundary, where n is the outward normal.

        Args:
            where: A label, a list of labels or an `(n,)` mask.
            value: A number, `(n,)` or a function of x, y, ….
            component: The one component to set. By default all are set.

        Returns:
            This problem, so that you can chain calls.

        Example:
            >>> bar = pde.Polygon([(0, 0), (1, 0), (1, 1), (0, 1)], ["side", "end", "side", "base"])
            >>> problem = pde.Problem(pde.fill(bar, 0.1), "laplacian", degree=2)
            >>> problem = problem.dirichlet("base", 0).neumann("side", 0)
            >>> problem = problem.neumann("end", 2)
            >>> problem.solve()(at=[(1, 0.5)]).round(6)
            array([2.])
        """
        return self.robin(where, 0.0, value, component=component)

    def robin(self, where: Any, rate: Any, value: Any, *, component: int | None = None) -> Problem:
        """Set ∂u/∂n + rate·u = value on a boundary, where n is the outward normal.

        Args:
            where: A label, a list of labels or an `(n,)` mask.
            rate: A number, `(n,)` or a function. It is the same for every component.
            value: A number, `(n,)` or a function of x, y, ….
            component: The one component to set. By default all are set.

        Returns:
            This problem, so that you can chain calls.

        Example:
            >>> bar = pde.Polygon([(0, 0), (1, 0), (1, 1), (0, 1)], ["side", "end", "side", "base"])
            >>> problem = pde.Problem(pde.fill(bar, 0.1), "laplacian", degree=2)
            >>> problem = problem.dirichlet("base", 0).neumann("side", 0)
            >>> problem = problem.robin("end", 4, 5)
            >>> problem.solve()(at=[(1, 0.5)]).round(6)
            array([1.])
        """
        slope = self._values(rate, self._mask(where), 0, "rate")[0] * derivative(self._dim)
        for axis, normal in enumerate(self._nodes.normals.T):
            slope += normal * derivative(self._dim, axis)
        return self._each(where, value, component, lambda i: self._only(i, slope))

    def traction(self, where: Any, value: Any, *, component: int | None = None) -> Problem:
        """Set the traction or the flux on a boundary.

        With `elasticity`, this is σ·n = value. For an operator ±A:∇∇u it is n·A∇u = value, such as
        k ∂u/∂n = value.

        Args:
            where: A label, a list of labels or an `(n,)` mask.
            value: A number, `(n,)` or a function of x, y, ….
            component: The one component to set. By default all are set.

        Returns:
            This problem, so that you can chain calls.

        Example:
            >>> bar = pde.Polygon([(0, 0), (1, 0), (1, 1), (0, 1)], ["side", "end", "side", "base"])
            >>> problem = pde.Problem(pde.fill(bar, 0.1), "laplacian", degree=2)
            >>> problem = problem.dirichlet("base", 0).neumann("side", 0)
            >>> problem = problem.traction("end", 2)
            >>> problem.solve()(at=[(1, 0.5)]).round(6)
            array([2.])
        """
        normals = self._nodes.normals
        return self._each(where, value, component, lambda i: self._equations.traction(i, normals))

    def condition(self, where: Any, operator: Any, value: Any, *, component: int = 0) -> Problem:
        """Set any linear condition B u = value on a boundary.

        Args:
            where: A label, a list of labels or an `(n,)` mask.
            operator: B. With several components it is a row like those of the table L.
            value: A number, `(n,)` or a function of x, y, ….
            component: The component whose condition this is.

        Returns:
            This problem, so that you can chain calls.

        Example:
            >>> bar = pde.Polygon([(0, 0), (1, 0), (1, 1), (0, 1)], ["side", "end", "side", "base"])
            >>> problem = pde.Problem(pde.fill(bar, 0.1), "laplacian", degree=2)
            >>> problem = problem.dirichlet("base", 0).neumann("side", 0)
            >>> problem = problem.condition("end", stencild.D(1, 0) + stencild.D(0, 0), 6)
            >>> problem.solve()(at=[(1, 0.5)]).round(6)
            array([3.])
        """
        row = row_of(operator, self._components, self._dim, len(self._nodes))
        return self._each(where, value, component, lambda i: row)

    def assemble(self) -> tuple[sparse.csr_array, Floats]:
        """Build the linear system, for a solver of your own.

        The unknowns are the values at the nodes and then at the ghost nodes, for one component
        after another. A ghost node is an extra unknown outside a boundary whose condition has a
        derivative. Last comes a multiplier for each constant or rigid motion that is left free.

        Returns:
            A sparse `(m, m)` matrix and an `(m,)` right-hand side, for `m` unknowns.

        Example:
            >>> from scipy.sparse.linalg import spsolve
            >>> nodes = pde.fill(pde.Ball((0, 0), 1), 0.1)
            >>> matrix, right = pde.Problem(nodes, "laplacian").dirichlet("boundary", 7).assemble()
            >>> np.allclose(spsolve(matrix, right), 7)
            True
        """
        grid, matrix, right, is_equation = self._system()
        motions = solving.free_motions(matrix, grid.points, self._components)
        if not motions.shape[1]:
            return matrix, right
        means = (motions * self._is_node(grid)[:, None]).T
        blocks = [[matrix, motions * is_equation[:, None]], [means, None]]
        return sparse.block_array(blocks, format="csr"), np.append(right, np.zeros(len(means)))

    def solve(self) -> Solution:
        """Solve the problem. A constant or a rigid motion that is left free gets the mean 0.

        Returns:
            A `Solution`, whose `values` are `(n,)` or `(n, components)`.

        Example:
            >>> nodes = pde.fill(pde.Ball((0, 0), 1), 0.1)
            >>> u = pde.Problem(nodes, "laplacian").dirichlet("boundary", lambda x, y: x).solve()
            >>> np.allclose(u.values, nodes.points[:, 0])
            True
        """
        grid, matrix, right, is_equation = self._system()
        motions = solving.free_motions(matrix, grid.points, self._components)
        iterate = self._components == 1 and len(right) > solving.DIRECT_UP_TO.get(self._dim, 0)
        found, real = (
            solving.solved(matrix, right, motions, is_equation, iterate),
            self._is_node(grid),
        )
        if motions.shape[1]:
            found -= motions @ np.linalg.lstsq(motions[real], found[real])[0]
        return Solution(grid, found.reshape(self._components, -1).T, self._options_for(grid))

    def _is_node(self, grid: Grid) -> Mask:
        return np.tile(np.arange(len(grid.points)) < len(self._nodes), self._components)

    def _options_for(self, grid: Grid, equation: bool = False) -> dict[str, Any]:
        """The arguments of `stencils` for an equation, or else for a condition or a result."""
        options = dict(self._options)
        careful = options.get("stable") or options.get("method") == "positive"
        if careful and equation:
            return options
        if careful:  # Either would take every slope from one side.
            options = {"degree": options["degree"]}
        if not (grid.is_even and self._components == 1) and options.keys() <= _HOST_OPTIONS:
            options["method"] = "rbffd"  # Least squares is faster, but less steady.
        if len(grid.parents) and self._dim > 1 and not {"neighbors", "radius"} & set(options):
            size = basis_size(self._dim, whole_number(options["degree"], "degree", 0, MAX_DEGREE))
            options["neighbors"] = round(_WITH_GHOSTS * size)
        return options

    def _only(self, component: int, operator: Operator) -> Row:
        return [
            operator if j == component else Operator(self._dim) for j in range(self._components)
        ]

    def _mask(self, where: Any) -> Mask:
        given = np.asarray(where)
        if given.dtype.kind == "U" and given.size:
            return self._nodes.on(*given.ravel().tolist())
        if given.dtype != bool or given.shape != (len(self._nodes),):
            raise InputError("where must be a label, a list of labels, or a mask of all the nodes.")
        return given

    def _values(self, given: Any, mask: Mask, component: int | None, name: str) -> Floats:
        """`(components, n)`, or `(1, n)` for one component; 0 outside the mask."""
        shape = (self._components,) if component is None and self._components > 1 else ()
        if not callable(given) and np.shape(given) == (len(mask), *shape):
            given = np.asarray(given)[mask]
        values = np.zeros((len(mask), *shape))
        values[mask] = values_at(given, self._nodes.points[mask], name, *shape)
        return np.atleast_2d(values.T)

    def _each(self, where: Any, value: Any, component: int | None, row_for: Any) -> Problem:
        mask, chosen = self._mask(where), range(self._components)
        if component is not None:
            chosen = chosen[whole_number(component, "component", 0, self._components - 1) :][:1]
        for i, values in zip(chosen, self._values(value, mask, component, "value"), strict=True):
            self._add(mask, i, _Condition(row_for(i), values))
        return self

    def _add(self, mask: Mask, component: int, condition: _Condition) -> None:
        if _order(condition.row) and (inner := mask & ~self._nodes.on()).any():
            raise InputError(
                f"Node {np.argmax(inner)} has no normal, so it can have only a Dirichlet condition."
            )
        self._chosen[component, mask] = len(self._conditions)
        self._conditions.append(condition)

    def _system(self) -> tuple[Grid, sparse.csr_array, Floats, Mask]:
        """A node whose conditions have a derivative keeps its equations, and gets a ghost."""
        nodes, chosen, count = self._nodes, self._chosen, len(self._nodes)
        if (bare := nodes.on() & (chosen < 0)).any():
            component, node = np.argwhere(bare)[0]
            which = f" for component {component}" * (self._components > 1)
            raise InputError(
                f"The boundary {str(nodes.labels[node])!r} has no condition{which} at "
                f"{nodes.points[node].tolist()}. Give one; neumann(where, 0) insulates it."
            )
        # Entry −1 of these stands for the nodes that have no condition.
        differentiates = np.array([_order(each.row) > 0 for each in self._conditions] + [False])
        joins = np.array([each.twin_sign != 0 for each in self._conditions] + [False])
        has_ghost = (differentiates | joins)[chosen].any(axis=0)
        grid = Grid(nodes, np.flatnonzero(has_ghost))
        size, ghost_of = len(grid.points), count + np.cumsum(has_ghost) - 1
        blocks, places, right, is_equation = [], [], [], []
        for i, row in enumerate(self._equations.rows):
            # So that the diagonal is large, a value is given in the node's own row.
            in_own_row = (chosen[i] >= 0) & ~differentiates[chosen[i]]
            at = np.flatnonzero((chosen[i] < 0) | has_ghost)
            blocks.append(self._rows(grid, row, at, self._options_for(grid, equation=True)))
            places.append(i * size + np.where(in_own_row[at], ghost_of[at], at))
            right.append(self._source[i, at])
            is_equation.append(np.ones(len(at), dtype=bool))
            for number in np.unique(chosen[i][chosen[i] >= 0]):
                at, condition = np.flatnonzero(chosen[i] == number), self._conditions[number]
                blocks.append(self._rows(grid, condition.row, at, self._options_for(grid)))
                if condition.twin_sign:
                    twins = self._rows(
                        grid, condition.row, self._twins[at], self._options_for(grid)
                    )
                    blocks[-1] += condition.twin_sign * twins
                places.append(i * size + np.where(in_own_row[at], at, ghost_of[at]))
                right.append(condition.values[at])
                is_equation.append(np.zeros(len(at), dtype=bool))
        order = np.argsort(np.concatenate(places))
        matrix = sparse.vstack(blocks, format="csr")[order]
        return grid, matrix, np.concatenate(right)[order], np.concatenate(is_equation)[order]

    def _rows(self, grid: Grid, row: Row, at: Ints, options: dict[str, Any]) -> sparse.csr_array:
        """One equation or condition at some nodes, on the unknowns of every component."""
        shape, value = (len(at), len(grid.points)), (0,) * self._dim
        fitted = {f"component {j}": each for j, each in enumerate(row) if _order([each])}
        found = grid.at_nodes(fitted, at, options) if fitted and len(at) else {}
        blocks = []
        for j, operator in enumerate(row):
            if (block := found.get(f"component {j}")) is None:
                level = np.broadcast_to(operator.terms.get(value, 0.0), len(self._nodes))[at]
                block = sparse.csr_array((level, (np.arange(len(at)), at)), shape=shape)
                block.eliminate_zeros()
            blocks.append(block)
        return sparse.hstack(blocks, format="csr") if len(blocks) > 1 else blocks[0]


def _order(row: Row) -> int:
    return max(max(each.order, each.dissipation is not None) for each in row)


def _twins(nodes: Nodes) -> Ints:
    """For each node, the one of another region at the same place; or else itself."""
    twins, skin = np.arange(len(nodes)), np.flatnonzero(nodes.on())
    skin = skin[np.lexsort(nodes.points[skin].T)]
    first, second = skin[:-1], skin[1:]
    paired = (nodes.points[first] == nodes.points[second]).all(axis=1)
    paired &= nodes.regions[first] != nodes.regions[second]
    twins[first[paired]], twins[second[paired]] = second[paired], first[paired]
    return twins
