"""What may be done with a text: whether it only reads, whether its answer is personal, what it hides."""

from collections.abc import Collection

from clustering.languages.judging import Effect, TooComplex
from clustering.languages.mdx import effects as mdx
from clustering.languages.secrets import mask_secrets
from clustering.languages.sql import effects as sql
from clustering.languages.url import effects as url
from clustering.languages.xquery import effects as xquery

__all__ = ["Effect", "effect_of", "is_personal", "mask_secrets"]

_EFFECTS = {"sql": sql.effect_of, "url": url.effect_of, "xquery": xquery.effect_of}
_PERSONAL = {"sql": sql.is_personal, "xquery": xquery.is_personal}


def effect_of(language: str, text: str, bound: Collection[str] = ()) -> Effect:
    """The worst that running this text may do. What we cannot read counts as a write.

    `bound` holds the values of its parameters, which only MDX can run as code without being a write already.
    """
    try:
        if language == "mdx":
            return mdx.effect_of(text, bound)
        return _EFFECTS[language](text) if language in _EFFECTS else Effect.WRITE
    except TooComplex:
        return Effect.WRITE


def is_personal(language: str, text: str, bound: Collection[str] = ()) -> bool:
    """Whether the text asks who is asking, so that its answer is for that user alone."""
    try:
        if language == "mdx":
            return mdx.is_personal(text, bound)
        return language in _PERSONAL and _PERSONAL[language](text)
    except TooComplex:
        return True
