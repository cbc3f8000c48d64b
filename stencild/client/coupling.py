"""The coupling calls of `Client`."""

from __future__ import annotations

import warnings
from math import inf
from typing import Any

from scipy import sparse

from stencild.client.connection import Connection
from stencild.core.arrays import coordinates
from stencild.core.basis import Floats
from stencild.core.errors import DegenerateError, InputError, WeakStencilWarning
from stencild.core.request import takes_arguments
from stencild.coupling.clouds import CloudInfo, checked_name, checked_part
from stencild.coupling.steps import StepKey, field_values
from stencild.wire.coupling_codec import NOT_FOR_MAPPINGS, SERVICE, checked_timeout, encode_mapping
from stencild.wire.framing import Arrays
from stencild.wire.v1 import coupling_pb2 as pb


class CouplingCalls(Connection):
    """Named clouds, and the fields that solvers exchange on them."""

    def register(self, name: str, points: Any, part: int = 0, parts: int = 1) -> None:
        """Add a cloud, or one of its `parts`; call it again when the points move.

        A part may be empty. The cloud's points are numbered part by part.
        """
        head = pb.RegisterRequest(
            cloud=checked_name(name, "cloud"), part=checked_part(part, parts), parts=int(parts)
        )
        self._couple("Register", head, {"points": coordinates(points, "points")})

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
            constraint: `"consistent"` reproduces polynomials up to `degree`; `"conservative"`
                keeps totals.
            timeout: Seconds to wait for the clouds to be registered; None for no limit.

        The other arguments, the errors and the warning are those of `stencils`.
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
        **options: Any,
    ) -> Floats:
        """A step of a field that is published on `cloud`, mapped to one part of `onto`.

        It waits up to `timeout` seconds for every part to publish, and then raises a
        `StencildError` that is also a `TimeoutError`. The other arguments are as for `mapping`.
        """
        head = pb.FetchRequest(
            **StepKey.checked(cloud, field, step)._asdict(),
            onto=checked_name(onto, "cloud"),
            part=checked_part(part),
            timeout=checked_timeout(timeout),
            mapping=encode_mapping(constraint, options),
        )
        return _checked(*self._couple("Fetch", head))[1]["values"]

    def _couple(self, name: str, head: Any, arrays: Arrays | None = None) -> tuple[Any, Arrays]:
        if len(self._addresses) > 1:
            raise InputError(
                "Replicas do not share clouds or fields. For coupling, give every solver's "
                "Client the one address of the same daemon."
            )
        waits = getattr(head, "timeout", 0.0)
        return self._call(
            SERVICE.methods_by_name[name], head, arrays, patient_for=None if waits == inf else waits
        )


def _checked(reply: pb.MappedReply, arrays: Arrays) -> tuple[pb.MappedReply, Arrays]:
    if reply.HasField("degenerate"):
        raise DegenerateError(reply.degenerate.message, arrays["rows"].tolist())
    if reply.warning:
        warnings.warn(reply.warning, WeakStencilWarning, stacklevel=3)
    return reply, arrays
