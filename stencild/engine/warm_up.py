"""Compiling or loading the kernels ahead of their first use, by solving a few small requests."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from stencild.cache import open_cache
from stencild.core.cloud import Cloud
from stencild.core.request import batch_request, make_request
from stencild.engine.pipeline import Engine
from stencild.plugin.registry import Registry


def warm_up(registry: Registry, dims: Iterable[int], **arguments: Any) -> None:
    """Solve a cloud, one that needs repair, and a batch, in each dimension. It leaves no trace."""
    engine = Engine(open_cache(None, resident=True), registry)
    random = np.random.default_rng(0)
    operators, arguments = ["grad", "laplacian"], {"on_failure": "nan", **arguments}
    for dim in dims:
        cloud = random.random((300, dim))
        nodes = np.indices([40] + [4] * min(dim - 1, 2) + [1] * (dim - 3)).reshape(dim, -1).T
        lattice = nodes * ([1.0] + [30.0] * (dim - 1))
        for points in (cloud, np.vstack([lattice, lattice[:1]])):
            engine.compute(make_request(points, operators, **arguments))
        batch = np.zeros((10, dim)), cloud.reshape(10, -1, dim) - 0.5
        engine.compute(batch_request(batch, operators, **arguments))
    engine.cache.close()


def warm_up_searches(registry: Registry, dim: int) -> None:
    """The other ways to have neighbours, which every method shares: a periodic box, lists,
    a cloud's regions, walls and mesh, and a surface.
    """
    engine, cloud = Engine(registry=registry), np.random.default_rng(0).random((60, dim))
    engine.compute(make_request(cloud, "value", period=[1.0] * dim, on_failure="nan"))
    lists = np.tile(np.arange(len(cloud)), (len(cloud), 1))
    engine.compute(make_request(cloud, "value", neighbors=lists, on_failure="nan"))
    if dim > 1:
        engine.compute(make_request(cloud, "value", surface=True, on_failure="nan"))
    walls = cloud[None, :dim] if dim in (2, 3) else None
    for body in ({"mesh": lists[:1]}, {"regions": np.zeros(len(cloud)), "walls": walls}):
        targets = Cloud(cloud, regions=np.zeros(len(cloud)))
        engine.compute(
            make_request(Cloud(cloud, **body), "value", targets=targets, on_failure="nan")
        )
