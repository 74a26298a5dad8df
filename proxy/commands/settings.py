"""The options that give a command its settings."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TypeVar

import click

SHORTHANDS = {"upstream": "upstream.url", "listen": "server.listen", "model": "learning.model"}

Command = TypeVar("Command", bound=Callable[..., object])


def settings_options(command: Command) -> Command:
    """Adds the arguments `config` and `assignments`, which `load_settings` takes."""
    config = click.option("--config", type=Path, metavar="FILE", help="Settings, in TOML.")
    assignments = click.option(
        "--set", "assignments", multiple=True, metavar="KEY=VALUE", help="One setting, such as cache.ttl=1h."
    )
    return config(assignments(command))


def serving_options(command: Command) -> Command:
    """Adds `settings_options`, and the arguments that `with_shorthands` takes."""
    upstream = click.option("--upstream", metavar="URL", help="The server to stand in front of.")
    listen = click.option(
        "--listen", metavar="HOST:PORT", help="Where clients connect.  [default: 127.0.0.1:8470]"
    )
    model = click.option("--model", metavar="FILE", help="Start from a model made by `forequery train`.")
    return upstream(listen(model(settings_options(command))))


def with_shorthands(assignments: Sequence[str], flags: Mapping[str, str | None]) -> list[str]:
    return [*assignments, *(f"{SHORTHANDS[flag]}={value}" for flag, value in flags.items() if value)]
