"""The library's `derive`."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from stencild.cache import open_cache
from stencild.core.arrays import whole_number
from stencild.core.control import Control
from stencild.core.request import split_keywords, takes_arguments
from stencild.core.result import warn_if_weak
from stencild.engine.pipeline import Engine
from stencild.fields import pipeline
from stencild.fields.request import DIVERGENCE_FREE, make_derivation
from stencild.fields.result import Derived


@takes_arguments()
def derive(
    points: Any,
    values: Any,
    operators: Any,
    *,
    smooth: bool = False,
    noise: Any = None,
    limit: bool = False,
    basis: str | None = None,
    cache: str | os.PathLike[str] | None = None,
    threads: int | None = None,
    **options: Any,
) -> Derived:
    """Operators applied to data, each result with a bar for its truncation error and its noise.

    Args:
        points: `(n, d)` or a `Cloud`; or a table or mesh that `values` names fields of.
        values: `(n,)`, or `(n, c)` for several fields or a vector's components. NaN and masked
            values are left out, for each field.
        operators: As for `stencils`. `div` and `curl` take the columns as one vector.
        smooth: Choose the degree and the support from the data, and resist outliers.
        noise: The values' standard deviation: a number, `(n,)` or `(n, c)`. By default estimated.
        limit: Keep each `value` and each cell's average within the range of its neighbours.
        basis: `"divergence_free"` to fit a vector field that has no divergence.
        cache: A directory in which to keep the stencils.
        threads: By default one per core.
        **options: The other arguments of `stencils`, and the method's options.

    Returns:
        `d[name]`, `d.error[name]` and `d.status`, with a row per target. Without `smooth`, `limit`
        and `basis`, `d[name]` is `stencils(...)[name] @ values`.

    Example:
        >>> points = np.random.default_rng(0).random((2000, 2))
        >>> d = stencild.derive(points, np.sin(points[:, 0]), "grad")
        >>> bool(np.mean(abs(d["dx"] - np.cos(points[:, 0])) <= d.error["dx"]) > 0.95)
        True
    """
    derivation = make_derivation(
        points, values, operators, split_keywords(options), smooth=smooth, noise=noise, limit=limit,
        basis=basis,
    )  # fmt: skip
    control = Control(threads=None if threads is None else whole_number(threads, "threads", 1))
    return warn_if_weak(pipeline.derive(Engine(open_cache(cache)), derivation, control))


def warm_up() -> None:
    """Compile or load the kernels of `derive`, which are the same in every dimension."""
    points = np.random.default_rng(0).random((100, 2))
    derive(points, points, "grad", smooth=True, basis=DIVERGENCE_FREE, threads=1)
