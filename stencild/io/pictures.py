"""Pictures of a cloud. Import this only once matplotlib is known to exist."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib import colors, ticker
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from mpl_toolkits.mplot3d.art3d import Poly3DCollection
from numpy.typing import NDArray

from stencild.core.basis import Floats
from stencild.core.files import replacing
from stencild.io.scenes import Patches, Scene

# Okabe and Ito's palette, which stays distinct under colour blindness.
STATUS_COLORS = {
    "OK": "#b4bcc4",
    "GROWN": "#0072b2",
    "WEAK": "#e69f00",
    "REDUCED": "#cc79a7",
    "FAILED": "#d50000",
    "MISSING": "#000000",
}
_NO_VALUE = "#d9d9d9"
_MOST_VECTOR_POINTS = 5_000  # More make an SVG slow to open, so they are embedded as an image.
_BANDS = 21
_ARROWS_ACROSS = {2: 28, 3: 7}
STYLE: Any = {
    "text.parse_math": False,
    "axes.formatter.useoffset": False,
}  # A $ in a name is text.


def draw_field(
    path: Path,
    scene: Scene,
    values: Floats,
    name: str,
    limits: tuple[float, float] | None = None,
    cmap: str | None = None,
    patches: Patches | None = None,
    vectors: Floats | None = None,
) -> None:
    """The cloud coloured by a value; in 1-D, the value against the coordinate."""
    with matplotlib.rc_context(STYLE):
        axes = new_axes(scene)
        known, size = np.isfinite(values), _dot_size(len(values))
        if vectors is not None and scene.points.shape[1] == 3:
            size /= 8  # Or the dots hide the arrows.
        if scene.points.shape[1] == 1:
            dots(axes, np.column_stack([scene.points, values]), s=size)
            axes.set_ylabel(name)
            axes.yaxis.set_major_locator(ticker.AutoLocator())
        else:
            norm, palette = _scale(values[known], limits)
            palette = cmap or palette
            if patches is None:
                dots(axes, scene.points[~known], s=size, color=_NO_VALUE)
                style = {"s": size, "c": values[known], "norm": norm, "cmap": palette}
                colored = dots(axes, scene.points[known], **style)
            else:
                colored = _fill(axes, patches, norm, palette)
                for letter, ends in zip("xy", scene.window, strict=False):
                    getattr(axes, f"set_{letter}lim")(ends)
            _arrows(axes, scene.points, vectors)
            color_bar(axes, colored, name, values[known])
        save(axes, path)


def draw_status(path: Path, scene: Scene, status: NDArray[np.str_], vectors: Floats | None) -> None:
    """The cloud coloured by status. The worse rows are drawn last, and larger if they are few."""
    with matplotlib.rc_context(STYLE):
        axes, legend = new_axes(scene), []
        for name, color in STATUS_COLORS.items():
            if count := np.count_nonzero(status == name):
                size = _dot_size(len(status))
                if name not in ("OK", "GROWN"):
                    size = max(size, min(_dot_size(20 * int(count)), 16))
                dots(axes, scene.points[status == name], s=size, color=color)
                legend.append(Line2D([], [], ls="", marker="o", c=color, label=f"{name} {count:,}"))
        _arrows(axes, scene.points, vectors)
        axes.figure.legend(handles=legend, loc="outside lower center", ncols=6, frameon=False)
        save(axes, path)


def _fill(axes: Any, patches: Patches, norm: colors.Normalize, palette: str) -> Any:
    """Contours of values at corners, and one colour for a value on a cell or a 3-D face."""
    corners, triangles, values = patches.corners, patches.triangles, patches.values
    style = {"cmap": palette, "norm": norm, "rasterized": len(triangles) > _MOST_VECTOR_POINTS}
    if corners.shape[1] == 3:
        faces = Poly3DCollection(corners[triangles], linewidths=0, antialiaseds=False, **style)
        faces.set_array(values if patches.flat else values[triangles].mean(axis=1))
        axes.add_collection3d(faces)
        axes.auto_scale_xyz(*corners.T)
        return faces
    if patches.flat:
        return axes.tripcolor(*corners.T, triangles, facecolors=values, **style)
    levels = norm.inverse(np.linspace(0, 1, _BANDS + 1))
    inside = np.clip(values, *norm.inverse(np.array([1e-6, 1 - 1e-6])))
    # The contouring follows edges from triangle to triangle, so all must turn the same way.
    first, second = (corners[triangles[:, i]] - corners[triangles[:, 0]] for i in (1, 2))
    turn = first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]
    triangles = np.where(turn[:, None] > 0, triangles, triangles[:, ::-1])[turn != 0]
    edges = np.sort(triangles * len(corners) + np.roll(triangles, 1, axis=1), axis=None)
    if not len(edges) or (edges[1:] == edges[:-1]).any():  # They overlap, or have no area.
        return axes.tripcolor(*corners.T, patches.triangles, inside, shading="gouraud", **style)
    bands = axes.tricontourf(*corners.T, triangles, inside, levels, cmap=palette, norm=norm)
    bands.set_rasterized(style["rasterized"])
    return ScalarMappable(norm, palette)


def _arrows(axes: Any, points: Floats, vectors: Floats | None) -> None:
    """One arrow in each box of a coarse grid, on a scale that a few outliers do not shrink."""
    if vectors is None or not (known := np.isfinite(vectors).all(axis=1)).any():
        return
    points, vectors = points[known], vectors[known]
    extent, dim = np.ptp(points, axis=0), points.shape[1]
    across = _ARROWS_ACROSS[dim]
    sides = (
        np.maximum(extent, extent.max() or 1) if axes.get_aspect() != "auto" or dim == 3 else extent
    )
    boxes = (points - points.min(axis=0)) / np.where(sides > 0, sides, 1) * across
    inner = np.argsort(np.abs(boxes % 1 - 0.5).sum(axis=1))
    rows = inner[np.unique(boxes[inner].astype(int), axis=0, return_index=True)[1]]
    lengths = np.linalg.norm(vectors[rows], axis=1)
    usual, count = (
        np.percentile(lengths, 95) or lengths.max() or 1,
        min(across, 1.5 * len(rows) ** (1 / dim)),
    )
    places, arrows = points[rows].T, vectors[rows].T
    if dim == 3:
        axes.quiver(*places, *arrows, length=extent.max() / count / usual, color="k", linewidth=0.7)
        return
    drawn = axes.quiver(
        *places, *arrows, scale=usual * count, scale_units="width", width=0.003, pivot="middle",
        edgecolor="white", linewidth=0.3,
    )  # fmt: skip
    key = float(f"{usual:.1g}")
    axes.quiverkey(drawn, 0.96, 1.025, key, f"{key:g}", labelpos="W")


def new_axes(scene: Scene) -> Any:
    """An empty picture with the scene's shape and captions."""
    dim = scene.points.shape[1]
    extent = np.ptp(scene.points, axis=0)
    shape = extent[1] / extent[0] if dim == 2 and extent.all() else 0.9
    height = 3.5 if dim == 1 else float(np.clip(6.6 * shape + 1.2, 3.5, 9))
    figure = Figure(figsize=(8.5, height), layout="compressed")
    axes: Any = figure.add_subplot(projection="3d" if dim == 3 else None)
    axes.set_title(scene.title)
    for letter, label in zip("xyz", scene.labels, strict=False):
        getattr(axes, f"set_{letter}label")(label)
    axes.locator_params(nbins=6 if dim < 3 else 4)
    if dim == 1:
        axes.set_yticks([])
    elif dim == 2 and 1 / 20 < shape < 20:
        axes.set_aspect("equal")
    elif dim == 3 and extent.any():
        axes.set_box_aspect(np.maximum(extent, extent.max() / 4), zoom=0.88)
        axes.computed_zorder = False
    if dim == 3 and scene.view:
        axes.view_init(*scene.view)
    return axes


