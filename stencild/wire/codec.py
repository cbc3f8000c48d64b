"""Requests, results and methods as messages, and back.

Decoding a request ends in `make_request`, so the daemon checks exactly what the library does.
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from stencild.core.cloud import Cloud
from stencild.core.cloud import from_arrays as cloud_from_arrays
from stencild.core.errors import DegenerateError, InputError
from stencild.core.methods import MethodInfo, Option
from stencild.core.names import is_standard
from stencild.core.neighbors import NeighborLists
from stencild.core.request import ARGUMENTS, MAX_POINTS, Request, batch_request, make_request
from stencild.core.result import Stencils, from_arrays, to_arrays
from stencild.wire import operators
from stencild.wire.errors import decode_message
from stencild.wire.framing import Arrays
from stencild.wire.v1 import stencils_pb2 as pb

_MANIFOLDS = {False: pb.MANIFOLD_NONE, True: pb.MANIFOLD_SURFACE, "curve": pb.MANIFOLD_CURVE}
_ON_FAILURE = {
    "raise": pb.ON_FAILURE_RAISE,
    "reduce": pb.ON_FAILURE_REDUCE,
    "nan": pb.ON_FAILURE_NAN,
}
# Arguments that cross as an array of their own name. Later scalars cross among the options.
_ARRAYS = [n for n, a in ARGUMENTS.items() if a.per and n not in pb.Spec.DESCRIPTOR.fields_by_name]


def encode_request(request: Request, *, batch: bool = False) -> tuple[pb.Request, Arrays]:
    """A head and its arrays. `batch` says that the request is from `batch_request`."""
    arrays: Arrays = {"points": request.points}
    if batch or not request.at_points:
        arrays["centers" if batch else "targets"] = request.targets
    for prefix, cloud in _clouds(request).items():
        arrays |= {f"{prefix}.{name}": array for name, array in cloud.body.to_arrays().items()}
    if isinstance(request.neighbors, NeighborLists):
        arrays["indptr"] = request.neighbors.indptr
        if not batch:
            arrays["indices"] = request.neighbors.indices
    for name in _ARRAYS:
        if (value := getattr(request, name)) is not ARGUMENTS[name].default:
            arrays[name] = np.asarray(value)
    head = pb.Request()
    try:
        _encode_spec(head.spec, request, arrays)
    except UnicodeError as error:
        raise InputError(f"A name or an option is not valid Unicode: {error}.") from error
    return head, arrays


def _clouds(request: Request) -> dict[str, Cloud]:
    return {"points": request.cloud} | ({} if request.at_points else {"targets": request.where})


def take_cloud(unused: Arrays, name: str, points: Any) -> Any:
    """The points, as a cloud if some of the arrays are named `NAME.mesh_0` or the like."""
    own = [key for key in unused if key.startswith(f"{name}.")]
    if points is None or not own:
        return points
    return cloud_from_arrays(points, {key[len(name) + 1 :]: unused.pop(key) for key in own}, name)


def _encode_spec(spec: pb.Spec, request: Request, arrays: Arrays) -> None:
    spec.method, spec.degree = request.method or " ", request.degree  # "" would mean the default.
    spec.manifold, spec.on_failure = _MANIFOLDS[request.surface], _ON_FAILURE[request.on_failure]
    for name, operator in request.operators.items():
        if is_standard(name, operator):
            spec.operators.add(name=name, standard=name)
        else:
            operators.encode(spec.operators.add(name=name), operator, arrays)
    for name, value in request.options.items():
        spec.options[name].CopyFrom(encode_value(value))
    if isinstance(request.neighbors, int):
        spec.neighbors = min(request.neighbors, MAX_POINTS)
    if request.period is not None:
        spec.period.extend(request.period)
    if request.samples is not None:
        operators.encode(spec.samples, request.samples, arrays)


def decode_request(spec: pb.Spec, arrays: Arrays, cloud: Cloud | None = None) -> Request:
    """The checked request, on a `cloud` if it names one. Nothing about the message is trusted."""
    unused = dict(arrays)
    points: Any = operators.take_array(unused, "points") if cloud is None else cloud.points
    dim = unused.get("centers", points).shape[1:2] or (1,)
    arguments: dict[str, Any] = {
        "operators": operators.decode_all(spec.operators, dim[0], unused),
        "method": spec.method or "gmls",
        "options": {name: decode_value(value) for name, value in spec.options.items()},
        "degree": spec.degree if spec.HasField("degree") else 2,
        **{name: unused.pop(name) for name in _ARRAYS if name in unused},
        "period": spec.period[:] or None,
        "surface": _meaning(_MANIFOLDS, spec.manifold, "manifold"),
        "on_failure": _meaning(_ON_FAILURE, spec.on_failure, "on_failure"),
    }
    if spec.HasField("samples"):
        arguments["samples"] = operators.decode(spec.samples, unused)
    if spec.HasField("neighbors"):
        arguments["neighbors"] = spec.neighbors
    if "centers" in unused:
        batch = [unused.pop("centers"), points]
        if "indptr" in unused:
            batch.append(unused.pop("indptr"))
        _refuse_leftovers(unused)
        return batch_request(batch, **arguments)
    if "indptr" in unused and "neighbors" not in arguments:
        lists = unused.pop("indptr"), operators.take_array(unused, "indices")
        arguments["neighbors"] = NeighborLists(*lists)
    points = take_cloud(unused, "points", points) if cloud is None else cloud
    targets = take_cloud(unused, "targets", unused.pop("targets", None))
    _refuse_leftovers(unused)
    return make_request(points, targets=targets, **arguments)


def _meaning(codes: Mapping[Any, int], code: int, field: str) -> Any:
    for meaning, known in codes.items():
        if known == code:
            return meaning
    raise InputError(f"{field} has the unknown value {code}.")


def _refuse_leftovers(unused: Arrays) -> None:
    if unused:
        raise InputError(
            f"Array {next(iter(unused))!r} has no use in this request. Remove it, or correct "
            "its name."
        )


def encode_result(result: Stencils) -> tuple[pb.Reply, Arrays]:
    """A head and its arrays, which are not copied."""
    header, arrays = to_arrays(result)
    targets, points = header.pop("shape")
    header["warning_fields"] = json.dumps(header["warning_fields"]) if result.warning else ""
    return pb.Reply(result=pb.Result(targets=targets, points=points, **header)), arrays


def encode_degenerate(error: DegenerateError) -> tuple[pb.Reply, Arrays]:
    """The reply that stands for this error."""
    rows = np.array(error.rows, dtype=np.int64)
    degenerate = pb.Degenerate(message=str(error), fields=json.dumps(error.message.to_json()))
    return pb.Reply(degenerate=degenerate), {"rows": rows}


def decode_reply(head: pb.Reply, arrays: Mapping[str, NDArray[Any]]) -> Stencils:
    """The result, or the `DegenerateError` that the reply stands for."""
    if head.HasField("degenerate"):
        message = decode_message(head.degenerate.message, head.degenerate.fields)
        raise DegenerateError(message, arrays["rows"].tolist())
    result = head.result
    header = {
        "shape": (result.targets, result.points),
        "dim": result.dim,
        "operators": result.operators,
        "cache_hits": result.cache_hits,
        "warning": result.warning,
    }
    if result.warning:
        header["warning_fields"] = decode_message(result.warning, result.warning_fields).to_json()
    return from_arrays(header, arrays, scan=False)


@dataclass(frozen=True)
class _Unsupported:
    """Stands for a value that no option takes, so that the refusal reads as the library's."""

    shown: str

    def __repr__(self) -> str:
        return self.shown


