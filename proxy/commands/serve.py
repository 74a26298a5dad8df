"""forequery serve"""

import signal
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import click

from proxy.commands.settings import serving_options, with_shorthands
from proxy.server import process
from proxy.server.service import Service
from proxy.settings import load_settings


@click.command()
@serving_options
def serve(config: Path | None, assignments: Sequence[str], **flags: str | None) -> None:
    """Run the proxy. SIGHUP reloads the settings, and SIGTERM drains."""
    with suppress(AttributeError):
        signal.signal(signal.SIGHUP, lambda *_: None)  # until it can reload, the default would end it
    given = with_shorthands(assignments, flags)
    process.run(process.serve(lambda: load_settings(config, given), announce))


def announce(service: Service) -> None:
    click.echo(f"listening on {service.url}\ndashboard at {service.admin_url}")
