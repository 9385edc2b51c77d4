"""The disk cache of compiled kernels.

numba's own cache misses a change to a callee in another file, and its index file is a race between
processes. Here an entry is one checksummed file, named for everything that its code depends on.
"""

import contextlib
import os
import pickle
import sys
import time
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
import platformdirs

from simstudy.core.atomic import write_atomically
from simstudy.core.sources import digest, source_hash

# Called and removed when a kernel first has to be compiled.
on_compile: list[Callable[[], None]] = []


_UNUSED_DAYS = 30


def cache_folder() -> Path:
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    return Path(chosen, "simstudy") if chosen else platformdirs.user_cache_path("simstudy")


def numba_is_known() -> bool:
    """The cache uses numba's internals. Under a release that has not been tested, kernels compile in each run."""
    return (0, 62) <= tuple(map(int, numba.__version__.split(".")[:2])) <= (0, 68)


class KernelCache:
    cache_path = None

    def __init__(self, function: Callable[..., Any]) -> None:
        self.name = f"{function.__module__}.{function.__name__}"
        # Hashed at import: a later edit must not file the loaded code under the new hash.
        self.source = source_hash(function.__module__)

    def _path(self, signature: Any, codegen: Any) -> Path:
        versions = (numba.__version__, np.__version__, sys.version)
        switches = (numba.config.BOUNDSCHECK, str(numba.config.OPT))
        key = digest([self.source, str(signature), codegen.magic_tuple(), versions, switches])
        return cache_folder() / f"{self.name}-{key[:24]}.bin"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        from numba.core.compiler import CompileResult
        from numba.core.runtime import rtsys

        with contextlib.suppress(OSError):
            path = self._path(sig, target_context.codegen())
            stored = path.read_bytes()
            with contextlib.suppress(OSError):
                path.touch()
            if len(stored) > 4 and stored[:4] == _checksum(stored[4:]):
                # Loading needs only the runtime; numba's full set-up would double the start-up time.
                rtsys.initialize(target_context)
                return CompileResult._rebuild(target_context, *pickle.loads(stored[4:]))
        while on_compile:
            on_compile.pop()()
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        from numba.core.serialize import dumps

        if not cres.library.has_dynamic_globals:
            payload = dumps(cres._reduce())
            with contextlib.suppress(OSError):
                write_atomically(self._path(sig, cres.codegen), _checksum(payload) + payload)
                self._prune()

    def _prune(self) -> None:
        """Remove this kernel's other entries that have not been loaded for a while."""
        for path in cache_folder().glob(f"{self.name}-*.bin"):
            if path.stat().st_mtime < time.time() - _UNUSED_DAYS * 86_400:
                path.unlink(missing_ok=True)

    def enable_on(self, dispatcher: Any) -> Any:
        dispatcher._cache = self
        return dispatcher


def _checksum(payload: bytes) -> bytes:
    return zlib.crc32(payload).to_bytes(4, "big")
