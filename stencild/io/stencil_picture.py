"""A picture of one stencil. Import this only once matplotlib is known to exist."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from numpy.typing import NDArray

from stencild.core.basis import Floats
from stencild.io.pictures import STATUS_COLORS, STYLE, color_bar, dots, new_axes, save
from stencild.io.scenes import Scene

_MOST_LABELS = 40
_ROUNDING = 1e-10  # Of the largest weight: anything smaller is shown as 0.
_DIRECTIONS = [(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)]


def draw_stencil(
    path: Path, scene: Scene, target: Floats, used: NDArray[Any], weights: Floats, cmap: str | None
) -> None:
    """One target, the points that it uses with their weights, and the points around them."""
    neighbors, largest = scene.points[used], float(np.abs(weights).max()) or 1.0
    weights = np.where(np.abs(weights) > _ROUNDING * largest, weights, 0.0)
    reach = np.abs(neighbors - target).max(axis=0)
    near = (np.abs(scene.points - target) <= 1.3 * reach).all(axis=1)
    shown = Scene(scene.points[near], scene.labels, scene.title, view=scene.view)
    near[used] = False
    stretched = len(reach) == 2 and reach.max() > 3 * reach.min()
    with matplotlib.rc_context(STYLE):
        axes, sizes = new_axes(shown), 40 + 260 * np.sqrt(np.abs(weights) / largest)
        dots(axes, scene.points[near], s=14, color=STATUS_COLORS["OK"], label="other points")
        colored = dots(
            axes, neighbors, s=sizes, c=weights, cmap=cmap or "RdBu_r", vmin=-largest,
            vmax=largest, edgecolors="#444444", linewidths=0.6,
        )  # fmt: skip
        dots(axes, target[None], s=90, marker="+", color="black", linewidths=1.2, label="target")
        if stretched:
            axes.figure.set_figheight(7)
            axes.set_aspect("auto")
            axes.set_title(f"{scene.title}\n(the axes have different scales)")
        axes.margins(0.1)
        color_bar(axes, colored, "weight", weights)
        axes.figure.legend(loc="outside lower center", ncols=2, frameon=False)
        axes.figure.draw_without_rendering()  # Labels are placed by where the dots end up.
        _label(axes, neighbors, weights, np.sqrt(sizes) / 2)
        save(axes, path)


def _label(axes: Any, neighbors: Floats, weights: Floats, radii: Floats) -> None:
    """The largest weights first, each beside its dot where it covers no other label or dot."""
    from matplotlib.transforms import Bbox
    from mpl_toolkits.mplot3d.proj3d import proj_transform

    spots = np.pad(neighbors, ((0, 0), (0, 1)))[:, :2]
    if neighbors.shape[1] == 3:
        spots = np.column_stack(proj_transform(*neighbors.T, axes.get_proj())[:2])
    pixels, reach = axes.transData.transform(spots), 0.7 * radii * axes.figure.dpi / 72
    taken = [Bbox([at - r, at + r]) for at, r in zip(pixels, reach, strict=True)]
    for index in np.argsort(-np.abs(weights))[:_MOST_LABELS]:
        for across, up in _DIRECTIONS:
            label = axes.annotate(
                f"{weights[index]:.3g}", spots[index], np.array([across, up]) * (radii[index] + 2),
                textcoords="offset points", size=9, ha=("center", "left", "right")[across],
                va=("center", "bottom", "top")[up], in_layout=False, zorder=10,
            )  # fmt: skip
            box = label.get_window_extent().padded(1)
            if not box.count_overlaps(taken):
                taken.append(box)
                break
            label.remove()
