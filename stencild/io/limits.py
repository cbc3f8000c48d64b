"""How much a file may ask of the readers."""

from __future__ import annotations

from dataclasses import dataclass

from stencild.core.errors import InputError

MEGABYTE = 1_000_000


@dataclass(frozen=True)
class ReadLimits:
    """Each is set by the flag of its name."""

    max_columns: int = 20_000
    max_line: int = 16
    """Megabytes in one line of a text table."""
    max_inflated: int = 2_000
    """Megabytes that compressed contents unpack to."""

    def check_columns(self, count: int, source: str) -> None:
        """Refuse a table that is too wide."""
        if count > self.max_columns:
            raise InputError(
                f"{source} has {count:,} columns, above the limit of {self.max_columns:,}. Give "
                "one point on each row, or raise --max-columns."
            )

    def check_line(self, length: int, place: str) -> None:
        """Refuse a line that is too long."""
        if length > self.max_line * MEGABYTE:
            raise InputError(
                f"{place} is {length / MEGABYTE:,.1f} MB long, above the limit of "
                f"{self.max_line:,} MB. Give one point on each line, or raise --max-line."
            )

    def check_inflated(self, size: int, source: str) -> None:
        """Refuse contents that are too large once unpacked."""
        if size > self.max_inflated * MEGABYTE:
            raise InputError(
                f"{source} inflates to more than the limit of {self.max_inflated:,} MB. If there "
                "is memory for it, raise --max-inflated."
            )
