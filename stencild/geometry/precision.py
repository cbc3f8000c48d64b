"""How finely coordinates were given. It is read from their values, so it survives any file."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stencild.core.basis import Floats
from stencild.core.cloud import Cloud

_SAMPLE = 64
_MOST_DIGITS = 12  # More than these are as good as a float64.
_LEAST_SIGNIFICANT = 4  # Numbers with fewer were chosen to be round, and not rounded.


@dataclass(frozen=True, eq=False)
class Precision:
    """The steps between the numbers that a cloud's coordinates could have been."""

    decimal: Floats  # Per axis, the last decimal place; 0 if there is none.
    significant: int  # How many decimal digits each has; 0 if there is no such limit.
    single: bool  # Whether all are float32 values.
    unit: Floats  # What the coordinates have since been divided by.

    @classmethod
    def of(cls, cloud: Cloud) -> Precision | None:
        """None for coordinates with every digit of a float64."""
        if cls not in cloud.kept:
            unit = np.ones(cloud.points.shape[1]) if cloud.body.unit is None else cloud.body.unit
            sample = cloud.points[:: 1 + len(cloud) // _SAMPLE] * unit
            found = None if _has_every_digit(sample) else _measured(sample, unit)
            if found is not None and len(cloud) >= _SAMPLE:  # A larger sample may deny it.
                found = _measured(cloud.points[:: 1 + len(cloud) // _SAMPLE**2] * unit, unit)
            cloud.kept[cls] = found
        return cloud.kept[cls]  # type: ignore[no-any-return]

    def steps(self, points: Floats) -> Floats:
        """The step in each coordinate of `(n, d)` points."""
        sizes = np.abs(points * self.unit)
        steps = np.broadcast_to(self.decimal, sizes.shape)
        if self.single:
            steps = np.maximum(steps, np.spacing(sizes.astype(np.float32)))
        if self.significant:
            steps = np.maximum(steps, _leading(sizes) * 10.0 ** (1 - self.significant))
        return np.asarray(steps / self.unit)


def _has_every_digit(points: Floats) -> bool:
    """A quick answer for most clouds: one point that no kind of rounding can have given."""
    for x in np.abs(points[len(points) // 2 :][:1]).ravel().tolist():
        nearest = float(f"{x:.{_MOST_DIGITS}g}"), float(np.float32(min(x, 1e38)))
        if min(abs(x - rounded) for rounded in nearest) <= 1e-14 * x:
            return False
    return True


def _measured(points: Floats, unit: Floats) -> Precision | None:
    with np.errstate(all="ignore"):
        single = bool((abs(points.astype(np.float32) - points) <= 1e-15 * abs(points)).all())
        single &= bool((points % 1).any())  # Whole numbers are exact in any type.
        largest = _leading(np.abs(points).max(axis=0, initial=0.0))
        places = _places(points / largest)
        decimal = np.where(places < _MOST_DIGITS, largest * 10.0**-places, 0.0)
        digits = int(_places((points / _leading(np.abs(points))).reshape(-1, 1))[0]) + 1
    significant = digits if _LEAST_SIGNIFICANT <= digits <= _MOST_DIGITS else 0
    decimal = np.where(np.ptp(points, axis=0) > 0, decimal, 0.0) if len(points) else decimal
    if not (single or significant or decimal.any()):
        return None
    return Precision(decimal, significant, single, unit)


def _leading(sizes: Floats) -> Floats:
    """The power of ten of each number's first digit."""
    return np.asarray(10.0 ** np.floor(np.log10(np.maximum(sizes, 1e-300))))


def _places(numbers: Floats) -> Floats:
    """For each column of numbers below 10, the decimal places that all of them need."""
    shifted = numbers * 10.0 ** np.arange(_MOST_DIGITS)[:, None, None]
    whole = (abs(shifted - np.rint(shifted)) <= 2e-15 * abs(shifted)).all(axis=1)
    return np.where(whole.any(axis=0), whole.argmax(axis=0), _MOST_DIGITS).astype(float)
