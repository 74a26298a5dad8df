"""What may be done with a text: whether it only reads, whether its answer is personal, what it hides."""

from clustering.languages.judging import Effect
from clustering.languages.mdx import effects as mdx
from clustering.languages.secrets import mask_secrets
from clustering.languages.sql import effects as sql
from clustering.languages.url import effects as url
from clustering.languages.xquery import effects as xquery

__all__ = ["Effect", "effect_of", "is_personal", "mask_secrets"]

_EFFECTS = {"mdx": mdx.effect_of, "sql": sql.effect_of, "url": url.effect_of, "xquery": xquery.effect_of}
_PERSONAL = {"mdx": mdx.is_personal, "sql": sql.is_personal, "xquery": xquery.is_personal}


def effect_of(language: str, text: str) -> Effect:
    """The worst that running this text may do. What we cannot read counts as a write."""
    return _EFFECTS[language](text) if language in _EFFECTS else Effect.WRITE


def is_personal(language: str, text: str) -> bool:
    """Whether the text asks who is asking, so that its answer is for that user alone."""
    return language in _PERSONAL and _PERSONAL[language](text)
