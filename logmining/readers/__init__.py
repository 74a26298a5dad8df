"""Reads the logs that servers write. Start at `log.open_logs`; each format is one module in `formats`."""
