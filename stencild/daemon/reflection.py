"""Server reflection, under both of its names. Their messages are the same on the wire."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

import grpc
from google.protobuf import descriptor_pb2, descriptor_pool, text_format
from grpc_reflection.v1alpha import reflection, reflection_pb2

_V1 = reflection.SERVICE_NAME.replace("v1alpha", "v1")


def add_reflection(server: grpc.aio.Server, services: Sequence[str]) -> None:
    """Describe these services. gRPC's Python package has only v1alpha, so v1 borrows its code."""
    _describe_v1()
    servicer = reflection.aio.ReflectionServicer([*services, reflection.SERVICE_NAME, _V1])
    handlers = {
        "ServerReflectionInfo": grpc.stream_stream_rpc_method_handler(
            servicer.ServerReflectionInfo,
            reflection_pb2.ServerReflectionRequest.FromString,
            reflection_pb2.ServerReflectionResponse.SerializeToString,
        )
    }
    names = reflection.SERVICE_NAME, _V1
    server.add_generic_rpc_handlers(
        [grpc.method_handlers_generic_handler(n, handlers) for n in names]
    )


def _describe_v1() -> None:
    """Clients ask about each service that is listed, this one too."""
    pool = descriptor_pool.Default()
    with suppress(KeyError):
        pool.FindServiceByName(_V1)
        return
    file = descriptor_pb2.FileDescriptorProto.FromString(reflection_pb2.DESCRIPTOR.serialized_pb)
    file.ClearField("options")
    text = text_format.MessageToString(file).replace("v1alpha", "v1")
    pool.Add(text_format.Parse(text, descriptor_pb2.FileDescriptorProto()))
