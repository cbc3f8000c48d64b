"""pandas, xarray and PyVista objects, where their meaning is plain.

None of those packages is imported here: whoever holds one of their objects has done that.
"""

from __future__ import annotations

import sys
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from stencild.core.errors import InputError

_LONLAT = (("lon", "lat"), ("longitude", "latitude"))


class Located(NamedTuple):
    """What a `Cloud` is made from."""

    points: Any
    mesh: list[Any] | None = None
    lonlat: bool = False


def _is(value: Any, package: str, *classes: str) -> bool:
    module = sys.modules.get(package)
    return module is not None and isinstance(value, tuple(getattr(module, c, ()) for c in classes))


def located(points: Any, flatten: bool = True) -> Located | None:
    """The points of a PyVista mesh or an xarray Dataset; None for anything else.

    With `flatten`, a mesh whose z is the same everywhere is 2-D.
    """
    if _is(points, "xarray", "Dataset"):
        return _gridded(points, None)[0]
    if not _is(points, "pyvista", "DataSet"):
        return None
    coordinates = np.asarray(points.points)
    if flatten and len(coordinates) and not np.ptp(coordinates[:, 2]):
        coordinates = coordinates[:, :2]
    return Located(coordinates, _cells(points) or None)


def with_fields(points: Any, values: Any, flatten: bool = True) -> tuple[Located | None, Any]:
    """The points, unless they can stay as they are, and the values as an array.

    `values` may name a field of `points`, or several.
    """
    names = _names(values)
    if _is(points, "xarray", "Dataset", "DataArray") and (names or _is_field_of(points, values)):
        fields = [_field(points, name, getattr(points, "data_vars", ())) for name in names]
        return _gridded(points, fields or [values])
    if names and _is(points, "pyvista", "DataSet"):
        if set(names).isdisjoint(points.point_data) and set(names) <= set(points.cell_data):
            points = points.cell_centers(vertex=False)
        fields = [np.asarray(_field(points.point_data, n, points.point_data)) for n in names]
        return located(points, flatten), _joined(fields)
    if _is(points, "pandas", "DataFrame"):
        return _tabled(points, values, names)
    if names:
        raise InputError(
            f"values is the name {names[0]!r}, but the points have no fields. Give the values "
            "themselves, or give the points as a DataFrame, a Dataset or a PyVista mesh."
        )
    return None, numbers(values)


def numbers(values: Any) -> Any:
    """A pandas column or table with NaN for `pd.NA`; anything else as it is."""
    if not _is(values, "pandas", "Series", "DataFrame"):
        return values
    kinds = values.dtypes if values.ndim == 2 else [values.dtype]
    if any(kind.kind not in "fiub" for kind in kinds):
        return values
    return values.to_numpy(dtype=np.float64, na_value=np.nan)


def _names(values: Any) -> list[str]:
    listed = list(values) if isinstance(values, list | tuple) else [values]
    return listed if all(isinstance(name, str) for name in listed) else []


def _field(holder: Any, name: str, known: Iterable[Any]) -> Any:
    if name not in (known := list(known)):
        raise InputError(f"There is no field {name!r}. There are: {_listed(known)}.")
    return holder[name]


def _listed(names: Iterable[Any]) -> str:
    return ", ".join(map(repr, names)) or "none"


def _joined(fields: list[Any]) -> Any:
    return fields[0] if len(fields) == 1 else np.column_stack(fields)


def _axes(names: Iterable[Any]) -> tuple[list[Any], bool]:
    """The coordinates among some names, and whether they are longitude and latitude."""
    known = {str(name).lower(): name for name in names}
    for wanted in ("xyz", "xy", *_LONLAT, "x"):
        if known.keys() >= set(wanted):
            return [known[axis] for axis in wanted], wanted in _LONLAT
    raise InputError(
        f"The coordinates are not plain among {_listed(known.values())}. Name them x, y and z, or "
        "lon and lat, or give the points as an array."
    )


def _tabled(table: Any, values: Any, names: list[str]) -> tuple[Located | None, Any]:
    fields = names
    if names:
        values = _joined([numbers(_field(table, name, table.columns)) for name in names])
    elif _is(values, "pandas", "Series", "DataFrame"):
        ours, theirs = table.index, values.index
        if len(ours) == len(theirs) and not ours.equals(theirs) and theirs.isin(ours).all():
            raise InputError(
                "The points and the values have the same index in different orders. Match them "
                "with values.reindex(points.index), or by position with values.to_numpy()."
            )
        own = values.columns if values.ndim == 2 else [values.name]
        fields = [name for name in own if isinstance(name, str) and name in table.columns]
        fields = fields if {name.lower() for name in fields} - set("xyz") else []
    if not fields:
        return None, numbers(values)
    axes, lonlat = _axes(name for name in table.columns if name not in fields)
    return Located(numbers(table[axes]), lonlat=lonlat), numbers(values)


def _is_field_of(points: Any, values: Any) -> bool:
    if not _is(values, "xarray", "DataArray"):
        return False
    return _is(points, "xarray", "Dataset") or bool(points.identical(values))


def _gridded(holder: Any, fields: list[Any] | None) -> tuple[Located, Any]:
    """A row for each place, in the first field's order. Its other dimensions become columns."""
    xarray, own = sys.modules["xarray"], {field.name for field in fields or ()}
    names = [
        *holder.coords,
        *(name for name in getattr(holder, "data_vars", ()) if name not in own),
    ]
    axes, lonlat = _axes(name for name in names if holder[name].ndim)
    grids = xarray.broadcast(*(holder[axis] for axis in axes))
    order = [dim for dim in (fields[0].dims if fields else holder.sizes) if dim in grids[0].dims]
    for field in fields or ():
        if lacking := set(grids[0].dims) - set(field.dims):
            raise InputError(
                f"The field {field.name!r} lacks the dimension {lacking.pop()!r} of the "
                f"coordinates {_listed(axes)}. Select from the Dataset until they agree."
            )
    points = np.column_stack([grid.transpose(*order).to_numpy().ravel() for grid in grids])
    columns = []
    for field in fields or ():
        try:
            field = xarray.align(field, *grids, join="exact")[0]
        except ValueError as error:
            raise InputError(
                f"The field {field.name!r} is not on the Dataset's coordinates. Select both alike."
            ) from error
        shape = (len(points), -1) if field.ndim > len(order) else (len(points),)
        columns.append(field.transpose(*order, ...).to_numpy().reshape(shape))
    return Located(points, lonlat=lonlat), _joined(columns) if columns else None


def _cells(mesh: Any) -> list[Any]:
    """A block for each size of cell. Lone vertices join nothing."""
    if not mesh.n_cells:
        return []
    if getattr(mesh, "n_lines", 0) or getattr(mesh, "n_strips", 0):  # These cells are long chains.
        mesh = mesh.triangulate(pass_lines=True)
    grid = mesh.cast_to_unstructured_grid()
    offsets = "cell_offsets" if hasattr(type(grid), "cell_offsets") else "offset"  # Its older name.
    nodes, starts = np.asarray(grid.cell_connectivity), np.asarray(getattr(grid, offsets))
    sizes = np.diff(starts)
    return [
        nodes[starts[:-1][sizes == size, None] + np.arange(size)]
        for size in np.unique(sizes[sizes > 1])
    ]
