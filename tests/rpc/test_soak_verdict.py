"""The soak tells a leak from a cache that fills, and from peaks."""

import numpy as np
import pytest

from benchmarks.soak import Outcome, growth_once_full

SAMPLES = np.arange(100)


@pytest.mark.parametrize("leak", [0, 300_000])
def test_only_growth_after_the_cache_is_full_counts(leak):
    cached = np.minimum(SAMPLES * 1.5e6, 60e6)  # Nine tenths full at sample 36.
    memory = 300e6 + np.minimum(cached, 54e6) + leak * SAMPLES + 80e6 * (SAMPLES % 9 == 0)
    found = growth_once_full(Outcome(memory=list(memory), cached=list(cached)), 64_000_000)
    assert found == (36, pytest.approx(64 * leak))


@pytest.mark.parametrize("step", [0, 1e5, 6e5])
def test_a_cache_that_is_still_filling_gives_no_verdict(step):
    outcome = Outcome(memory=[300_000_000] * 100, cached=list(step * SAMPLES))
    assert growth_once_full(outcome, 64_000_000) is None
