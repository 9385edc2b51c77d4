"""Writes that leave the old file or the new one, never half of either."""

import os
import time
import uuid
from pathlib import Path

TEMPORARY = ".simstudy-*.tmp"


# On Windows a virus scanner or an indexer holds a new file for a moment. The waits add up to five seconds.
_WAITS = [0.01 * 2**attempt for attempt in range(9)]


def write_atomically(path: Path, content: bytes | str, *, scratch: Path | None = None, durable: bool = False) -> None:
    """The temporary file goes to `scratch`, or beside `path`. A `durable` write survives a power cut."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = (scratch or path.parent) / TEMPORARY.replace("*", uuid.uuid4().hex)
    try:
        temporary.write_bytes(content.encode() if isinstance(content, str) else content)
        if durable:
            with temporary.open("r+b") as file:
                os.fsync(file.fileno())
        move(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)


def move(source: Path, target: Path) -> None:
    for wait in _WAITS:
        try:
            return os.replace(source, target)
        except PermissionError:
            time.sleep(wait)
    return os.replace(source, target)
