"""Find the row of a grid that names a source's columns, or say which names are missing."""

import difflib
import re
from collections.abc import Sequence

from rimewatch.fleet.settings.sources import Source
from rimewatch.readers.formats.grids import Grid, Row
from rimewatch.readers.parsing.columns import Match, match_labels, match_values, name_cells
from rimewatch.readers.refusal import NoTableError, listed


def find_header(grid: Grid, source: Source) -> tuple[Row, list[str], dict[str, Match], list[Match]]:
    """Return the header, its names, and the matches of the labels and of the signals."""
    likeliest: list[str] = []
    best = -1.0
    above: dict[str, Row] = {}
    for row in grid.top_rows():
        if len(row.cells) < 2:
            continue
        own = name_cells(row.cells)
        for names in (own, *stacked_names(above.get(row.separator), row)):
            labels = match_labels(names, source)
            values = [] if "tag" in source.columns else match_values(names, source)
            if "timestamp" in labels and (values or {"tag", "value"} <= labels.keys()):
                if missing := [
                    n
                    for n in ("turbine_id", "sensor_id", "height_m")
                    if n in source.columns and n not in labels
                ]:
                    raise NoTableError(missing_columns(missing, source, names))
                return row, names, labels, values
        words = sum(not re.match(r"[-+]?\d|column \d", name) for name in own)
        if (score := len(labels) + len(values) + words / 1e5) > best:
            best, likeliest = score, own
        above[row.separator] = row
    if not likeliest:
        raise NoTableError("It holds no table: no line has columns. Export it again, or narrow `files`.")
    found = {*match_labels(likeliest, source), *(match.name for match in match_values(likeliest, source))}
    absent = [name for name in dict.fromkeys(("timestamp", *source.columns)) if name not in found]
    raise NoTableError(missing_columns(absent or ["any signal"], source, likeliest))


def stacked_names(above: Row | None, row: Row) -> list[list[str]]:
    """Return the names of a header in two rows, where a turbine's name stands over its signals."""
    if above is None or above.number != row.number - 1 or len(above.cells) > len(row.cells):
        return []
    names, group = [], ""
    for position, cell in enumerate(row.cells):
        group = (above.cells[position].strip() if position < len(above.cells) else "") or group
        names.append(f"{group} {cell}")
    return [name_cells(names)]


def missing_columns(missing: Sequence[str], source: Source, names: Sequence[str]) -> str:
    wanted = []
    for name in missing:
        theirs = source.columns.get(name)
        close = difflib.get_close_matches(str(theirs or name), names[:2000], n=1, cutoff=0.75)
        wanted.append(
            (f"{theirs!r} ({name})" if theirs else name) + (f", perhaps {close[0]!r}" if close else "")
        )
    has = f" It has {listed([repr(name) for name in names])}." if names else ""
    return f"It has no column for {'; '.join(wanted)}.{has} Correct [source.columns] in fleet.toml."
