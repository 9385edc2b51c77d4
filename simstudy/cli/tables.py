"""`simstudy tables`. When nothing has changed since it last ran, it only says again what it found."""

import contextlib
import hashlib
import json
from importlib import metadata
from pathlib import Path

from simstudy.cli.main import Invocation
from simstudy.core.atomic import write_atomically
from simstudy.core.errors import printable
from simstudy.core.sources import PACKAGE, digest, shipped

_USUAL = Path("outputs", "tables")
_RECEIPT = ".receipt.json"


def tables(invocation: Invocation) -> None:
    flags = invocation.flags
    # Any other command may read files of the user's, which only the full checks cover.
    plain = not (invocation.names or invocation.overrides or flags.config_dir or flags.config_path or flags.config_name)
    folder, said = _USUAL, _said_before() if plain else None
    if said is None:
        from simstudy.cli.papers import regenerate

        folder, said = regenerate(invocation)
        if plain and folder == _USUAL:
            write_atomically(folder / _RECEIPT, json.dumps({"state": _state(), "said": said}))
    else:
        print(said, end="")
    print(printable(f"Tables and figures: {folder}\nOpen {folder / 'index.html'}"))


def _said_before() -> str | None:
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        receipt = json.loads((_USUAL / _RECEIPT).read_bytes())
        return receipt["said"] if receipt["state"] == _state() else None
    return None


def _state() -> str:
    """A hash of the package, its configs, its libraries' versions, and every file of the output."""
    folders = (PACKAGE, shipped("configs"), _USUAL)
    files = [
        path for folder in folders for path in sorted(folder.rglob("[!.]*")) if path.is_file() and path.suffix != ".pyc"
    ]
    hashes = {str(path): hashlib.sha256(path.read_bytes()).hexdigest() for path in files}
    return digest([hashes, [metadata.version(name) for name in ("numpy", "numba", "scipy", "pandas", "matplotlib")]])
