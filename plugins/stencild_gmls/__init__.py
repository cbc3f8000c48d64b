"""Generalised moving least squares: w = W P (PᵀWP)⁻¹ λ(p).

Mirzaei, Schaback and Dehghan, "On generalized moving least squares and diffuse derivatives".
"""

from __future__ import annotations

from stencild.plugin import Batch, Floats, Method, hookimpl, weight_option
from stencild_gmls.direct import solve_direct


def solve(batch: Batch, *, weight: str) -> Floats:
    """The weights of every operator, from one factorisation."""
    return solve_direct(batch, weight)


@hookimpl
def stencild_methods() -> list[Method]:
    """Offer `gmls`."""
    return [
        Method(
            name="gmls",
            version="1",
            summary="Generalised moving least squares (Mirzaei, Schaback, Dehghan).",
            solve=solve,
            options=[weight_option("power")],
            cheap=True,
        )
    ]
