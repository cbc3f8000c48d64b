"""The library's front door."""

from __future__ import annotations

import os
from typing import Any

from stencild.cache import open_cache
from stencild.core.arrays import whole_number
from stencild.core.control import Control
from stencild.core.methods import MethodInfo
from stencild.core.request import make_request, split_keywords, takes_arguments
from stencild.core.result import Stencils, warn_if_weak
from stencild.engine.pipeline import Engine
from stencild.plugin.registry import installed


@takes_arguments()
def stencils(
    points: Any,
    operators: Any,
    *,
    cache: str | os.PathLike[str] | None = None,
    threads: int | None = None,
    **options: Any,
) -> Stencils:
    """Weights `w` with `L u(target) ≈ Σ w_j u(point_j)` for each operator `L`, all verified.

    Args:
        points: `(n, d)` with `d` from 1 to 6, `(n,)` in 1-D, or a `Cloud`.
        operators: A name (`value`, `dx`, `dxy`, `grad`, `hessian`, `laplacian`, `div`, `curl`,
            `vector_laplacian`), a list of names, or a dict from your own names to names or to
            operators built from `D`, `average` and `integral`.
        targets: `(t, d)` or a `Cloud`; by default the points, or the centroids of an operator's
            cells.
        method: One of `stencild.methods()`.
        degree: Polynomials up to this degree, 0 to 8, are exact.
        neighbors: None to choose them and add more where needed; a number for that many nearest
            sites and any tied with the last; or index lists, as a `(t, k)` array, a ragged list
            or a sparse matrix's pattern.
        radius: The weight's support, a number or `(t,)`. Without `neighbors` it selects them.
        period: The box's length along each axis; None for an axis that does not wrap.
        samples: What each point's datum is: an operator with one coefficient per point.
        surface: True if the points lie on a surface (or a plane curve), `"curve"` for a curve
            in space. Operators are then tangential.
        normals: `(t, d)` normals of the surface, if they are known.
        on_failure: `"raise"`; `"reduce"` to fall to a lower degree; or `"nan"`.
        stable: True for rows such that `du/dt = st[name] @ u` has no growing mode that the
            equation lacks. For diffusion, advection and their sums.
        cache: A directory in which to keep stencils. With None nothing outlives the call.
        threads: By default one per core, within `OMP_NUM_THREADS` and a container's quota.
        **options: The method's own.

    Raises:
        InputError: An argument is wrong.
        DegenerateError: The points do not determine an operator at some targets.
        LimitError: It would take too much memory, as with a radius in the wrong unit.
        PluginError: The method is broken.
    """
    request = make_request(points, operators, **split_keywords(options))
    control = Control(threads=None if threads is None else whole_number(threads, "threads", 1))
    return warn_if_weak(Engine(open_cache(cache)).compute(request, control))


def methods() -> list[MethodInfo]:
    """The installed methods with their options, and any plugins that could not be loaded."""
    return installed().describe()
