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
    """Find the support radius above which a fit exists everywhere, whatever the weight function.

    Args:
        points: `(n, d)` coordinates, with `d` from 1 to 3. None means a square grid with step 1.
        degree: The degree of the polynomials.
        dim: The dimension of that grid. The default is 2.
        targets: The `(t, d)` places where the fit is needed. By default it is needed at the points
            and between them.

    Returns:
        The radius, in the units of the points.

    Raises:
        InputError: An argument is wrong.
        DegenerateError: No radius admits a fit.

    Example:
        >>> round(stencild.least_radius(degree=2), 4)  # √17 / 2
        2.0616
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
    """Find the support radius at which `gmls` best approximates the monomials above its degree.

    Args:
        points: `(n, d)` coordinates, with `d` from 1 to 3. None means a square grid with step 1.
        degree: The degree of the polynomials.
        weight: The weight function, as in the option of `gmls`.
        norm: 0 measures the error in the values. 1 also measures it in the full first derivatives.
        dim: The dimension of the grid. The default is 2.
        targets: The `(t, d)` places where the fit is needed. By default it is needed at the points
            and between them.

    Returns:
        The radius, in the units of the points.

    Example:
        >>> round(stencild.optimal_radius(degree=1, weight="quartic_spline"), 1)
        1.3
    """
    model = Model.checked(degree, weight, norm)
    domain = Domain.of(points, dim, targets, model.degree)
    return model.optimum(domain, least(domain, model.degree)) * domain.unit
