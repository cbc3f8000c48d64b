"""A field over one time window."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stencild.core.basis import Floats

SAME_TIME = 1e-9
"""Times that differ by less than this fraction of a window are the same."""


@dataclass(frozen=True, eq=False)
class Waveform:
    """Samples, joined by straight lines."""

    times: Floats  # (samples,), in windows, rising from 0 to 1
    values: Floats  # (samples, n) or (samples, n, components)

    @classmethod
    def line(cls, first: Floats, last: Floats) -> Waveform:
        """From the values at the two ends."""
        return cls(np.array([0.0, 1.0]), np.stack([first, last]))

    def at(self, times: Floats) -> Floats:
        """The values at each of these times, which lie in the window."""
        after = np.clip(np.searchsorted(self.times, times), 1, len(self.times) - 1)
        start, end = self.times[after - 1], self.times[after]
        share = ((times - start) / (end - start)).reshape(-1, *[1] * (self.values.ndim - 1))
        return np.asarray((1 - share) * self.values[after - 1] + share * self.values[after])

    def on(self, times: Floats) -> Waveform:
        """The waveform sampled at other times."""
        return self if np.array_equal(times, self.times) else Waveform(times, self.at(times))
