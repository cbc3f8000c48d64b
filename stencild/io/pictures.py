"""Pictures of a cloud and of one stencil. Import this only once matplotlib is known to exist."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib import colors, ticker
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from stencild.core.basis import Floats
from stencild.core.files import replacing

# Okabe and Ito's palette, which stays distinct under colour blindness.
_STATUS_COLORS = {
    "OK": "#b4bcc4",
    "GROWN": "#0072b2",
    "WEAK": "#e69f00",
    "REDUCED": "#cc79a7",
    "FAILED": "#d50000",
    "MISSING": "#000000",
}
_NO_VALUE = "#d9d9d9"
_MOST_VECTOR_POINTS = 5_000  # More make an SVG slow to open, so they are embedded as an image.
_MOST_LABELS = 40
_STYLE: Any = {
    "text.parse_math": False,
    "axes.formatter.useoffset": False,
}  # A $ in a name is text.


@dataclass(frozen=True)
class Scene:
    """The points to draw, in 1 to 3 dimensions, and their captions."""

    points: Floats
    labels: Sequence[str]
    title: str


def draw_field(
    path: Path, scene: Scene, values: Floats, name: str, limits: tuple[float, float] | None
) -> None:
    """The cloud coloured by a value; in 1-D, the value against the coordinate."""
    with matplotlib.rc_context(_STYLE):
        axes = _axes(scene)
        known, size = np.isfinite(values), _dot_size(len(values))
        if scene.points.shape[1] == 1:
            _dots(axes, np.column_stack([scene.points, values]), s=size)
            axes.set_ylabel(name)
            axes.yaxis.set_major_locator(ticker.AutoLocator())
        else:
            norm, palette = _scale(values[known], limits)
            _dots(axes, scene.points[~known], s=size, color=_NO_VALUE)
            dots = _dots(
                axes, scene.points[known], s=size, c=values[known], norm=norm, cmap=palette
            )
            _color_bar(axes, dots, name, values[known])
        _save(axes, path)


def draw_status(path: Path, scene: Scene, status: NDArray[np.str_]) -> None:
    """The cloud coloured by status. The worse rows are drawn last, and larger if they are few."""
    with matplotlib.rc_context(_STYLE):
        axes, legend = _axes(scene), []
        for name, color in _STATUS_COLORS.items():
            if count := np.count_nonzero(status == name):
                size = _dot_size(len(status))
                if name not in ("OK", "GROWN"):
                    size = max(size, min(_dot_size(20 * int(count)), 16))
                _dots(axes, scene.points[status == name], s=size, color=color)
                legend.append(Line2D([], [], ls="", marker="o", c=color, label=f"{name} {count:,}"))
        axes.figure.legend(handles=legend, loc="outside lower center", ncols=6, frameon=False)
        _save(axes, path)


def draw_stencil(
    path: Path, scene: Scene, target: Floats, used: NDArray[Any], weights: Floats
) -> None:
    """One target, the points that it uses with their weights, and the points around them."""
    with matplotlib.rc_context(_STYLE):
        axes, neighbors = _axes(scene), scene.points[used]
        reach = np.abs(neighbors - target).max(axis=0)
        near = (np.abs(scene.points - target) <= 1.3 * reach).all(axis=1)
        near[used] = False
        largest = float(np.abs(weights).max()) or 1.0
        _dots(axes, scene.points[near], s=14, color=_STATUS_COLORS["OK"], label="other points")
        dots = _dots(
            axes, neighbors, s=40 + 260 * np.sqrt(np.abs(weights) / largest), c=weights,
            cmap="RdBu_r", vmin=-largest, vmax=largest, edgecolors="#444444", linewidths=0.6,
        )  # fmt: skip
        _dots(axes, target[None], s=90, marker="+", color="black", linewidths=1.2, label="target")
        _label_weights(axes, neighbors, weights)
        if len(reach) == 2 and reach.max() > 8 * reach.min():
            axes.set_aspect("auto")
            axes.set_title(f"{scene.title}\n(the axes have different scales)")
        axes.margins(0.1)
        _color_bar(axes, dots, "weight", weights)
        axes.figure.legend(loc="outside lower center", ncols=2, frameon=False)
        _save(axes, path)


def _label_weights(axes: Any, neighbors: Floats, weights: Floats) -> None:
    """The largest weights, as far as their labels keep clear of each other."""
    extent = np.ptp(neighbors, axis=0)
    spots = neighbors / np.where(extent > 0, extent, 1)
    done: list[int] = []
    for index in np.argsort(-np.abs(weights))[: _MOST_LABELS if len(extent) < 3 else 8]:
        if all(np.abs(spots[index] - spots[other]).max() > 0.06 for other in done):
            done.append(index)
            text, place = f"{weights[index]:.3g}", _coordinates(neighbors[index][None])
            if len(place) == 3:
                axes.text(*(x[0] for x in place), f"   {text}", fontsize=9)
            else:
                spot = [x[0] for x in place]
                axes.annotate(text, spot, (0, 11), textcoords="offset points", ha="center", size=9)


def _axes(scene: Scene) -> Any:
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
    return axes


def _coordinates(points: Floats) -> list[Floats]:
    return list(points.T) if points.shape[1] > 1 else [points[:, 0], np.zeros(len(points))]


def _dots(axes: Any, points: Floats, **style: Any) -> Any:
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


def _color_bar(axes: Any, dots: Any, name: str, values: Floats) -> None:
    low, high = dots.norm.vmin, dots.norm.vmax
    below, above = values.min() < low, values.max() > high
    extend = ("neither", "min", "max", "both")[int(below) + 2 * int(above)]
    bar = axes.figure.colorbar(dots, ax=axes, label=name, extend=extend, aspect=30)
    if isinstance(dots.norm, colors.LogNorm):
        decades = np.log10(high / low)
        bar.locator = ticker.LogLocator(subs=(1, 3) if decades < 4 else (1,))
        bar.formatter = ticker.StrMethodFormatter("{x:g}")
        bar.minorticks_off()


def _save(axes: Any, path: Path) -> None:
    with replacing(path) as scratch, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        axes.figure.savefig(scratch, format=path.suffix[1:].lower(), dpi=150, bbox_inches="tight")
