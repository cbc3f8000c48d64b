"""A checked request: what the library, the daemon and the CLI all hand to the engine."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from stencild.core.arrays import coordinates, real_array, whole_number
from stencild.core.basis import MAX_DEGREE, Floats
from stencild.core.errors import InputError
from stencild.core.names import resolve_operators
from stencild.core.neighbors import Ints, NeighborLists, neighbor_lists
from stencild.core.operators import Coefficient, Operator, coefficient_at

OnFailure = Literal["raise", "reduce", "nan"]
MAX_POINTS = 2**31 - 1  # Points are numbered with 32 bits.


@dataclass(frozen=True, eq=False)
class Request:
    """The arguments of `stencils` in one form. Make it with `make_request` or `batch_request`.

    The arrays may be the caller's own memory: never write to them, and copy what is kept.
    """

    points: Floats  # (n, d)
    targets: Floats  # (t, d); the same object as `points` where none were given
    operators: dict[str, Operator]
    method: str
    options: dict[str, Any]  # Checked later, by the method.
    degree: int
    neighbors: int | NeighborLists | None
    radius: Coefficient | None
    period: Floats | None  # (d,), infinite along an axis that does not wrap
    samples: Operator | None
    surface: bool | Literal["curve"]
    normals: Floats | None  # (t, d)
    on_failure: OnFailure

    @property
    def dim(self) -> int:
        """The number of coordinates of a point."""
        return int(self.points.shape[1])

    @property
    def fit_dim(self) -> int:
        """The number of variables of the polynomials: fewer than `dim` on a surface."""
        return 1 if self.surface == "curve" else self.dim - bool(self.surface)

    @property
    def order(self) -> int:
        """The highest order of derivative asked for."""
        return max(operator.order for operator in self.operators.values())

    def take(self, rows: Ints) -> Request:
        """The same request for some of the targets."""
        lists = self.neighbors
        return replace(
            self,
            targets=self.targets[rows],
            operators={name: operator.take(rows) for name, operator in self.operators.items()},
            neighbors=lists.take(rows) if isinstance(lists, NeighborLists) else lists,
            radius=None if self.radius is None else coefficient_at(self.radius, rows),
            normals=None if self.normals is None else self.normals[rows],
        )


def make_request(
    points: Any,
    operators: Any,
    *,
    targets: Any = None,
    method: str = "gmls",
    degree: int = 2,
    neighbors: Any = None,
    radius: Any = None,
    period: Any = None,
    samples: Any = None,
    surface: Any = False,
    normals: Any = None,
    on_failure: Any = "raise",
    options: Mapping[str, Any] | None = None,
) -> Request:
    """Check the arguments of `stencils`, all but the method's name and options."""
    cloud = coordinates(points, "points")
    count, dim = cloud.shape
    named = resolve_operators(operators, dim)
    where = _targets(targets, cloud, named)
    if (count == 0 and (targets is None or len(where))) or count > MAX_POINTS:
        raise InputError(f"There are {count:,} points. Give from 1 to {MAX_POINTS:,}.")
    degree = whole_number(degree, "degree", 0, MAX_DEGREE)
    for name, operator in named.items():
        _check_operator(f"Operator {name!r}", operator, degree, len(where), "target")
    if not isinstance(method, str):
        raise InputError(f"method must be a name such as 'gmls', not {method!r}.")
    if not isinstance(on_failure, str) or on_failure not in ("raise", "reduce", "nan"):
        raise InputError(f"on_failure must be 'raise', 'reduce' or 'nan', not {on_failure!r}.")
    if np.isscalar(neighbors):
        neighbors = whole_number(neighbors, "neighbors", 1)
    elif neighbors is not None:
        neighbors = neighbor_lists(neighbors, len(where), count)
    request = Request(
        points=cloud,
        targets=where,
        operators=named,
        method=method,
        options=dict(options or {}),
        degree=degree,
        neighbors=neighbors,
        radius=_radius(radius, len(where)),
        period=_period(period, dim),
        samples=_samples(samples, cloud, degree),
        surface=_surface(surface),
        normals=_normals(normals, where),
        on_failure=on_failure,  # type: ignore[arg-type]
    )
    _check_surface(request)
    return request


def batch_request(batch: Any, operators: Any, **arguments: Any) -> Request:
    """A request from `(centers, points)` or, ragged, `(centers, points, indptr)`.

    `arguments` are those of `make_request`, without `targets` and `neighbors`.
    """
    if not isinstance(batch, tuple | list) or len(batch) not in (2, 3):
        raise InputError("A batch must be (centers, points) or (centers, points, indptr).")
    if "targets" in arguments or "neighbors" in arguments:
        raise InputError("A batch holds its own targets and neighbors. Leave those arguments out.")
    centers = coordinates(batch[0], "centers")
    count, dim = centers.shape
    if len(batch) == 3:
        points, indptr = coordinates(batch[1], "points", dim), batch[2]
    else:
        stacked = real_array(batch[1], "points")
        if stacked.ndim == 2 and dim == 1:
            stacked = stacked[:, :, None]
        if stacked.ndim != 3 or stacked.shape[::2] != (count, dim):
            raise InputError(
                f"points has shape {stacked.shape}; for centers of shape {centers.shape} it "
                f"must be ({count}, k, {dim})."
            )
        points, indptr = stacked.reshape(-1, dim), np.arange(count + 1) * stacked.shape[1]
    lists = NeighborLists(indptr, np.arange(len(points), dtype=np.int32))
    return make_request(points, operators, targets=centers, neighbors=lists, **arguments)


