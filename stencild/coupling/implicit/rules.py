"""The rules of a coupled run. Either solver may give a setting; if both do, they must agree."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from math import ceil
from typing import Any

from stencild.core.errors import InputError
from stencild.coupling.implicit.acceleration import Aitken, Constant, QuasiNewton
from stencild.coupling.implicit.settings import PER_FIELD, TIMEOUTS, Given
from stencild.coupling.implicit.waveform import SAME_TIME


@dataclass(frozen=True)
class Rules:
    """Checked settings. docs/implicit.md explains them."""

    window: float
    end: float
    start: float = 0.0
    first: str | None = None
    scheme: str = "implicit"
    tolerance: float = 1e-6
    absolute_tolerance: float = 0.0
    max_iterations: int = 50
    on_failure: str = "raise"
    acceleration: str = "iqn-ils"
    relaxation: float = 0.1
    reuse: int = 8
    filter: float = 1e-3
    by_field: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def agreed(cls, givens: Iterable[Given], fields: Mapping[str, Iterable[str]]) -> Rules:
        """From every rank's `checked_settings`, and the fields that each solver writes."""
        merged: dict[str, Any] = {}
        for given in givens:
            for name, value in given.items():
                if name not in TIMEOUTS and merged.setdefault(name, value) != value:
                    raise InputError(
                        f"The setting {name!r} is given as both {merged[name]!r} and {value!r}. "
                        "Give the same value everywhere, or let one solver alone give it."
                    )
        if absent := {"window", "end"} - set(merged):
            raise InputError(f"Neither solver gives the setting {max(absent)!r}. Give it in one.")
        by_field = {name: merged.pop(name) for name in list(merged) if "." in name}
        written = {name for names in fields.values() for name in names}
        for name in by_field:
            if name.partition(".")[2] not in written:
                raise InputError(
                    f"The setting {name!r} names a field that neither solver writes. "
                    f"The fields are {sorted(written)}."
                )
        rules = cls(**merged, by_field=by_field)
        if rules.first not in (None, *fields):
            raise InputError(f"first must name one of {sorted(fields)}, not {rules.first!r}.")
        if not 0 < (rules.end - rules.start) / rules.window < 2**53:
            raise InputError(
                f"end is {rules.end:g}. It must come after start, {rules.start:g}, by a countable "
                f"number of windows of {rules.window:g}."
            )
        return rules

    @property
    def windows(self) -> int:
        """How many there are. The last may be shorter than the others."""
        count = (self.end - self.start) / self.window
        return max(ceil(count - max(SAME_TIME, 1e-14 * count)), 1)

    def span(self, number: int) -> tuple[float, float]:
        """The start and the length of a window, numbered from 0. Past the last, the length is 0."""
        if number >= self.windows:
            return self.end, 0.0
        start = self.start + number * self.window
        is_short = number == self.windows - 1 and self.end - start < self.window * (1 - SAME_TIME)
        return start, self.end - start if is_short else self.window

    def allowed_change(self, name: str, size: float) -> float:
        """How much a field of this size may change in an iteration that has converged."""
        relative, absolute = (
            float(self.by_field.get(f"{kind}.{name}", getattr(self, kind))) for kind in PER_FIELD
        )
        return max(relative * size, absolute)

    def accelerator(self) -> Constant:
        """A new one."""
        if self.acceleration == "iqn-ils":
            return QuasiNewton(self.relaxation, self.reuse, self.filter)
        if self.acceleration == "aitken":
            return Aitken(self.relaxation)
        return Constant(1.0 if self.acceleration == "none" else self.relaxation)
