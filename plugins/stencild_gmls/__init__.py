"""Generalised moving least squares: w = W P (PᵀWP)⁻¹ λ(p).

Mirzaei, Schaback and Dehghan, "On generalized moving least squares and diffuse derivatives".
"""

from __future__ import annotations

from stencild.plugin import (
    Batch,
    Floats,
    InputError,
    Method,
    Option,
    Problem,
    hookimpl,
    setting,
    weight_option,
)
from stencild_gmls.direct import solve_direct
from stencild_gmls.full import solve_full


def solve(batch: Batch, *, weight: str, derivative: str) -> Floats:
    """The weights of every operator."""
    return solve_full(batch, weight) if derivative == "full" else solve_direct(batch, weight)


def check(problem: Problem, *, weight: str, derivative: str) -> None:
    """Refuse the full derivatives that are not implemented."""
    if derivative != "full":
        return
    full, remedy = setting("derivative", "full"), "Pass " + setting("derivative", "direct") + "."
    if unsupported := problem.features & {"samples", "averages"}:
        cause = f"Method 'gmls' does not support {min(unsupported)} with " + full
        raise InputError(cause + ". " + remedy)
    if problem.order > 2:
        cause = "Method 'gmls' has " + full + f" up to order 2, not {problem.order}"
        raise InputError(cause + ". " + remedy)


@hookimpl
def stencild_methods() -> list[Method]:
    """Offer `gmls`."""
    return [
        Method(
            name="gmls",
            version="1",
            summary="Generalised moving least squares (Mirzaei, Schaback, Dehghan).",
            solve=solve,
            options=[
                weight_option("auto"),
                Option(
                    "derivative",
                    "direct",
                    "Differentiate the fitted polynomial (direct) or the shape functions (full).",
                    ("direct", "full"),
                ),
            ],
            check=check,
            cheap=True,
        )
    ]
