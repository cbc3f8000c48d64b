"""Registered clouds on disk: one `.npz` for each part, named by a hash, without pickle."""

from __future__ import annotations

import hashlib
import json
import logging
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from stencild.core.cloud import from_arrays
from stencild.core.errors import StencildError
from stencild.core.files import replacing
from stencild.coupling.clouds import NamedCloud, Part, checked_name, checked_part

FORMAT_VERSIONS = (1, 2)
"""Version 2 adds a cloud's other arrays. Bare points are still written as version 1."""
_ALWAYS = ("format_version", "header", "points")
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Saved:
    name: str
    number: int
    parts: int
    part: Part


class Store:
    """One daemon's folder of clouds. One thread at a time may use it."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def load(self) -> list[NamedCloud]:
        """The clouds. A file that cannot be used is left alone, and its part is missing."""
        by_name: dict[str, list[_Saved]] = defaultdict(list)
        for path in self._files("[0-9a-f]*.npz"):
            try:
                saved = self._read(path)
                by_name[saved.name].append(saved)
            except Exception as error:  # Damage surfaces as almost any error of zipfile or numpy.
                _log.warning("Skipping the stored cloud %r: %r", str(path), error)
        return [cloud for files in by_name.values() if (cloud := _assembled(files))]

    def save(self, cloud: NamedCloud, number: int) -> None:
        """Write one part. If that fails, its earlier points must not come back either."""
        path = self._path(cloud.name, number)
        if len(cloud.present) == 1:  # Any other file is from an earlier partition.
            self.remove(cloud.name, sparing=path)
        part = cloud.present[number].cloud
        body = part.body.to_arrays()
        members = {
            "format_version": np.array(FORMAT_VERSIONS[bool(body)]),
            "header": np.array(
                json.dumps({"name": cloud.name, "part": number, "parts": cloud.parts})
            ),
            "points": part.points,
            **body,
        }
        try:
            self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            with replacing(path) as scratch, open(scratch, "wb") as file:
                np.savez(file, **members)  # type: ignore[arg-type]
        except OSError as error:
            _log.warning("Cloud %r will not survive a restart: %s", cloud.name, error)
            _delete(self._files(path.name), cloud.name)

    def remove(self, name: str, sparing: Path | None = None) -> None:
        """Delete a cloud's files."""
        _delete([path for path in self._files(f"{_stem(name)}-*.npz") if path != sparing], name)

    def discard_unfinished(self) -> None:
        """Delete what a killed daemon was writing."""
        for path in self._files(".*.partial.npz"):
            with suppress(OSError):
                path.unlink()

    def _files(self, pattern: str) -> list[Path]:
        try:
            return sorted(self._folder.glob(pattern))
        except OSError:
            return []

    def _path(self, name: str, number: int) -> Path:
        return self._folder / f"{_stem(name)}-{number}.npz"

    def _read(self, path: Path) -> _Saved:
        with open(path, "rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as members:
            if (version := int(members["format_version"])) not in FORMAT_VERSIONS:
                raise ValueError(f"it has format version {version}, not one of {FORMAT_VERSIONS}")
            header = json.loads(str(members["header"]))
            name = checked_name(header["name"], "cloud")
            number = checked_part(header["part"], header["parts"])
            if path != self._path(name, number):
                raise ValueError("it has been renamed")
            body = {key: members[key] for key in members if key not in _ALWAYS}
            if version != FORMAT_VERSIONS[bool(body)]:
                raise ValueError(f"its members are not those of format version {version}")
            part = Part.of(from_arrays(members["points"], body))
            return _Saved(name, number, header["parts"], part)


def _stem(name: str) -> str:
    return hashlib.sha256(name.encode()).hexdigest()


def _assembled(files: list[_Saved]) -> NamedCloud | None:
    dims = {saved.part.points.shape[1] for saved in files if len(saved.part.points)}
    if len({saved.parts for saved in files}) > 1 or len(dims) > 1:
        _log.warning("Skipping the stored cloud %r: its parts disagree", files[0].name)
        return None
    return NamedCloud(files[0].name, files[0].parts, {saved.number: saved.part for saved in files})


def _delete(paths: list[Path], name: str) -> None:
    try:
        for path in paths:
            path.unlink(missing_ok=True)
    except OSError as error:
        raise StencildError(
            f"The daemon cannot change its stored copy of cloud {name!r} ({error.strerror}), so "
            "old points would come back after a restart. Make its state_dir writable."
        ) from error
