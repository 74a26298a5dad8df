"""forequery check"""

import asyncio
from collections.abc import Sequence
from pathlib import Path

import click

from logmining.errors import InputError
from proxy.commands.settings import settings_options
from proxy.commands.terminal import json_option, print_json, printable
from proxy.server.checks import check_setup
from proxy.settings import load_settings


@click.command()
@click.option("--upstream", metavar="URL", help="The server to stand in front of.")
@settings_options
@json_option
def check(upstream: str | None, config: Path | None, assignments: Sequence[str], as_json: bool) -> None:
    """Validate the settings, and reach each upstream."""
    settings = load_settings(config, [*assignments, *([f"upstream.url={upstream}"] if upstream else [])])
    findings = asyncio.run(check_setup(settings))
    if as_json:
        print_json(
            {"ok": all(each.ok for each in findings), "upstreams": [each._asdict() for each in findings]}
        )
    else:
        click.echo("the settings are valid")
        for each in findings:
            if each.ok:
                click.echo(printable(f"{each.url}: {each.message}"))
    if failed := [f"{each.url}: {each.message}" for each in findings if not each.ok]:
        raise InputError("; ".join(failed))
