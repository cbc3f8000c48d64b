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
    """The base class of every error that stencild raises.

    Attributes:
        cause: What is wrong.
        remedies: A tuple of the things that you can do about it, where there is a choice.
        rows: The numbers of the targets that the error is about, if there are any.

    Example:
        >>> try:
        ...     stencild.stencils([0.0, 1.0], "dxx")  # Two points cannot give a curvature.
        ... except stencild.StencildError as error:
        ...     print(type(error).__name__, error.rows)
        DegenerateError [0, 1]
    """


class InputError(StencildError, ValueError):
    """An argument or a file is wrong. The message names the cause and the remedy.

    It is also a `ValueError`.

    Example:
        >>> try:
        ...     stencild.stencils(np.linspace(0, 1, 20), "dx", degree=9)
        ... except stencild.InputError as error:
        ...     print(error)
        degree must be ...
    """


class DegenerateError(StencildError, _RowsError):
    """The neighbours of some targets do not determine an operator. `rows` lists those targets.

    Example:
        >>> on_a_line = np.column_stack([np.arange(20.0), np.zeros(20)])
        >>> try:
        ...     stencild.stencils(on_a_line, "dy")
        ... except stencild.DegenerateError as error:
        ...     print(len(error.rows))
        20
    """


class PluginError(StencildError):
    """A method's plugin could not be loaded, raised an exception, or broke its contract.

    Example:
        >>> try:
        ...     st = stencild.stencils(np.linspace(0, 1, 20), "dx", method="svd")
        ... except stencild.PluginError:  # Fall back to the default method.
        ...     st = stencild.stencils(np.linspace(0, 1, 20), "dx")
        >>> st.shape
        (20, 20)
    """


class LimitError(StencildError):
    """The work would exceed a limit. The message names the setting that raises the limit.

    Example:
        >>> metres = np.random.default_rng(0).random((50_000, 2))
        >>> try:
        ...     stencild.stencils(metres, "dx", radius=20)  # The radius is in millimetres.
        ... except stencild.LimitError:
        ...     print("too much memory")
        too much memory
    """


class CancelledError(StencildError):
    """The caller gave up before the work was done."""


class ConvergenceError(StencildError):
    """Two coupled solvers did not come to agree within a time window.

    Example:
        These solvers never agree, because each writes one more than it reads.

        >>> from concurrent.futures import ThreadPoolExecutor
        >>> def solver(name, partner):
        ...     client.register(name, np.linspace(0, 1, 5))
        ...     settings = {"window": 1, "end": 1, "max_iterations": 3, "acceleration": "none"}
        ...     start = {"u": np.zeros(5)}
        ...     with client.couple(name, partner, writes=start, reads="u", **settings) as run:
        ...         while run.ongoing:
        ...             run.advance(run.remaining, {"u": run.read("u") + 1})
        >>> with ThreadPoolExecutor() as pool:
        ...     runs = [pool.submit(solver, "a", "b"), pool.submit(solver, "b", "a")]
        >>> [isinstance(run.exception(), stencild.ConvergenceError) for run in runs]
        [True, True]
    """


class PartnerError(StencildError):
    """Another process of a coupled run stopped before the end.

    Example:
        The first solver leaves the run without taking a step.

        >>> from concurrent.futures import ThreadPoolExecutor
        >>> def join(name, partner):
        ...     client.register(name, np.linspace(0, 1, 5))
        ...     start = {"u": np.zeros(5)}
        ...     return client.couple(name, partner, writes=start, reads="u", window=1, end=1)
        >>> with ThreadPoolExecutor() as pool:
        ...     leaves, stays = pool.map(join, ["c", "d"], ["d", "c"])
        >>> leaves.close()
        >>> try:
        ...     stays.advance(1, {"u": np.ones(5)})
        ... except stencild.PartnerError:
        ...     print("the partner has gone")
        the partner has gone
    """


class WeakStencilWarning(_RowsError, UserWarning):  # noqa: N818
    """Some rows are exact on polynomials, but they amplify errors or extrapolate.

    A call gives at most one such warning. It has `cause`, `remedies` and `rows`, as an error does.

    Example:
        >>> import warnings
        >>> with warnings.catch_warnings(record=True) as caught:
        ...     warnings.simplefilter("always", stencild.WeakStencilWarning)
        ...     st = stencild.stencils(np.linspace(0, 1, 20), "dx", targets=[0.5, 30.0])
        >>> caught[0].message.rows
        [1]
    """
