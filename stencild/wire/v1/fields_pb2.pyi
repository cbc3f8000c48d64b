from stencild.wire.v1 import stencils_pb2 as _stencils_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class DeriveRequest(_message.Message):
    __slots__ = ("spec", "vector_operators", "smooth", "limit", "basis", "arrays", "chunk")
    SPEC_FIELD_NUMBER: _ClassVar[int]
    VECTOR_OPERATORS_FIELD_NUMBER: _ClassVar[int]
    SMOOTH_FIELD_NUMBER: _ClassVar[int]
    LIMIT_FIELD_NUMBER: _ClassVar[int]
    BASIS_FIELD_NUMBER: _ClassVar[int]
    ARRAYS_FIELD_NUMBER: _ClassVar[int]
    CHUNK_FIELD_NUMBER: _ClassVar[int]
    spec: _stencils_pb2.Spec
    vector_operators: _containers.RepeatedCompositeFieldContainer[VectorOperator]
    smooth: bool
    limit: bool
    basis: str
    arrays: _containers.RepeatedCompositeFieldContainer[_stencils_pb2.Array]
    chunk: bytes
    def __init__(self, spec: _Optional[_Union[_stencils_pb2.Spec, _Mapping]] = ..., vector_operators: _Optional[_Iterable[_Union[VectorOperator, _Mapping]]] = ..., smooth: bool = ..., limit: bool = ..., basis: _Optional[str] = ..., arrays: _Optional[_Iterable[_Union[_stencils_pb2.Array, _Mapping]]] = ..., chunk: _Optional[bytes] = ...) -> None: ...

class VectorOperator(_message.Message):
    __slots__ = ("name", "kind", "parts")
    NAME_FIELD_NUMBER: _ClassVar[int]
    KIND_FIELD_NUMBER: _ClassVar[int]
    PARTS_FIELD_NUMBER: _ClassVar[int]
    name: str
    kind: str
    parts: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, name: _Optional[str] = ..., kind: _Optional[str] = ..., parts: _Optional[_Iterable[str]] = ...) -> None: ...

class DeriveReply(_message.Message):
    __slots__ = ("derived", "degenerate", "arrays", "chunk")
    DERIVED_FIELD_NUMBER: _ClassVar[int]
    DEGENERATE_FIELD_NUMBER: _ClassVar[int]
    ARRAYS_FIELD_NUMBER: _ClassVar[int]
    CHUNK_FIELD_NUMBER: _ClassVar[int]
    derived: Derived
    degenerate: _stencils_pb2.Degenerate
    arrays: _containers.RepeatedCompositeFieldContainer[_stencils_pb2.Array]
    chunk: bytes
    def __init__(self, derived: _Optional[_Union[Derived, _Mapping]] = ..., degenerate: _Optional[_Union[_stencils_pb2.Degenerate, _Mapping]] = ..., arrays: _Optional[_Iterable[_Union[_stencils_pb2.Array, _Mapping]]] = ..., chunk: _Optional[bytes] = ...) -> None: ...

class Derived(_message.Message):
    __slots__ = ("names", "warning", "warning_fields")
    NAMES_FIELD_NUMBER: _ClassVar[int]
    WARNING_FIELD_NUMBER: _ClassVar[int]
    WARNING_FIELDS_FIELD_NUMBER: _ClassVar[int]
    names: _containers.RepeatedScalarFieldContainer[str]
    warning: str
    warning_fields: str
    def __init__(self, names: _Optional[_Iterable[str]] = ..., warning: _Optional[str] = ..., warning_fields: _Optional[str] = ...) -> None: ...
