"""Reading Esri's ASCII grid, in which elevation models come."""

from __future__ import annotations

import re

import numpy as np

from stencild.io.decoding import decode
from stencild.io.source import Source
from stencild.io.table import Column, DataTable

_SETTING = re.compile(r"\s*(?!nan\b)([a-z_]+)[ \t]+(\S+)", re.IGNORECASE)


def read_raster(source: Source) -> DataTable:
    """x and y at the centre of each pixel, and its value as z. The first row is the northmost."""
    text = decode(source.read(), source.name, source.hints.encoding, [])
    text, given, at = text.replace(",", "."), {}, 0
    with source.reading_as("an Esri ASCII grid"):
        while setting := _SETTING.match(text, at):
            given[setting[1].lower()], at = float(setting[2]), setting.end()
        z = np.concatenate([np.array(row.split(), dtype=float) for row in text[at:].split("\n")])
        if not 0 < len(z) == given["ncols"] * given["nrows"]:
            raise ValueError(f"it has {len(z):,} values, which is not ncols times nrows")
        x, y = np.meshgrid(_axis(given, "x", "ncols"), _axis(given, "y", "nrows")[::-1])
        z[z == given.get("nodata_value")] = np.nan
        axes = [Column("x", x.reshape(len(z))), Column("y", y.reshape(len(z)))]
    return DataTable(source.name, [*axes, Column("z", z)], len(z), coordinates=axes)


def _axis(given: dict[str, float], axis: str, count: str) -> np.ndarray:
    size = given["cellsize"] if "cellsize" in given else given[f"d{axis}"]
    centred = f"{axis}llcenter" in given
    first = given[f"{axis}llcenter"] if centred else given[f"{axis}llcorner"] + size / 2
    return np.asarray(first + size * np.arange(int(given[count])))
