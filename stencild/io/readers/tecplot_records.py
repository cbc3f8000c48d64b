"""The records of a Tecplot ASCII file: its variables, and each zone's settings and numbers."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from stencild.core.basis import Floats
from stencild.io.numerals import Notation, is_missing

_RECORDS = (
    r"(?:ZONE|TEXT|GEOMETRY|CUSTOMLABELS|DATASETAUXDATA|VARAUXDATA)(?![\w=])"
    r'|(?:TITLE|VARIABLES|FILETYPE)\s*=|VARIABLES(?=\s*")'
)
_RECORD = re.compile(_RECORDS, re.IGNORECASE)
_NEXT_RECORD = re.compile(rf"\n[ \t]*(?=[ZTGCDVF])(?:{_RECORDS})", re.IGNORECASE)
_START = re.compile(
    r"^[ \t]*(?:TITLE\s*=|VARIABLES\s*[=\"]|ZONE(?:[ \t]*$|[ \t,]+\w+[ \t]*=))",
    re.IGNORECASE | re.MULTILINE,
)
_GAP = re.compile(r"(?:[\s,]|\\\n|#[^\n]*)*+")
_QUOTED = r'"(?:[^"\\\n]|\\"(?=[^\n"]*"(?![^\s,]))|\\)*+"|\'[^\'\n]*\''
_SETTING = re.compile(
    rf"(?:AUXDATA\s+)?([A-Z][\w.]*+)\s*+=\s*+({_QUOTED}|\([^()]*+\)|[^\s,]*)", re.IGNORECASE
)
_NAME = re.compile(rf"{_QUOTED}|[^\s,]+(?:[ \t]+(?:\[[^\[\]\n]*+\]|\([^()\n]*+\)))?")
_NUMBER = re.compile(r"[-+]?(?:\.?\d|nan\b|inf)|\*", re.IGNORECASE)
_WORD = re.compile(rf"{_QUOTED}|\S+")
_CHUNK = 1 << 22


@dataclass(frozen=True)
class Zone:
    """One `ZONE` record, with the text of its numbers."""

    settings: dict[str, str]
    body: str

    def get(self, *names: str, default: str = "") -> str:
        """The first of some settings that the zone has, in upper case."""
        return next((self.settings[n].upper() for n in names if n in self.settings), default)

    def count(self, *names: str, default: int = 0) -> int:
        """A setting that is a whole number."""
        text = self.get(*names, default=str(default))
        if not re.fullmatch(r"\+?\d{1,15}(?:\.0*)?", text):
            raise ValueError(f"{names[0]} is {text!r}, which is not a count")
        return int(float(text))

    def by_variable(self, name: str, count: int) -> dict[int, str]:
        """A setting such as `([1-3,5]=A, [4])`, for each variable that it lists, from 0."""
        found: dict[int, str] = {}
        text = self.get(name)
        for listed, value in re.findall(r"\[([^\[\]]*)\](?:\s*=\s*(\w+))?", text):
            for low, high in re.findall(r"(\d+)(?:\s*-\s*(\d+))?", listed):
                found |= dict.fromkeys(range(int(low) - 1, min(int(high or low), count)), value)
        if "[" not in text:  # `(4=A, 5=A)`, or a value for each variable in turn.
            for index, (number, value) in enumerate(re.findall(r"(?:(\d+)\s*=\s*)?(\w+)", text)):
                found[int(number) - 1 if number else index] = value
        return found


def is_tecplot(text: str) -> bool:
    """Whether the start of a text has Tecplot's variables or a zone, before any row of numbers."""
    start = _START.search(text)
    if start is None or re.search(
        r"(?m)^(?:[ \t,]*[-+]?\.?\d[\d.eE+-]*+){2}", text[: start.start()]
    ):
        return False
    rest = re.sub(r"(?m)^[ \t]*#.*", "", text[start.start() :])
    return bool(re.search(r"(?im)\bVARIABLES\s*[=\"]|^[ \t]*ZONE[\s,]+\w+[ \t]*=", rest))


