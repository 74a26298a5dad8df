"""forequery check"""

import asyncio
from collections.abc import Sequence
from pathlib import Path

import click

from logmining.errors import InputError
from proxy.commands.settings import serving_options, with_shorthands
from proxy.commands.terminal import json_option, print_json, printable
from proxy.server.checks import Finding, check_setup, reach_redis, reach_upstream
from proxy.settings import Settings, load_settings


@click.command()
@serving_options
@click.option("--settings-only", is_flag=True, help="Connect to nothing.")
@json_option
def check(
    config: Path | None, assignments: Sequence[str], settings_only: bool, as_json: bool, **flags: str | None
) -> None:
    """Validate the settings, and reach each upstream and Redis."""
    settings = load_settings(config, with_shorthands(assignments, flags))
    check_setup(settings)
    upstreams, redis = ({}, None) if settings_only else asyncio.run(_reach(settings))
    routes = settings.named_routes
    lines = [(f"{routes[name].origin}: {found.message}", found.ok) for name, found in upstreams.items()]
    lines += [(f"Redis: {redis.message}", redis.ok)] if redis else []
    failures = [line for line, ok in lines if not ok]
    if as_json:
        rows = [{"route": name, "url": routes[name].origin} | upstreams[name]._asdict() for name in upstreams]
        print_json({"ok": not failures, "upstreams": rows, "redis": redis and redis._asdict()})
    else:
        click.echo("the settings are valid")
        for line, ok in lines:
            if ok:
                click.echo(printable(line))
    if failures:
        raise InputError("; ".join(failures))


async def _reach(settings: Settings) -> tuple[dict[str, Finding], Finding | None]:
    routes = settings.named_routes
    upstreams = await asyncio.gather(*map(reach_upstream, routes.values()))
    return dict(zip(routes, upstreams, strict=True)), await reach_redis(settings)
