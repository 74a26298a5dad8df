"""Embedded servers, the real proxy and generated analysts, all on loopback."""
