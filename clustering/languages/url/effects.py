"""What a GET of a URL does. HTTP says that it reads, but some links are buttons: never fetch those ahead."""

import re

from clustering.languages.judging import Effect

_ACTIONS = "(?:log-?(?:out|off)|sign[-_]?out|delete|destroy|remove|unsubscribe|add[-_]to[-_]cart)"
_BUTTON = re.compile(
    rf"\A[^?]*?/{_ACTIONS}(?:\.(?:php|aspx?|jsp|cgi|do))?(?:[/?;]|\Z)|[?&](?:action|do|op|cmd)={_ACTIONS}(?:&|\Z)",
    re.IGNORECASE,
)


def effect_of(text: str) -> Effect:
    return Effect.VOLATILE if _BUTTON.search(text) else Effect.READ
