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
    """Compute stencils on the workers of a Dask cluster.

    Args:
        points: `(n, d)` coordinates, or a `Cloud`.
        operators: The same as for `stencild.stencils`.
        scheduler: The scheduler's address, such as `"tcp://10.0.0.1:8786"`, or a Dask client or
            cluster.
        parts: How many parts to split the targets into. The default is one for every 250,000.
        parts_dir: A new or empty folder. The workers leave the weights there, for `load_parts`.
        **options: The other arguments of `stencild.stencils`, except `cache`, `threads` and
            `progress`.

    Returns:
        A `Stencils` of `(t, n)` matrices. With `parts_dir` it returns only a summary, which has
        `shape`, `counts()` and `warning`.

    Example:
        >>> import stencild.cluster
        >>> from distributed import LocalCluster
        >>> x = np.linspace(0, 1, 100)
        >>> local = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": None}
        >>> with LocalCluster(n_workers=1, processes=False, **local) as dask:
        ...     st = stencild.cluster.stencils(x, "dx", scheduler=dask)
        >>> np.allclose(st["dx"] @ x**2, 2 * x)
        True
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
