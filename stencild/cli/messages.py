"""What the command line says on standard error, in its own terms."""

from __future__ import annotations

import re
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

import click

# The library's remedies name its arguments. Here the user has flags instead.
_FLAGS: list[tuple[str, str | Callable[[re.Match[str]], str]]] = [
    (r"""on_failure=["'](\w+)["'] or ["'](\w+)["']""", r"--on-failure \1 or --on-failure \2"),
    (r"""\bsurface=["']curve["']""", "--curve"),
    (r"\bsurface=True", "--surface"),
    (r"\((surface|samples)=\)", r"(\1)"),
    (r"""(?<![\w-])on_failure=["'](\w+)["']""", r"--on-failure \1"),
    (r"""(?<![\w'-])(degree|method|neighbors|radius|weight)=["']?([\w.]*\w)["']?""", r"--\1 \2"),
    (r"""(?<![\w'-])(derivative|alpha|tolerance|rcond)=["']?([\w.]*\w)["']?""", r"--option \1=\2"),
    (r"raise radius or neighbors", "raise --radius or --neighbors"),
    (r"smaller radius or fewer neighbors", "smaller --radius or fewer --neighbors"),
    (r"lower the degree", "lower --degree"),
    (r"^(degree|neighbors|normals|period|radius|surface|threads) (must|needs|is|has)", r"--\1 \2"),
    (r"or None if it does not wrap; got .*", "or none if it does not wrap."),
    (r"tls_ca= or tls=True", "--tls-ca or --tls"),
    (r"insecure=True", "--insecure"),
    (r"\b(timeout|token_file|wait)=(?!\w)", lambda match: "--" + match[1].replace("_", "-")),
    (r", or build one with stencild\.D", ""),
]


def with_flags(message: str) -> str:
    """A message from the library, with flags in place of arguments."""
    for pattern, flag in _FLAGS:
        message = re.sub(pattern, flag, message)
    return message


def with_places(message: str, place: Callable[[int], str]) -> str:
    """A message about targets, with their place in the file in place of their index."""
    return re.sub(r"(?<=the first is )target (\d+)", lambda m: place(int(m[1])), message)


def say(message: str) -> None:
    """Tell the user something that is not the result."""
    click.echo(message, err=True)


def tally(counts: Mapping[str, int]) -> str:
    """`3,700 OK, 29 GROWN`."""
    return ", ".join(f"{count:,} {name}" for name, count in counts.items() if count)


@contextmanager
def progress_bar(total: int, doing: str, hidden: bool = False) -> Iterator[Callable[[int], object]]:
    """A function to call with each further count. A bar shows on a terminal, for long work."""
    from tqdm import tqdm

    bar = tqdm(
        total=total, desc=doing, unit=" rows", unit_scale=True, leave=False, delay=0.5,
        miniters=0, disable=hidden or None,
    )  # fmt: skip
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
