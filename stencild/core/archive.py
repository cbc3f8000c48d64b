"""The saved-stencils file: an `.npz` with a format version, a JSON header and plain arrays."""

from __future__ import annotations

import json
import os
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stencild.core.errors import InputError
from stencild.core.files import replacing

FORMAT_VERSION = 1


def write(
    path: str | os.PathLike[str], header: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]
) -> None:
    """Write exactly `path`; no suffix is added."""
    members: dict[str, Any] = {
        "format_version": np.array(FORMAT_VERSION),
        "header": np.array(json.dumps(header)),
        **arrays,
    }
    with replacing(path) as scratch, open(scratch, "wb") as file:
        np.savez(file, **members)


def read(path: str | os.PathLike[str]) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    """The header and the arrays."""
    name = os.fspath(path)
    with open(path, "rb") as file:
        try:
            with np.lib.npyio.NpzFile(file, allow_pickle=False) as members:
                version = int(members["format_version"])
                if version == FORMAT_VERSION:
                    arrays = {key: np.asarray(members[key]) for key in members.files}
                    return json.loads(str(arrays["header"])), arrays
        except (
            KeyError, TypeError, ValueError, EOFError, OSError, RuntimeError, MemoryError,
            zipfile.BadZipFile, zlib.error,
        ) as error:  # fmt: skip
            raise InputError(
                f"{name!r} is not a file of saved stencils, or is damaged ({error}). "
                "Give a file from Stencils.save or `stencild compute`."
            ) from error
    raise InputError(
        f"{name!r} has format version {version}, and this release reads version "
        f"{FORMAT_VERSION}. Upgrade stencild."
    )
