"""The dashboard. The page is always the same: its script reads all figures from /stats."""

from functools import cache

from proxy.pages.page import Page, render


@cache
def dashboard() -> Page:
    return render("dashboard", connects=True)
