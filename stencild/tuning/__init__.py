"""The least and the best support radius. See docs/tuning.md.

Nie, Atluri and Zuo, "The optimal radius of the support of radial weights used in moving least
squares approximation".
"""

from __future__ import annotations

from typing import Any

from stencild.core.arrays import whole_number
from stencild.core.basis import MAX_DEGREE
from stencild.tuning.domain import Domain
from stencild.tuning.existence import least
from stencild.tuning.optimum import Model

__all__ = ["least_radius", "optimal_radius"]


def least_radius(
    points: Any = None, *, degree: int = 2, dim: int | None = None, targets: Any = None
) -> float:
    """The support radius above which a fit exists everywhere, whatever the weight.

    Args:
        points: `(n, d)` with `d` from 1 to 3. None is a square grid with a step of 1.
        degree: Of the polynomials.
        dim: The grid's dimension; 2 by default.
        targets: Where the fit is needed; by default at and between the points.

    Raises:
        InputError: An argument is wrong.
        DegenerateError: No radius admits a fit.
    """
    degree = whole_number(degree, "degree", 0, MAX_DEGREE)
    domain = Domain.of(points, dim, targets, degree)
    return least(domain, degree) * domain.unit


def optimal_radius(
    points: Any = None,
    *,
    degree: int = 2,
    weight: str = "auto",
    norm: int = 0,
    dim: int | None = None,
    targets: Any = None,
) -> float:
    """The support radius at which `gmls` best approximates the monomials above its degree.

    `weight` is that of `gmls`. `norm` is the Sobolev order of the error: 0 for values, 1 for
    values and full first derivatives. The other arguments are those of `least_radius`.
    """
    model = Model.checked(degree, weight, norm)
    domain = Domain.of(points, dim, targets, model.degree)
    return model.optimum(domain, least(domain, model.degree)) * domain.unit
