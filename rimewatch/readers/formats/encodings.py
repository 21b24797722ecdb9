"""Turn text in any usual encoding, with any line ending, into UTF-8 with line feeds."""

import codecs
import re
from collections.abc import Sequence

from rimewatch.readers.refusal import RefusedError, cut_short

# UTF-32 comes first, since its mark begins like that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = (
    "cp1252",
    "gb18030",
    "cp1251",
    "cp1250",
    "big5",
    "cp932",
    "cp949",
    "cp1254",
    "cp1253",
    "cp1257",
)
_RARE_CODE_PAGES = ("mac_roman", "cp850", "latin-1")
_DOUBLED_IN_FINNISH = set("äöÄÖ".encode("cp1252"))
_SAMPLE_BYTES = 256 * 1024


def to_utf8(content: bytes, declared: str | None, words: Sequence[str]) -> tuple[bytes, str]:
    """Return the text and the name of the encoding that it had."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    encoding = encoding or _unmarked_utf16(content) or declared
    if encoding in (None, "utf-8") and not _is_utf8(content):
        if encoding is None and not _is_mostly_utf8(content):
            encoding = _code_page(content, words)
        else:
            # A stray byte, or a line added by an older program, spoils only itself.
            content = content.decode(errors="replace").encode()
    encoding = encoding or "utf-8"
    if encoding != "utf-8":
        try:
            content = content.decode(encoding).encode()
        except UnicodeError as error:
            if getattr(error, "end", 0) >= len(content) - 2:
                raise cut_short("it ends inside a character") from None
            raise RefusedError(f"It is not {encoding} text. Set `encoding` for the source.") from None
    if b"\0" in content:
        if content.endswith(b"\0") and b"\0" not in content.rstrip(b"\0"):
            raise cut_short("it ends in zero bytes")
        # Loggers pad the fields of a title with zero bytes. One among the rows is found when they are read.
        if not re.match(rb"\0*[^\x00-\x08][^\x01-\x08\n]*\n", content.lstrip(b"\r\n")):
            raise RefusedError(
                "It is not text. Give CSV, TSV, xlsx, xls or Parquet, plain or inside gz or zip."
            )
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    # Files that were joined keep their marks inside, and DOS ends a file with Ctrl-Z.
    if codecs.BOM_UTF8[:1] in content:
        content = content.replace(codecs.BOM_UTF8, b"")
    return content.removesuffix(b"\x1a"), encoding


def _unmarked_utf16(content: bytes) -> str | None:
    even, odd = content[0:400:2], content[1:400:2]
    for zeros, letters, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and letters.count(0) < len(letters) / 10:
            return name
    return None


def _is_utf8(content: bytes) -> bool:
    if content.isascii():
        return True
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in range(0, len(content), _SAMPLE_BYTES):
            decoder.decode(content[start : start + _SAMPLE_BYTES], start + _SAMPLE_BYTES >= len(content))
    except UnicodeDecodeError:
        return False
    return True


def _is_mostly_utf8(content: bytes) -> bool:
    text = content[: 16 * _SAMPLE_BYTES].decode(errors="replace")
    spoilt = text.count("\ufffd")
    return len(re.findall(r"[^\x00-\x7f]", text)) - spoilt >= 2 * spoilt > 0 and not _is_gb2312(content)


def _is_gb2312(content: bytes) -> bool:
    try:
        codecs.getincrementaldecoder("gb2312")().decode(content[: 16 * _SAMPLE_BYTES])
    except UnicodeDecodeError:
        return False
    return True


def _code_page(content: bytes, words: Sequence[str]) -> str:
    """Return the code page in which the expected words appear; failing that, the likeliest."""
    first = re.search(rb"[\x80-\xff]", content)
    start = content.rfind(b"\n", 0, first.start() if first else 0) + 1
    lines = content[start : start + _SAMPLE_BYTES].splitlines()
    sample = b"\n".join(line for line in lines[: -1 if len(lines) > 200 else None] if not line.isascii())
    texts = {}
    for name in (*_CODE_PAGES, *_RARE_CODE_PAGES):
        try:
            texts[name] = sample.decode(name).casefold()
        except UnicodeDecodeError:
            continue
    telling = {run for word in words for run in re.findall(r"\w*[^\x00-\x7f]\w*", word.casefold())}
    hits = {name: sum(run in text for run in telling) for name, text in texts.items()}
    if any(hits.values()):
        return max(hits, key=hits.__getitem__)
    runs = re.findall(rb"[\x80-\xff]+", sample)
    are_latin = (len(run) == 1 or (len(run) == 2 and set(run) <= _DOUBLED_IN_FINNISH) for run in runs)
    if sum(are_latin) >= len(runs) / 2 and (runs or "cp1252" in texts):
        # Lone accented letters and degree signs.
        return "cp1252" if "cp1252" in texts else "latin-1"
    if _is_gb2312(sample):
        return "gb18030"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=list(_CODE_PAGES)).best()
    return best.encoding if best else next(iter(texts))
