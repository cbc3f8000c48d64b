"""Positive stencils: no neighbour has a negative weight, so the matrix has a maximum principle.

Seibold, "Minimal positive stencils in meshfree finite difference methods for the Poisson
equation", takes a vertex of the set of such stencils. This takes its smallest member, which is
unique and keeps the symmetries of the points.
"""

from __future__ import annotations

from stencild.plugin import InputError, Method, Problem, hookimpl, setting
from stencild_positive.dual import solve


def check(problem: Problem) -> None:
    """Refuse what no positive stencil can do."""
    if problem.degree > 3:
        raise InputError(
            f"Method 'positive' has degree 3 at most, not {problem.degree}: positive weights "
            "cannot cancel on x⁴. Lower the degree, or use " + setting("stable", True) + "."
        )
    if problem.order > 2 and "averages" not in problem.features:
        raise InputError(
            f"Method 'positive' has derivatives up to order 2, not {problem.order}. "
            "Use " + setting("method", "gmls") + "."
        )


def cost(neighbors: int, monomials: int) -> tuple[float, float]:
    """About ten least-squares fits."""
    return 8 * (neighbors + monomials) * (monomials + 8), 10 * neighbors * monomials**2


@hookimpl
def stencild_methods() -> list[Method]:
    """Offer `positive`."""
    return [
        Method(
            name="positive",
            version="1",
            summary="Stencils with a maximum principle (after Seibold).",
            solve=solve,
            check=check,
            cost=cost,
            monotone=True,
        )
    ]
