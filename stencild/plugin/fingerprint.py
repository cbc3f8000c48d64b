"""A hash of a plugin's code, so that the cache tells an edited plugin from its former self.

It covers the plugin's top-level module or package, and those that its import statements name, and
so on. A module that another distribution installed counts only by that distribution's version.
The statements are found in the text, and not by watching the import: so one inside a function
counts too, and the hash does not depend on what the process had imported before.
"""

from __future__ import annotations

import hashlib
import re
import secrets
import sys
import time
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from importlib.metadata import distributions
from importlib.util import find_spec
from pathlib import Path

from stencild.plugin.hooks import IMPORTED_AT

_File = Path | zipfile.Path
_CODE = re.compile(r"[^.].*\.(py|pyc|pyd|dll|dylib|so(\.\d+)*)")
_IMPORT = re.compile(
    r"(?:^|[;:])[ \t]*(?:from[ \t]+(\w[\w.]*)[ \t]+import\b|import[ \t]+([\w., \t]+))"
    r"|\bimport_module\(\s*[\"'](\w+)",
    re.MULTILINE,
)
_NEVER_HELPERS = {*sys.stdlib_module_names, "__main__", "stencild"}
_FIRST_IMPORT = IMPORTED_AT - 1  # Seconds. The times of files are coarse.


@dataclass(frozen=True)
class _Module:
    """A top-level module or package, as it was on disk at one moment."""

    digest: str
    imports: frozenset[str]
    modified: float
    salt: str = ""


_loaded: dict[str, _Module] = {}  # As this process imported them, whatever the disk now holds.


class Fingerprint:
    """Make it just before importing the plugin, so that it reads what Python is about to."""

    def __init__(self, module: str) -> None:
        self._top = module.partition(".")[0]
        self._modules: dict[str, _Module] = {}
        self._versions: dict[str, str] = {}
        self._installed_by = _distribution(self._top)
        self._follow(imported=False)

    def digest(self) -> str:
        """The hash. Ask after the import, which may have put more helpers on the path."""
        self._follow(imported=True)
        code = {name: module.digest + module.salt for name, module in self._modules.items()}
        return hashlib.sha256(ascii(sorted((code | self._versions).items())).encode()).hexdigest()

    def covers(self, module: str) -> bool:
        """Whether the module of this dotted name is part of the plugin's code."""
        return module.partition(".")[0] in self._modules

    def is_outdated(self) -> bool:
        """Whether the code on disk is no longer the code that was hashed."""
        return any(_read(name).digest != known.digest for name, known in self._modules.items())

    def _follow(self, imported: bool) -> None:
        names = [self._top]
        for name in names:
            if name not in self._modules and name not in self._versions and _locations(name):
                owner = _distribution(name)
                if owner and owner != self._installed_by:
                    self._versions[name] = owner
                else:
                    self._modules[name] = _as_imported(name, is_new=imported)
            if name in self._modules:
                names += sorted(self._modules[name].imports - {*names})


def _as_imported(name: str, is_new: bool) -> _Module:
    if name not in sys.modules:
        _loaded[name] = _read(name)
    elif name not in _loaded:
        module = _read(name)
        # The program imported it, and it was saved since the program began. Which came first is
        # unknown, so what it computes must not be shared with any other process.
        unsure = not is_new and _FIRST_IMPORT < module.modified <= time.time()
        _loaded[name] = replace(module, salt=secrets.token_hex(16)) if unsure else module
    return _loaded[name]


def _read(name: str) -> _Module:
    digests, imports, modified = [], set[str](), 0.0
    for location in _locations(name):
        for relative, file in _code_files(_opened(location), ""):
            try:
                content = file.read_bytes()
                modified = max(modified, file.stat().st_mtime if isinstance(file, Path) else 0)
            except (OSError, zipfile.BadZipFile):
                continue  # Python cannot import it either.
            digests.append((relative, hashlib.sha256(content).hexdigest()))
            if file.name.endswith(".py"):
                imports.update(_imported_names(content.decode("utf-8-sig", errors="replace")))
    digest = hashlib.sha256(ascii(sorted(digests)).encode()).hexdigest()
    return _Module(digest, frozenset(imports - _NEVER_HELPERS), modified)


def _imported_names(source: str) -> Iterator[str]:
    for match in _IMPORT.finditer(source):
        for clause in match[match.lastindex or 0].split(","):
            yield from re.findall(r"^\s*(\w+)", clause)


def _locations(name: str) -> list[Path]:
    """A top-level module's file, or a package's folders. It is not imported."""
    try:
        spec = find_spec(name)
    except Exception:  # The finder of a zip archive compiles the source, which may be broken.
        return []
    if spec is None:
        return []
    files = [spec.origin] if spec.origin and spec.has_location else []
    return [Path(each) for each in spec.submodule_search_locations or files]


def _opened(path: Path) -> _File:
    """The path itself, or its place in the zip archive that it leads through."""
    archive = next((parent for parent in path.parents if parent.is_file()), None)
    if archive is None or not zipfile.is_zipfile(archive):
        return path
    return zipfile.Path(archive) / path.relative_to(archive).as_posix()


def _code_files(place: _File, relative: str) -> Iterator[tuple[str, _File]]:
    try:
        children: list[_File] | None = [*place.iterdir()] if place.is_dir() else None
    except OSError:
        return
    if children is None and _CODE.fullmatch(place.name) and place.exists():
        yield relative, place
    for child in children or ():
        if child.name != "__pycache__" and not child.name.startswith("."):
            yield from _code_files(child, f"{relative}/{child.name}")


def _distribution(name: str) -> str:
    """The name and version of what installed a module; empty for loose or editable files."""
    listed = re.compile(rf"^{re.escape(name)}[/.]", re.MULTILINE)
    owners = [
        f"{found.name} {found.version}"
        for found in distributions(path=[str(place.parent) for place in _locations(name)])
        if listed.search(found.read_text("RECORD") or "")
    ]
    return ", ".join(sorted(owners))
