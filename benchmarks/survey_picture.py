"""Draw docs/ship_survey.png from the real soundings in STENCILD_TEST_DATA."""

from __future__ import annotations

import os
import sys
import warnings
from pathlib import Path

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from PIL import Image

import stencild


def main(output: str = "docs/ship_survey.png") -> None:
    """The slope and its bar, without and with smoothing."""
    warnings.simplefilter("ignore", stencild.WeakStencilWarning)
    table = Path(os.environ["STENCILD_TEST_DATA"], "baja-bathymetry.csv")
    lon, lat, depth = np.loadtxt(table, delimiter=",", skiprows=1).T
    cloud = stencild.Cloud.lonlat(lon, lat)
    figure = Figure(figsize=(9.6, 9), layout="constrained")
    panels = figure.subplots(2, 2, sharex=True, sharey=True)
    for smooth, row in zip((False, True), panels, strict=True):
        found = stencild.derive(cloud, depth, "grad", smooth=smooth)
        sizes = (np.linalg.norm(each["grad"], axis=1) for each in (found, found.error))
        for panel, name, size in zip(row, ("Slope", "Its bar"), sizes, strict=True):
            dots = panel.scatter(lon - 360, lat, 1.5, size, norm=LogNorm(1e-3, 1), linewidths=0)
            title = f"{name}, {'smoothed' if smooth else 'plain'}"
            panel.set(title=title, aspect=1 / np.cos(np.radians(25)))
            print(f"{title}: median {np.median(size):.2g}, 99% below {np.quantile(size, 0.99):.2g}")
    figure.colorbar(dots, ax=panels, shrink=0.6, extend="both", label="metres per metre")
    figure.supxlabel("degrees east")
    figure.supylabel("degrees north")
    figure.savefig(output, dpi=90)
    Image.open(output).convert("RGB").quantize(96).save(output, optimize=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
