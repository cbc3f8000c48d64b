"""A basis for weights of very different sizes, as on a stretched grid or with a large alpha.

The normal equations lose the light points in the rounding of the heavy ones. Gaussian elimination
with complete pivoting (Peters and Wilkinson) treats each heavy node as the anchor was treated: the
later polynomials vanish on it exactly. In that basis the normal equations are well conditioned.
"""

from __future__ import annotations

from stencild.plugin.kernels import Array, Vector, orthogonalize, splat, step, where


@step
def drop_dependent(
    basis: Array, root: Array, tolerance: Vector, rows: Array, factor: Array
) -> None:
    """Zero each monomial that depends on lower ones, which pivoting by size might keep instead."""
    for a in range(len(basis)):
        for j in range(len(root)):
            rows[a, j] = where(root[j] > 0.0, basis[a, j], 0.0) if a else splat(0.0)
    orthogonalize(rows, tolerance, factor)
    for a in range(len(basis)):
        for j in range(len(root)):
            rows[a, j] = where(factor[a, a] > 0.0, basis[a, j], 0.0) if a else basis[a, j]


@step
def find_pivot(rest: Array, root: Array, tolerance: Vector) -> tuple[Vector, Vector, Vector]:
    """The largest weighted entry, its row and its column."""
    best, row, column = splat(0.0), splat(-1.0), splat(-1.0)
    for a in range(1, len(rest)):
        for j in range(len(root)):
            size = where(abs(rest[a, j]) > tolerance, root[j] * abs(rest[a, j]), 0.0)
            row, column = where(size > best, a, row), where(size > best, j, column)
            best = where(size > best, size, best)
    return best, row, column


@step
def pick(vector: Array, index: Vector) -> Vector:
    """`vector[index]`, with each lane's own index; 0 for -1."""
    found = splat(0.0)
    for j in range(len(vector)):
        found = where(index == j, vector[j], found)
    return found


@step
def newton_basis(
    basis: Array, root: Array, tolerance: Vector, rest: Array, newton: Array, transform: Array
) -> None:
    """Fill `newton = transform @ basis`, keeping the constant. A dependent polynomial becomes 0.

    `rest` is `(m + 1, k + m)`: the rows not yet used beside their transform, and the pivot row.
    Entries up to `tolerance` count as 0, or a heavy weight would make their rounding count.
    """
    size, count = basis.shape
    drop_dependent(basis, root, tolerance, newton, transform)
    for a in range(size):
        for j in range(count):
            rest[a, j] = newton[a, j]
        for b in range(size):
            rest[a, count + b] = transform[a, b] = splat(1.0 if a == b else 0.0)
    taken = rest[size]
    for done in range(1, size):
        best, row, column = find_pivot(rest[:size], root, tolerance)
        for j in range(len(taken)):
            taken[j] = splat(0.0)
            for a in range(1, size):
                taken[j] = where(row == a, rest[a, j], taken[j])
        pivot = pick(taken, column)
        for a in range(1, size):
            multiple = where(best > 0.0, pick(rest[a], column) / pivot, 0.0)
            for j in range(len(taken)):
                rest[a, j] -= multiple * taken[j]
        scale = where(best > 0.0, 1.0 / best, 0.0)
        for j in range(count):
            newton[done, j] = where(abs(taken[j]) > tolerance, taken[j] * scale, 0.0)
        for b in range(size):
            transform[done, b] = taken[count + b] * scale
