"""The proxy's own log: JSON Lines, one request a line, in numbered segments."""
