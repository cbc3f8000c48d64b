"""From files and flags to stencils: in this process, from a daemon, or on a cluster."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click
import numpy as np

from stencild.cli.loading import Loaded
from stencild.cli.messages import progress_bar, say, with_flags, with_places
from stencild.cli.server import Server
from stencild.cli.solving import Solving, typed_options
from stencild.core.control import Control
from stencild.core.errors import DegenerateError, WeakStencilWarning
from stencild.core.methods import MethodInfo
from stencild.core.neighbors import Ints
from stencild.core.request import Request, make_request
from stencild.core.result import Stencils
from stencild.io.coordinates import PointTable
from stencild.io.fields import named_operators

if TYPE_CHECKING:
    from stencild.cluster import Summary

_Result = TypeVar("_Result", bound="Stencils | Summary")
_Progress = Callable[[int], object]


@dataclass(frozen=True)
class Task:
    """Operators from the rows that a file has in use to some rows of it, or of another file."""

    solving: Solving
    data: Loaded
    targets: PointTable
    operators: Sequence[str]
    target_rows: Ints | None = None
    """By default those in use, or all of another file."""

    def solve(self, server: Server) -> Stencils:
        """The stencils, from the daemon if there is one."""
        if server.address is None:
            return self._reported(self._here)
        self._refuse_local_flags("--server")
        return self._reported(lambda progress: self._from_daemon(server))

    def solve_on_cluster(
        self, scheduler: str, parts: int | None, folder: Path | None
    ) -> Stencils | Summary:
        """The stencils, or with a folder a summary of the files that the workers wrote there."""
        from stencild.cluster import compute_on_cluster

        self._refuse_local_flags("--scheduler")
        request = self._request()
        return self._reported(
            lambda progress: compute_on_cluster(
                request, scheduler, parts=parts, parts_dir=folder, progress=progress
            )
        )

    def _here(self, progress: _Progress) -> Stencils:
        from stencild.cache import open_cache
        from stencild.engine.pipeline import Engine

        request = self._request()
        with closing(open_cache(self.solving.cache)) as cache:
            return Engine(cache).compute(request, Control(self.solving.threads, progress=progress))

    def _from_daemon(self, server: Server) -> Stencils:
        with server.connect() as client, warnings.catch_warnings():
            warnings.simplefilter("ignore", WeakStencilWarning)
            return client.stencils(**self._arguments(), **self._options(client.methods))

    def _reported(self, work: Callable[[_Progress], _Result]) -> _Result:
        """Show progress, and tell of bad rows by their place in the file."""
        rows = self._rows()

        def place(target: int) -> str:
            return self.targets.table.place(int(rows[target]))

        try:
            with progress_bar(len(rows), "Solving") as progress:
                result = work(progress)
        except DegenerateError as error:
            raise DegenerateError(with_places(error.message, place), error.rows) from error
        if result.warning:
            command = click.get_current_context().command
            say(f"Warning: {with_flags(with_places(result.warning, place), command)}")
        return result

    def _rows(self) -> Ints:
        if self.target_rows is not None:
            return self.target_rows
        own = self.targets is self.data.located
        return self.data.rows if own else np.arange(self.targets.table.length)

    def _request(self) -> Request:
        from stencild.plugin.registry import installed

        options = self._options(lambda: [installed().get(self.solving.method).info()])
        return make_request(**self._arguments(), options=options)

    def _arguments(self) -> dict[str, Any]:
        solving, rows = self.solving, self._rows()
        normals = [self.targets.table.column(n, "--normals").numbers() for n in solving.normals]
        return {
            "points": self.data.cloud,
            "operators": named_operators(self.operators, self.targets.axes),
            "targets": self.data.targets(self.targets, rows),
            "method": solving.method,
            "degree": solving.degree,
            "neighbors": solving.neighbors,
            "radius": solving.radius,
            "period": solving.period[0] if len(solving.period) == 1 else solving.period or None,
            "surface": "curve" if solving.curve else solving.surface,
            "normals": np.column_stack(normals)[rows] if normals else None,
            "on_failure": solving.on_failure,
            **solving.later,
        }

    def _options(self, methods: Callable[[], list[MethodInfo]]) -> dict[str, Any]:
        """The method's options, each of the type that the method declares."""
        given = dict(self.solving.options)
        if self.solving.weight is not None:
            given["weight"] = self.solving.weight
        usable = (m for m in (methods() if given else ()) if not m.error)
        method = next((m for m in usable if m.name == self.solving.method), None)
        # The engine says what is wrong with a method that is not there.
        return {} if method is None else typed_options(given, method)

    def _refuse_local_flags(self, flag: str) -> None:
        if self.solving.cache is not None or self.solving.threads is not None:
            raise click.UsageError(f"--cache and --threads are for this process, not for {flag}.")
