"""Find globs that cover a set of sample names, and the turbines that the names hold."""

import glob
import re
from collections.abc import Iterator, Sequence
from itertools import takewhile
from pathlib import PurePath

from rimewatch.readers.drafting.names import turbine_in
from rimewatch.readers.inbox.scanning import glob_regex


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
    """Return a glob with {turbine}, if each name holds what looks like a turbine in the same place."""
    return _glob_around(names, [found.span() for name in names if (found := turbine_in(name))])


def differing_glob(names: Sequence[str]) -> str | None:
    """Return a glob with {turbine} where the names first differ, unless a date comes first."""
    return _glob_around(names, next(_differing_words(names, past_dates=False), []))


def path_globs(names: Sequence[str]) -> Iterator[str]:
    """Yield every way to take turbines from paths: each level of folders, a word, and then the whole name."""
    parts = [name.split("/") for name in names]
    for level in range(min(map(len, parts)) - 1):
        if len({part[level] for part in parts}) > 1:
            above = [
                glob.escape(parts[0][n]) if len({part[n] for part in parts}) == 1 else "*"
                for n in range(level)
            ]
            ending = _common_start([PurePath(name).suffix[::-1] for name in names])[::-1]
            is_flat = all(len(part) == level + 2 for part in parts)
            yield "/".join([*above, "{turbine}", *["**"] * (not is_flat), f"*{glob.escape(ending)}"])
    folder = _common_start(names).rpartition("/")[0]
    is_flat = all(name.rpartition("/")[0] == folder for name in names)
    above_all = f"{glob.escape(folder)}/" * bool(folder) + "**/" * (not is_flat)
    bare = [part[-1] for part in parts]
    for spans in _differing_words(bare, past_dates=True):
        if pattern := _glob_around(bare, spans):
            yield above_all + pattern
    if len(endings := {PurePath(name).suffix for name in bare}) == 1:
        yield f"{above_all}{{turbine}}{glob.escape(endings.pop())}"


def _glob_around(names: Sequence[str], spans: list[tuple[int, int]]) -> str | None:
    if not spans or len(spans) < len(names):
        return None
    turbines = [name[slice(*span)] for name, span in zip(names, spans, strict=True)]
    before, after = glob.escape(names[0][: spans[0][0]]), glob.escape(names[0][spans[0][1] :])
    patterns = [f"{_any_number(before, each)}{{turbine}}{_any_number(after, each)}" for each in "*?"]
    # What follows the turbine may differ in words too, as january and february do.
    patterns += [f"{_any_number(before, '*')}{{turbine}}{after[:1]}{rest}" for rest in ("*", "**/*")]
    for pattern in patterns:
        matches = [glob_regex(pattern).fullmatch(name) for name in names]
        if [match and match["turbine"] for match in matches] == turbines:
            return pattern
    return None


def _differing_words(names: Sequence[str], past_dates: bool) -> Iterator[list[tuple[int, int]]]:
    """Yield the places where the names differ in a word that is not a year or a month."""
    words = [list(re.finditer(r"[^\W_]+", name)) for name in names]
    for column in zip(*words, strict=False):
        differ = len({word[0] for word in column}) > 1
        is_month = all(
            re.match("jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec", w[0], re.I) for w in column
        )
        if any(re.fullmatch(r"(19|20)\d\d(\d\d){0,2}", word[0]) for word in column) or (differ and is_month):
            if not past_dates:
                return
        elif differ:
            yield [word.span() for word in column]


def _any_number(text: str, wildcard: str) -> str:
    if wildcard == "?":
        return re.sub(r"\d", "?", text)
    return re.sub(r"\*+", "*", re.sub(r"[\d*]+(?:[-_][\d*]+)*", "*", text))
