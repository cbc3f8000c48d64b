"""The names that people give to coordinates and to the components of vectors."""

from __future__ import annotations

import re
import unicodedata

_UNITS = re.compile(r"\s*[(\[{].*$|\s*[/,].*$|\s+in\s+\S+$", re.DOTALL)
_SEPARATORS = re.compile(r"[\s_.:\-]+")
_UNIT_SUFFIX = r"(?:_(?:[kcmunμ]?m|ft|in|met(?:er|re)s?|deg(?:rees?)?(?:_?[en])?|dd|°[en]?))?"
_POSITION = r"(?:points?|coord(?:inate)?s?|pos(?:itions?)?|utm|xyz?)"


def _cartesian(letter: str) -> str:
    return rf"{letter}|{letter}_?{_POSITION}|{_POSITION}_?{letter}"


_FAMILIES = {
    "x/y/z": [_cartesian(letter) for letter in "xyz"],
    "lon/lat": [r"(?:decimal_?)?(?:lon|long|lng|longitude)", r"(?:decimal_?)?(?:lat|latitude)"],
    "easting/northing": [r"(?:utm_?)?east(?:ings?)?", r"(?:utm_?)?north(?:ings?)?"],
    "points": [rf"{_POSITION}_{axis}" for axis in range(6)],
}
_PATTERNS = [
    (family, axis, re.compile(f"(?:{pattern}){_UNIT_SUFFIX}"))
    for family, patterns in _FAMILIES.items()
    for axis, pattern in enumerate(patterns)
]


def bare_name(name: str) -> str:
    """A name without its case, units and punctuation: `Wind speed (m/s)` is `wind_speed`."""
    folded = unicodedata.normalize("NFKC", name).casefold().strip()
    without_units = _UNITS.sub("", re.sub(r"\[(\d)\]", r":\1", folded))
    return _SEPARATORS.sub("_", without_units).strip("_")


def coordinate_role(name: str) -> tuple[str, int] | None:
    """The family of a usual name for a coordinate, and its axis there."""
    bare = bare_name(name)
    for family, axis, pattern in _PATTERNS:
        if pattern.fullmatch(bare):
            return family, axis
    return None


def component_index(name: str, vector: str) -> int | None:
    """Which component of `vector` a column is, if like `vector:0`, `vector_y` or `vectorZ`."""
    match = re.fullmatch(rf"{re.escape(bare_name(vector))}(?:_(\d+)|_?([xyz]))", bare_name(name))
    if match is None:
        return None
    return int(match[1]) if match[1] else "xyz".index(match[2])
