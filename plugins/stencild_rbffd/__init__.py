"""RBF-FD: the derivatives of an interpolant of polyharmonic splines and polynomials."""

from __future__ import annotations

from stencild.plugin import InputError, Method, Option, Problem, hookimpl, setting
from stencild_rbffd.system import solve


def check(problem: Problem, *, exponent: int) -> None:
    """Refuse an interpolant that may not exist, or that lacks the derivative."""
    method = "Method 'rbffd' with " + setting("exponent", exponent)
    if problem.degree < exponent // 2:
        cause = method + " needs " + setting("degree", exponent // 2)
        raise InputError(cause + f" or more, not {problem.degree}. Raise the degree.")
    if problem.order > exponent:
        remedy = "Raise exponent" if problem.order <= 7 else "Use " + setting("method", "gmls")
        cause = method + f" has derivatives up to order {exponent}, not {problem.order}"
        raise InputError(cause + ". " + remedy + ".")


def cost(neighbors: int, monomials: int, *, exponent: int) -> tuple[float, float]:
    """Two matrices between the neighbours, projected off the polynomials and factored."""
    k, m = neighbors, monomials
    return 8 * (k + m) * (2 * k + 2 * m), k * (k * k / 3 + 2 * k * m + m * m)


@hookimpl
def stencild_methods() -> list[Method]:
    """Offer `rbffd`."""
    return [
        Method(
            name="rbffd",
            version="1",
            summary="Polyharmonic splines with polynomials (RBF-FD).",
            solve=solve,
            options=[Option("exponent", 3, "The spline is distance^exponent.", (3, 5, 7))],
            supports=("surface",),
            check=check,
            cost=cost,
            amplifies=6.0,  # It interpolates, and so gives close pairs of points large weights.
        )
    ]
