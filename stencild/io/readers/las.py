"""Reading laser scans in LAS and LAZ through laspy."""

from __future__ import annotations

import logging

import numpy as np

from stencild.core.errors import InputError
from stencild.io.extras import optional
from stencild.io.source import Source
from stencild.io.table import Column, DataTable, components


def read_las(source: Source) -> DataTable:
    """x, y and z in the file's units, and every other dimension of the points."""
    laspy = optional("laspy", "las", f"Reading {source.name}")
    logging.getLogger("laspy").setLevel(logging.CRITICAL)
    with source.open() as file, source.reading_as("LAS"), laspy.open(file) as reader:
        header, count = reader.header, reader.header.point_count
        if not count:
            raise InputError(f"{source.name} is empty: it declares no points.")
        if header.are_points_compressed:
            optional("lazrs", "las", f"Reading {source.name}")
            source.hints.limits.check_inflated(count * header.point_format.size, source.name)
        elif count * header.point_format.size > source.path.stat().st_size:
            raise ValueError(f"it is too short for the {count:,} points that it declares")
        scan = reader.read()
        if len(scan.points) != count:
            raise ValueError(f"it has {len(scan.points):,} points and declares {count:,}")
        columns = [Column(axis, np.array(scan[axis])) for axis in "xyz"]
        described = header.vlrs.get("ExtraBytesVlr")
        fills = {e.format_name(): e.no_data for v in described for e in v.extra_bytes_structs}
        for name in list(header.point_format.dimension_names)[3:]:
            values = np.array(scan[name])
            if fills.get(name) is not None:
                values = np.where(scan.points.array[name] == fills[name], np.nan, values)
            columns += components(name, values)
    return DataTable(source.name, columns, count)
