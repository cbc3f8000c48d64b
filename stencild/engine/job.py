"""One request while it is being worked on."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from stencild.cache import ShapeMemo
from stencild.core.basis import Floats, basis_size, monomials
from stencild.core.control import Control
from stencild.core.errors import InputError, PluginError
from stencild.core.methods import OptionValue
from stencild.core.neighbors import Ints
from stencild.core.operators import D, Operator, coefficient_at
from stencild.core.request import Request
from stencild.engine.functionals import Functionals
from stencild.kernels.simd import LANES
from stencild.kernels.tiles import tile
from stencild.plugin import Batch, Method, Problem


@dataclass(frozen=True, eq=False)
class Solver:
    """A method with its options. Whatever it does wrong becomes an error that names it."""

    method: Method
    options: dict[str, OptionValue]

    @classmethod
    def configured(cls, method: Method, request: Request) -> Solver:
        """Check the request's options and features with the method."""
        used = {
            "samples": request.samples is not None,
            "averages": any(operator.averages for operator in request.operators.values()),
            "surface": bool(request.surface),
        }
        order = min(request.degree, 2) if request.surface else request.order
        features = frozenset(feature for feature, is_used in used.items() if is_used)
        problem = Problem(request.fit_dim, request.degree, order, features)
        with _blaming(method):
            return cls(method, method.configure(request.options, problem))

    def __call__(self, batch: Batch) -> Floats:
        """The method's weights, tiled."""
        with _blaming(self.method), np.errstate(all="ignore"):
            weights = np.asarray(self.method.solve(batch, **self.options))
        if weights.dtype.kind in "fiu":
            if weights.shape == batch.shape:
                return tile(weights)
            if weights.shape == (len(batch.tiles.points), *batch.shape[1:], LANES):
                usable = weights.dtype == np.float64 and weights.flags.carray
                return weights if usable else np.array(weights, np.float64, order="C")
        raise PluginError(
            f"Method {self.method.name!r} returned {weights.dtype} weights of shape "
            f"{weights.shape}, not real ones of shape {batch.shape}: neighbourhoods, operators, "
            "points. Mend the plugin, or use another method."
        )


@contextmanager
def _blaming(method: Method) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except (Exception, SystemExit) as error:
        raise PluginError(
            f"Method {method.name!r} raised {type(error).__name__}: {error}. "
            "Mend the plugin, or use another method."
        ) from error


class Allowance:
    """Tells the caller of the result's growth before it is allocated, and of nothing twice."""

    def __init__(self, request: Request, control: Control) -> None:
        self._control = control
        self._entry_bytes = 8 * len(request.operators) + 8  # The weights, and two index arrays.
        self._granted = self._used = 0
        self._lock = threading.Lock()

    def expect(self, entries: int, longest: int) -> None:
        """Ask ahead for an estimate."""
        self._control.announce(entries * self._entry_bytes, longest)
        self._granted += entries

    def use(self, entries: int, longest: int) -> None:
        """Ask for as much of this as was not expected."""
        with self._lock:
            self._used += entries
            self.expect(max(self._used - self._granted, 0), longest)


@dataclass(frozen=True, eq=False)
class Job:
    """What every stage needs."""

    request: Request
    solver: Solver
    control: Control
    memo: ShapeMemo
    allowance: Allowance
    _scratch: list[int] = field(default_factory=lambda: [0])

    @cached_property
    def functionals(self) -> Functionals:
        """What the method solves for: the operators, or on a surface the plain derivatives."""
        request = self.request
        operators: list[Operator] = list(request.operators.values())
        if request.surface:
            operators = [
                D(*powers) for powers in monomials(request.fit_dim, min(request.degree, 2))
            ]
        return Functionals.of(operators, request.fit_dim, request.degree)

    @cached_property
    def box(self) -> tuple[Floats, float]:
        """The centre and the diagonal of the cloud's bounding box."""
        columns = self.request.points.T
        low, high = np.array([(column.min(), column.max()) for column in columns]).T
        return (low + high) / 2, float(np.linalg.norm(high - low))

    @property
    def basis_size(self) -> int:
        """The number of monomials."""
        return basis_size(self.request.fit_dim, self.request.degree)

    def radii(self, rows: Ints) -> Floats | None:
        """The support radii that the caller gave."""
        radius = self.request.radius
        return None if radius is None else np.full(len(rows), coefficient_at(radius, rows))

    def need_scratch(self, size: int) -> None:
        """Announce scratch memory, as far as it exceeds the most so far."""
        if size > self._scratch[0]:
            more, self._scratch[0] = size - self._scratch[0], size
            self.control.announce(more)

    def lowered(self, degree: int, names: list[str]) -> Job:
        """The job for some of the operators at a lower degree."""
        operators = {name: self.request.operators[name] for name in names}
        return replace(self, request=replace(self.request, degree=degree, operators=operators))
