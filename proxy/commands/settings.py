"""The options that give a command its settings."""

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import click

Command = TypeVar("Command", bound=Callable[..., object])


def settings_options(command: Command) -> Command:
    """Adds the arguments `config` and `assignments`, which `load_settings` takes."""
    config = click.option("--config", type=Path, metavar="FILE", help="Settings, in TOML.")
    assignments = click.option(
        "--set", "assignments", multiple=True, metavar="KEY=VALUE", help="One setting, such as cache.ttl=1h."
    )
    return config(assignments(command))
