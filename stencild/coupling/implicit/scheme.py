"""Time windows: whose turn it is, what that solver reads, and when a window is over."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from stencild.core.basis import Floats
from stencild.core.errors import ConvergenceError
from stencild.coupling.implicit.rules import Rules
from stencild.coupling.implicit.waveform import Waveform

_Key = tuple[str, str]  # A solver, and a field that it writes.
_Fields = dict[_Key, Waveform]


@dataclass(frozen=True, eq=False)
class Turn:
    """A solver is to cross a window. A `length` of 0 says that the run is over."""

    start: float
    length: float
    iteration: int  # From 1. In any later one, the solver goes back to the window's start.
    reads: dict[str, Waveform]  # The fields that its partner writes.
    warning: str = ""


class Scheme:
    """The iteration between two solvers, on their whole fields. One thread at a time may use it.

    If one solver is `first`, the other reads what that one has just written, and only the other's
    fields are accelerated. Otherwise both work at once, and all fields are.
    """

    def __init__(self, rules: Rules, initial: Mapping[str, Mapping[str, Floats]]) -> None:
        self._rules = rules
        self._solvers = list(initial)
        self._leaders = self._solvers if rules.first is None else [rules.first]
        self._guess: _Fields = {
            (solver, name): Waveform.line(values, values)
            for solver, fields in initial.items()
            for name, values in fields.items()
        }
        self._unknowns = [key for key in self._guess if key[0] != rules.first]
        self._outcome: _Fields = {}
        self._finished: set[str] = set()
        self._accelerator = rules.accelerator()
        self._layout: _Fields = {}  # The unknowns' times and shapes in the accelerator's vectors.
        self._size = {key: _rms(wave.values) for key, wave in self._guess.items()}
        self._scale = dict.fromkeys(self._guess, 0.0)  # The largest change so far.
        self._warnings = dict.fromkeys(self._solvers, "")
        self._window, self._iteration = 0, 1

    @property
    def nbytes(self) -> int:
        """The size of the fields and of the accelerator's history."""
        waves = (*self._guess.values(), *self._outcome.values(), *self._layout.values())
        return self._accelerator.nbytes + sum(wave.values.nbytes for wave in waves)

    @property
    def place(self) -> str:
        """Where the run is, in words."""
        start, length = self._rules.span(self._window)
        return f"iteration {self._iteration} of the window from {start:g} to {start + length:g}"

    def begin(self) -> dict[str, Turn]:
        """The first turns, by solver."""
        return self._turns(self._leaders, self._guess)

    def submit(self, solver: str, times: Floats, fields: Mapping[str, Floats]) -> dict[str, Turn]:
        """Take a solver's samples after the window's start, and return the turns that follow.

        Raises:
            ConvergenceError: The window does not converge.
        """
        for name, samples in fields.items():
            if not np.isfinite(samples).all():
                raise self._diverged(f"{solver!r} wrote a value of {name!r} that is not finite")
            values = np.concatenate([self._guess[solver, name].values[:1], samples])
            self._outcome[solver, name] = Waveform(np.append(0.0, times), values)
        self._finished.add(solver)
        if waiting := [other for other in self._solvers if other not in self._finished]:
            return self._turns(waiting if solver == self._rules.first else [], self._outcome)
        with np.errstate(over="ignore", invalid="ignore"):
            self._conclude()
        self._outcome, self._finished = {}, set()
        is_over = self._window == self._rules.windows
        return self._turns(self._solvers if is_over else self._leaders, self._guess)

    def _turns(self, solvers: list[str], fields: _Fields) -> dict[str, Turn]:
        turns = {}
        for solver in solvers:
            reads = {name: wave for (writer, name), wave in fields.items() if writer != solver}
            span, warning = self._rules.span(self._window), self._warnings[solver]
            turns[solver] = Turn(*span, self._iteration, reads, warning)
            self._warnings[solver] = ""
        return turns

    def _conclude(self) -> None:
        """End an iteration: either repeat the window with a better guess, or accept it."""
        rules = self._rules
        if rules.scheme == "implicit":
            problem = self._disagreement()
            guess, outcome = self._vectors()
            if problem and self._iteration < rules.max_iterations:
                self._repeat(guess, outcome)
                return
            if problem:
                message = f"The coupling has not converged in {self.place}: {problem}. {_ADVICE}"
                if rules.on_failure == "raise":
                    raise ConvergenceError(message)
                self._warnings = dict.fromkeys(self._solvers, message)
            self._accelerator.end_window(guess, outcome)
        self._window, self._iteration = self._window + 1, 1
        for key, wave in self._outcome.items():
            self._size[key] = max(self._size[key], _rms(wave.values[1:]))
            self._guess[key] = Waveform.line(wave.values[-1], wave.values[-1])

    def _disagreement(self) -> str:
        """The field that is furthest from converged, in words; nothing if all are converged."""
        excesses = []
        for key, wave in self._outcome.items():
            change = _rms(wave.values[1:] - self._guess[key].at(wave.times[1:]))
            size = max(self._size[key], _rms(wave.values[1:]))
            if not np.isfinite(change + size):
                raise self._diverged(f"{key[1]!r} of {key[0]!r} has overflowed")
            allowed = self._rules.allowed_change(key[1], size)
            self._scale[key] = max(self._scale[key], change, allowed)
            if change > allowed:
                words = f"{key[1]!r} of {key[0]!r} changed by {change:.3g}, where {allowed:.3g}"
                excesses.append((allowed / change, f"{words} is allowed"))
        return min(excesses)[1] if excesses else ""

    def _vectors(self) -> tuple[Floats, Floats]:
        """The unknowns' guess and outcome, at the times of the window's first iteration."""
        if self._iteration == 1:
            layout = {key: self._outcome[key] for key in self._unknowns}
            if any(len(w.times) != len(layout[key].times) for key, w in self._layout.items()):
                self._accelerator = self._rules.accelerator()  # Its history no longer fits.
            self._layout = layout
        return _flat(self._guess, self._layout), _flat(self._outcome, self._layout)

    def _repeat(self, guess: Floats, outcome: Floats) -> None:
        self._guess = dict(self._outcome)
        if self._layout:
            sizes = [wave.values[1:].size for wave in self._layout.values()]
            scales = np.array([self._scale[key] or 1.0 for key in self._layout])
            weights = np.repeat(1 / (scales * np.sqrt(np.maximum(sizes, 1))), sizes)
            improved = self._accelerator.improve(guess, outcome, weights)
            self._guess.update(_shaped(improved, self._layout))
        self._iteration += 1

    def _diverged(self, symptom: str) -> ConvergenceError:
        return ConvergenceError(f"The coupling has diverged in {self.place}: {symptom}. {_ADVICE}")


_ADVICE = (
    "Check that each solver restores its whole state, and solves more exactly than the tolerance. "
    "Then try acceleration 'iqn-ils', a smaller relaxation, or more max_iterations."
)


def _rms(values: Floats) -> float:
    largest = float(np.abs(values).max(initial=0.0))
    return largest and largest * float(np.sqrt(np.mean(np.square(values / largest))))


def _flat(fields: _Fields, layout: _Fields) -> Floats:
    """The samples after the start, at the layout's times, as one vector."""
    pieces = [fields[key].on(wave.times).values[1:].ravel() for key, wave in layout.items()]
    return np.concatenate([np.empty(0), *pieces])


def _shaped(vector: Floats, layout: _Fields) -> _Fields:
    """The inverse of `_flat`."""
    fields, used = {}, 0
    for key, wave in layout.items():
        later = vector[used : used + wave.values[1:].size].reshape(wave.values[1:].shape)
        fields[key] = Waveform(wave.times, np.concatenate([wave.values[:1], later]))
        used += later.size
    return fields
