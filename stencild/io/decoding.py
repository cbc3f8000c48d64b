"""From the bytes of a text file to its text."""

from __future__ import annotations

import codecs
import re

from stencild.core.errors import InputError

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),  # It begins as UTF-16's does, so it comes first.
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
]
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_SAMPLE = 1 << 16
# Those that programs still write. Given rare ones too, the detector often prefers one of them.
_CODE_PAGES = [
    "cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp866",
    "cp874", "koi8_r", "cp932", "euc_jp", "gb18030", "big5", "cp949",
]  # fmt: skip


def decode_start(data: bytes) -> str:
    """Well enough to tell a format by, even if the data are binary or stop in a character."""
    text = data.decode(_marked_encoding(data) or _wide_encoding(data) or "latin-1", "replace")
    return re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff"))


def decode(data: bytes, source: str, encoding: str | None, notes: list[str]) -> str:
    """The text, with every line ending as a newline."""
    encoding = _marked_encoding(data) or encoding or _wide_encoding(data)
    if encoding is None:
        _refuse_binary(data[:_SAMPLE].decode("latin-1"), source)
        try:
            text = data.decode("utf-8")
        except UnicodeDecodeError:
            text = _not_utf8(data, source, notes)
    else:
        text = _decode(data, source, encoding)
        _refuse_binary(text[:_SAMPLE], source)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{source} is damaged: line {line} holds binary zeros. Copy it again.")
    return text.lstrip("\ufeff").rstrip("\x1a")


def _marked_encoding(data: bytes) -> str | None:
    return next((name for mark, name in _MARKS if data.startswith(mark)), None)


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 without a mark: in a table of digits, every other byte is zero."""
    even, odd = data[0:_SAMPLE:2], data[1:_SAMPLE:2]
    for name, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return name
    return None


def _not_utf8(data: bytes, source: str, notes: list[str]) -> str:
    text = data.decode("utf-8", errors="replace")
    bad = text.count("\ufffd")
    if len(text) - len(text.encode("ascii", errors="ignore")) > 3 * bad:  # Most of it is.
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        notes.append(f"{source} is UTF-8 but for stray bytes, first on line {line}; they are lost.")
        return text
    encoding = _code_page(data)
    notes.append(f"{source} is not UTF-8; read it as {encoding} (--encoding changes that).")
    return _decode(data, source, encoding)


def _code_page(data: bytes) -> str:
    """Western text has a high byte here and there, too few for a detector; others have runs."""
    if re.search(rb"[\x80-\xff]{4}", data):
        from charset_normalizer import from_bytes

        words = b" ".join(re.findall(rb"[\x80-\xff][\x40-\xff ]*", data)[:2000])
        for guess in from_bytes(words, cp_isolation=_CODE_PAGES):
            if _decodes(data, guess.encoding):
                return guess.encoding
    return "cp1252" if _decodes(data, "cp1252") else "latin-1"


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeError:
        return False
    return True


def _decode(data: bytes, source: str, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except LookupError as error:
        raise InputError(
            f"Unknown --encoding {encoding!r}. Give one such as utf-8, cp1252 or shift_jis."
        ) from error
    except UnicodeError as error:
        raise InputError(
            f"{source} is truncated, binary or not {encoding} ({error}). Save it again as UTF-8, "
            "or pass the right --encoding."
        ) from error


def _refuse_binary(sample: str, source: str) -> None:
    if found := _CONTROL.search(sample.rstrip("\0") or sample):
        line = sample.count("\n", 0, found.start()) + 1
        raise InputError(
            f"{source} is binary, and not in a supported format: line {line} holds the byte "
            f"{ord(found[0])}. Save it as CSV, or give a mesh the suffix of its format."
        )
