"""Polynomials that are orthonormal on the neighbours: w_j = φ_j Σ_i P_i(x_j) λ(P_i).

Carley, "Moving least squares via orthogonal polynomials".
"""

from __future__ import annotations

from stencild.plugin import Method, hookimpl, weight_option
from stencild_orthopoly.inspection import TOLERANCE, Polynomials, polynomials
from stencild_orthopoly.stencils import solve

__all__ = ["Polynomials", "polynomials"]


@hookimpl
def stencild_methods() -> list[Method]:
    """Offer `orthopoly`."""
    return [
        Method(
            name="orthopoly",
            version="1",
            summary="Discrete orthogonal polynomials that reject dependent monomials (Carley).",
            solve=solve,
            options=[weight_option("uniform"), TOLERANCE],
            cheap=True,
        )
    ]
