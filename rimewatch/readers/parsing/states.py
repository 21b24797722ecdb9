"""Map status codes to the states that the models know."""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import Any

from rimewatch.fleet.settings.sources import Source
from rimewatch.fleet.signals import STATES

_ICE = (
    r"\bic(e|ed|ing)\b|\beis(?!en)|vereis|givre|glace|hielo|jää|\bis\b(?= på)|isbildning|\bising|nedisning|冰"
)
_BROKEN = r"error|fault|fail|defect|fehler|störung|défaut|fallo|avería|vika|\bfe[ij]?l\b|故障"
# The first that matches counts, so a broken ice sensor is not ice, and "no fault" is no fault.
_TELLING_WORDS: tuple[tuple[str | None, str], ...] = (
    ("running", r"\b(no|kein\w*) (error|fault|fehler|störung)|fault.free|无故障"),
    (
        None,
        rf"\b(no|kein) (ice|eis)|ice.free|eisfrei|(?=.*(sensor|detector))(?=.*({_ICE})).*({_BROKEN})|warning",
    ),
    (
        "heating",
        r"de-?icing|anti-?icing|blade heat|blattheizung|enteisung|dégivrage|deshielo|avisning|除冰|叶片加热",
    ),
    ("icing", _ICE),
    (
        "maintenance",
        r"maint[ae]n|\bservice\b|manual stop|repair|inspection"
        r"|wartung|manten|huolto|underhåll|vedl|维护|检修",
    ),
    (
        "curtailment",
        r"curtail|derat|power (limit|reduc)|set.?point|park master|noise|shadow|\bbats?\b"
        r"|abregel|drossel|bridage|limitación|限电|限功率",
    ),
    (
        "fault",
        rf"{_BROKEN}|\bgrid\b|\bnetz|réseau|电网|emergency|\btrip|overspeed|(over|under).?(volt|freq)",
    ),
    (
        "running",
        r"^(system |turbine |wtg )?(ok|run|running|(in )?operation|producing|production|normal( operation)?)$"
        r"|in betrieb|en marcha|i drift|正常|^发电",
    ),
)


def looked_up_in(codes_by_name: Mapping[Any, Sequence[int | str]], *texts: str | None) -> str | None:
    """Return the name that the first of the texts is mapped to. An exact entry goes before one with *."""
    entries = [(str(code), name) for name, codes in codes_by_name.items() for code in codes]
    entries.sort(key=lambda entry: "*" in entry[0])
    return next(
        (name for text in texts if text is not None for code, name in entries if _matches(code, text)), None
    )


def state_of(source: Source | None, *texts: str | None) -> str | None:
    """Return the state of an entry from its code, message and category. Our own names need no entry."""
    if source and (state := looked_up_in(source.states, *texts)):
        return state
    own = _plain(texts[0] or "")
    return own if own in STATES else None


def proposed_state(text: str) -> str | None:
    """Guess a state from the words of an entry. The guess is shown to the user and never applied."""
    words = text.casefold().replace("_", " ")
    return next((state for state, pattern in _TELLING_WORDS if re.search(pattern, words)), None)


def unused_codes(source: Source, seen: Iterable[str]) -> list[str]:
    """Return the mapped codes that match none of the texts seen."""
    texts = set(seen)
    mapped = (str(code) for codes in (*source.states.values(), *source.categories.values()) for code in codes)
    return [code for code in mapped if not any(_matches(code, text) for text in texts)]


def _matches(code: str, text: str) -> bool:
    return _pattern(code).fullmatch(_plain(text)) is not None


@cache
def _pattern(code: str) -> re.Pattern[str]:
    return re.compile(".*".join(map(re.escape, _plain(code).split("*"))))


def _plain(text: str) -> str:
    text = " ".join(text.casefold().split())
    return text.lstrip("0") or "0" if text.isdigit() else text
