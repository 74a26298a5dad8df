"""Figures and users' text as people read them. static/formats.js does the same in the browser."""

from datetime import UTC, datetime

from proxy.commands.terminal import printable

_SIZES = (("TB", 10**12), ("GB", 10**9), ("MB", 10**6), ("kB", 10**3))
_DURATIONS = (("days", 86_400_000, 2), ("h", 3_600_000, 2), ("min", 60_000, 2), ("s", 1000, 1))


def legible(text: str) -> str:
    """With its lines, and with control characters spelled out."""
    return "\n".join(printable(line.rstrip()) for line in text.strip().split("\n"))


def shortened(text: str, most: int) -> str:
    """One line of at most so many characters."""
    line = " ".join(text.split())
    return line if len(line) <= most else line[: most - 1] + "…"


def count(number: float) -> str:
    return f"{number:,.0f}"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def percent(share: float) -> str:
    """Whole percents, but never 0 or 100 for what is only close to them."""
    value = 100 * share
    is_close = 0 < abs(value) < 9.95 or 99.5 <= value < 100
    return f"{value:.1f}%" if is_close else f"{value:.0f}%"


def duration(ms: float) -> str:
    for unit, factor, least in _DURATIONS:
        if ms >= least * factor:
            return f"{_rounded(ms / factor)} {unit}"
    return f"{_rounded(ms)} ms"


def size(amount: float) -> str:
    for unit, factor in _SIZES:
        if amount >= factor:
            return f"{_rounded(amount / factor)} {unit}"
    return f"{amount:.0f} B"


def moment(ts: float) -> str:
    return f"{datetime.fromtimestamp(ts, UTC):%Y-%m-%d %H:%M}"


def _rounded(number: float) -> str:
    return f"{number:,.0f}" if number >= 99.95 else f"{number:.1f}".removesuffix(".0")
