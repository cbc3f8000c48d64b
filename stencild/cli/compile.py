"""`stencild compile`."""

from __future__ import annotations

import click

from stencild.cli.messages import say
from stencild.core.errors import InputError


@click.command()
@click.option(
    "--method", "methods", multiple=True, metavar="NAME", help="Repeatable. Default: all."
)
@click.option(
    "--dim", "dims", multiple=True, type=click.IntRange(1, 6), default=(1, 2, 3),
    help="A number of coordinates. Repeatable. Default: 1, 2 and 3.",
)  # fmt: skip
def command(methods: tuple[str, ...], dims: tuple[int, ...]) -> None:
    """Compile the kernels now, so that no later run waits.

    Run it when you build an image, or before a job of many ranks. The kernels are for this kind of
    processor. They are kept beside the installed code, or in NUMBA_CACHE_DIR if that is set.

    \b
    Example:
      stencild compile --method gmls --dim 2
    """
    import numpy as np

    from stencild.coupling.library import mapping
    from stencild.engine.warm_up import warm_up, warm_up_searches
    from stencild.fields.library import warm_up as warm_up_derive
    from stencild.plugin.registry import installed

    registry = installed()
    for dim in dims:
        warm_up_searches(registry, dim)
        mapping(np.eye(dim), np.eye(dim))
    for name in methods or [info.name for info in registry.describe() if not info.error]:
        options = {option.name: option.choices for option in registry.get(name).options}
        variants = [{"derivative": kind} for kind in options.get("derivative", ())] or [{}]
        for dim in dims:
            for variant in variants:
                try:
                    warm_up(registry, [dim], method=name, options=variant)
                except InputError as error:
                    say(f"{name} is left out in {dim}-D: {error}")
        say(f"{name} is ready.")
    if not methods or "gmls" in methods:
        warm_up_derive()
        say("derive is ready.")
