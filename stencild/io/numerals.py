"""Numbers as people and programs spell them, and which decimal mark a column uses."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

_MISSING = re.compile(
    r"|[-–—?.]|-{2,3}|\*+|n/?a|n\.a\.|<na>|null|none|nil|missing|\\n"
    r"|#(?:n/a|nv|null!|num!|div/0!|value!|ref!)"
    r"|[-+]?(?:nan(?:\(\w*\))?|inf|infinity|1\.#(?:qnan|ind|inf)0*)",
    re.IGNORECASE,
)
_FORTRAN_EXPONENT = re.compile(r"[dDqQ](?=[-+]\d+$)|(?<=[\d.,])[dD](?=\d+$)|(?<=\d)(?=[-+]\d{3}$)")
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[ \u00a0\u202f\u2009'’](?=\d{3}(?!\d))")
_UNSURE = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def _spelling(mark: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+)"
    return re.compile(rf"[-+]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?", re.ASCII)


_SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}
_OTHER = {".": ",", ",": "."}


def is_missing(cell: str) -> bool:
    """Whether a trimmed cell is a usual way of saying that there is no finite value."""
    return _MISSING.fullmatch(cell) is not None


def is_number(cell: str) -> bool:
    """Whether a trimmed cell is a number with either decimal mark."""
    return bool(_marks_that_fit(_tidy(cell)))


@dataclass(frozen=True)
class Notation:
    """How one column spells its numbers."""

    mark: str = "."
    grouped: bool = False
    """Whether the other mark is known to group thousands, so that `1,234` is not in doubt."""

    def plain(self, cell: str) -> str | None:
        """The same digits as Python spells them, or None if the cell is not such a number."""
        text, other = _tidy(cell), _OTHER[self.mark]
        if not _SPELLINGS[self.mark].fullmatch(text):
            return None
        if other in text and not self.grouped and _UNSURE.fullmatch(text):
            return None
        return text.replace(other, "").replace(",", ".")


def notations(columns: Sequence[Sequence[str]], likely: str) -> tuple[list[Notation], bool]:
    """Each column's notation, and whether any cell settled it. `likely` is the mark otherwise.

    A column's own cells decide first, then those of the other columns.
    """
    evidence = [_evidence(cells) for cells in columns]
    marks = {found.mark for found in evidence if found}
    shared = next(iter(marks)) if len(marks) == 1 else likely
    grouped = {found.mark for found in evidence if found and found.grouped}
    chosen = [found.mark if found else shared for found in evidence]
    return [Notation(mark, mark in grouped) for mark in chosen], bool(marks)


def _evidence(cells: Sequence[str]) -> Notation | None:
    """What the first cell that only one mark fits says."""
    joined = "".join(cells)
    if "." not in joined and "," not in joined:
        return None
    for cell in cells:
        if ("." in cell or "," in cell) and len(marks := _marks_that_fit(_tidy(cell))) == 1:
            mark, other = marks[0], _OTHER[marks[0]]
            grouped = other in joined and any(
                other in text and _marks_that_fit(_tidy(text)) == marks for text in cells
            )
            return Notation(mark, grouped)
    return None


def _marks_that_fit(text: str) -> list[str]:
    return [mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(text)]


def _tidy(cell: str) -> str:
    text = _SPACED_THOUSANDS.sub("", cell.strip("'").replace("\u2212", "-"))
    # Without a mark or a signed D, `12-345` and `1d3` are likelier to be labels.
    if "." in text or "," in text or "D+" in text.upper() or "D-" in text.upper():
        return _FORTRAN_EXPONENT.sub("E", text)
    return text
