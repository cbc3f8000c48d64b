"""The arguments of a mapping as a message, and back."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np

from stencild.core.basis import MAX_DIM, Floats
from stencild.core.errors import InputError
from stencild.core.request import ARGUMENTS, Request, make_request, split_keywords
from stencild.wire import codec
from stencild.wire.v1 import coupling_pb2 as pb
from stencild.wire.v1 import stencils_pb2

SERVICE = pb.DESCRIPTOR.services_by_name["CouplingService"]
_CONSTRAINTS = {"consistent": pb.CONSTRAINT_CONSISTENT, "conservative": pb.CONSTRAINT_CONSERVATIVE}
NOT_FOR_MAPPINGS = ("targets", "samples", "normals")
"""The arguments that are always arrays. A mapping's points and targets are its two clouds."""


def checked_timeout(timeout: Any) -> float:
    """Seconds; infinite for None."""
    if timeout is None:
        return np.inf
    if isinstance(timeout, bool) or not isinstance(timeout, Real) or not float(timeout) >= 0:
        raise InputError(f"timeout must be a number of seconds, 0 or more, not {timeout!r}.")
    return float(timeout) if float(timeout) < 1e8 else np.inf


def encode_mapping(constraint: Any, keywords: dict[str, Any]) -> pb.MappingSpec:
    """The message, after the library's checks as far as they can go without the clouds."""
    if not isinstance(constraint, str) or constraint not in _CONSTRAINTS:
        raise InputError(
            "constraint must be 'consistent' (for temperatures and displacements) or "
            f"'conservative' (for forces and heat), not {constraint!r}."
        )
    for name, value in keywords.items():
        varies = name in ARGUMENTS and ARGUMENTS[name].per and not np.isscalar(value)
        if value is not None and (varies or name in NOT_FOR_MAPPINGS):
            takes = f"no {name}" if name in NOT_FOR_MAPPINGS else f"{name} as one number"
            raise InputError(
                f"A mapping takes {takes}. For one per point, use "
                'stencils(source, "value", targets=target).'
            )
    period: Any = keywords.get("period")
    per_axis = isinstance(period, list | tuple) or np.ndim(period) > 0
    dim = min(max(len(period), 1), MAX_DIM) if per_axis else 3
    request = make_request(np.zeros((1, dim)), "value", **split_keywords(keywords))
    mapping = pb.MappingSpec(
        constraint=_CONSTRAINTS[constraint], spec=codec.encode_request(request)[0].spec
    )
    del mapping.spec.operators[:]
    if request.radius is not None:
        mapping.radius = float(request.radius)
    if request.period is not None and not per_axis:
        mapping.common_period = mapping.spec.period[0]
        del mapping.spec.period[:]
    return mapping


def is_conservative(mapping: pb.MappingSpec) -> bool:
    """The constraint, after refusing what a mapping cannot have."""
    if mapping.constraint not in _CONSTRAINTS.values():
        raise InputError(f"constraint has the unknown value {mapping.constraint}.")
    if mapping.spec.operators or mapping.spec.HasField("samples"):
        raise InputError("A mapping carries plain values. Leave operators and samples out.")
    if mapping.spec.period and mapping.HasField("common_period"):
        raise InputError("A mapping has both period and common_period. Give one.")
    return bool(mapping.constraint == pb.CONSTRAINT_CONSERVATIVE)


def decode_interpolation(mapping: pb.MappingSpec, points: Floats, targets: Floats) -> Request:
    """The checked request for `value` at the targets."""
    spec = stencils_pb2.Spec(operators=[stencils_pb2.Operator(standard="value")])
    spec.MergeFrom(mapping.spec)
    if mapping.HasField("common_period"):
        spec.period.extend([mapping.common_period] * points.shape[1])
    arrays = {"points": points, "targets": targets}
    if mapping.HasField("radius"):
        arrays["radius"] = np.array(mapping.radius)
    return codec.decode_request(spec, arrays)