def records(text: str) -> tuple[list[str], list[Zone]]:
    """The variables' names and the zones. `ValueError` says what is wrong."""
    start = _START.search(text)
    at = start.start() if start else 0
    names: list[str] = []
    zones = []
    settings: dict[str, str] | None = None
    while (at := _skip(text, at)) < len(text):
        record = _RECORD.match(text, at)
        kind = record[0].rstrip("= \t\n").upper() if record else ""
        if kind == "ZONE" and settings is not None:  # It shares all that it has.
            zones.append(Zone(settings, ""))
        if record is None and _starts_numbers(text, at):
            end = _record_after(text, at)
            zones.append(Zone(settings or {}, text[at:end]))
            settings, at = None, end
        elif kind in ("TEXT", "GEOMETRY", "CUSTOMLABELS"):
            at = _record_after(text, at)
        elif record and kind == "VARIABLES":
            earlier, (names, at) = names, _names(text, record.end())
            if zones and names != earlier:
                raise ValueError("its zones do not all have the same VARIABLES")
        elif record and kind == "ZONE":
            settings, at = {}, record.end()
        elif kind in ("TITLE", "FILETYPE") or kind.endswith("AUXDATA"):
            at = _after_remark(text, at)
        elif setting := _SETTING.match(text, at):
            if settings is not None and not re.match(r"(?i)AUXDATA\s", setting[0]):
                settings[setting[1].upper()] = setting[2].strip("\"' ")
            at = setting.end()
        else:  # A word of a title without quotes.
            at = _match(_WORD, text, at).end()
    return names, zones if settings is None else [*zones, Zone(settings, "")]


def _starts_numbers(text: str, at: int) -> bool:
    """A number may also be a word of a title without quotes, as in `T=Zone 1, I=8`."""
    if not _NUMBER.match(text, at):
        return False
    if not text[max(at - 200, 0) : at].rpartition("\n")[2].strip():
        return True
    rest = text[at : at + 200].partition("\n")[0]
    return "=" not in rest and len(rest.split()) > 2


def _match(pattern: re.Pattern[str], text: str, at: int) -> re.Match[str]:
    found = pattern.match(text, at)
    if found is None:
        raise ValueError(f"line {text.count(chr(10), 0, at) + 1} is not understood")
    return found


def _skip(text: str, at: int) -> int:
    return _match(_GAP, text, at).end()


def _record_after(text: str, at: int) -> int:
    found = _NEXT_RECORD.search(text, at)
    return found.start() if found else len(text)


def _after_remark(text: str, at: int) -> int:
    """Past a `NAME = value` that nothing needs. A value without quotes runs to the line's end."""
    remark = re.compile(
        rf"[^=\n]*+\s*=?[ \t]*(?:\s*(?:{_QUOTED})|[^\n]*?(?=\n|\Z|\bVARIABLES\s*=))", re.I
    )
    return _match(remark, text, at).end()


def _names(text: str, at: int) -> tuple[list[str], int]:
    names: list[str] = []
    quoted = False
    while (start := _skip(text, at)) < len(text) and not _RECORD.match(text, start):
        new_line = "\n" in text[at:start]
        if text[start] in "\"'":
            quoted = True
        elif new_line and names and (quoted or _NUMBER.match(text, start)):
            break
        name = _match(_NAME, text, start)
        names.append(_unquoted(name[0]))
        at = name.end()
    return names, at


def _unquoted(name: str) -> str:
    return (name[1:-1].replace('\\"', '"') if name[0] == name[-1] in "\"'" else name).strip()


def numbers(body: str, check_size: Callable[[int], None]) -> Floats:
    """The numbers of a zone. `check_size` is told how many bytes repeats such as `9*0.5` make."""
    parts, size = [np.empty(0)], 0
    for words in _words(body):
        try:
            parts.append(np.array(words, dtype=np.float64))
        except ValueError:
            counts, values = zip(*map(_repeated, words), strict=True)
            size += 8 * sum(counts)
            check_size(size)
            parts.append(np.repeat(values, counts))
    return np.concatenate(parts)


def _words(body: str) -> Iterator[list[str]]:
    if "#" in body:
        body = re.sub(r"#(?!(?i:IND|INF|QNAN))[^\n]*", "", body)
    at = 0
    while at < len(body):
        gap = re.compile(r"[\s,]").search(body, at + _CHUNK)
        end = gap.end() if gap else len(body)
        yield body[at:end].replace(",", " ").split()
        at = end


def _repeated(word: str) -> tuple[int, float]:
    count, star, value = word.partition("*")
    if not (star and count.isdecimal()):
        count, value = "1", word
    try:
        return int(count), float(value)
    except ValueError:
        if (plain := Notation().plain(value)) is None and not is_missing(value):
            raise ValueError(f"{word[:40]!r} is not a number") from None
        return int(count), float(plain or "nan")
