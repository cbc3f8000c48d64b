"""`stencild cache stats` and `stencild cache clear`."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click

from stencild.cache.folder import FORMAT_VERSION, RESULTS, SHAPES, Folder
from stencild.cache.limits import format_size

_directory = click.option(
    "--cache-dir",
    "--cache",
    "directory",
    type=click.Path(file_okay=False, path_type=Path),
    envvar="STENCILD_CACHE_DIR",
    show_envvar=True,
    required=True,
    help="The folder that the daemon or the library was given.",
)


@click.group("cache")
def command() -> None:
    """Look into a cache folder, or empty it. Both are safe while it is in use.

    \b
    Example:
      stencild cache stats --cache-dir ~/.cache/stencild
    """


@command.command()
@_directory
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def stats(directory: Path, as_json: bool) -> None:
    """Show what a cache folder holds.

    \b
    Example:
      stencild cache stats --cache-dir ~/.cache/stencild --json
    """
    with _opened(directory) as folder:
        results, shapes, total = folder.sizes(RESULTS), folder.sizes(SHAPES), folder.size()
    facts = {
        "directory": str(directory),
        "format_version": FORMAT_VERSION,
        "bytes": total,
        "results": len(results),
        "result_bytes": sum(results.values()),
        "shape_blocks": len(shapes),
        "shape_bytes": sum(shapes.values()),
    }
    if as_json:
        click.echo(json.dumps(facts, indent=2))
        return
    click.echo(f"folder        {click.format_filename(directory)}")
    click.echo(f"results       {len(results):,} ({format_size(sum(results.values()))})")
    click.echo(f"shape blocks  {len(shapes):,} ({format_size(sum(shapes.values()))})")
    click.echo(f"in all        {format_size(total)}")


@command.command()
@_directory
def clear(directory: Path) -> None:
    """Remove the cached stencils. Registered clouds and all other files stay.

    \b
    Example:
      stencild cache clear --cache-dir ~/.cache/stencild
    """
    with _opened(directory) as folder:
        total = folder.size()
        folder.clear()
    click.echo(f"Removed {format_size(total)} from {click.format_filename(directory)}.")


@contextmanager
def _opened(directory: Path) -> Iterator[Folder]:
    directory = directory.expanduser()
    if not directory.exists():
        click.echo(f"Note: {str(directory)!r} does not exist.", err=True)
    try:
        yield Folder(directory)
    except OSError as error:
        raise click.ClickException(
            f"Cannot use the cache in {str(directory)!r}: {error.strerror or error}. "
            "Run this as the user who owns it."
        ) from error
