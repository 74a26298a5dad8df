"""Choosing settings on the earlier part of a log, and checking the choice on the later part."""
