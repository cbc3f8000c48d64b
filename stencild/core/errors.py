"""The errors and the warning that stencild raises."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from stencild.core.messages import Message


class _ExplainedError(Exception):
    """The fields of an error or a warning."""

    rows: Sequence[int] = ()
    """The targets that it is about, if any."""

    @property
    def message(self) -> Message:
        """Its text, which a front end can word in its own terms."""
        given = self.args[0] if len(self.args) == 1 else None
        return Message.of(given if isinstance(given, str) else str(self))

    @property
    def cause(self) -> str:
        """What is wrong; the whole text if that does not list remedies apart."""
        return self.message.cause

    @property
    def remedies(self) -> tuple[str, ...]:
        """What can be done about it."""
        return self.message.remedies


class _RowsError(_ExplainedError):
    def __init__(self, message: str = "", rows: Iterable[int] = ()) -> None:
        super().__init__(message)
        self.rows: list[int] = list(map(int, rows))


class StencildError(_ExplainedError):
    """Base of every error that stencild raises."""


class InputError(StencildError, ValueError):
    """An argument or a file is wrong. The message names the cause and the remedy."""


class DegenerateError(StencildError, _RowsError):
    """Some neighbourhoods do not determine an operator. `rows` lists their targets."""


class PluginError(StencildError):
    """A method plugin could not be loaded, raised, or broke its contract."""


class LimitError(StencildError):
    """The work exceeds a configured limit. The message names the setting."""


class CancelledError(StencildError):
    """The caller gave up before the work was done."""


class ConvergenceError(StencildError):
    """Two coupled solvers did not come to agree within a time window."""


class PartnerError(StencildError):
    """Another process of a coupled run has stopped before the end."""


class WeakStencilWarning(_RowsError, UserWarning):  # noqa: N818
    """Some rows are exact on polynomials, yet amplify errors or extrapolate."""
