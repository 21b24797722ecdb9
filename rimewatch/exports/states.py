"""Map status codes to the states that the models know."""

import re
from collections.abc import Iterable
from functools import cache

from rimewatch.fleet.settings.sources import Source
from rimewatch.fleet.signals import STATES


def state_of(source: Source | None, *texts: str | None) -> str | None:
    """Return the state of an entry from its code, else its message, else its category.

    An exact entry of the map goes before one with *. Our own state names need no entry.
    """
    entries = (
        [(str(code), state) for state, codes in source.states.items() for code in codes] if source else []
    )
    entries.sort(key=lambda entry: "*" in entry[0])
    for text in texts:
        for code, state in entries:
            if text is not None and _matches(code, text):
                return state
    own = _plain(texts[0] or "")
    return own if own in STATES else None


def unused_codes(source: Source, seen: Iterable[str]) -> list[str]:
    """Return the mapped codes that match none of the texts seen."""
    texts = set(seen)
    mapped = (str(code) for codes in source.states.values() for code in codes)
    return [code for code in mapped if not any(_matches(code, text) for text in texts)]


def _matches(code: str, text: str) -> bool:
    return _pattern(code).fullmatch(_plain(text)) is not None


@cache
def _pattern(code: str) -> re.Pattern[str]:
    return re.compile(".*".join(map(re.escape, _plain(code).split("*"))))


def _plain(text: str) -> str:
    text = " ".join(text.casefold().split())
    return text.lstrip("0") or "0" if text.isdigit() else text
