"""Ways to read a line as column names, those of particular programs included."""

from __future__ import annotations

import re
from collections.abc import Iterator

_LABEL = re.compile(r"(?i)\s*(?:(?:columns?|fields|variables|format|header|legend)\s*[:=]|\*)")
_UNITS = r"(?:\((?:[^()]|\([^()]*+\))*+\)|\[[^\[\]]*+\])"
_PARAMETER = r"[\w.]++=[^\s,]++"
_NAME = re.compile(
    rf"""(?:"[^"]*+"|'[^']*+'|[^\s(\[]++)(?:\s*+{_UNITS})*+"""
    rf"(?:\s@\s(?:\d+:\s)?{_PARAMETER}(?:[,;]\s{_PARAMETER})*+)?"  # COMSOL's `T (K) @ t=0.5`.
)
_DAVIS = re.compile(r'\w+ [\w.]+ [23](?:D-vector|C vector field|D-scalar| ?scalar field)\b[^"]*')


def unlabelled(line: str) -> str:
    """The line without a start such as `Format:`."""
    label = _LABEL.match(line)
    return line[label.end() :] if label else line


def spaced_names(line: str) -> Iterator[list[str]]:
    """Names that white space separates, although they may hold spaces themselves."""
    line = re.sub(r"\bE & N (\S+)", r"E_\1 N_\1", line)  # GLOBK's GPS velocities.
    line = re.sub(r"\bH (Rate|adj\.)", r"H_\1", line)
    yield [name.replace('"', "") for name in _NAME.findall(line)]
    yield re.split(r"\s{2,}|\t|,\s*", line.strip().replace('"', ""))


def banner_names(line: str, width: int) -> list[str] | None:
    """The names in the banner of LaVision's DaVis, or of a program that imitates it."""
    if not line.startswith("DaVis ") and not _DAVIS.match(line):
        return None
    quoted = re.findall(r'"([^"]*)"', line)
    if len(quoted) != 6 or '";"' in line or '"\t"' in line:
        return quoted if len(quoted) == width else None
    # Versions 7 and 8 give only a quantity and a unit for x, for y, and for all that follows.
    names = {3: "x y value", 4: "x y u v", 5: "x y u v w", 6: "x y z u v w"}.get(width, "").split()
    units = [quoted[{"x": 1, "y": 3, "z": 3}.get(name, 5)].strip("[]") for name in names]
    return [f"{n} [{unit}]" if unit else n for n, unit in zip(names, units, strict=True)] or None


def declared_fills(lines: list[str]) -> list[str]:
    """The numbers that lines such as `# NODATA_value = -9999` declare to stand for no value."""
    declaration = re.compile(
        r"(?i)\b(?:no[_ ]?data|_?fill|missing|bad|null|undef)[_ ]?(?:value|flag|data)?s?"
        r"""["']?[ \t:=,;]++["']?([-+]?\d+(?:\.\d*)?(?:e[-+]?\d+)?)["',;\s]*$"""
    )
    found = (declaration.search(line[:200]) for line in lines)
    # "missing: 12" counts something. A fill is negative or large.
    return [each[1] for each in found if each and not 0 <= float(each[1]) < 999]
