"""Read a large export of fine samples piece by piece, so that only its averages pile up in memory.

Whatever a piece cannot settle by itself, and every refusal, is left to a reading of the whole.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import timedelta
from itertools import pairwise

import polars as pl

from rimewatch.fleet.settings.sources import LABELS, Source
from rimewatch.readers.formats.containers import Unpacker
from rimewatch.readers.formats.delimited import DelimitedText
from rimewatch.readers.parsing.layouts import Table
from rimewatch.readers.parsing.times import AmbiguousDatesError

PIECE_BYTES = 12 * 1024**2
LEAST_PIECES = 6
_TIME_OF_DAY = re.compile(rb"\d:\d\d|\d{9}")


class NeedsWholeError(Exception):
    """The pieces would not give what the whole does."""


def plain_text(content: bytes, source: Source) -> bytes | None:
    """Return the text of a file of samples that is worth cutting up, and None for any other."""
    if source.kind not in ("scada", "ice_sensor", "met") or source.changes_only or "tag" in source.columns:
        return None
    if content.startswith(b"\x1f\x8b") and len(content) > PIECE_BYTES / 2:
        grid = next(Unpacker(encoding=source.encoding).grids(content))
        content = grid.text if isinstance(grid, DelimitedText) and not source.encoding else b""
    return content if len(content) > LEAST_PIECES * PIECE_BYTES and b"\0" not in content[:4096] else None


def tables_in_pieces(
    text: bytes, source: Source, period: timedelta, read: Callable[[bytes, Source], Table]
) -> Iterator[Table]:
    """Yield tables that share no interval, provided that each turbine's rows are in order of time."""
    ends = (text.find(b"\n", at) + 1 for at in range(PIECE_BYTES, len(text) - PIECE_BYTES, PIECE_BYTES))
    spans = list(pairwise([0, *sorted(set(ends) - {0}), len(text)]))
    source, first = _settled(text, spans, source, read)
    head, carried = _head(text, first), first.samples.clear()
    labels = [name for name in LABELS[source.kind] if name in first.samples.columns]
    time = pl.col("time_utc") - timedelta(microseconds=first.marks_end)
    is_unfinished = time.dt.truncate(period) == time.last().over(labels).dt.truncate(period)
    for start, end in spans:
        table = read(head + text[start:end], source) if start else first
        is_alike = (table.found, table.how["times"]) == (first.found, first.how["times"])
        if not is_alike or any("repeated hour" in warning for warning in table.warnings):
            raise NeedsWholeError
        samples = pl.concat([carried, table.samples], how="diagonal")
        waits = samples.select(is_unfinished & (end < len(text))).to_series()
        carried = samples.filter(waits)
        yield replace(table, samples=samples.filter(~waits))


def _settled(
    text: bytes, spans: Sequence[tuple[int, int]], source: Source, read: Callable[[bytes, Source], Table]
) -> tuple[Source, Table]:
    """Return the first piece, and a source that holds the order of day and month if any piece tells it."""
    opening = text[: spans[0][1]]
    try:
        first = told = read(opening, source)
    except AmbiguousDatesError:
        first = read(opening, source.model_copy(update={"date_order": "day_first"}))
        told = _telling(text, spans[1:], _head(text, first), source, read)
    if (order := told.how["times"].split(",")[0]) in ("day first", "month first"):
        source = source.model_copy(update={"date_order": order.replace(" ", "_")})
    return source, first if told is first else read(opening, source)


def _telling(
    text: bytes,
    spans: Sequence[tuple[int, int]],
    head: bytes,
    source: Source,
    read: Callable[[bytes, Source], Table],
) -> Table:
    for start, end in spans:
        try:
            return read(head + text[start : text.find(b"\n", start + 10_000, end) + 1], source)
        except AmbiguousDatesError:
            continue
    raise NeedsWholeError


def _head(text: bytes, table: Table) -> bytes:
    """Return the lines above the first row of data: the title, the header and any units."""
    if not isinstance(table.grid, DelimitedText):
        raise NeedsWholeError
    lines = text[:PIECE_BYTES].split(b"\n", table.header.number + 20)
    below = range(table.header.number + 1, len(lines) - 1)
    if (count := next((n for n in below if _TIME_OF_DAY.search(lines[n])), None)) is None:
        raise NeedsWholeError
    return b"\n".join([*lines[:count], b""])
