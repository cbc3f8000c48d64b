"""The steps of `stencild derive`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stencild.cli.loading import Loaded, complete_rows
from stencild.cli.messages import say, tally
from stencild.cli.server import Server
from stencild.cli.solving import Solving
from stencild.cli.task import Task
from stencild.core.basis import Floats
from stencild.core.names import gradient_names
from stencild.fields.result import Derived
from stencild.io.coordinates import PointTable
from stencild.io.fields import OF_VECTORS, Field, named_operators, vectors_for
from stencild.io.statuses import MISSING, StatusColumn
from stencild.io.table import Column, counted

_ORDERS = {"value": 0, "laplacian": 2}  # Any other name has a letter for each derivative.
_MOST_LINES = 8
_LARGE = 0.05  # Of a typical result: a median bar that is worth a remedy.
_VERY_LARGE = 0.5  # And a bar that one row in twenty exceeds.


class _Result(NamedTuple):
    values: Floats
    errors: Floats
    typical: float  # The size of this result and its like, such as a gradient's components.


def derive(
    data: Loaded, targets: PointTable, operators: Sequence[str], solving: Solving, server: Server,
    smooth: bool, errors: bool,
) -> list[Column]:  # fmt: skip
    """The new columns, with a row for each of the targets' rows."""
    located, rows, others = data.located, data.rows, None
    vectors = vectors_for(data.fields, operators, located.axes)
    if vectors and located.in_degrees and not located.on_sphere:
        say(
            "Warning: div and curl are wrong on longitudes and latitudes that are treated as "
            "planar, and no factor converts them. Pass --lonlat."
        )
    if targets is not located:
        rows = others = complete_rows(targets.table, [targets.points()], "not evaluated")
    task = Task(solving, data, targets, operators, others)
    results, status = _results(task, server, vectors, smooth)

    def spread(values: Floats) -> Floats:
        column = np.full(targets.table.length, np.nan)
        column[rows] = values
        return column

    added = [Column(name, spread(result.values)) for name, result in results.items()]
    if errors:
        added += [Column(f"{name}_error", spread(each.errors)) for name, each in results.items()]
    codes = np.full(targets.table.length, MISSING, dtype=np.uint8)
    codes[rows] = status
    statuses = StatusColumn("status", codes)
    say(f"{counted(len(codes), 'row')}: {tally(statuses.counts())}")
    for line in _error_report(results, smooth, errors):
        say(line)
    return [*added, statuses]


def _results(
    task: Task, server: Server, vectors: list[Field], smooth: bool
) -> tuple[dict[str, _Result], NDArray[np.uint8]]:
    """Each new column by its name, and the statuses. A call takes one vector, or the rest."""
    data, axes = task.data, task.data.located.axes
    of_vectors = [name for name in OF_VECTORS if name in task.operators]
    componentwise = [name for name in task.operators if name not in OF_VECTORS]
    names = named_operators(componentwise, axes) if componentwise else {}
    complete = np.isin(data.sources, data.rows)[:, None]
    places: dict[Column, tuple[Derived, int]] = {}
    statuses: list[NDArray[np.uint8]] = []

    def call(columns: list[Column], operators: dict[str, str]) -> Derived:
        values = np.column_stack([data.values[column][data.sources] for column in columns])
        found = task.derive(
            server, np.where(complete, values, np.nan), operators, smooth, warn=not statuses
        )
        places.update({column: (found, number) for number, column in enumerate(columns)})
        statuses.append(found.status)
        return found

    last: dict[str, _Result] = {}
    # A section's axes have other letters in the library, so its gradient needs other names.
    labels = {name: name if "xyz".startswith(axes) else f"the {name}" for name in of_vectors}
    for vector in vectors:
        prefix, order = vector.prefix, _components(vector, axes)
        if not prefix and sum(len(field.parts) > 1 for field in data.fields) > 1:
            prefix = "_".join(vector.parts) + "_"
        parts = list(vector.parts.values())
        found = call([parts[i] for i in order], names | {labels[n]: n for n in of_vectors})
        for name in of_vectors:
            last |= _of_vector(
                found, labels[name], prefix + name, order, len(axes), _least_size(data, parts, 1)
            )
    rest = [column for column in data.values if column not in places]
    if rest and names:
        call(rest, names)

    results = {}
    for field in data.fields if names else ():
        for label, column in field.parts.items():
            found, number = places[column]
            sizes = {name: _typical(found[name][:, number]) for name in names}
            for name in names:
                typical = max(size for other, size in sizes.items() if len(other) == len(name))
                typical = max(
                    typical, _least_size(data, [column], _ORDERS.get(name, len(name) - 1))
                )
                own = found[name][:, number], found.error[name][:, number]
                results[f"{label}_{name}"] = _Result(*own, typical)
    return results | last, np.max(statuses, axis=0)


def _components(vector: Field, axes: str) -> list[int]:
    """The order that the library wants: along the points' axes first, and then across them."""
    if len(vector.parts) == len(axes):
        return list(range(len(axes)))
    return sorted(range(3), key=lambda number: "xyz"[number] not in axes)


def _of_vector(
    found: Derived, label: str, name: str, order: list[int], dim: int, least: float
) -> dict[str, _Result]:
    values, errors = found[label], found.error[label]
    slopes = [part if label in OF_VECTORS else f"{label}_{part}" for part in gradient_names(dim)]
    typical = max(least, *(_typical(column) for part in slopes for column in found[part].T))
    if values.ndim == 1:
        return {name: _Result(values, errors, typical)}
    sign = -1 if order == [0, 2, 1] else 1  # Those axes are left-handed.
    return {
        f"{name}_{axis}": _Result(sign * values[:, number], errors[:, number], typical)
        for axis, number in zip("xyz", np.argsort(order), strict=True)
    }


def _least_size(data: Loaded, columns: list[Column], order: int) -> float:
    """A derivative below this is 0 but for rounding, and its bar is no cause for alarm."""
    points = data.located.points()[data.rows]
    extent = float(np.ptp(points, axis=0).max()) * (1e5 if data.located.on_sphere else 1) or 1.0
    size = max(_typical(data.values[column]) for column in columns) or 1.0
    return float(1e-6 * size / np.float64(extent) ** order)


def _typical(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(np.abs(known))) if len(known) else 0.0


def _error_report(results: dict[str, _Result], smooth: bool, errors: bool) -> Iterator[str]:
    """How large the bars are, and what would help."""
    large = False
    for number, (name, result) in enumerate(results.items()):
        if not len(bars := result.errors[~np.isnan(result.errors)]):
            continue
        median, high = np.quantile(bars, [0.5, 0.95], method="higher")
        large |= bool(median > _LARGE * result.typical or high > _VERY_LARGE * result.typical)
        share = median / result.typical
        relative = f" ({100 * share:.2g}% of its typical size)" if share < 0.995 else ""
        if number < _MOST_LINES:
            yield (
                f"Estimated error of {name}: {median:.2g} in the median row{relative}, "
                f"and up to {high:.2g} in 19 rows of 20."
            )
    remedies = [] if errors else ["--errors adds each row's error bar."]
    if large and smooth:
        remedies.insert(0, "Those errors are large, and only more or better data would cut them.")
    elif large:
        remedies.insert(0, "Those errors are large. Pass --smooth, which averages noise away.")
    if remedies:
        yield " ".join(remedies)
