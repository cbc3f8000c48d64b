"""`stencild serve`. Its options are the fields of `Settings`."""

from __future__ import annotations

import os
import signal
import tomllib
from dataclasses import Field, fields
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import click

from stencild.cache.limits import format_size, parse_size
from stencild.daemon.settings import Settings


def _size(text: str) -> int:
    try:
        return parse_size(text)
    except ValueError as error:  # Older releases of click would drop its message.
        raise click.BadParameter(str(error)) from error


_SETTINGS = {setting.name: setting for setting in fields(Settings)}
_KINDS: dict[str, dict[str, Any]] = {
    "addresses": {"metavar": "ADDRESS", "multiple": True},
    "names": {"metavar": "NAME", "multiple": True},
    "address": {"metavar": "ADDRESS"},
    "file": {"type": click.Path(dir_okay=False, path_type=Path)},
    "folder": {"type": click.Path(file_okay=False, readable=False, path_type=Path)},
    "switch": {"is_flag": True},
    "size": {"metavar": "SIZE", "type": _size},
    "count": {"metavar": "N", "type": click.IntRange(min=1)},
    "seconds": {"metavar": "SECONDS", "type": click.FloatRange(min=0, max=1e9)},
}


def _option(setting: Field[Any]) -> click.Option:
    kind, default = setting.metadata["kind"], setting.default
    if kind == "size" and isinstance(default, int):
        default = format_size(default)
    return click.Option(
        [f"--{setting.name.replace('_', '-')}"],
        default=default,
        show_default=True,
        envvar=f"STENCILD_{setting.name.upper()}",
        help=setting.metadata["help"],
        **(_KINDS[kind] if kind in _KINDS else {"type": click.Choice(kind, case_sensitive=False)}),
    )


def _read_config(context: click.Context, _: click.Parameter, path: Path | None) -> None:
    """Make the file's values the defaults, which flags and variables override."""
    if path is None:
        return
    try:
        table = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        raise click.BadParameter(f"cannot read {os.fspath(path)!r} as TOML: {error}") from error
    context.default_map = {}
    for key, value in table.items():
        name = key.replace("-", "_")
        if name not in _SETTINGS:
            hint = "".join(f" Did you mean {n}?" for n in get_close_matches(name, _SETTINGS, 1))
            raise click.BadParameter(f"{os.fspath(path)!r} has the unknown setting {key!r}.{hint}")
        context.default_map[name] = _as_flag(_SETTINGS[name].metadata["kind"], key, value, path)


def _as_flag(kind: object, key: str, value: object, config: Path) -> str | list[str]:
    """A value of the file as it would be typed, so that it gets the same checks."""
    if kind == "names" and value == []:
        return []
    if kind in ("addresses", "names"):
        return [str(entry) for entry in (value if isinstance(value, list) and value else [value])]
    is_path = kind in ("file", "folder")
    if not isinstance(value, str if is_path else str | int | float):
        raise click.BadParameter(f"the setting {key!r} cannot be {value!r}.")
    return str(config.parent / Path(str(value)).expanduser() if is_path else value)


@click.command(params=[_option(setting) for setting in _SETTINGS.values()])
@click.option(
    "--config",
    type=click.Path(dir_okay=False, path_type=Path),
    envvar="STENCILD_CONFIG",
    is_eager=True,
    expose_value=False,
    callback=_read_config,
    help="A TOML file of settings.",
)
def command(**values: Any) -> None:
    """Run the daemon until SIGTERM or Ctrl-C. SIGHUP reloads its plugins and secrets.

    It prints "listening on ADDRESS" when it is ready. A flag such as --max-memory overrides the
    variable STENCILD_MAX_MEMORY, which overrides the key max_memory in the --config file.

    \b
    Example:
      stencild serve --listen 127.0.0.1:50051 --cache-dir ~/.cache/stencild
    """
    # gRPC's core logs in a format of its own, of things that are reported here anyway.
    # But only it knows of refused handshakes.
    talk = values["log_level"] == "debug" or values["tls_cert"]
    os.environ.setdefault("GRPC_VERBOSITY", "INFO" if talk else "NONE")
    if hasattr(signal, "SIGHUP"):
        signal.signal(signal.SIGHUP, signal.SIG_IGN)  # Until there is something to reload.
    signal.signal(signal.SIGTERM, lambda *_: os._exit(0))  # Until there is something to drain.
    from stencild.daemon.server import serve

    serve(Settings(**values))
