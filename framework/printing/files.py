"""Files that are written whole or not at all."""

import os
import secrets
import stat
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path


def write_whole(contents: dict[str, Iterable[bytes]]) -> None:
    """Write every file under a temporary name, and rename them once all are complete."""
    drafts = {}
    try:
        for name, data in contents.items():
            path = Path(name).resolve()
            drafts[path] = path.with_name(f".npmle-{secrets.token_hex(8)}")
            try:
                _write_like(path, drafts[path], data)
            except OSError as error:
                raise OSError(error.errno, error.strerror, name) from None
        for path, draft in drafts.items():
            draft.replace(path)
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()


def _write_like(path: Path, draft: Path, data: Iterable[bytes]) -> None:
    """The draft takes the mode and the owner of the file that it is to replace."""
    old = path.stat() if path.exists() else None
    draft.touch(0o600 if old else 0o666, exist_ok=False)
    pieces = iter(data)
    draft.write_bytes(next(pieces, b""))
    with draft.open("ab") as file:
        file.writelines(pieces)
    if old is None:
        return

    if hasattr(os, "chown"):
        # One at a time, since a user may be allowed to set the group and not the owner.
        with suppress(OSError):
            os.chown(draft, uid=-1, gid=old.st_gid)
        with suppress(OSError):
            os.chown(draft, uid=old.st_uid, gid=-1)
    draft.chmod(stat.S_IMODE(old.st_mode))
