"""forequery serve"""

from collections.abc import Sequence
from pathlib import Path

import click

from proxy.commands.settings import settings_options
from proxy.server import process
from proxy.server.service import Service
from proxy.settings import load_settings


@click.command()
@click.option("--upstream", metavar="URL", help="The server to stand in front of.")
@click.option("--listen", metavar="HOST:PORT", help="Where clients connect.  [default: 127.0.0.1:8470]")
@click.option("--model", metavar="FILE", help="Start from a model made by `forequery train`.")
@settings_options
def serve(
    upstream: str | None,
    listen: str | None,
    model: str | None,
    config: Path | None,
    assignments: Sequence[str],
) -> None:
    """Run the proxy. SIGHUP reloads the settings, and SIGTERM drains."""
    flags = {"upstream.url": upstream, "server.listen": listen, "learning.model": model}
    given = [*assignments, *(f"{key}={value}" for key, value in flags.items() if value)]
    process.run(process.serve(lambda: load_settings(config, given), announce))


def announce(service: Service) -> None:
    click.echo(f"listening on {service.url}\ndashboard at {service.admin_url}")
