"""Find globs that cover a set of sample names, and the turbines that the names hold."""

import glob
import re
from collections.abc import Sequence
from itertools import takewhile

from rimewatch.exports.drafting.names import turbine_in
from rimewatch.exports.inbox import glob_regex


def covering_glob(names: Sequence[str], others: Sequence[str]) -> str | None:
    """Return a glob for these names and their successors, which matches none of the others."""
    prefix = _common_start(names)
    suffix = _common_start([name[len(prefix) :][::-1] for name in names])[::-1]
    joined = f"{glob.escape(prefix)}*{glob.escape(suffix)}" if len(set(names)) > 1 else glob.escape(prefix)
    for pattern in (_any_number(glob.escape(names[0]), "*"), _any_number(joined, "*"), joined):
        regex = glob_regex(pattern)
        if all(map(regex.fullmatch, names)) and not any(map(regex.fullmatch, others)):
            return pattern
    return None


def _common_start(names: Sequence[str]) -> str:
    alike = takewhile(lambda letters: len(set(letters)) == 1, zip(*names, strict=False))
    return "".join(letters[0] for letters in alike)


def turbine_glob(names: Sequence[str]) -> str | None:
    """Return a glob with {turbine}, if each name holds a turbine in the same place."""
    spans = [found.span() if (found := turbine_in(name)) else None for name in names]
    if None in spans:
        spans = list(_differing_word(names))
    if not spans or spans[0] is None:
        return None
    turbines = [name[slice(*span)] for name, span in zip(names, spans, strict=True) if span]
    before, after = glob.escape(names[0][: spans[0][0]]), glob.escape(names[0][spans[0][1] :])
    for wildcard in ("*", "?"):
        pattern = f"{_any_number(before, wildcard)}{{turbine}}{_any_number(after, wildcard)}"
        matches = [glob_regex(pattern).fullmatch(name) for name in names]
        if [match and match["turbine"] for match in matches] == turbines:
            return pattern
    return None


def _differing_word(names: Sequence[str]) -> list[tuple[int, int]]:
    """Return where the names first differ, unless that is a date."""
    words = [list(re.finditer(r"[^\W_]+", name)) for name in names]
    for column in zip(*words, strict=False):
        if any(re.fullmatch(r"(19|20)\d\d(\d\d){0,2}", word[0]) for word in column):
            return []
        if len({word[0] for word in column}) > 1:
            is_month = all(
                re.match("jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec", w[0], re.I) for w in column
            )
            return [] if is_month else [word.span() for word in column]
    return []


def _any_number(text: str, wildcard: str) -> str:
    if wildcard == "?":
        return re.sub(r"\d", "?", text)
    return re.sub(r"\*+", "*", re.sub(r"[\d*]+(?:[-_][\d*]+)*", "*", text))