def _coordinates(points: Floats) -> list[Floats]:
    return list(points.T) if points.shape[1] > 1 else [points[:, 0], np.zeros(len(points))]


def dots(axes: Any, points: Floats, **style: Any) -> Any:
    """Draw points."""
    style.setdefault("linewidths", 0)
    if points.shape[1] == 3:
        style["depthshade"] = False
    return axes.scatter(
        *_coordinates(points), rasterized=len(points) > _MOST_VECTOR_POINTS, **style
    )


def _dot_size(count: int) -> float:
    return float(np.clip(100_000 / count, 2.5, 45))


def _scale(values: Floats, limits: tuple[float, float] | None) -> tuple[colors.Normalize, str]:
    """A scale that a few outliers do not flatten: logarithmic for a long positive tail."""
    low, middle, high = np.percentile(values, [2, 50, 98])
    if limits is not None:
        low, high = limits
    elif low == high:
        low, high = values.min(), values.max()
    if low < 0 < high and min(-low, high) > max(-low, high) / 4:
        bound = max(-low, high)
        return colors.Normalize(*(limits or (-bound, bound))), "coolwarm"
    if low > 0 and high > 30 * low and middle < high / 5:
        return colors.LogNorm(low, high), "viridis"
    if high - low <= 1e-9 * abs(high):  # Do not paint rounding errors.
        low, high = low - (abs(low) or 1) / 100, high + (abs(high) or 1) / 100
    return colors.Normalize(low, high), "viridis"


def color_bar(axes: Any, colored: Any, name: str, values: Floats) -> None:
    """Add the scale of what is coloured. It ends in a point where values lie beyond it."""
    low, high = colored.norm.vmin, colored.norm.vmax
    below, above = values.min() < low, values.max() > high
    extend = ("neither", "min", "max", "both")[int(below) + 2 * int(above)]
    bar = axes.figure.colorbar(colored, ax=axes, label=name, extend=extend, aspect=30)
    if isinstance(colored.norm, colors.LogNorm):
        decades = np.log10(high / low)
        bar.locator = ticker.LogLocator(subs=(1, 3) if decades < 4 else (1,))
        bar.formatter = ticker.StrMethodFormatter("{x:g}")
        bar.minorticks_off()


def save(axes: Any, path: Path) -> None:
    """Write the picture in the format of the path's suffix."""
    with replacing(path) as scratch, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        axes.figure.savefig(scratch, format=path.suffix[1:].lower(), dpi=150, bbox_inches="tight")
