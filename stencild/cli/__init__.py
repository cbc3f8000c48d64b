"""The command line. Commands import the engine only when they run, so `--help` is instant."""

from __future__ import annotations

import _thread
import errno
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

import click

from stencild.cli.messages import with_flags
from stencild.core.errors import InputError, StencildError
from stencild.core.version import __version__

_COMMANDS = (
    "cache",
    "check-plugin",
    "compile",
    "compute",
    "derive",
    "methods",
    "plot",
    "serve",
    "tune",
)


class _BadInput(click.ClickException):
    exit_code = 2


@contextmanager
def _insistent_interrupts() -> Iterator[None]:
    """Repeat a Ctrl-C that lands in a callback, as of a kernel's loading, where Python drops it."""
    usual = sys.unraisablehook

    def hook(dropped: Any) -> None:
        if issubclass(dropped.exc_type, KeyboardInterrupt):
            threading.Timer(0.05, _thread.interrupt_main).start()
        else:
            usual(dropped)

    sys.unraisablehook = hook
    try:
        yield
    finally:
        sys.unraisablehook = usual


class _Commands(click.Group):
    """Each command is `command` in the module of its name."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = import_module(f"stencild.cli.{cmd_name.replace('-', '_')}").command
        return command

    def invoke(self, ctx: click.Context) -> object:
        try:
            with _insistent_interrupts():
                return super().invoke(ctx)
        except StencildError as error:
            kind = _BadInput if isinstance(error, InputError) else click.ClickException
            command = self.get_command(ctx, ctx.invoked_subcommand or "") or self
            raise kind(with_flags(error.message, command)) from error
        except OSError as error:
            if error.errno == errno.EPIPE:
                raise  # The reader has gone, as `head` does, and click leaves quietly.
            cause = error.strerror or str(error)
            where = f"{error.filename}: " if error.filename else ""
            raise click.ClickException(f"{where}{cause}.") from error
        except MemoryError as error:
            raise click.ClickException(
                "Out of memory. Use fewer points or neighbours, or a lower --degree."
            ) from error


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="stencild")
def main() -> None:
    """Finite-difference weights on point clouds.

    \b
    Example:
      stencild derive survey.csv --field depth --op grad -o slope.csv
      stencild plot slope.csv -o slope.png
    """
