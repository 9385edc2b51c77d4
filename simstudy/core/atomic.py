"""Writes that leave the old file or the new one, never half of either."""

import os
import uuid
from pathlib import Path

TEMPORARY = ".simstudy-*.tmp"


def write_atomically(path: Path, content: bytes | str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    # The leading dot hides a leftover from readers of a Parquet dataset.
    temporary = path.with_name(TEMPORARY.replace("*", uuid.uuid4().hex))
    try:
        temporary.write_bytes(content.encode() if isinstance(content, str) else content)
        os.replace(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)
