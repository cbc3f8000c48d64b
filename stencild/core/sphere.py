"""Longitudes and latitudes in degrees: their checks, and the directions that they stand for."""

from __future__ import annotations

from typing import Any

import numpy as np

from stencild.core.arrays import real_array
from stencild.core.basis import Floats
from stencild.core.errors import InputError

EARTH_RADIUS = 6_371_000
MOST_DEGREES = 720, 90  # Of longitude and of latitude.


def checked_radius(radius: Any, degrees: Floats) -> Floats:
    """A sphere's radius as an array of one number, after checking the points on it too."""
    length = real_array(radius, "radius")
    if length.size != 1 or not length.item() > 0:
        raise InputError(f"The sphere's radius must be one positive number, not {radius!r}.")
    if degrees.shape[1] != 2:
        raise InputError(
            f"Points on a sphere have a longitude and a latitude, not the shape {degrees.shape}."
        )
    for column, (name, most) in enumerate(
        zip(("longitude", "latitude"), MOST_DEGREES, strict=True)
    ):
        if (beyond := np.abs(degrees[:, column]) > most).any():
            row = int(np.argmax(beyond))
            raise InputError(
                f"The {name} in row {row} is {degrees[row, column]:g}, beyond ±{most}. "
                "Give degrees, with the longitude first."
            )
    return length.reshape(())


def frames(degrees: Floats) -> Floats:
    """`(n, 3, 3)`: the unit vectors east, north and up at each point.

    At a pole, east and north are their limits along the point's own meridian.
    """
    lon, lat = np.radians(degrees[:, 0] % 360), np.radians(degrees[:, 1])
    sin_lon, cos_lon, sin_lat = np.sin(lon), np.cos(lon), np.sin(lat)
    cos_lat = np.sin(np.radians(90 - np.abs(degrees[:, 1])))  # Exactly 0 at a pole.
    east = -sin_lon, cos_lon, np.zeros_like(lon)
    north = -sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat
    up = cos_lat * cos_lon, cos_lat * sin_lon, sin_lat
    return np.stack([*east, *north, *up], axis=1).reshape(-1, 3, 3)
