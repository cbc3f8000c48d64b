"""The library's call, on a Dask cluster."""

from __future__ import annotations

import os
import warnings
from typing import Any

from stencild.cluster.driver import compute_on_cluster
from stencild.cluster.parts import Summary
from stencild.core.errors import InputError, WeakStencilWarning
from stencild.core.request import make_request, split_keywords, takes_arguments
from stencild.core.result import Stencils, warn_if_weak


@takes_arguments()
def stencils(
    points: Any,
    operators: Any,
    *,
    scheduler: Any,
    parts: int | None = None,
    parts_dir: str | os.PathLike[str] | None = None,
    **options: Any,
) -> Stencils | Summary:
    """As `stencild.stencils`, but for `cache` and `threads`, solved by a Dask cluster's workers.

    Args:
        scheduler: Its address, such as `"tcp://10.0.0.1:8786"`; or a Dask client or cluster.
        parts: How many parts to split the targets into; by default one for every 250,000.
        parts_dir: A new or empty folder in which the workers leave the weights, for `load_parts`.

    Returns:
        The `Stencils`. With `parts_dir`, a summary that has their `shape` and `counts()`.

    Example:
        st = stencild.cluster.stencils(points, "laplacian", scheduler=dask_client)
    """
    address = getattr(scheduler, "scheduler_address", None) or getattr(
        getattr(scheduler, "scheduler", None), "address", scheduler
    )
    if not isinstance(address, str):
        raise InputError(
            f"{scheduler!r} is no scheduler. Give an address, a Dask client or cluster."
        )
    request = make_request(points, operators, **split_keywords(options))
    result = compute_on_cluster(request, address, parts=parts, parts_dir=parts_dir)
    if isinstance(result, Stencils):
        return warn_if_weak(result)
    if result.warning:
        warnings.warn(WeakStencilWarning(result.warning), stacklevel=2)
    return result
