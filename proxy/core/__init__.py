"""Decisions, with no I/O and no clock. The server drives them with sockets, replay with a log."""
