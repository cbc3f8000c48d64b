"""`stencild methods`: what is installed, here or in a daemon."""

from __future__ import annotations

import json
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import click

from stencild.cli.server import Server, server_options

if TYPE_CHECKING:
    from stencild.core.methods import MethodInfo, Option


@click.command("methods")
@click.option("--json", "as_json", is_flag=True, help="Print a JSON list, one object per method.")
@server_options
def command(as_json: bool, server: Server) -> None:
    """List the methods and their options.

    A plugin that could not be loaded is listed with the reason.

    \b
    Examples:
      stencild methods
      stencild methods --json --server 127.0.0.1:50051
    """
    if server.address is None:
        from stencild.plugin.registry import installed

        methods = installed().describe()
    else:
        with server.connect() as client:
            methods = client.methods()
    if as_json:
        click.echo(json.dumps([_as_object(method) for method in methods], indent=2))
    else:
        click.echo("\n\n".join(map(_as_text, methods)))


def _as_object(method: MethodInfo) -> dict[str, Any]:
    options = [{**asdict(o), "type": type(o.default).__name__} for o in method.options]
    return {**asdict(method), "options": options}


def _as_text(method: MethodInfo) -> str:
    if method.error:
        return f"{method.name} (unusable)\n  {method.error}"
    lines = [method.summary, f"Supports: {', '.join(method.supports) or 'plain values only'}"]
    lines += map(_option_text, method.options)
    wrapped = (click.wrap_text(line, 98, "  ", "      ") for line in lines if line)
    return "\n".join([f"{method.name} (version {method.version})", *wrapped])


def _option_text(option: Option) -> str:
    limits = [
        f"{words} {limit:g}"
        for words, limit in (("at least", option.minimum), ("at most", option.maximum))
        if limit is not None
    ]
    if option.choices:
        limits = [f"one of {', '.join(map(str, option.choices))}"]
    allowed = f" ({', '.join(limits)})" if limits else ""
    return f"--option {option.name}={option.default}{allowed}: {option.help}".rstrip(": ")
