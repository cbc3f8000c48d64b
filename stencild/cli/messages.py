"""What the command line says on standard error, in its own terms."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager

import click

from stencild.core import progress
from stencild.core.messages import Field, Message, Setting


def with_flags(message: Message, command: click.Command) -> str:
    """A message with the command's flags in place of arguments. Any other is a method's option."""
    flags = {f for each in command.get_params(click.Context(command)) for f in each.opts}

    def word(field: Field) -> str | Field:
        if not isinstance(field, Setting):
            return field
        flag = "--curve" if field == ("surface", "curve") else f"--{field.name.replace('_', '-')}"
        if flag not in flags:
            return field if field.value is None else f"--option {field.name}={field.value}"
        is_switch = field.value is None or field.value is True or flag == "--curve"
        return flag if is_switch else f"{flag} {field.value}"

    return message.worded(word)


def with_places(message: str, place: Callable[[int], str]) -> Message:
    """A message about targets, with their place in the file in place of their index."""
    return Message.of(message).worded(
        lambda field: field if isinstance(field, Setting) else field.placed(place(field.first))
    )


def say(message: str) -> None:
    """Tell the user something that is not the result."""
    click.echo(message, err=True)


def tally(counts: Mapping[str, int]) -> str:
    """`3,700 OK, 29 GROWN`."""
    return ", ".join(f"{count:,} {name}" for name, count in counts.items() if count)


def progress_bar(
    total: int, doing: str, hidden: bool = False
) -> AbstractContextManager[progress.Progress]:
    """A function to call with each further count. A bar shows on a terminal, for long work."""
    return progress.progress_bar(total, doing, leave=False, delay=0.5, disable=hidden or None)
