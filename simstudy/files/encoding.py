"""A text file's encoding and extent, found in a pass that holds little of it at a time."""

import codecs
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from simstudy.core import limits
from simstudy.core.errors import SimstudyError
from simstudy.core.frame import plain_name

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "mac_roman", "cp850", "cp932", "gbk")
BLOCK = 1 << 19


class Text(NamedTuple):
    """A file in UTF-8. `padded` says that it ends in the filler of an old system."""

    path: Path
    lines: int
    quoted: bool
    padded: bool


def marked_encoding(start: bytes) -> str | None:
    """UTF-16 or UTF-32, by a byte-order mark or by the zero bytes of plain letters."""
    marked = next((name for mark, name in _MARKS if start.startswith(mark)), None)
    if marked is None and start[:1000].count(0) > len(start[:1000]) // 4:
        return "utf-16-le" if start[1:1000:2].count(0) > start[0:1000:2].count(0) else "utf-16-be"
    return marked


def as_utf8(path: Path, scratch: Path, wanted: Sequence[str], encoding: str | None, notes: list[str]) -> Text:
    with path.open("rb") as file:
        start = file.read(20_000)
    encoding, errors = encoding or marked_encoding(start), "strict"
    if encoding is None:
        try:
            return _measure(path)
        except UnicodeError:
            # Digits are the same in every code page, so only names and labels depend on this guess.
            top = {page: plain_name(start.decode(page, "replace")) for page in _CODE_PAGES}
            encoding = max(top, key=lambda each: sum(plain_name(name) in top[each] for name in wanted))
            errors = "backslashreplace"
            notes.append(
                f"The file is not UTF-8. Read it as {encoding}; if labels look wrong, set population.encoding."
            )
    try:
        with path.open(encoding=encoding, errors=errors, newline="") as source, (scratch / "text").open("wb") as out:
            while block := source.read(BLOCK):
                out.write(block.encode())
    except LookupError:
        raise SimstudyError(f"population.encoding={encoding}: there is no such encoding.") from None
    except UnicodeError as error:
        raise SimstudyError(f"The file is not valid {encoding} ({error}). Set population.encoding.") from None
    return _measure(scratch / "text")


def _blocks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        while block := file.read(BLOCK):
            yield block


def count_byte(block: bytes, byte: bytes) -> int:
    return int(np.count_nonzero(np.frombuffer(block, np.uint8) == byte[0])) if byte in block else 0


def _measure(path: Path) -> Text:
    decoder = codecs.getincrementaldecoder("utf-8")()
    feeds = returns = unbroken = 0
    quoted, block = False, b""
    for block in _blocks(path):
        if b"\0" in block and b"\0" in block.rstrip(b"\x1a\0"):
            raise SimstudyError("The file holds NUL bytes: it is not text, nor any other format that can be read.")
        if decoder.getstate()[0] or not block.isascii():
            decoder.decode(block)
        new_feeds, new_returns = count_byte(block, b"\n"), count_byte(block, b"\r")
        feeds, returns, quoted = feeds + new_feeds, returns + new_returns, quoted or b'"' in block
        unbroken = 0 if new_feeds or new_returns else unbroken + len(block)
        if unbroken > limits.MOST_LINE_BYTES:
            raise SimstudyError(f"A line may have at most {limits.MOST_LINE_BYTES:,} bytes, and one has more.")
        check_lines(max(feeds, returns))
    decoder.decode(b"", final=True)
    lines = max(feeds, returns) + (not block.endswith((b"\n", b"\r")))
    return Text(path, lines, quoted, block.endswith((b"\x1a", b"\0")))


def check_lines(lines: int) -> None:
    """Stops a pass as soon as it is plain that the file is too long."""
    if lines > limits.MOST_UNITS + BLOCK:
        raise SimstudyError(f"The frame has over {lines - 1:,} rows, and may have at most {limits.MOST_UNITS:,}.")
