"""Reading the Point Cloud Library's PCD files: ascii, binary and binary_compressed."""

from __future__ import annotations

import io
import struct
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stencild.core.errors import InputError
from stencild.io.decoding import decode
from stencild.io.source import Source
from stencild.io.table import DataTable, components

_KINDS = {"F": "f", "I": "i", "U": "u"}
_Field = tuple[str, np.dtype[Any], int]  # A name, a type, and how many values each point has.


def read_pcd(file: Source) -> DataTable:
    """The fields as columns."""
    data, source = file.read(), file.name
    if data.startswith((b"\xef\xbb\xbf", b"\xff\xfe", b"\xfe\xff")) or b"\n" not in data:
        data = decode(data, source, None, []).encode()  # Saved by an editor.
    stream = io.BytesIO(data)
    header = _header(stream, source)
    try:
        fields, count = _fields(header), _point_count(header)
        if count < 1:
            raise InputError(f"{source} is empty: it declares no points.")
        file.hints.limits.check_columns(sum(values for _, _, values in fields), source)
        if header["DATA"][0].lower() == "binary_compressed":
            size = count * sum(kind.itemsize * values for _, kind, values in fields)
            file.hints.limits.check_inflated(size, source)
        arrays = _READERS[header["DATA"][0].lower()](stream.read(), fields, count)
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"The PCD header of {source} lacks or misuses {error}.") from error
    except (ValueError, TypeError, IndexError, OverflowError, struct.error) as error:
        raise InputError(f"{source} is truncated or damaged ({error}). Copy it again.") from error
    columns = [
        column
        for (name, _, _), array in zip(fields, arrays, strict=True)
        if name != "_"  # Padding.
        for column in components(name, _unpacked_colour(name, array))
    ]
    return DataTable(source, columns, count)


def _header(stream: io.BytesIO, source: str) -> dict[str, list[str]]:
    header = {}
    for line in stream:
        if words := line.decode("latin-1").split():
            header[words[0].upper()] = words[1:]
            if words[0].upper() == "DATA":
                return header
    raise InputError(f"{source} is truncated or not a PCD file: its header has no DATA line.")


def _fields(header: dict[str, list[str]]) -> list[_Field]:
    names = header["FIELDS"]
    counts = header.get("COUNT", ["1"] * len(names))
    return [
        (name, np.dtype(f"<{_KINDS[kind.upper()]}{int(size)}"), int(count))
        for name, kind, size, count in zip(
            names, header["TYPE"], header["SIZE"], counts, strict=True
        )
    ]


def _point_count(header: dict[str, list[str]]) -> int:
    if "POINTS" in header:
        return int(header["POINTS"][0])
    return int(header["WIDTH"][0]) * int(header["HEIGHT"][0])


def _ascii(body: bytes, fields: list[_Field], count: int) -> list[NDArray[Any]]:
    """Floats are read as float64 whatever their SIZE, to keep the digits that are written."""
    if not body.strip():
        raise ValueError("no points follow the header")
    layout = [
        (f"f{i}", np.float64 if kind.kind == "f" else kind, (values,))
        for i, (_, kind, values) in enumerate(fields)
    ]
    rows = np.loadtxt(body.decode("latin-1").splitlines(), dtype=np.dtype(layout), ndmin=1)
    if len(rows) != count:
        raise ValueError(f"it has {len(rows):,} points and declares {count:,}")
    return [rows[name] for name, _, _ in layout]


def _binary(body: bytes, fields: list[_Field], count: int) -> list[NDArray[Any]]:
    layout = np.dtype([(f"f{i}", kind, (values,)) for i, (_, kind, values) in enumerate(fields)])
    if len(body) < count * layout.itemsize:
        raise ValueError(f"it has {len(body) // layout.itemsize:,} points and declares {count:,}")
    rows = np.frombuffer(body, layout, count)
    return [rows[f"f{i}"] for i in range(len(fields))]


def _compressed(body: bytes, fields: list[_Field], count: int) -> list[NDArray[Any]]:
    """Two sizes, then LZF data that hold each field in turn for all the points."""
    packed, size = struct.unpack_from("<II", body)
    if len(body) < 8 + packed:
        raise ValueError(f"it has {len(body) - 8:,} bytes of points and declares {packed:,}")
    data = _inflate_lzf(body[8 : 8 + packed])
    if not len(data) == size == count * sum(kind.itemsize * values for _, kind, values in fields):
        raise ValueError("its compressed points do not have the size that it declares")
    arrays, offset = [], 0
    for _, kind, values in fields:
        arrays.append(np.frombuffer(data, kind, count * values, offset).reshape(count, values))
        offset += arrays[-1].nbytes
    return arrays


def _inflate_lzf(packed: bytes) -> bytearray:
    """A control byte below 32 starts a literal run; any other, a copy of earlier output."""
    out, at = bytearray(), 0
    while at < len(packed):
        control = packed[at]
        if control < 32:
            out += packed[at + 1 : at + control + 2]
            at += control + 2
            continue
        length = (control >> 5) + 2
        if length == 9:
            at += 1
            length += packed[at]
        back = ((control & 31) << 8) + packed[at + 1] + 1
        at += 2
        if back > len(out):
            raise ValueError("its compressed points refer to data before their start")
        start = len(out) - back
        earlier = out[start : start + length]
        out += earlier if back >= length else (earlier * (length // back + 1))[:length]
    return out


def _unpacked_colour(name: str, array: NDArray[Any]) -> NDArray[Any]:
    """PCL stores a colour's four bytes as if they were a float, which may well be a NaN."""
    is_colour = name in ("rgb", "rgba") and array.dtype == np.float32
    return array.view(np.uint32) if is_colour else array


_READERS = {"ascii": _ascii, "binary": _binary, "binary_compressed": _compressed}
