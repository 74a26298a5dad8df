"""Settings: their names and defaults, the values they take, and how they are read."""

# No __all__, which would promise these to other programs.
from proxy.settings.loading import load_settings as load_settings
from proxy.settings.schema import Route as Route
from proxy.settings.schema import Settings as Settings
