"""Tables in HTML or in Excel 2003's XML, which many portals save under a name ending in .xls."""

import fnmatch
import re
from collections.abc import Iterator
from html.parser import HTMLParser

import polars as pl

from rimewatch.readers.formats.grids import SheetGrid
from rimewatch.readers.refusal import MAX_CELLS, MAX_COLUMNS, NoTableError, cut_short, too_large


def is_markup(text: bytes) -> bool:
    return (
        re.match(rb"\s*<(\?xml|!doctype html|html|head|meta|body|table|style|div)\b", text[:200], re.I)
        is not None
    )


def markup_grids(text: bytes, member: str, sheet: str | None) -> Iterator[SheetGrid]:
    """Yield each worksheet that matches a glob, or all. The tables of a web page make one sheet."""
    parser = _Tables()
    parser.feed(text.decode())
    if parser.open_tables:
        raise cut_short("its table is never closed")
    if not any(parser.sheets.values()):
        raise NoTableError("It is a web page or XML with no table. Export it as CSV or xlsx.")
    for name, rows in parser.sheets.items():
        if rows and (not name or fnmatch.fnmatchcase(name, (sheet or "*").replace("{turbine}", "*"))):
            width = max(1, *map(len, rows))
            if width * len(rows) > MAX_CELLS:
                raise too_large("number of values", MAX_CELLS)
            cells = [[cell.strip() or None for cell in row] + [None] * (width - len(row)) for row in rows]
            frame = pl.DataFrame(cells, dict.fromkeys(map(str, range(width)), pl.String), orient="row")
            # A web page holds numbers as they are shown, so 1.234 may have thousands.
            yield SheetGrid(frame, member, name, separator="" if name else ",")


class _Tables(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.rows: list[list[str]] = []
        self.sheets = {"": self.rows}
        self.open_tables = 0
        self._at: int | None = None

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        tag, given = tag.removeprefix("ss:"), {key.removeprefix("ss:"): value or "" for key, value in attrs}

        def count(key: str) -> int:
            return min(int(given[key]), MAX_COLUMNS) if given.get(key, "").isdecimal() else 0

        self.open_tables += tag == "table"
        if tag == "worksheet":
            self.rows = self.sheets.setdefault(given.get("name", ""), [])
        elif tag in ("tr", "row"):
            self.rows.append([])
            self._at = None
        elif tag in ("td", "th", "cell") and self.rows:
            row = self.rows[-1]
            self._at = max(len(row), count("index") - 1)
            row += [""] * (self._at - len(row) + max(count("colspan"), count("mergeacross") + 1))
            if len(row) > MAX_COLUMNS:
                raise too_large("number of columns", MAX_COLUMNS)
        elif tag == "br":
            self.handle_data(" ")

    def handle_endtag(self, tag: str) -> None:
        tag = tag.removeprefix("ss:")
        if tag == "table":
            self.open_tables = max(self.open_tables - 1, 0)
        if tag in ("td", "th", "cell", "table"):
            self._at = None

    def handle_data(self, data: str) -> None:
        if self._at is not None and self.rows:
            self.rows[-1][self._at] += data
