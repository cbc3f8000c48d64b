"""`stencild check-plugin`: the conformance suite."""

from __future__ import annotations

import click

from stencild.cli.solving import method_option, typed_options


@click.command("check-plugin")
@click.argument("name")
@method_option
def command(name: str, options: dict[str, str]) -> None:
    """Check that an installed method keeps the plugin contract.

    It prints a line for each check, and exits 1 if any fails.

    \b
    Examples:
      stencild check-plugin gmls
      stencild check-plugin rbffd --option exponent=5
    """
    from stencild.conformance import examine, find_method

    method, failed = find_method(name), []
    for finding in examine(method, typed_options(options, method.info())):
        click.echo(finding)
        if not finding.passed:
            failed.append(finding.check)
    if failed:
        raise click.ClickException(f"Method {name!r} fails: {', '.join(failed)}.")
    click.echo(f"{name} conforms.")
