"""Compiled kernels on disk. The cache only saves time, so no fault in it may reach a fit."""

import hashlib
import pickle
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core import caching, serialize

from npmle.framework.progress import on_terminal


def _sources_digest() -> bytes:
    """numba looks at a kernel's own file only, and would miss a change in what it inlines."""
    root, digest = Path(__file__).parent.parent, hashlib.sha256()
    # In a checkout the top package is a folder beside the others.
    folders = [root]
    if not (root / "__init__.py").exists():
        folders = [root / name for name in ("algorithms", "framework", "problems", "toolkit")]
    for path in sorted(path for folder in folders for path in folder.rglob("*.py")):
        with suppress(OSError):
            digest.update(path.read_bytes())
    return digest.digest()


# Taken at import: an upgrade while this process runs must not lend its key to the old code.
_SOURCES = _sources_digest()


class _SealedFiles(caching.IndexDataCacheFile):
    """Machine code is run only if it is whole, and was made from these sources for this call."""

    def save(self, key: Any, data: Any) -> None:
        code = serialize.dumps(data)
        super().save(key, (_seal(key, code), code))

    def load(self, key: Any) -> Any:
        seal, code = super().load(key) or (None, b"")
        return pickle.loads(code) if seal == _seal(key, code) else None


def _seal(key: Any, code: bytes) -> bytes:
    return hashlib.sha256(_SOURCES + repr(key[1:]).encode() + code).digest()


class KernelCache(caching.FunctionCache):
    _announced = False

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        stamp = _SOURCES, self._impl.locator.get_source_stamp()
        self._cache_file = _SealedFiles(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            found = super().load_overload(signature, context)
        except Exception:  # unpickling a damaged file can raise anything
            found = None
            with suppress(OSError):
                self.flush()
        if found is None and not KernelCache._announced and on_terminal():
            KernelCache._announced = True
            notice = "npmle: compiling kernels for this machine; later runs reuse them"
            print(notice, file=sys.stderr)
        return found

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception as error:  # a full disk, or an index that is damaged and read-only
            # LLVM hands its code over in a callback, which swallows a pending Ctrl-C and the code.
            if "no compiled object" in str(error):
                raise KeyboardInterrupt from None
