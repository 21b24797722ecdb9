"""Open archives, and tell the format of what is inside from its first bytes."""

import fnmatch
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import IO

from rimewatch.readers.formats.delimited import DelimitedText
from rimewatch.readers.formats.encodings import to_utf8
from rimewatch.readers.formats.grids import Grid, ParquetGrid, workbook_grids
from rimewatch.readers.formats.markup import is_markup, markup_grids
from rimewatch.readers.inbox.scanning import is_litter
from rimewatch.readers.refusal import MAX_MEMBERS, MAX_UNPACKED_BYTES, RefusedError, cut_short, too_large

_BLOCK_BYTES = 4 * 1024**2
_KEPT_UNCOUNTED_BYTES = 96 * 1024**2
_MAX_DEPTH = 3
# Deflate reaches 1,032 to 1 on a repeated byte. Tables of measurements stay far below.
_MOST_EXPANSION = 500
_DAMAGE = (ValueError, EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_UNREAD = {
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"Rar!": "a RAR archive",
    b"\xfd7zXZ": "an xz archive",
    b"BZh9": "a bzip2 archive",
    b"%PDF": "a PDF document",
    b"SQLite format": "a database",
    b"\x00\x01\x00\x00Standard": "an Access database",
}


class Unpacker:
    """Yields the grids of one file, within one allowance of unpacked bytes.

    `words` are names that the file is expected to hold. They tell a legacy code page.
    `document` lays out a service's own JSON or XML as a table.
    """

    def __init__(
        self,
        members: str = "*",
        sheet: str | None = None,
        encoding: str | None = None,
        words: Sequence[str] = (),
        document: Callable[[bytes, str], Grid | None] = lambda *_: None,
    ) -> None:
        self.members, self.sheet, self.encoding, self.words = members, sheet, encoding, words
        self.document = document
        self.left_bytes = MAX_UNPACKED_BYTES

    def grids(self, content: bytes, member: str = "", depth: int = 0) -> Iterator[Grid]:
        if depth > _MAX_DEPTH:
            raise RefusedError(f"It holds archives more than {_MAX_DEPTH} deep. Unpack it first.")
        if content.startswith(b"\x1f\x8b"):
            packed = io.BytesIO(content)

            def gunzip() -> gzip.GzipFile:
                packed.seek(0)
                return gzip.GzipFile(fileobj=packed)

            yield from self.grids(self._unpack(gunzip, packed.tell), member, depth + 1)
        elif content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            yield from self._zipped(content, member, depth)
        elif content.startswith(b"PAR1"):
            yield ParquetGrid(content, member)
        elif content.startswith(b"\xd0\xcf\x11\xe0"):
            yield from workbook_grids(content, member, self.sheet)
        elif what := next((name for mark, name in _UNREAD.items() if content.startswith(mark)), None):
            raise _unread(what)
        elif content[257:262] == b"ustar":
            raise _unread("a tar archive")
        else:
            text, encoding = to_utf8(content, self.encoding, self.words)
            if laid_out := self.document(text, member):
                yield laid_out
            elif is_markup(text):
                yield from markup_grids(text, member, self.sheet)
            else:
                yield DelimitedText(text, member, encoding, is_checked=depth > 0)

    def _zipped(self, content: bytes, member: str, depth: int) -> Iterator[Grid]:
        try:
            archive = zipfile.ZipFile(io.BytesIO(content))
        except (*_DAMAGE, NotImplementedError):
            raise cut_short("the zip's table of contents is missing") from None
        entries = sorted(archive.infolist(), key=lambda entry: entry.filename)
        if len(entries) > MAX_MEMBERS:
            raise too_large("number of members", MAX_MEMBERS)
        is_workbook = any(entry.filename.startswith(("xl/workbook.", "content.xml")) for entry in entries)
        if not is_workbook:
            entries = [entry for entry in entries if self._is_wanted(entry)]
        if sum(entry.file_size for entry in entries) > self.left_bytes:
            raise too_large("unpacked size", MAX_UNPACKED_BYTES)
        if is_workbook:
            yield from workbook_grids(content, member, self.sheet)
            return
        if not entries:
            raise RefusedError(
                f"No file in the zip matches members = {self.members!r}. Correct that setting."
            )
        for entry in entries:
            if entry.flag_bits & 1:
                raise RefusedError("The zip has a password. Unpack it, or zip it again without one.")
            try:
                inner = self._unpack(partial(archive.open, entry), partial(int, entry.compress_size))
                yield from self.grids(inner, entry.filename, depth + 1)
            except RefusedError as error:
                if not _is_document(entry.filename):
                    raise RefusedError(f"In {entry.filename}: {error}") from None

    def _is_wanted(self, entry: zipfile.ZipInfo) -> bool:
        pattern = self.members.replace("{turbine}", "*")
        names = (entry.filename, entry.filename.rsplit("/", 1)[-1])
        is_named = any(fnmatch.fnmatchcase(name, pattern) for name in names)
        return is_named and not entry.is_dir() and not is_litter(entry.filename)

    def _unpack(
        self, opened: Callable[[], IO[bytes] | gzip.GzipFile], packed_bytes: Callable[[], int]
    ) -> bytes:
        """Return a stream's bytes. A long one is measured before it is kept, so that memory stays small."""
        try:
            with opened() as stream:
                kept = stream.read(_BLOCK_BYTES)
                blocks, size = [kept], len(kept)
                while size <= self.left_bytes and (block := stream.read(_BLOCK_BYTES)):
                    size += len(block)
                    if size > max(_KEPT_UNCOUNTED_BYTES, _MOST_EXPANSION * packed_bytes()):
                        raise too_large("ratio of unpacked to packed bytes", _MOST_EXPANSION)
                    blocks = [*blocks, block] if size <= _KEPT_UNCOUNTED_BYTES else []
            if size > self.left_bytes:
                raise too_large("unpacked size", MAX_UNPACKED_BYTES)
            self.left_bytes -= size
            if blocks:
                return b"".join(blocks)
            with opened() as stream:
                return stream.read(size)
        except _DAMAGE as error:
            raise cut_short(f"it does not unpack ({error})") from None
        except NotImplementedError:
            raise RefusedError(
                "Its compression method is not supported. Zip it again with Deflate."
            ) from None


def _is_document(name: str) -> bool:
    return re.search(r"\.(pdf|png|jpe?g|docx?|kmz|html?|json|xml|md)$", name, re.IGNORECASE) is not None


def _unread(what: str) -> RefusedError:
    return RefusedError(f"It is {what}. Give CSV, TSV, xlsx, xls or Parquet, plain or inside gz or zip.")