def encode_value(value: Any) -> pb.OptionValue:
    """An option's value, of whatever type."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, bool):
        return pb.OptionValue(flag=value)
    if isinstance(value, str):
        return pb.OptionValue(text=value)
    if isinstance(value, Integral) and abs(int(value)) < 2**63:
        return pb.OptionValue(integer=int(value))
    if isinstance(value, float) or (
        isinstance(value, Real) and -1e308 < cast(float, value) < 1e308
    ):
        return pb.OptionValue(real=float(value))
    return pb.OptionValue(unsupported=repr(value))


def decode_value(value: pb.OptionValue) -> Any:
    """The inverse of `encode_value`; None if no value is set."""
    kind = value.WhichOneof("value")
    if kind == "unsupported":
        return _Unsupported(value.unsupported)
    return None if kind is None else getattr(value, kind)


def encode_method(info: MethodInfo) -> pb.Method:
    """One entry of ListMethods."""
    options = [
        pb.Option(
            name=option.name,
            default_value=encode_value(option.default),
            help=option.help,
            choices=map(encode_value, option.choices),
            minimum=None if option.minimum is None else encode_value(option.minimum),
            maximum=None if option.maximum is None else encode_value(option.maximum),
        )
        for option in info.options
    ]
    return pb.Method(**{**vars(info), "options": options})


def decode_method(method: pb.Method) -> MethodInfo:
    """The inverse of `encode_method`."""
    options = tuple(
        Option(
            option.name,
            decode_value(option.default_value),
            option.help,
            tuple(map(decode_value, option.choices)),
            decode_value(option.minimum),
            decode_value(option.maximum),
        )
        for option in method.options
    )
    return MethodInfo(
        method.name, method.version, method.summary, options, tuple(method.supports), method.error
    )
