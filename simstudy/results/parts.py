"""The stored batches of a run."""

import re
import zlib
from pathlib import Path
from typing import NamedTuple

_PART = re.compile(r"part-(\d+)-(\d+)-(\d+)-([0-9a-f]{8})\.parquet")


class Part(NamedTuple):
    """A stored batch. Its name holds its group, its range of replicates and its CRC-32."""

    group: int
    start: int
    stop: int
    checksum: int
    path: Path

    def read(self) -> bytes | None:
        """The content, or None if it is damaged."""
        content = self.path.read_bytes()
        return content if zlib.crc32(content) == self.checksum else None


def part_name(group: int, start: int, stop: int, content: bytes) -> str:
    return f"part-{group:05}-{start:012}-{stop:012}-{zlib.crc32(content):08x}.parquet"


def stored_parts(folder: Path, group: int | None = None) -> list[Part]:
    pattern = "replicates/part-*" if group is None else f"replicates/part-{group:05}-*"
    matches = ((_PART.fullmatch(path.name), path) for path in folder.glob(pattern))
    return sorted(Part(int(m[1]), int(m[2]), int(m[3]), int(m[4], 16), path) for m, path in matches if m)


def gaps(parts: list[Part], done: list[int]) -> list[tuple[int, int, int]]:
    """The (group, start, stop) that no part covers, below each group's count of finished replicates."""
    reached, missing = [0] * len(done), []
    for part in parts:
        if part.start > reached[part.group]:
            missing.append((part.group, reached[part.group], part.start))
        reached[part.group] = part.stop
    return missing + [(group, reached[group], stop) for group, stop in enumerate(done) if reached[group] < stop]
