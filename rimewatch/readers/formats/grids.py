"""Cells in rows and columns, whatever the format: workbooks and Parquet here, text in `delimited`."""

import fnmatch
import io
import re
import struct
import zipfile
import zlib
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import polars as pl

from rimewatch.readers.refusal import MAX_CELLS, MAX_COLUMNS, RefusedError, cut_short, too_large

HEADER_WITHIN_ROWS = 500
_MAX_SHEET_CELLS = 50_000_000
_EXCERPT_CELLS = 10_000_000
_FAR_CELL = re.compile(rb'<c r="([A-Z]{2,3})\d+"[^>/]*>')
_FILLED_ROW = re.compile(rb'<row r="(\d+)"[^>/]*>')


@dataclass(frozen=True)
class Row:
    """A row that may be the header. Text gives one for each separator that the line holds."""

    number: int
    cells: list[str]
    separator: str = ""


@dataclass
class Body:
    """The cells below a header, in columns named by position, and the lines that are not part of them."""

    cells: pl.DataFrame
    remarks: list[str]
    warnings: list[str] = field(default_factory=list)


class Grid(Protocol):
    member: str
    sheet: str
    format: str
    is_1904: bool  # Whether a number of days counts from 1904, as in workbooks made on old Macs.

    def top_rows(self) -> Iterator[Row]: ...

    def body(self, header: Row, positions: Sequence[int], numbers: Collection[int] = ()) -> Body:
        """Return these columns. Those in `numbers` may come parsed, if all are plain with a decimal point."""

    def excerpt(self, header: Row) -> Body:
        """Return every column, for as many of the first rows as fit in memory with ease."""


class ParquetGrid:
    """A Parquet file. Its columns keep their types."""

    sheet, format, is_1904 = "", "Parquet", False

    def __init__(self, content: bytes, member: str) -> None:
        self.content, self.member = content, member
        try:
            self.names = list(pl.read_parquet_schema(io.BytesIO(content)))
            self.height: int = pl.scan_parquet(io.BytesIO(content)).select(pl.len()).collect().item()
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError):
            raise cut_short("the Parquet footer cannot be read") from None
        if len(self.names) > MAX_COLUMNS:
            raise too_large("number of columns", MAX_COLUMNS)

    def top_rows(self) -> Iterator[Row]:
        yield Row(0, self.names)

    def body(self, header: Row, positions: Sequence[int], numbers: Collection[int] = ()) -> Body:
        if self.height * len(positions) > MAX_CELLS:
            raise too_large("number of values", MAX_CELLS)
        return self._read(positions, None)

    def excerpt(self, header: Row) -> Body:
        return self._read(range(len(self.names)), _EXCERPT_CELLS // max(len(self.names), 1))

    def _read(self, positions: Sequence[int], rows: int | None) -> Body:
        try:
            names = [self.names[p] for p in positions]
            cells = pl.read_parquet(io.BytesIO(self.content), columns=names, n_rows=rows)
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError):
            raise cut_short("its Parquet data cannot be read") from None
        cells = cells.rename({self.names[p]: str(p) for p in positions})
        return Body(cells.with_columns(pl.selectors.by_dtype(pl.Categorical, pl.Null).cast(pl.String)), [])


class SheetGrid:
    """A sheet of a workbook, with every cell as text."""

    format = "workbook"

    def __init__(
        self, cells: pl.DataFrame, member: str, sheet: str, is_1904: bool = False, separator: str = ""
    ) -> None:
        self.cells, self.member, self.sheet = cells, member, sheet
        self.is_1904, self.separator = is_1904, separator

    def top_rows(self) -> Iterator[Row]:
        for number, row in enumerate(self.cells.head(HEADER_WITHIN_ROWS).iter_rows()):
            yield Row(number, [cell or "" for cell in row], self.separator)

    def body(self, header: Row, positions: Sequence[int], numbers: Collection[int] = ()) -> Body:
        above = [" ".join(filter(None, row)) for row in self.cells.head(header.number).iter_rows()]
        below = self.cells.slice(header.number + 1)
        return Body(below.select(pl.nth(p).cast(pl.String).alias(str(p)) for p in positions), above)

    def excerpt(self, header: Row) -> Body:
        return self.body(header, range(self.cells.width))


def grid_of(rows: Sequence[Sequence[object]], member: str, format_: str) -> SheetGrid:
    """Return the rows of a document that was no table, with its numbers written with a point."""
    width = max(map(len, rows))
    texts = [
        [None if cell is None else str(cell) for cell in row] + [None] * (width - len(row)) for row in rows
    ]
    grid = SheetGrid(pl.DataFrame(texts, {str(p): pl.String for p in range(width)}, orient="row"), member, "")
    grid.format = format_
    return grid


def workbook_grids(content: bytes, member: str, sheet: str | None) -> Iterator[SheetGrid]:
    """Yield the sheets that match a glob, or all."""
    import fastexcel

    try:
        _check_extent(content)
        book = fastexcel.read_excel(content)
        pattern = (sheet or "*").replace("{turbine}", "*")
        names = [name for name in book.sheet_names if name == sheet or fnmatch.fnmatchcase(name, pattern)]
        if not names:
            raise RefusedError(
                f"No sheet matches {sheet!r}. Set `sheet` to one of {', '.join(book.sheet_names)}."
            )
        for name in names:
            cells = book.load_sheet(name, header_row=None, dtypes="string").to_polars()
            yield SheetGrid(cells, member, name, _counts_from_1904(content))
    except (
        fastexcel.FastExcelError,
        zipfile.BadZipFile,
        EOFError,
        ValueError,
        OSError,
        zlib.error,
        RuntimeError,
    ) as error:
        raise cut_short(f"the workbook does not open ({str(error).splitlines()[0]})") from None


def _counts_from_1904(content: bytes) -> bool:
    """The reader allows for this in cells that are shown as dates, but not in plain numbers."""
    if content.startswith(b"PK"):
        archive = zipfile.ZipFile(io.BytesIO(content))
        settings = archive.read("xl/workbook.xml") if "xl/workbook.xml" in archive.namelist() else b""
        return re.search(rb"date1904=.(1|true)", settings) is not None
    # An .xls is a chain of records, each led by its type and length. Type 0x22 holds the choice.
    first = re.search(rb"\x09\x08[\x08\x10]\x00\x00[\x05\x06]\x05\x00", content)
    at = first.start() if first else len(content)
    while at + 6 <= len(content):
        kind, length, value = struct.unpack_from("<3H", content, at)
        if kind in (0x22, 0x0A):
            return bool(kind == 0x22 and value == 1)
        at += 4 + length
    return False


def _check_extent(content: bytes) -> None:
    """A sheet is held in memory as a full rectangle, so one far cell could take all of it."""
    if not content.startswith(b"PK"):
        return
    archive = zipfile.ZipFile(io.BytesIO(content))
    for name in archive.namelist():
        rows, letters = 0, b"Z"
        # Reading to the end also checks that each part is no larger than the archive says.
        with archive.open(name) as part:
            while block := part.read(4 * 1024**2):
                if name.startswith("xl/worksheets/"):
                    letters = max([letters, *set(_FAR_CELL.findall(block))], key=lambda c: (len(c), c))
                    rows = max([rows, *map(int, _FILLED_ROW.findall(block))])
        columns = sum((letter - 64) * 26**i for i, letter in enumerate(reversed(letters)))
        if columns * rows > _MAX_SHEET_CELLS:
            raise too_large("number of cells in a sheet", _MAX_SHEET_CELLS)
