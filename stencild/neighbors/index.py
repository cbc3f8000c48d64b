"""What a cloud keeps from one request to the next."""

from __future__ import annotations

import threading
from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

from stencild.core.cloud import Cloud
from stencild.core.control import Control
from stencild.core.operators import Operator
from stencild.core.request import Request
from stencild.geometry.search import Search, build_search
from stencild.neighbors.choice import Choice, Chooser
from stencild.neighbors.creases import Roughness
from stencild.neighbors.description import Description, describe
from stencild.neighbors.irregular import Walls


@dataclass(eq=False)
class Index:
    """A cloud's search, and what has been worked out from it. It lives as long as the cloud."""

    search: Search
    samples: Operator | None  # They decide which points merge.
    walls: Walls | None = None  # Those of the whole, if this cloud is only a part.
    descriptions: dict[int, Description] = field(default_factory=dict)  # By the body's dimension.
    choices: dict[tuple[int, int, bool, int], tuple[Chooser, Choice]] = field(
        default_factory=dict
    )  # At the points themselves.
    roughness: Roughness | None = None
    _lock: threading.Lock = field(default_factory=threading.Lock)

    @classmethod
    def of(cls, request: Request, control: Control) -> Index:
        """The index of a request's cloud, which must have no scale."""
        indexes, period = _INDEXES.setdefault(request.cloud, {}), request.period
        key = None if period is None else period.tobytes(), request.samples is None
        index = indexes.get(key)
        if index is None or index.samples is not request.samples:
            index = indexes[key] = cls(build_search(request, control), request.samples)
        return index

    def described(self, request: Request, control: Control) -> Description:
        """The description of the sites, as a body of the request's dimension."""
        dim, cloud = request.fit_dim, request.cloud
        with self._lock:
            if dim not in self.descriptions:
                facets = cloud.facets if cloud.mesh and dim == request.dim else None
                is_sheet = facets is not None and facets.shape[1] <= dim
                self.descriptions[dim] = describe(self.search, dim, is_sheet, self.walls, control)
            return self.descriptions[dim]

    def surface(self) -> Roughness:
        """The roughness of the surface that the sites lie on."""
        with self._lock:
            self.roughness = self.roughness or Roughness(self.search)
            return self.roughness


_INDEXES: WeakKeyDictionary[Cloud, dict[tuple[bytes | None, bool], Index]] = WeakKeyDictionary()
