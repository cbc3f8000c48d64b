"""The flags that mirror the arguments of `stencild.stencils`."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from stencild.cli.options import comma_separated, numbers, option_group
from stencild.core.errors import InputError

if TYPE_CHECKING:
    from stencild.core.methods import MethodInfo, OptionValue

_SWITCHES = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


@dataclass(frozen=True)
class Solving:
    """The values of `solving_options`."""

    method: str
    degree: int
    neighbors: int | None
    radius: float | None
    period: tuple[float | None, ...]
    surface: bool
    curve: bool
    normals: tuple[str, ...]
    on_failure: str
    weight: str | None
    options: dict[str, str]
    cache: Path | None
    threads: int | None
    later: dict[str, Any] = field(default_factory=lambda: _later(click.get_current_context()))
    """Those given of the flags that `SolvingCommand` adds."""

    @property
    def on_surface(self) -> bool:
        """Whether the points lie on a surface or a curve."""
        return self.surface or self.curve

    def needed_axes(self, named: str) -> str:
        """The axes to keep even if the points do not vary along them."""
        return "xyz" if self.on_surface or len(self.period) == 3 else named


class SolvingCommand(click.Command):
    """It has a flag for each later argument of a request. `stencild --help` does not load those."""

    def get_params(self, ctx: click.Context) -> list[click.Parameter]:
        from stencild.core.request import ARGUMENTS

        taken = {each.name for each in self.params}
        for name, declared in ARGUMENTS.items():
            if declared.later and declared.help and name not in taken:
                flag = click.Option(
                    [f"--{name.replace('_', '-')}"], type=declared.kind, help=declared.help,
                    is_flag=declared.kind is bool, default=None, expose_value=False, callback=_keep,
                )  # fmt: skip
                self.params.append(flag)
        return super().get_params(ctx)


def _later(context: click.Context) -> dict[str, Any]:
    return context.meta.setdefault("stencild.later", {})  # type: ignore[no-any-return]


def _keep(context: click.Context, flag: click.Parameter, value: Any) -> None:
    if value is not None:
        _later(context)[str(flag.name)] = value


def _assignments(_context: Any, _parameter: Any, given: tuple[str, ...]) -> dict[str, str]:
    for text in given:
        if "=" not in text:
            raise click.BadParameter(f"{text!r} is not NAME=VALUE. See `stencild methods`.")
    return {name.strip(): value.strip() for name, _, value in (t.partition("=") for t in given)}


def typed_options(given: dict[str, str], method: MethodInfo) -> dict[str, OptionValue]:
    """The values of `--option`, each of the type that the method declares."""
    defaults = {option.name: option.default for option in method.options}
    if unknown := given.keys() - defaults.keys():
        raise InputError(
            f"Unknown option {min(unknown)!r} for method {method.name!r}. "
            f"Its options are: {', '.join(defaults) or 'none'}."
        )
    return {name: _typed(text, defaults[name]) for name, text in given.items()}


def _typed(text: str, default: OptionValue) -> OptionValue:
    """Text that is not of the type is left as it is, for the method to refuse."""
    if isinstance(default, bool):
        return _SWITCHES.get(text.lower(), text)
    try:
        return type(default)(text)
    except ValueError:
        return text


method_option = click.option(
    "--option",
    "options",
    multiple=True,
    metavar="NAME=VALUE",
    callback=_assignments,
    help="An option of the method. Repeatable.",
)
solving_options = option_group(
    Solving,
    "solving",
    [
        click.option(
            "--method",
            default="gmls",
            show_default=True,
            metavar="NAME",
            help="One of `stencild methods`.",
        ),
        click.option(
            "--degree", default=2, show_default=True, help="Polynomials up to this are exact."
        ),
        click.option(
            "--neighbors", type=int, metavar="K", help="Use the K nearest. Default: automatic."
        ),
        click.option("--radius", type=float, metavar="R", help="The weight's support radius."),
        click.option(
            "--period",
            metavar="LX,LY",
            callback=numbers,
            help="The box's length along each axis; none for an axis that does not wrap.",
        ),
        click.option(
            "--surface", is_flag=True, help="The points lie on a surface, or a curve in 2-D."
        ),
        click.option("--curve", is_flag=True, help="The points lie on a curve in 3-D."),
        click.option(
            "--normals",
            metavar="NX,NY,NZ",
            callback=comma_separated,
            help="The columns of the surface's normals. Default: estimated.",
        ),
        click.option(
            "--on-failure",
            type=click.Choice(["raise", "reduce", "nan"]),
            default="raise",
            show_default=True,
            help="Where the points do not determine an operator: stop, lower the degree, or NaN.",
        ),
        click.option("--weight", metavar="NAME", help="Short for --option weight=NAME."),
        method_option,
        click.option(
            "--cache",
            "--cache-dir",
            type=click.Path(file_okay=False, path_type=Path),
            help="Keep stencils in this folder.",
        ),
        click.option(
            "--threads", type=click.IntRange(min=1), metavar="N", help="Default: one per core."
        ),
    ],
)
