"""The coupling calls of `Client`."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from math import inf
from typing import Any

from scipy import sparse

from stencild.client.connection import Connection
from stencild.client.participant import Participant
from stencild.core.basis import Floats
from stencild.core.cloud import as_cloud
from stencild.core.errors import DegenerateError, InputError, WeakStencilWarning
from stencild.core.request import takes_arguments
from stencild.coupling.arguments import NOT_FOR_MAPPINGS
from stencild.coupling.clouds import CloudInfo, checked_name, checked_part
from stencild.coupling.steps import StepKey, field_values
from stencild.wire.coupling_codec import (
    SERVICE,
    checked_timeout,
    cloud_arrays,
    encode_join,
    encode_mapping,
)
from stencild.wire.errors import decode_message
from stencild.wire.framing import Arrays
from stencild.wire.v1 import coupling_pb2 as pb


class CouplingCalls(Connection):
    """Named clouds, and the fields that solvers exchange on them."""

    def register(self, name: str, points: Any, part: int = 0, parts: int = 1) -> None:
        """Add a cloud, or one of its `parts`; call it again when the points move.

        `points` is an `(n, d)` array or a `Cloud`, whose cells number the part's own points. A
        part may be empty. The cloud's points are numbered part by part.
        """
        head = pb.RegisterRequest(
            cloud=checked_name(name, "cloud"), part=checked_part(part, parts), parts=int(parts)
        )
        self._couple("Register", head, cloud_arrays("points", as_cloud(points, "points")))

    def clouds(self) -> list[CloudInfo]:
        """Each cloud's `name`, `dim`, and `sizes`: its parts' points, None where unregistered."""
        reply, _ = self._couple("ListClouds", pb.ListCloudsRequest())
        return [
            CloudInfo(cloud.name, cloud.dim, tuple(n if n >= 0 else None for n in cloud.sizes))
            for cloud in reply.clouds
        ]

    def remove(self, name: str) -> bool:
        """Forget a cloud and the steps published on it, read or not. Whether there was one."""
        head = pb.RemoveCloudRequest(cloud=checked_name(name, "cloud"))
        return bool(self._couple("RemoveCloud", head)[0].existed)

    @takes_arguments(*NOT_FOR_MAPPINGS)
    def mapping(
        self,
        source: str,
        target: str,
        constraint: str = "consistent",
        *,
        timeout: float | None = 0,
        **options: Any,
    ) -> sparse.csr_array:
        """The matrix that takes values on all of `source` to all of `target`.

        Args:
            timeout: Seconds to wait for the clouds to be registered; None for no limit.

        The other arguments, the errors and the warning are those of `stencild.mapping`.
        """
        head = pb.MapRequest(
            source=checked_name(source, "cloud"),
            target=checked_name(target, "cloud"),
            timeout=checked_timeout(timeout),
            mapping=encode_mapping(constraint, options),
        )
        reply, arrays = _checked(*self._couple("Map", head))
        return sparse.csr_array(
            (arrays["weights"], arrays["indices"], arrays["indptr"]),
            shape=(reply.rows, reply.columns),
        )

    def publish(
        self,
        cloud: str,
        field: str,
        step: int,
        values: Any,
        part: int = 0,
        *,
        timeout: float | None = 30,
    ) -> None:
        """Hand over one part's values, `(n,)` or `(n, components)`, for one step.

        It returns at once unless unread steps fill the daemon's memory; then it waits up to
        `timeout` seconds, and raises `LimitError`. Only the same values may be published again.
        """
        head = pb.PublishRequest(
            **StepKey.checked(cloud, field, step)._asdict(),
            part=checked_part(part),
            timeout=checked_timeout(timeout),
        )
        self._couple("Publish", head, {"values": field_values(values)})

    @takes_arguments(*NOT_FOR_MAPPINGS)
    def fetch(
        self,
        cloud: str,
        field: str,
        step: int,
        onto: str,
        part: int = 0,
        constraint: str = "consistent",
        timeout: float | None = 30,
        *,
        limit: Any = None,
        **options: Any,
    ) -> Floats:
        """A step of a field that is published on `cloud`, mapped to one part of `onto`.

        It waits up to `timeout` seconds for every part to publish, and then raises a
        `StencildError` that is also a `TimeoutError`. `limit=True` keeps each value within the
        range of those that it is made from. The other arguments are as for `mapping`.

        Returns:
            `(n,)` or `(n, components)`, as the field was published, for the part's `n` points.
        """
        head = pb.FetchRequest(
            **StepKey.checked(cloud, field, step)._asdict(),
            onto=checked_name(onto, "cloud"),
            part=checked_part(part),
            timeout=checked_timeout(timeout),
            mapping=encode_mapping(constraint, {**options, "limit": limit}),
        )
        return _checked(*self._couple("Fetch", head))[1]["values"]

    def couple(
        self,
        cloud: str,
        partner: str,
        part: int = 0,
        *,
        writes: Mapping[str, Any] | None = None,
        reads: Any = (),
        **settings: Any,
    ) -> Participant:
        """Join a run in which two solvers repeat each time window until their fields agree.

        It waits for every rank of both solvers, and then for this solver's first turn.

        Args:
            cloud, part: This rank's points, which must be registered.
            partner: The name of the other solver's cloud.
            writes: Each field that this solver writes, with its `(n,)` or `(n, components)`
                values at the start.
            reads: The names of the partner's fields. Or a dict from each to its constraint, or to
                a dict of `fetch`'s arguments.
            **settings: `window` and `end`, and any others of docs/implicit.md. One solver may give
                them for both.

        Returns:
            A context manager that leads the solver through the run.

        Example:
            with client.couple("solid", "fluid", writes={"shift": shift}, reads="force") as run:
                while run.ongoing:
                    if run.must_save:
                        saved = state
                    state = step(state, run.read("force"), run.remaining)
                    run.advance(run.remaining, {"shift": state.shift})
                    if run.must_restore:
                        state = saved
        """
        self._require_one_daemon()
        if not isinstance(writes, Mapping | None):
            raise InputError("writes must be a dict from each field's name to its first values.")
        initial = {
            checked_name(name, "field"): field_values(values, repr(name))
            for name, values in (writes or {}).items()
        }
        return Participant(self, encode_join(cloud, partner, part, reads, settings), initial)

    def _require_one_daemon(self) -> None:
        if len(self._addresses) > 1:
            raise InputError(
                "Replicas do not share clouds or fields. For coupling, give every solver's "
                "Client the one address of the same daemon."
            )

    def _couple(self, name: str, head: Any, arrays: Arrays | None = None) -> tuple[Any, Arrays]:
        self._require_one_daemon()
        waits = getattr(head, "timeout", 0.0)
        return self._call(
            SERVICE.methods_by_name[name], head, arrays, patient_for=None if waits == inf else waits
        )


def _checked(reply: pb.MappedReply, arrays: Arrays) -> tuple[pb.MappedReply, Arrays]:
    if reply.HasField("degenerate"):
        message = decode_message(reply.degenerate.message, reply.degenerate.fields)
        raise DegenerateError(message, arrays["rows"].tolist())
    if reply.warning:
        message = decode_message(reply.warning, reply.warning_fields)
        warnings.warn(WeakStencilWarning(message), stacklevel=3)
    return reply, arrays
