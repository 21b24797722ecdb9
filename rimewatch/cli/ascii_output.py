"""Let output through where the locale cannot show all of it, as under cron."""

import codecs
import io
import sys
import unicodedata

_SPELT = {"°": "deg", "·": " ", "–": "-", "—": "-", "−": "-", "ß": "ss"}


def spell_out_what_cannot_be_shown() -> None:
    codecs.register_error("rimewatch_spell", _spelt)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="rimewatch_spell")


def _spelt(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    bare = unicodedata.normalize("NFKD", character).encode("ascii", "ignore")
    return _SPELT.get(character) or (
        bare or character.encode("ascii", "backslashreplace")
    ).decode(), error.start + 1
