"""What a GET of a URL does. HTTP says that it reads, but some links are buttons: never fetch those ahead."""

import re

from clustering.languages.judging import Effect

_LEAVING = "(?:log|sign)[-_]?(?:out|off)"
_ACTION = f"(?:{_LEAVING}|delete|destroy|remove|unsubscribe|add[-_]to[-_]cart)"
_IN_PATH = re.compile(rf"/(?:{_LEAVING}\.html?|{_ACTION}(?:\.(?:php|aspx?|jsp|cgi|do))?)(?:[/;#]|\Z)")
_IN_PARAMETERS = re.compile(rf"&(?:(?:action|do|op|cmd|_method)={_ACTION}|{_ACTION}(?:[=&]|\Z))")


def effect_of(text: str) -> Effect:
    path, _, parameters = text.lower().partition("?")
    is_button = _IN_PATH.search(path) or (parameters and _IN_PARAMETERS.search(f"&{parameters}"))
    return Effect.VOLATILE if is_button else Effect.READ
