"""Showing how far a long call has got."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from stencild.core.errors import InputError

Progress = Callable[[int], object]


@contextmanager
def progress_bar(total: int, doing: str, **style: Any) -> Iterator[Progress]:
    """A function to call with each further count. `style` is for tqdm."""
    from tqdm import tqdm

    bar = tqdm(total=total, desc=doing, unit=" rows", unit_scale=True, miniters=0, **style)
    done, updating = threading.Event(), threading.Lock()

    def advance(count: int) -> None:
        with updating:
            bar.update(count)

    def tick() -> None:  # Compiling, searching and waiting for a daemon report no counts.
        while not done.wait(0.5):
            advance(0)

    threading.Thread(target=tick, daemon=True).start()
    try:
        yield advance
    finally:
        done.set()
        with updating:
            bar.close()


@contextmanager
def reporting(progress: Any, total: int) -> Iterator[Progress | None]:
    """What `Control.progress` should be for a caller's `progress=`."""
    if callable(progress):
        with _adding_up(progress, total) as report:
            yield report
    elif progress is not None and not isinstance(progress, bool | np.bool_):
        raise InputError(f"progress must be True, False or a function, not {progress!r}.")
    elif progress:
        with progress_bar(total, "Solving") as advance, _adding_up(advance, total) as report:
            yield report
    else:
        yield None


@contextmanager
def _adding_up(progress: Progress, total: int) -> Iterator[Progress]:
    """Pass counts on one at a time, so that they sum to the total if the work succeeds.

    `derive` rounds its counts down when it takes fields in groups, and skips an empty field.
    """
    left, turn = total, threading.Lock()

    def report(count: int) -> None:
        nonlocal left
        with turn:
            if count := min(int(count), left):
                left -= count
                progress(count)

    yield report
    report(left)
