"""Settings: their names and defaults, the values they take, and how they are read."""

from proxy.settings.loading import load_settings
from proxy.settings.schema import Route, Settings

__all__ = ["Route", "Settings", "load_settings"]