def _targets(targets: Any, cloud: Floats, operators: dict[str, Operator]) -> Floats:
    if targets is not None:
        return coordinates(targets, "targets", cloud.shape[1])
    for operator in operators.values():
        if operator.averages:
            return operator.averages[0][1].centroids()
    return cloud


def _check_operator(label: str, operator: Operator, degree: int, count: int, per: str) -> None:
    if operator.order > degree:
        raise InputError(
            f"{label} has order {operator.order}, above the degree {degree}. "
            f"Pass degree={operator.order} or more, up to {MAX_DEGREE}."
        )
    if wrong := operator.lengths - {count}:
        raise InputError(
            f"{label} has {min(wrong):,} coefficients or cells for {count:,} {per}s. "
            f"Give one per {per}."
        )


def _radius(radius: Any, targets: int) -> Coefficient | None:
    if radius is None:
        return None
    array = real_array(radius, "radius")
    if array.shape not in ((), (targets,)):
        raise InputError(
            f"radius has shape {array.shape}. Give a number, or one for each of the "
            f"{targets:,} targets."
        )
    if (array <= 0).any():
        raise InputError(f"radius must be positive, not {array.min()}.")
    return array if array.ndim else float(array)


def _period(period: Any, dim: int) -> Floats | None:
    if period is None:
        return None
    try:
        entries = [period] * dim if np.ndim(period) == 0 else period
        lengths = np.array([np.inf if entry is None else float(entry) for entry in entries])
    except (TypeError, ValueError):
        lengths = np.empty(0)
    if len(lengths) != dim or not (lengths > 0).all():
        raise InputError(
            f"period must give each of the {dim} axes a positive length, or None if it does "
            f"not wrap; got {period!r}."
        )
    return lengths if np.isfinite(lengths).any() else None


def _samples(samples: Any, cloud: Floats, degree: int) -> Operator | None:
    if samples is None:
        return None
    count, dim = cloud.shape
    resolved = list(resolve_operators({"samples": samples}, dim).values())
    if len(resolved) != 1 or resolved[0].averages:
        raise InputError(
            "samples must be one operator made of derivatives, with one coefficient per point, "
            "such as is_value * D(0, 0) + nx * D(1, 0) + ny * D(0, 1)."
        )
    operator = resolved[0]
    _check_operator("samples", operator, degree, count, "point")
    unsampled = np.ones(count, dtype=bool)
    for coefficient in operator.terms.values():
        unsampled &= coefficient == 0
    if unsampled.any():
        raise InputError(
            f"samples has only zero coefficients at point {np.argmax(unsampled)}, so its datum "
            "says nothing. Remove the point, or give it a coefficient."
        )
    return operator


def _surface(surface: Any) -> bool | Literal["curve"]:
    if isinstance(surface, bool | np.bool_):
        return bool(surface)
    if isinstance(surface, str) and surface == "curve":
        return "curve"
    raise InputError("surface must be True, False or 'curve'. Give normals as normals=.")


def _normals(normals: Any, targets: Floats) -> Floats | None:
    if normals is None:
        return None
    array = real_array(normals, "normals")
    if array.shape != targets.shape:
        raise InputError(f"normals has shape {array.shape}. Give one per target: {targets.shape}.")
    zero = ~array.any(axis=1)
    if zero.any():
        raise InputError(f"normals is zero in row {np.argmax(zero)}. Give it a direction.")
    return array


def _check_surface(request: Request) -> None:
    if request.normals is not None and request.fit_dim != request.dim - 1:
        raise InputError("normals needs surface=True. Pass that too, or leave normals out.")
    if not request.surface:
        return
    if request.dim < 2 or request.degree < 1:
        raise InputError("surface needs points of dimension 2 or more, and degree 1 or more.")
    if request.samples is not None:
        raise InputError("samples cannot be combined with surface. Give plain values there.")
    for name, operator in request.operators.items():
        higher = {powers: c for powers, c in operator.terms.items() if sum(powers) > 1}
        first = next(iter(higher.values()), 0.0)
        is_laplacian = len(higher) == request.dim and all(
            sum(powers) == max(powers) == 2 and np.all(c == first) for powers, c in higher.items()
        )
        if operator.averages or (higher and not is_laplacian):
            raise InputError(
                f"Operator {name!r} is not defined on a surface. Use value, grad, laplacian, "
                "or a sum of them with coefficients."
            )
