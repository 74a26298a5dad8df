"""Reads the logs that servers write. Each format is one module in `formats`, and one row of its table."""

from logmining.readers.log import Log, open_logs
from logmining.readers.options import ReadOptions

__all__ = ["Log", "ReadOptions", "open_logs"]
